"""Multi-criteria decision analysis, by a weighted sum of linear scores."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.decision.outcomes import Outcomes, as_frame
from sojourn.errors import InputError, Note, listing, suggest, warn_of

KEYS = ("outcome", "weight", "worst", "best", "better")
# Scores are out of 100, and engines are not exact to the last digit.
_TIED = 1e-9
# Extremes this close differ by the engines' error alone, which must not become a scale.
_ALIKE = 1e-6
# The share of draws that may lie beyond the anchors before a 95% interval is cut by them.
MAX_CLIPPED = 0.05
_HARMS, _BENEFITS = {"cost", "adverse_events"}, {"qalys"}


@dataclass(frozen=True)
class Criterion:
    #: The columns whose sum it is.
    outcome: tuple[str, ...]
    weight: float
    #: None where the anchors are the extremes of the table.
    anchors: tuple[float, float] | None
    higher_is_better: bool

    @classmethod
    def of(cls, name: str, raw: Any) -> "Criterion":
        def refusal(text: str) -> InputError:
            return InputError(f"The criterion '{name}' {text}")

        if not isinstance(raw, Mapping):
            raise refusal("needs keys, as in {weight: 2, worst: 0, best: 5}.")
        given = {key: own for key, own in raw.items() if own is not None}
        for key, own in given.items():
            if key not in KEYS:
                raise refusal(f"has no key '{key}'. {suggest(key, KEYS)}")
            if key in KEYS[1:4] and not (isinstance(own, Real) and np.isfinite(float(own))):
                raise refusal(f"needs a number for `{key}`.")
        outcome, better = given.get("outcome", name), given.get("better")
        outcome = tuple(outcome) if isinstance(outcome, list | tuple) else (outcome,)
        if (weight := float(given.get("weight", 1))) < 0 or not outcome:
            raise refusal("needs an `outcome`, and a weight of 0 or more.")
        ends = [float(given[key]) for key in ("worst", "best") if key in given]
        if better not in (None, "higher", "lower") or len(set(ends)) == 1 or not (ends or better):
            raise refusal("needs a `worst` and a different `best`, or `better: higher` or `lower`.")
        higher = ends[1] > ends[0] if ends else better == "higher"
        if better is not None and higher != (better == "higher"):
            raise refusal(f"says that {better} is better, but its `worst` and `best` do not.")
        return cls(outcome, weight, (ends[0], ends[1]) if ends else None, higher)


def read_criteria(criteria: Any) -> dict[str, Criterion]:
    if not isinstance(criteria, Mapping) or not criteria:
        raise InputError('Give each criterion, as in {"qalys": {"weight": 2, "better": "higher"}}.')
    found = {name: Criterion.of(name, own) for name, own in criteria.items()}
    if not any(own.weight for own in found.values()):
        raise InputError("At least one criterion needs a weight above 0.")
    return found


@dataclass(frozen=True)
class MCDA:
    """Each table has `strategy`, and `structure` if the outcomes had it."""

    #: The total out of 100, with its 95% interval.
    scores: pd.DataFrame
    #: For each criterion: the mean outcome, its anchors and weight, its score, and that weighted.
    criteria: pd.DataFrame
    #: The probability of each rank, from 1. Strategies that tie share theirs.
    ranks: pd.DataFrame
    #: Warnings of criteria that are clipped at an anchor, or that count for nothing.
    notes: tuple[Note, ...] = ()


def _rank_shares(totals: Array) -> Array:
    """(strategy, rank), from (strategy, draw)."""
    ahead = (totals > totals[:, None] + _TIED).sum(axis=1)[..., None]
    level = (np.abs(totals - totals[:, None]) <= _TIED).sum(axis=1)[..., None]
    places = np.arange(len(totals))
    return (((places >= ahead) & (places < ahead + level)) / level).mean(axis=1)


def _scored(
    frame: pd.DataFrame, anchors: pd.DataFrame, strategy: str
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The frame has a column for each criterion, by its place."""
    each = [Outcomes.of(frame, i, i, strategy, None) for i in anchors.index]
    names, values = each[0].strategies, np.array([own.effects for own in each])
    worst, best, weight = (anchors[k].to_numpy()[:, None, None] for k in KEYS[2:4] + KEYS[1:2])
    with np.errstate(all="ignore"):
        # Where all are alike there is no scale, and the criterion favours nobody.
        scores = 100 * np.where(
            best == worst, 0.5, np.clip((values - worst) / (best - worst), 0, 1)
        )
    totals = (weight * scores).sum(axis=0)
    lower, upper = np.quantile(totals, [0.025, 0.975], axis=1)
    means = {"outcome": values, "score": scores, "weighted_score": weight * scores}
    parts = pd.DataFrame({"strategy": names}).merge(anchors, how="cross")
    places = np.arange(1, len(names) + 1)
    return (
        pd.DataFrame(
            {"strategy": names, "score": totals.mean(axis=1), "lower": lower, "upper": upper}
        ),
        parts.assign(**{key: own.mean(axis=2).T.ravel() for key, own in means.items()}),
        pd.DataFrame(
            {
                "strategy": [name for name in names for _ in places],
                "rank": np.tile(places, len(names)),
                "probability": _rank_shares(totals).ravel(),
            }
        ),
    )


def _doubts(
    name: str, criterion: Criterion, values: pd.Series, groups: list[pd.Series]
) -> Iterator[str]:
    """`groups` label each row with its strategy, and then with its structure if there is one."""
    if not criterion.weight:
        yield f"The criterion '{name}' has a weight of 0, so is left out. Weight it, or remove it."
        return
    kinds = {str(outcome).partition(":")[0] for outcome in criterion.outcome}
    if kinds <= _HARMS if criterion.higher_is_better else kinds <= _BENEFITS:
        yield (
            f"The criterion '{name}' scores {'more' if criterion.higher_is_better else 'less'} of "
            f"{listing(sorted(kinds))} as better. Check which of its ends is `worst`."
        )
    if criterion.anchors is None:
        if np.isclose(values.min(), values.max(), rtol=_ALIKE, atol=0):
            yield (
                f"The criterion '{name}' is the same for all, so it has no scale and favours "
                "nobody. Give it a `worst` and a `best`, or remove it."
            )
        return
    low, high = sorted(criterion.anchors)
    slack = _ALIKE * (high - low)
    shares = (
        (~values.between(low - slack, high + slack))
        .groupby(groups, sort=False, observed=True)
        .mean()
    )
    if len(clipped := shares[shares > MAX_CLIPPED]):
        yield (
            f"The criterion '{name}' is clipped for {listing(clipped.index.unique(0))} (its "
            f"outcome runs from {values.min():.4g} to {values.max():.4g}, and its anchors from "
            f"{low:g} to {high:g}). Differences beyond the anchors count for nothing, so widen "
            "`worst` and `best`."
        )


def mcda(table: Any, criteria: Mapping[str, Any], *, strategy: str = "strategy") -> MCDA:
    """Score and rank the strategies in each draw. Several structures share their anchors."""
    found = scored(table, criteria, strategy)
    warn_of(found.notes)
    return found


def scored(table: Any, criteria: Mapping[str, Any], strategy: str = "strategy") -> MCDA:
    frame, found, rows = as_frame(table, strategy), read_criteria(criteria), []
    total = sum(own.weight for own in found.values())
    values = frame.drop(columns=[c for c in frame if not isinstance(c, str)])
    groups, notes = [frame[key] for key in (strategy, "structure") if key in frame], []
    for i, (name, own) in enumerate(found.items()):
        for column in (column for column in own.outcome if column not in frame):
            hint = suggest(column, map(str, frame.columns))
            raise InputError(f"The criterion '{name}' needs the outcome '{column}'. {hint}")
        columns = frame[list(own.outcome)].apply(pd.to_numeric, errors="coerce")
        values[i] = columns.sum(axis=1, skipna=False)
        if frame.empty or not np.isfinite(values[i]).all():
            raise InputError(f"The criterion '{name}' needs a number in every row.")
        notes += [Note(text, True) for text in _doubts(name, own, values[i], groups)]
        extremes = (values[i].min(), values[i].max())[:: 1 if own.higher_is_better else -1]
        if np.isclose(extremes[0], extremes[1], rtol=_ALIKE, atol=0):
            extremes = (extremes[0],) * 2
        rows.append((name, own.weight / total, *(own.anchors or extremes)))
    anchors = pd.DataFrame(rows, columns=["criterion", "weight", "worst", "best"])
    if "structure" not in frame:
        return MCDA(*_scored(values, anchors, strategy), notes=tuple(notes))
    each = {
        n: _scored(own, anchors, strategy) for n, own in values.groupby("structure", sort=False)
    }
    joined = (
        pd.concat({name: own[i] for name, own in each.items()}, names=["structure"])
        for i in range(3)
    )
    scores, parts, ranks = (part.reset_index("structure").reset_index(drop=True) for part in joined)
    return MCDA(scores, parts, ranks, tuple(notes))
