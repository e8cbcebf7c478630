"""Telling a difference between strategies from the error of working out their totals."""

from typing import Any

import numpy as np

from sojourn._utils.arrays import Array

#: Strategies are solved on different meshes, so equal totals can differ by 2e-8 of their size.
ROUNDING = 2e-7
#: So small a gain is real if it has a price that anyone might consider, as in mass screening.
MAX_ICER = 1e7


def tied(first: Any, second: Any, tolerance: float = 1e-12) -> Any:
    """Test whether numbers are equal but for rounding."""
    return np.abs(first - second) <= tolerance * np.maximum(np.abs(first), np.abs(second))


def _has_near_ties(values: Array) -> bool:
    ordered = np.sort(values, axis=0)
    return bool((tied(ordered[1:], ordered[:-1], ROUNDING) & (ordered[1:] > ordered[:-1])).any())


def levelled(costs: Array, effects: Array) -> tuple[Array, Array]:
    """Make totals that differ only by rounding equal to the first such strategy's, on axis 0."""
    if not (_has_near_ties(costs) or _has_near_ties(effects)):
        return costs, effects
    level_costs, level_effects = costs.copy(), effects.copy()
    for i in reversed(range(len(costs) - 1)):
        later = slice(i + 1, None)
        costs_same = tied(costs[later], costs[i], ROUNDING)
        gain, extra = np.abs(effects[later] - effects[i]), np.abs(costs[later] - costs[i])
        is_negligible = costs_same | (extra > MAX_ICER * gain)
        gains_same = tied(effects[later], effects[i], ROUNDING) & is_negligible
        level_costs[later] = np.where(costs_same, costs[i], level_costs[later])
        level_effects[later] = np.where(gains_same, effects[i], level_effects[later])
    return level_costs, level_effects
