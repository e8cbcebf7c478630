"""Net benefit, acceptability and the value of perfect information."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._utils.arrays import Array
from sojourn.decision.outcomes import Outcomes
from sojourn.decision.rounding import tied
from sojourn.errors import InputError


def thresholds(willingness_to_pay: Any) -> list[float]:
    try:
        values = np.asarray(willingness_to_pay, dtype=float).ravel()
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not values.size or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("willingness_to_pay must be a number of 0 or more, or a list of them.")
    return values.tolist()


def _benefits(outcomes: Outcomes, willingness_to_pay: ArrayLike) -> Iterator[tuple[float, Array]]:
    """Each threshold, with the net monetary benefit there as (strategy, draw)."""
    for threshold in thresholds(willingness_to_pay):
        yield threshold, threshold * outcomes.effects - outcomes.costs


def _by_strategy(outcomes: Outcomes, parts: list[tuple[float, dict[str, Array]]]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "willingness_to_pay": np.repeat([k for k, _ in parts], len(outcomes.strategies)),
            "strategy": outcomes.strategies * len(parts),
            **{name: np.concatenate([own[name] for _, own in parts]) for name in parts[0][1]},
        }
    )


def net_benefit(
    table: Any,
    willingness_to_pay: ArrayLike,
    *,
    cost: str = "cost",
    effect: str = "qalys",
    strategy: str = "strategy",
    comparator: Any = None,
) -> pd.DataFrame:
    """Mean net monetary benefit, and its gain over the comparator, each with a 95% interval."""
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
    """Acceptability curves and their frontier. Strategies that tie in a draw share it."""
    outcomes = Outcomes.of(table, cost, effect, strategy, comparator)
    parts = []
    for threshold, benefit in _benefits(outcomes, willingness_to_pay):
        highest, mean, first = (
            benefit.max(axis=0),
            benefit.mean(axis=1),
            benefit[outcomes.comparator],
        )
        best = tied(benefit, highest)
        columns = {
            "probability_best": (best / best.sum(axis=0)).mean(axis=1),
            "on_frontier": tied(mean, mean.max()),
            "probability_beats_comparator": ((benefit > first) & ~tied(benefit, first)).mean(
                axis=1
            ),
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
    """The expected value of perfect information per patient, and the best strategy without it."""
    outcomes = Outcomes.of(table, cost, effect, strategy, None)
    rows = []
    for threshold, benefit in _benefits(outcomes, willingness_to_pay):
        loss = (benefit.max(axis=0) - benefit).mean(axis=1)
        rows.append((threshold, outcomes.strategies[loss.argmin()], loss.min()))
    return pd.DataFrame(rows, columns=["willingness_to_pay", "best", "evpi"])
