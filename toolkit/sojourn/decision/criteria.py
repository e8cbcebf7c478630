"""Multi-criteria decision analysis, by a weighted sum of linear scores."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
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
    """One criterion of an MCDA: the outcome that it scores, on what scale, and its weight."""

    #: The columns that are summed to give the outcome.
    outcome: tuple[str, ...]
    weight: float
    #: The worst and the best outcome, or None to take the extremes of the table.
    anchors: tuple[float, float] | None
    higher_is_better: bool

    @classmethod
    def of(cls, name: str, raw: Any) -> "Criterion":
        """Read and check a criterion's keys."""

        def refusal(text: str) -> InputError:
            return InputError(f"The criterion '{name}' {text}")

        if not isinstance(raw, Mapping):
            raise refusal("needs keys, as in {weight: 2, worst: 0, best: 5}.")
        given = {key: setting for key, setting in raw.items() if setting is not None}
        for key, setting in given.items():
            if key not in KEYS:
                raise refusal(f"has no key '{key}'. {suggest(key, KEYS)}")
            is_number = isinstance(setting, Real) and np.isfinite(float(setting))
            if key in ("weight", "worst", "best") and not is_number:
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
    by_name = {name: Criterion.of(name, raw) for name, raw in criteria.items()}
    if not any(criterion.weight for criterion in by_name.values()):
        raise InputError("At least one criterion needs a weight above 0.")
    return by_name


@dataclass(frozen=True)
class MCDA:
    """The scores and ranks of a multi-criteria decision analysis, as `mcda` returns them.

    Each table has a column for `strategy`, and for `structure` if the outcomes had one.

    Attributes
    ----------
    scores : DataFrame
        Each strategy's total out of 100, with its 95% interval.
    criteria : DataFrame
        For each criterion: the mean outcome, its anchors and weight, its score, and that weighted.
    ranks : DataFrame
        The probability of each rank, from 1. Strategies that tie share their ranks.
    notes : tuple of Note
        Warnings of criteria that are clipped at an anchor, or that count for nothing.

    Examples
    --------
    >>> from sojourn.decision import mcda
    >>> table = {"strategy": ["old", "old", "new", "new"], "qalys": [2.0, 2.0, 1.5, 3.0]}
    >>> mcda(table, {"qalys": {"worst": 0, "best": 4}}).ranks
      strategy  rank  probability
    0      old     1          0.5
    1      old     2          0.5
    2      new     1          0.5
    3      new     2          0.5
    """

    scores: pd.DataFrame
    criteria: pd.DataFrame
    ranks: pd.DataFrame
    notes: tuple[Note, ...] = ()


def _rank_shares(totals: Array) -> Array:
    """Compute the probability of each (strategy, rank), from total scores by (strategy, draw)."""
    ahead = (totals > totals[:, None] + _TIED).sum(axis=1)[..., None]
    tied = (np.abs(totals - totals[:, None]) <= _TIED).sum(axis=1)[..., None]
    places = np.arange(len(totals))
    return (((places >= ahead) & (places < ahead + tied)) / tied).mean(axis=1)


def _score_tables(
    frame: pd.DataFrame, anchors: pd.DataFrame, strategy: str
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Make one structure's scores, criteria and ranks. Column i of `frame` is criterion i."""
    by_criterion = [Outcomes.of(frame, i, i, strategy, None) for i in anchors.index]
    names = by_criterion[0].strategies
    values = np.array([outcomes.effects for outcomes in by_criterion])
    worst, best, weight = anchors[["worst", "best", "weight"]].to_numpy().T[..., None, None]
    with np.errstate(all="ignore"):
        scaled = np.clip((values - worst) / (best - worst), 0, 1)
    # Where all are alike there is no scale, and the criterion favours nobody.
    scores = 100 * np.where(best == worst, 0.5, scaled)
    totals = (weight * scores).sum(axis=0)
    lower, upper = np.quantile(totals, [0.025, 0.975], axis=1)
    means = {"outcome": values, "score": scores, "weighted_score": weight * scores}
    parts = pd.DataFrame({"strategy": names}).merge(anchors, how="cross")
    summary = {"strategy": names, "score": totals.mean(axis=1), "lower": lower, "upper": upper}
    ranks = pd.DataFrame(product(names, range(1, len(names) + 1)), columns=["strategy", "rank"])
    return (
        pd.DataFrame(summary),
        parts.assign(**{key: draws.mean(axis=2).T.ravel() for key, draws in means.items()}),
        ranks.assign(probability=_rank_shares(totals).ravel()),
    )


def _warnings(
    name: str, criterion: Criterion, values: pd.Series, groups: list[pd.Series]
) -> Iterator[str]:
    """Yield warnings of a criterion that counts for nothing, seems reversed or is clipped.

    `groups` label each row with its strategy, and then with its structure if there is one.
    """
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
    is_beyond = ~values.between(low - slack, high + slack)
    shares = is_beyond.groupby(groups, sort=False, observed=True).mean()
    if len(clipped := shares[shares > MAX_CLIPPED]):
        yield (
            f"The criterion '{name}' is clipped for {listing(clipped.index.unique(0))} (its "
            f"outcome runs from {values.min():.4g} to {values.max():.4g}, and its anchors from "
            f"{low:g} to {high:g}). Differences beyond the anchors count for nothing, so widen "
            "`worst` and `best`."
        )


def mcda(table: Any, criteria: Mapping[str, Any], *, strategy: str = "strategy") -> MCDA:
    """Score and rank the strategies by multi-criteria decision analysis, in each draw.

    Each criterion is scored on a straight line from 0 at its worst to 100 at its best, and clipped
    there. A strategy's total is the weighted sum. A criterion that is often clipped, or counts for
    nothing, gives a warning.

    Parameters
    ----------
    table : DataFrame or mapping of columns
        Outcomes, with a row for each strategy, or for each strategy and draw. If it has a column
        `structure`, each structure is scored separately, on anchors that they share.
    criteria : mapping
        Each criterion's keys, by its name. `outcome` is a column, or a list to add up, and by
        default the name. `weight` is 1 by default. `worst` and `best` are the anchors; or `better`
        is "higher" or "lower", and the anchors are the extremes of the table.
    strategy : str
        The name of the column of strategies.

    Returns
    -------
    MCDA
        The total scores, their parts, and the probability of each rank.

    Examples
    --------
    >>> from sojourn.decision import mcda
    >>> table = {"strategy": ["old", "new"], "qalys": [2.0, 3.0], "cost": [1000, 9000]}
    >>> criteria = {
    ...     "qalys": {"worst": 0, "best": 4, "weight": 3},
    ...     "cost": {"worst": 20_000, "best": 0},
    ... }
    >>> mcda(table, criteria).scores[["strategy", "score"]]
      strategy  score
    0      old  61.25
    1      new  70.00
    """
    analysis = scored(table, criteria, strategy)
    warn_of(analysis.notes)
    return analysis


def scored(table: Any, criteria: Mapping[str, Any], strategy: str = "strategy") -> MCDA:
    """Run an MCDA as `mcda` does, keeping its notes without warning of them."""
    frame, by_name, rows = as_frame(table, strategy), read_criteria(criteria), []
    total = sum(criterion.weight for criterion in by_name.values())
    values = frame.drop(columns=[column for column in frame if not isinstance(column, str)])
    groups, notes = [frame[key] for key in (strategy, "structure") if key in frame], []
    for i, (name, criterion) in enumerate(by_name.items()):
        if missing := [column for column in criterion.outcome if column not in frame]:
            hint = suggest(missing[0], map(str, frame.columns))
            raise InputError(f"The criterion '{name}' needs the outcome '{missing[0]}'. {hint}")
        columns = frame[list(criterion.outcome)].apply(pd.to_numeric, errors="coerce")
        values[i] = columns.sum(axis=1, skipna=False)
        if frame.empty or not np.isfinite(values[i]).all():
            raise InputError(f"The criterion '{name}' needs a number in every row.")
        notes += [Note(text, True) for text in _warnings(name, criterion, values[i], groups)]
        low, high = values[i].min(), values[i].max()
        worst, best = (low, high) if criterion.higher_is_better else (high, low)
        if np.isclose(worst, best, rtol=_ALIKE, atol=0):
            best = worst
        rows.append((name, criterion.weight / total, *(criterion.anchors or (worst, best))))
    anchors = pd.DataFrame(rows, columns=["criterion", "weight", "worst", "best"])
    if "structure" not in frame:
        return MCDA(*_score_tables(values, anchors, strategy), notes=tuple(notes))
    structures, frames = zip(*values.groupby("structure", sort=False), strict=True)
    by_table = zip(*(_score_tables(part, anchors, strategy) for part in frames), strict=True)
    joined = (pd.concat(tables, keys=structures, names=["structure"]) for tables in by_table)
    scores, parts, ranks = (part.reset_index("structure").reset_index(drop=True) for part in joined)
    return MCDA(scores, parts, ranks, tuple(notes))
