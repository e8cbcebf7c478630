"""A matrix of transition probabilities, as a structure may hand one to the engines."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from sojourn._utils.arrays import Array, Value
from sojourn.engines.cycles import CycleClocks, Cycles
from sojourn.errors import InputError
from sojourn.structures.chain import Clock, CycleTransition, MarkovChain


class TransitionMatrix:
    """The probability of each transition in one cycle, for a structure's `build` to return.

    A structure that returns one runs in cycles on every engine. Its `is_discrete` should then be
    True, so that a model may give it a `step` and a `counting` rule.

    Parameters
    ----------
    probabilities : sequence of sequences, or callable
        A row for each state that is left and a column for each that is entered, in the order of
        the states, so that each row adds up to 1. An entry is a float, or an array from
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
    matrices = list(map(given, cycles.times[:-1].tolist())) if callable(given) else [given]
    clocks = frozenset[Clock](["step"] if callable(given) else [])
    for rows in matrices:
        if not _has_size(rows, size) or not all(_has_size(row, size) for row in rows):
            raise InputError(
                f"A transition matrix needs {size} rows of {size}, one for each state."
            )
    transitions = []
    for source, target in product(range(size), repeat=2):
        entries = (np.atleast_1d(rows[source][target]) for rows in matrices)
        by_cycle = np.array(np.broadcast_arrays(*entries), dtype=float)
        if source == size - 1:
            if not np.allclose(by_cycle, target == source):
                raise InputError("The last state is death, so its row must be 0s and then a 1.")
        elif source == target or by_cycle.any():
            value = partial(_in_cycle, by_cycle)
            transitions.append(CycleTransition(source, target, "probability", value, clocks))
    return MarkovChain(states, transitions, start, cycles)


def _has_size(rows: Any, size: int) -> bool:
    return isinstance(rows, list | tuple | np.ndarray) and len(rows) == size


def _in_cycle(by_cycle: Array, clocks: CycleClocks) -> Value:
    if len(by_cycle) == 1:
        return by_cycle[0]
    # Several cycles come as a column, whose last axis the draws take.
    return by_cycle[np.ravel(clocks.step) if np.ndim(clocks.step) else clocks.step]
