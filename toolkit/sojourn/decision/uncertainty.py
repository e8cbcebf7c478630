"""Net benefit, acceptability and the value of perfect information."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._utils.arrays import Array
from sojourn.decision.outcomes import Outcomes
from sojourn.decision.rounding import tied
from sojourn.errors import InputError


def read_thresholds(willingness_to_pay: Any) -> list[float]:
    """Read and check a willingness to pay, or several, as a list."""
    try:
        values = np.asarray(willingness_to_pay, dtype=float).ravel()
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not values.size or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("willingness_to_pay must be a number of 0 or more, or a list of them.")
    return values.tolist()


def _benefits(outcomes: Outcomes, willingness_to_pay: ArrayLike) -> Iterator[tuple[float, Array]]:
    """Yield each threshold, with the net monetary benefit there as (strategy, draw)."""
    for threshold in read_thresholds(willingness_to_pay):
        yield threshold, threshold * outcomes.effects - outcomes.costs


def _by_strategy(outcomes: Outcomes, parts: list[tuple[float, dict[str, Array]]]) -> pd.DataFrame:
    """Stack each threshold's columns into a table with a row for each threshold and strategy."""
    thresholds, columns = zip(*parts, strict=True)
    labels = {
        "willingness_to_pay": np.repeat(thresholds, len(outcomes.strategies)),
        "strategy": outcomes.strategies * len(parts),
    }
    stacked = {name: np.concatenate([part[name] for part in columns]) for name in columns[0]}
    return pd.DataFrame(labels | stacked)


def net_benefit(
    table: Any,
    willingness_to_pay: ArrayLike,
    *,
    cost: str = "cost",
    effect: str = "qalys",
    strategy: str = "strategy",
    comparator: Any = None,
) -> pd.DataFrame:
    """Compute each strategy's mean net monetary benefit, and its gain over the comparator.

    Parameters
    ----------
    table : DataFrame or mapping of columns
        Costs and effects, with a row for each strategy and PSA draw. Draws are paired by a column
        called `draw` or `sample`, or else by their order.
    willingness_to_pay : float or sequence of float
        The value of one unit of effect, such as a QALY.
    cost, effect, strategy : str
        The names of those columns in `table`.
    comparator : str, optional
        The strategy that the others are compared with. By default the first.

    Returns
    -------
    DataFrame
        The `net_benefit` and `incremental_net_benefit` for each willingness to pay and strategy.
        Each has a 95% interval, in columns that end in `_lower` and `_upper`.

    Examples
    --------
    >>> from sojourn.decision import net_benefit
    >>> table = {
    ...     "strategy": ["old", "old", "new", "new"],
    ...     "cost": [1000, 1000, 9000, 9000],
    ...     "qalys": [2.0, 2.0, 2.25, 3.0],
    ... }
    >>> net_benefit(table, 20_000)[["strategy", "net_benefit", "incremental_net_benefit"]]
      strategy  net_benefit  incremental_net_benefit
    0      old      39000.0                      0.0
    1      new      43500.0                   4500.0
    """
    outcomes = Outcomes.of(table, cost, effect, strategy, comparator)
    parts = []
    for threshold, benefit in _benefits(outcomes, willingness_to_pay):
        columns: dict[str, Array] = {}
        gain = benefit - benefit[outcomes.comparator]
        for name, values in (("net_benefit", benefit), ("incremental_net_benefit", gain)):
            lower, upper = np.quantile(values, [0.025, 0.975], axis=1)
            columns |= {name: values.mean(axis=1), f"{name}_lower": lower, f"{name}_upper": upper}
        parts.append((threshold, columns))
    return _by_strategy(outcomes, parts)


def acceptability(
    table: Any,
    willingness_to_pay: ArrayLike,
    *,
    cost: str = "cost",
    effect: str = "qalys",
    strategy: str = "strategy",
    comparator: Any = None,
) -> pd.DataFrame:
    """Compute cost-effectiveness acceptability curves (CEACs) and their frontier.

    Parameters
    ----------
    table : DataFrame or mapping of columns
        Costs and effects, with a row for each strategy and PSA draw. Draws are paired by a column
        called `draw` or `sample`, or else by their order.
    willingness_to_pay : float or sequence of float
        The value of one unit of effect, such as a QALY.
    cost, effect, strategy : str
        The names of those columns in `table`.
    comparator : str, optional
        The strategy that the others are compared with. By default the first.

    Returns
    -------
    DataFrame
        For each willingness to pay and strategy: `probability_best`, in which strategies that tie
        in a draw share it; `on_frontier`, if its mean net benefit is the highest;
        `probability_beats_comparator`; and the `expected_loss` from choosing it.

    Examples
    --------
    >>> from sojourn.decision import acceptability
    >>> table = {
    ...     "strategy": ["old", "old", "new", "new"],
    ...     "cost": [1000, 1000, 9000, 9000],
    ...     "qalys": [2.0, 2.0, 2.25, 3.0],
    ... }
    >>> acceptability(table, 20_000)[["strategy", "probability_best", "on_frontier"]]
      strategy  probability_best  on_frontier
    0      old               0.5        False
    1      new               0.5         True
    """
    outcomes = Outcomes.of(table, cost, effect, strategy, comparator)
    parts = []
    for threshold, benefit in _benefits(outcomes, willingness_to_pay):
        highest, mean = benefit.max(axis=0), benefit.mean(axis=1)
        best, to_beat = tied(benefit, highest), benefit[outcomes.comparator]
        beats = (benefit > to_beat) & ~tied(benefit, to_beat)
        columns = {
            "probability_best": (best / best.sum(axis=0)).mean(axis=1),
            "on_frontier": tied(mean, mean.max()),
            "probability_beats_comparator": beats.mean(axis=1),
            "expected_loss": (highest - benefit).mean(axis=1),
        }
        parts.append((threshold, columns))
    return _by_strategy(outcomes, parts)


def evpi(
    table: Any,
    willingness_to_pay: ArrayLike,
    *,
    cost: str = "cost",
    effect: str = "qalys",
    strategy: str = "strategy",
) -> pd.DataFrame:
    """Compute the expected value of perfect information (EVPI), per patient.

    Parameters
    ----------
    table : DataFrame or mapping of columns
        Costs and effects, with a row for each strategy and PSA draw. Draws are paired by a column
        called `draw` or `sample`, or else by their order.
    willingness_to_pay : float or sequence of float
        The value of one unit of effect, such as a QALY.
    cost, effect, strategy : str
        The names of those columns in `table`.

    Returns
    -------
    DataFrame
        The `evpi` at each willingness to pay, and the `best` strategy without that information.

    Examples
    --------
    >>> from sojourn.decision import evpi
    >>> table = {
    ...     "strategy": ["old", "old", "new", "new"],
    ...     "cost": [1000, 1000, 9000, 9000],
    ...     "qalys": [2.0, 2.0, 2.25, 3.0],
    ... }
    >>> evpi(table, [20_000, 50_000])
       willingness_to_pay best    evpi
    0             20000.0  new  1500.0
    1             50000.0  new     0.0
    """
    outcomes = Outcomes.of(table, cost, effect, strategy, None)
    rows = []
    for threshold, benefit in _benefits(outcomes, willingness_to_pay):
        loss = (benefit.max(axis=0) - benefit).mean(axis=1)
        rows.append((threshold, outcomes.strategies[loss.argmin()], loss.min()))
    return pd.DataFrame(rows, columns=["willingness_to_pay", "best", "evpi"])
