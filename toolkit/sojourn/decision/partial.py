"""The value of learning some parameters, by regressing net benefit on them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._utils.arrays import Array
from sojourn.decision.outcomes import DrawLabels, Outcomes
from sojourn.decision.pairing import paired
from sojourn.decision.smoothing import Smoother
from sojourn.decision.uncertainty import thresholds
from sojourn.errors import InputError, suggest

MIN_DRAWS, DRAWS_AN_INPUT = 50, 25
_REPEATS = 200


def _gain(benefits: Array) -> Array:
    """`benefits` is (strategy, draw, ...), as gains on the first strategy, which is left out."""
    return np.maximum(benefits.max(axis=0), 0).mean(axis=0) - np.maximum(
        benefits.mean(axis=1).max(axis=0), 0
    )


def _within(name: str, columns: Sequence[str]) -> list[str]:
    """A column or, as results name them, all those of a parameter or a curve."""
    found = [own for own in columns if own == name or own.startswith((f"{name}.", f"{name}["))]
    if not found:
        raise InputError(f"'{name}' is not among the parameters. {suggest(name, columns)}")
    return [name] if name in found else found


def _groups(given: Any, columns: Sequence[str]) -> dict[str, list[str]]:
    given = columns if given is None else [given] if isinstance(given, str) else given
    try:
        if not isinstance(given, Mapping):
            given = {own if isinstance(own, str) else ", ".join(own): own for own in given}
        lists = {
            label: [own] if isinstance(own, str) else list(own) for label, own in given.items()
        }
    except TypeError:
        raise InputError(
            "Give `groups` as a list of parameters' names, or of lists of them."
        ) from None
    return {
        label: [c for name in own for c in _within(name, columns)] for label, own in lists.items()
    }


def _inputs(table: pd.DataFrame, columns: list[str]) -> Array:
    values = table[list(dict.fromkeys(columns))].apply(pd.to_numeric, errors="coerce")
    for name in values.columns[values.isna().any()]:
        raise InputError(f"The parameter '{name}' must be a number in every draw.")
    varying = []
    for own in values.to_numpy(float).T:
        # The log odds of a share of 0 are infinite. They stand at the end of the rest.
        if len(finite := own[np.isfinite(own)]) and finite.max() > finite.min():
            varying.append(np.clip(own, finite.min(), finite.max()))
    return np.array(varying)


def partial_information(
    costs: Array,
    effects: Array,
    labels: DrawLabels | None,
    parameters: Any,
    groups: Any,
    prices: Sequence[float],
) -> pd.DataFrame:
    """`costs` and `effects` are (strategy, draw)."""
    draws = costs.shape[1]
    gains = [values[1:] - values[0] for values in (costs, effects)]
    table = paired(parameters, labels, np.vstack([costs, effects, *gains]))
    if draws < MIN_DRAWS:
        raise InputError(f"A regression needs {MIN_DRAWS} draws at least, and 1,000 are better.")
    rows = []
    for label, columns in _groups(groups, list(table)).items():
        inputs = _inputs(table, columns)
        if draws < DRAWS_AN_INPUT * len(inputs):
            # The regression would follow the noise, and give nearly the whole EVPI.
            rows += [(price, label, np.nan, np.nan) for price in prices]
            continue
        smoother = Smoother.of(inputs) if len(inputs) and len(costs) > 1 else None
        for price in prices:
            benefits = price * (effects[1:] - effects[0]) - (costs[1:] - costs[0])
            rows.append(
                (price, label, *(_estimate(smoother, benefits) if smoother else (0.0, 0.0)))
            )
    return pd.DataFrame(rows, columns=["willingness_to_pay", "parameters", "evppi", "se"])


def _estimate(smoother: Smoother, benefits: Array) -> tuple[float, float]:
    """The standard error comes from drawing the regression's coefficients."""
    means = benefits.mean(axis=1)
    fits = [smoother.fit(own - mean) for own, mean in zip(benefits, means, strict=True)]
    fitted = np.array([smoother.basis @ estimates for estimates, _ in fits]) + means[:, None]
    # Gains on one comparator err together, so they share their random numbers.
    noise = np.random.default_rng(0).standard_normal((smoother.basis.shape[1], _REPEATS))
    some = slice(0, 5000)
    moves = np.array([smoother.basis[some] @ (errors[:, None] * noise) for _, errors in fits])
    return max(float(_gain(fitted)), 0.0), float(_gain(fitted[:, some, None] + moves).std())


def evppi(
    table: Any,
    parameters: Any,
    willingness_to_pay: ArrayLike,
    groups: Any = None,
    *,
    cost: str = "cost",
    effect: str = "qalys",
    strategy: str = "strategy",
) -> pd.DataFrame:
    """The expected value of perfect information on some parameters, per patient.

    `parameters` has a row for each draw: paired by label if both tables have a `draw` column, or
    else by order. `groups` lists names, or lists of them, or maps labels to those.
    By default each column is taken alone.
    """
    outcomes = Outcomes.of(table, cost, effect, strategy, None)
    prices = thresholds(willingness_to_pay)
    return partial_information(
        outcomes.costs, outcomes.effects, outcomes.draws, parameters, groups, prices
    )
