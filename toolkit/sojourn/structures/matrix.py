"""A matrix of transition probabilities, as a structure may hand one to the engines."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array, Value
from sojourn.data.text import tidy
from sojourn.engines.cycles import CycleClocks, Cycles
from sojourn.errors import InputError, listing
from sojourn.structures.chain import Clock, CycleTransition, MarkovChain

_ROUNDING = 1e-6


class TransitionMatrix:
    """The probability of each transition in one cycle, for a structure's `build` to return.

    A structure that returns one runs in cycles on every engine. Its `is_discrete` should then be
    True, so that a model may give it a `step` and a `counting` rule.

    Parameters
    ----------
    probabilities : sequence of sequences, DataFrame or callable
        A row for each state that is left and a column for each that is entered, in the order of
        the states, so that each row adds up to 1. A DataFrame goes by its labels.
        An entry is a float, or an array from
        `Inputs.number`. A function is called with the time at the start of each cycle, in the
        model's unit, and returns that cycle's matrix.

    Examples
    --------
    >>> import sojourn
    >>> from sojourn.structures import Number, Structure, TransitionMatrix, register_structure
    >>> @register_structure
    ... class ConstantRisk(Structure):
    ...     type: str = "constant_risk"
    ...     risk: Number
    ...
    ...     def build(self, inputs):
    ...         risk = inputs.number(self.risk)
    ...         return TransitionMatrix([[1 - risk, risk], [0, 1]])
    >>> model = sojourn.Model(
    ...     time={"unit": "years", "horizon": 60},
    ...     strategies=["care"],
    ...     states=["alive", "dead"],
    ...     structures={"risk": {"type": "constant_risk", "risk": 0.25}},
    ... )
    >>> model.run(draws=0).summary().life_years.round(3).item()
    3.5
    """

    def __init__(self, probabilities: Sequence[Sequence[Value]] | Callable[[float], Any]) -> None:
        self._probabilities = probabilities


def chain_of(
    matrix: TransitionMatrix, states: list[str], start: Sequence[Value], cycles: Cycles
) -> MarkovChain:
    """Turn a matrix into a chain, with a transition for each entry that is ever other than 0."""
    given, size = matrix._probabilities, len(states)
    clocks = frozenset[Clock](["step"] if callable(given) else [])
    matrices = map(given, cycles.times[:-1].tolist()) if callable(given) else [given]
    by_cycle = np.array(_broadcast([as_array(rows, states) for rows in matrices], 2))
    for rows, time in zip(by_cycle, cycles.times, strict=False):
        check_matrix(rows, states, f" at time {time:.4g}" if callable(given) else "")
    by_cycle, transitions = (
        by_cycle.reshape(len(by_cycle), size, size, *by_cycle.shape[3:] or [1]),
        [],
    )
    for source, target in product(range(size - 1), range(size)):
        if (entries := by_cycle[:, source, target]).any() or source == target:
            value = partial(_in_cycle, entries)
            transitions.append(
                CycleTransition(source, target, "probability", value, clocks, size=len(entries))
            )
    return MarkovChain(states, transitions, start, cycles)


def _broadcast(arrays: list[Array], rank: int) -> list[Array]:
    """Give arrays one shape after their first `rank` axes."""
    shape = np.broadcast_shapes(*(array.shape[rank:] for array in arrays))
    added = (
        np.expand_dims(a, tuple(range(rank, rank + len(shape) + rank - a.ndim))) for a in arrays
    )
    return [np.broadcast_to(array, array.shape[:rank] + shape) for array in added]


def cells_of(matrix: Any, states: list[str]) -> list[list[Any]]:
    """List a matrix's rows in the order of the states. A DataFrame goes by its labels."""
    size = len(states)
    if isinstance(matrix, pd.DataFrame):
        places = []
        for side, index in (("rows", matrix.index), ("columns", matrix.columns)):
            if sorted(labels := [tidy(str(label)) for label in index.tolist()]) != sorted(states):
                raise InputError(
                    f"The matrix's {side} are labelled {listing(labels)}, and the states are "
                    f"{listing(states)}. Label them alike, or give an array in the states' order."
                )
            places.append([labels.index(state) for state in states])
        matrix = matrix.to_numpy()[np.ix_(*places)]
    if not _has_size(matrix, size) or not all(_has_size(row, size) for row in matrix):
        raise InputError(f"A transition matrix needs {size} rows of {size}, one for each state.")
    return [
        [cell.item() if isinstance(cell, np.generic) else cell for cell in row] for row in matrix
    ]


def _has_size(rows: Any, size: int) -> bool:
    return isinstance(rows, list | tuple | np.ndarray) and np.iterable(rows) and len(rows) == size


def as_array(matrix: Any, states: list[str]) -> Array:
    """Turn a matrix of numbers into an array of (from, to), with any axes of draws after those."""
    if (
        isinstance(matrix, np.ndarray)
        and matrix.shape[:2] == (len(states),) * 2
        and matrix.dtype == float
    ):
        return np.array(matrix)
    cells = np.broadcast_arrays(*(cell for row in cells_of(matrix, states) for cell in row))
    return np.array(cells, dtype=float).reshape(len(states), len(states), *cells[0].shape)


def check_matrix(matrix: Array, states: list[str], when: str = "") -> None:
    """Refuse an array of (from, to, draws...) that is not a transition matrix."""
    if not np.isfinite(matrix).all():
        raise InputError(f"The matrix has a missing value{when}. Write 0 for no transition.")
    sums = matrix.sum(axis=1).reshape(len(states), -1)
    if (wrong := np.abs(sums - 1) > _ROUNDING).any():
        remedy = "Each row needs its diagonal, and must add up to 1."
        if np.allclose(matrix.sum(axis=0), 1):
            remedy = "Its columns add up to 1, so transpose it: a row is the state that is left."
        elif np.allclose(sums, 0) and matrix.any():
            remedy = "For a matrix of rates, give scipy.linalg.expm(rates * step)."
        state = states[wrong.any(axis=1).argmax()]
        raise InputError(f"The row for '{state}' adds up to {sums[wrong][0]:.7g}{when}. {remedy}")
    if (lowest := matrix.min()) < -1e-9:
        source, target, *_ = np.unravel_index(matrix.argmin(), matrix.shape)
        transition = f"{states[source]} -> {states[target]}"
        raise InputError(
            f"The probability of '{transition}' is {lowest:.4g}{when}, which is below 0."
        )
    if np.abs(matrix[-1, :-1]).max() > 0:
        raise InputError("The last state is death, so its row must be 0s and then a 1.")


def _in_cycle(by_cycle: Array, clocks: CycleClocks) -> Value:
    if len(by_cycle) == 1:
        return by_cycle[0]
    # Several cycles come as a column, whose last axis the draws take.
    return by_cycle[np.ravel(clocks.step) if np.ndim(clocks.step) else clocks.step]
