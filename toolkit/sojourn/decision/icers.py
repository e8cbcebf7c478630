"""Fully incremental analysis."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.decision.outcomes import Outcomes
from sojourn.decision.rounding import levelled, tied

_QUADRANTS = {
    (1, 1): "more costly, more effective",
    (-1, -1): "cheaper, less effective",
    (0, 0): "identical",
}


def _signs(values: Array) -> Array:
    """Compare every pair: [i, j] is 1, 0 or -1 as values[i] is above, level with or below [j]."""
    return np.where(tied(values[:, None], values), 0, np.sign(values[:, None] - values)).astype(int)


def icers(
    table: Any,
    *,
    cost: str = "cost",
    effect: str = "qalys",
    strategy: str = "strategy",
    comparator: Any = None,
) -> pd.DataFrame:
    """Run a fully incremental analysis, with dominance, extended dominance and ICERs.

    Parameters
    ----------
    table : DataFrame or mapping of columns
        Costs and effects, with a row for each strategy, or for each strategy and PSA draw.
    cost, effect, strategy : str
        The names of those columns in `table`.
    comparator : str, optional
        The strategy that the others are compared with. By default the first.

    Returns
    -------
    DataFrame
        A row for each strategy, in order of cost, with its mean `cost` and `effect` and its
        `status`. One on the frontier has increments and an `icer` against the next cheapest there,
        which it is `compared_with`. `vs_comparator` and `icer_vs_comparator` are pairwise.

    Examples
    --------
    >>> from sojourn.decision import icers
    >>> table = {"strategy": ["A", "B", "C"], "cost": [0, 8000, 10_000], "qalys": [1, 1.2, 1.5]}
    >>> icers(table)[["strategy", "status", "icer"]]
      strategy                status     icer
    0        A              frontier      NaN
    1        B  extendedly dominated      NaN
    2        C              frontier  20000.0
    """
    outcomes = Outcomes.of(table, cost, effect, strategy, comparator)
    costs, effects = levelled(outcomes.costs.mean(axis=1), outcomes.effects.mean(axis=1))
    dearer, better = _signs(costs), _signs(effects)
    same = (dearer == 0) & (better == 0)
    dominated = ((dearer >= 0) & (better <= 0) & ~same).any(axis=1)
    # Identical strategies stand or fall together, as the first of them does.
    twin = same.argmax(axis=1)
    order = np.argsort(costs, kind="stable")

    def ratio(high: int, low: int) -> float:
        return float((costs[high] - costs[low]) / (effects[high] - effects[low]))

    frontier: list[int] = []
    is_candidate = ~dominated & (twin == np.arange(len(twin)))
    for i in order[is_candidate[order]]:
        while len(frontier) > 1 and (
            ratio(frontier[-1], frontier[-2]) > ratio(i, frontier[-1]) * (1 + 1e-12)
        ):
            frontier.pop()
        frontier.append(i)
    below = {high: low for low, high in pairwise(frontier)}

    def row(i: int) -> dict[str, Any]:
        low, first = below.get(twin[i]), outcomes.comparator
        status = "frontier" if twin[i] in frontier else "extendedly dominated"
        signs = (dearer[i, first], better[i, first])
        versus = _QUADRANTS.get(signs, "dominant" if signs[1] > signs[0] else "dominated")
        return {
            "strategy": outcomes.strategies[i],
            "cost": costs[i],
            "effect": effects[i],
            "status": "dominated" if dominated[i] else status,
            "compared_with": None if low is None else outcomes.strategies[low],
            "incremental_cost": np.nan if low is None else costs[i] - costs[low],
            "incremental_effect": np.nan if low is None else effects[i] - effects[low],
            "icer": np.nan if low is None else ratio(i, low),
            "vs_comparator": "comparator" if i == first else versus,
            "icer_vs_comparator": ratio(i, first) if signs == (1, 1) else np.nan,
        }

    return pd.DataFrame([row(i) for i in order])
