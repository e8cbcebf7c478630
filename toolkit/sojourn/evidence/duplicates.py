"""Arms that are in a network twice, as when a trial of three arms is entered as two studies."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from sojourn.data.published import PublishedCurve
from sojourn.errors import Note, listing
from sojourn.evidence.arms import Arm

# The mean gap in survival between two tracings of one curve, and between two copies of one tracing.
_RETRACED, _COPIED = 0.01, 0.001
_REMEDY = (
    "If they are the same patients, they count twice and the intervals are too narrow. "
    "Enter each trial once, with all its arms under one study's name."
)


def _twice(pairs: dict[tuple[str, str], list[str]], what: str) -> Iterator[Note]:
    for (first, second), treatments in pairs.items():
        text = f"'{first}' and '{second}' have identical arms: the same {what} for"
        yield Note(f"{text} {listing(treatments)}. {_REMEDY}", warning=True)


def identical_counts(counts: pd.DataFrame, events: Sequence[str]) -> Iterator[Note]:
    """Warn of two studies whose counts for a treatment agree in every event that both report.

    One of `events` must be among those.
    """
    pairs: dict[tuple[str, str], list[str]] = {}
    both = counts.merge(counts, on=["event", "treatment"]).query("study_x < study_y")
    for (first, second, treatment), rows in both.groupby(["study_x", "study_y", "treatment"]):
        is_same = (rows.events_x == rows.events_y) & (rows.patients_x == rows.patients_y)
        # Two arms of one size often both have no events, or the same one or two.
        if is_same.all() and rows.events_x.sum() > 2 and rows.event.isin(events).any():
            pairs.setdefault((first, second), []).append(treatment)
    return _twice(pairs, "events and patients")


def _is_same_curve(first: PublishedCurve, second: PublishedCurve, may_be_retraced: bool) -> bool:
    _, in_first, in_second = np.intersect1d(first.risk_time, second.risk_time, return_indices=True)
    if (first.at_risk[in_first] != second.at_risk[in_second]).any():
        return False
    time = np.linspace(0, min(first.end, second.end), 200)
    allowed = _RETRACED if may_be_retraced and len(in_first) > 2 else _COPIED
    return bool(np.abs(first.at(time) - second.at(time)).mean() <= allowed)


def identical_curves(arms: Sequence[Arm]) -> Iterator[Note]:
    """Warn of two studies' arms whose curves agree in every endpoint that both have.

    An exact copy is found under another treatment's name too.
    """
    pairs: dict[tuple[str, str], list[str]] = {}
    for first, second in combinations(arms, 2):
        shared, is_alike = first.curves.keys() & second.curves, first.treatment == second.treatment
        agree = (_is_same_curve(first.curves[e], second.curves[e], is_alike) for e in shared)
        if shared and first.study != second.study and all(agree):
            name = first.treatment if is_alike else f"{first.treatment}' and '{second.treatment}"
            pairs.setdefault((first.study, second.study), []).append(name)
    return _twice(pairs, "curves and numbers at risk")
