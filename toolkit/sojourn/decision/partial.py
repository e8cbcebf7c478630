"""The value of learning some parameters, by regressing net benefit on them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._utils.arrays import Array
from sojourn.decision.outcomes import DrawLabels, Outcomes, as_list
from sojourn.decision.pairing import pair_with_draws
from sojourn.decision.smoothing import Smoother
from sojourn.decision.uncertainty import read_thresholds
from sojourn.errors import InputError, suggest

MIN_DRAWS, MIN_DRAWS_PER_INPUT = 50, 25
_REPEATS = 200


def _gain(benefits: Array) -> Array:
    """Compute the expected gain from choosing the best strategy in each draw.

    `benefits` is (strategy, draw, ...), as gains on the first strategy, which is left out.
    """
    informed = np.maximum(benefits.max(axis=0), 0).mean(axis=0)
    return informed - np.maximum(benefits.mean(axis=1).max(axis=0), 0)


def _columns_named(name: str, columns: Sequence[str]) -> list[str]:
    """Find the column of this name, or else all the columns of a parameter or a curve."""
    if name in columns:
        return [name]
    matches = [column for column in columns if column.startswith((f"{name}.", f"{name}["))]
    if not matches:
        raise InputError(f"'{name}' is not among the parameters. {suggest(name, columns)}")
    return matches


def _groups(given: Any, columns: Sequence[str]) -> dict[str, list[str]]:
    """Read the `groups` argument as the columns of each labelled group."""
    try:
        if not isinstance(given, Mapping):
            groups = as_list(columns if given is None else given)
            given = {", ".join(as_list(group)): group for group in groups}
        lists = {label: as_list(group) for label, group in given.items()}
    except TypeError:
        message = "Give `groups` as a list of parameters' names, or of lists of them."
        raise InputError(message) from None
    return {
        label: [column for name in names for column in _columns_named(name, columns)]
        for label, names in lists.items()
    }


def _inputs(table: pd.DataFrame, columns: list[str]) -> Array:
    """Take those of the columns that vary, as (input, draw)."""
    values = table[list(dict.fromkeys(columns))].apply(pd.to_numeric, errors="coerce")
    if len(incomplete := values.columns[values.isna().any()]):
        raise InputError(f"The parameter '{incomplete[0]}' must be a number in every draw.")
    varying = []
    for draws in values.to_numpy(float).T:
        # The log odds of a share of 0 are infinite. They stand at the end of the rest.
        if len(finite := draws[np.isfinite(draws)]) and finite.max() > finite.min():
            varying.append(np.clip(draws, finite.min(), finite.max()))
    return np.array(varying)


def evppi_table(
    costs: Array,
    effects: Array,
    labels: DrawLabels | None,
    parameters: Any,
    groups: Any,
    thresholds: Sequence[float],
) -> pd.DataFrame:
    """Estimate each group's EVPPI, from `costs` and `effects` by (strategy, draw)."""
    draws = costs.shape[1]
    extra_costs, extra_effects = costs[1:] - costs[0], effects[1:] - effects[0]
    outcomes = np.vstack([costs, effects, extra_costs, extra_effects])
    table = pair_with_draws(parameters, labels, outcomes)
    if draws < MIN_DRAWS:
        raise InputError(f"A regression needs {MIN_DRAWS} draws at least, and 1,000 are better.")
    rows = []
    for label, columns in _groups(groups, list(table)).items():
        inputs = _inputs(table, columns)
        if draws < MIN_DRAWS_PER_INPUT * len(inputs):
            # The regression would follow the noise, and give nearly the whole EVPI.
            rows += [(threshold, label, np.nan, np.nan) for threshold in thresholds]
            continue
        smoother = Smoother.of(inputs) if len(inputs) and len(costs) > 1 else None
        for threshold in thresholds:
            benefits = threshold * extra_effects - extra_costs
            estimate = _estimate(smoother, benefits) if smoother else (0.0, 0.0)
            rows.append((threshold, label, *estimate))
    return pd.DataFrame(rows, columns=["willingness_to_pay", "parameters", "evppi", "se"])


def _estimate(smoother: Smoother, benefits: Array) -> tuple[float, float]:
    """Estimate an EVPPI, with a standard error from drawing the regression's coefficients."""
    means = benefits.mean(axis=1)
    fits = [smoother.fit(benefit - mean) for benefit, mean in zip(benefits, means, strict=True)]
    fitted = np.array([smoother.basis @ estimates for estimates, _ in fits]) + means[:, None]
    # Gains on one comparator err together, so they share their random numbers.
    noise = np.random.default_rng(0).standard_normal((smoother.basis.shape[1], _REPEATS))
    subset = slice(0, 5000)
    shifts = np.array([smoother.basis[subset] @ (errors[:, None] * noise) for _, errors in fits])
    return max(float(_gain(fitted)), 0.0), float(_gain(fitted[:, subset, None] + shifts).std())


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
    """Estimate the expected value of partial perfect information (EVPPI), per patient.

    Net benefit is regressed on each group of parameters, by penalised splines. That needs 50 draws
    at least, and 1,000 are better.

    Parameters
    ----------
    table : DataFrame or mapping of columns
        Costs and effects, with a row for each strategy and PSA draw. Draws are paired by a column
        called `draw` or `sample`, or else by their order.
    parameters : DataFrame or mapping of columns
        The sampled parameters, with a row for each draw. They are paired with `table` by label if
        both have a `draw` column, or else by order.
    willingness_to_pay : float or sequence of float
        The value of one unit of effect, such as a QALY.
    groups : sequence or mapping, optional
        The parameters to learn together: a list of names, or of lists of names, or a mapping from
        labels to those. A name such as `os` takes all that curve's columns. By default each column
        is taken alone.
    cost, effect, strategy : str
        The names of those columns in `table`.

    Returns
    -------
    DataFrame
        The `evppi` and its `se`, for each group of `parameters` and willingness to pay. Both are
        NaN for a group with fewer than 25 draws for each of its parameters.

    Examples
    --------
    >>> import numpy as np
    >>> from sojourn.decision import evppi
    >>> gain = np.linspace(0, 1, 100)
    >>> table = {
    ...     "strategy": ["old"] * 100 + ["new"] * 100,
    ...     "cost": [0] * 100 + [10_000] * 100,
    ...     "qalys": [*np.ones(100), *(1 + gain)],
    ... }
    >>> evppi(table, {"gain": gain}, 20_000)[["parameters", "evppi"]].round()
      parameters   evppi
    0       gain  2525.0
    """
    outcomes = Outcomes.of(table, cost, effect, strategy, None)
    thresholds = read_thresholds(willingness_to_pay)
    return evppi_table(
        outcomes.costs, outcomes.effects, outcomes.draws, parameters, groups, thresholds
    )
