"""A network's arms, and their curves as the counts that a likelihood takes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.data.published import PublishedCurve, PublishedCurves
from sojourn.errors import InputError, Note, listing
from sojourn.evidence import counts
from sojourn.evidence.bayes.likelihoods import CountLikelihood
from sojourn.evidence.curve_likelihoods import ConditionalSurvival, StateCounts
from sojourn.evidence.polynomials import ENDPOINTS, Polynomials

# Weeks taken for months make a factor of 4.3.
_MAX_HAZARD_RATIO, _MIN_COUNTED_SHARE = 2.5, 0.7


@dataclass(frozen=True)
class Arm:
    """One arm of a study, with its published curves."""

    study: str
    treatment: str
    #: The curves, by endpoint.
    curves: dict[str, PublishedCurve]


def arms_of(published: PublishedCurves, notes: list[Note]) -> list[Arm]:
    """Group the PFS and OS curves into arms, study by study in the file's order."""
    first = published.curves[0].key
    if lacking := [role for role in ("treatment", "endpoint") if not getattr(first, role)]:
        raise InputError(f"A network's curves need a column for {listing(lacking)}. Add it.")
    studies: dict[str, dict[str, Arm]] = {}
    for curve in published.curves:
        study, treatment, endpoint = curve.key
        if endpoint in ENDPOINTS:
            study = study or "the study"
            arms = studies.setdefault(study, {})
            arms.setdefault(treatment, Arm(study, treatment, {})).curves[endpoint] = curve
    if others := sorted({curve.key.endpoint for curve in published.curves} - set(ENDPOINTS)):
        if not studies:
            raise InputError(f"The endpoints must be pfs and os, not {listing(others)}.")
        notes.append(Note(f"Only PFS and OS are used; {listing(others)} is left out.", True))
    return [arm for arms in studies.values() for arm in arms.values()]


def endpoints_of(arms: Sequence[Arm]) -> set[str]:
    return {endpoint for arm in arms for endpoint in arm.curves}


def _mean_hazard(curve: PublishedCurve) -> float:
    survival = curve.at(np.linspace(0, curve.end, 200))
    return float(max(1 - survival[-1], 1e-9) / (survival.mean() * curve.end))


def _about_time_units(arms: Sequence[Arm]) -> Iterator[Note]:
    """Warn of a study whose curves fall far faster or slower than others' of its treatments."""
    rows = [
        (arm.study, arm.treatment, endpoint, _mean_hazard(curve))
        for arm in arms
        for endpoint, curve in arm.curves.items()
    ]
    hazards = pd.DataFrame(rows, columns=["study", "treatment", "endpoint", "hazard"])
    for study, study_hazards in hazards.groupby("study", sort=False):
        others = hazards[hazards.study != study].groupby(["treatment", "endpoint"]).hazard.median()
        ratios = (study_hazards.set_index(["treatment", "endpoint"]).hazard / others).dropna()
        if len(ratios) and not 1 / _MAX_HAZARD_RATIO < ratios.median() < _MAX_HAZARD_RATIO:
            yield Note(
                f"{study}: its hazards are about {ratios.median():.2g} times those of the same "
                "treatments in other studies. Check that all studies have one unit of time.",
                warning=True,
            )


def about_arms(arms: Sequence[Arm]) -> Iterator[Note]:
    """Warn of studies that may be in another unit of time, or have few numbers at risk."""
    yield from _about_time_units(arms)
    curves = (curve for arm in arms for curve in arm.curves.values())
    sparse = [curve.key for curve in curves if counts.counted_share(curve) < _MIN_COUNTED_SHARE]
    if sparse:
        yield Note(
            f"These have so few numbers at risk that many of their events are not counted, which "
            f"widens the intervals: {listing(sparse)}. Give more, if they were published.",
            warning=True,
        )


def event_times(arms: Sequence[Arm], endpoint: str, step: float) -> tuple[Array, Array]:
    """Give each step's midpoint and its events, with a few added so that no step is empty."""
    tables = [counts.chained(arm.curves[endpoint], step) for arm in arms if endpoint in arm.curves]
    table = pd.concat(tables)
    events = np.bincount(table.start, table.at_risk - table.survivors, minlength=3)
    return (np.arange(len(events)) + 0.5) * step, events + 0.1


def _conditional(arms: Sequence[Arm], kind: str, step: float) -> pd.DataFrame:
    """Tabulate every curve's survivors out of those at risk, by interval."""
    tables = []
    for i, arm in enumerate(arms):
        for endpoint, curve in arm.curves.items():
            if kind == "chained":
                table = counts.chained(curve, step)
            else:
                table = counts.overlapping(curve, step, counts.STEPS[kind])
            tables.append(table.assign(arm=i, endpoint=endpoint))
    return pd.concat(tables, ignore_index=True)


def likelihood_of(
    arms: Sequence[Arm], kind: str, polynomials: Polynomials, step: float
) -> CountLikelihood:
    """Count the arms' patients for the likelihood of this `kind`, and make that likelihood."""
    points = _conditional(arms, kind, step)
    if kind != "multinomial":
        steps = np.arange(points.end.max())
        times = steps + 0.5 if kind == "chained" else steps // 3 * 3 + 1.0
        return ConditionalSurvival(points, polynomials, step, times * step)
    starts, states, spanned = [], [], np.zeros(len(arms))
    for i, arm in enumerate(arms):
        if len(arm.curves) == 2:
            table = counts.by_state(arm.curves["pfs"], arm.curves["os"], step)
            spanned[i] = len(table) - 1
            starts += [(i, start) for start in range(0, len(table) - 1, 2)]
            states += [table[start : start + 3] for start in range(0, len(table) - 1, 2)]
    tails = points[(points.end - points.start == 2) & (points.start >= spanned[points.arm])]
    intervals = pd.DataFrame(np.reshape(starts, (-1, 2)).astype(int), columns=["arm", "start"])
    return StateCounts(intervals, np.reshape(states, (-1, 3, 3)), tails, polynomials, step)
