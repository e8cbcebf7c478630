"""A network's arms, and their curves as the counts that a likelihood takes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.data.published import PublishedCurve, PublishedCurves
from sojourn.errors import InputError, Note, listing
from sojourn.evidence import counts
from sojourn.evidence.bayes.likelihoods import ByState, Conditional, Likelihood
from sojourn.evidence.polynomials import ENDPOINTS, Polynomials

# Weeks taken for months make a factor of 4.3.
_FAR_APART, _FEW_COUNTED = 2.5, 0.7


@dataclass(frozen=True)
class Arm:
    study: str
    treatment: str
    #: By endpoint.
    curves: dict[str, PublishedCurve]


def arms_of(published: PublishedCurves, notes: list[Note]) -> list[Arm]:
    """Study by study, in the file's order."""
    first = published.curves[0].key
    if lacking := [role for role in ("treatment", "endpoint") if not getattr(first, role)]:
        raise InputError(f"A network's curves need a column for {listing(lacking)}. Add it.")
    studies: dict[str, dict[str, Arm]] = {}
    for curve in published.curves:
        study, treatment, endpoint = curve.key
        if endpoint in ENDPOINTS:
            arms = studies.setdefault(study or "the study", {})
            arms.setdefault(treatment, Arm(study or "the study", treatment, {})).curves[
                endpoint
            ] = curve
    if others := sorted({own.key.endpoint for own in published.curves} - set(ENDPOINTS)):
        if not studies:
            raise InputError(f"The endpoints must be pfs and os, not {listing(others)}.")
        notes.append(Note(f"Only PFS and OS are used; {listing(others)} is left out.", True))
    return [arm for arms in studies.values() for arm in arms.values()]


def _pace(curve: PublishedCurve) -> float:
    """Its mean hazard."""
    survival = curve.at(np.linspace(0, curve.end, 200))
    return float(max(1 - survival[-1], 1e-9) / (survival.mean() * curve.end))


def _out_of_step(arms: Sequence[Arm]) -> Iterator[Note]:
    """A study whose curves fall far faster or slower than others' of the same treatments."""
    paces = pd.DataFrame(
        [(a.study, a.treatment, e, _pace(c)) for a in arms for e, c in a.curves.items()],
        columns=["study", "treatment", "endpoint", "pace"],
    )
    for study, own in paces.groupby("study", sort=False):
        others = paces[paces.study != study].groupby(["treatment", "endpoint"]).pace.median()
        ratios = (own.set_index(["treatment", "endpoint"]).pace / others).dropna()
        if len(ratios) and not 1 / _FAR_APART < ratios.median() < _FAR_APART:
            yield Note(
                f"{study}: its hazards are about {ratios.median():.2g} times those of the same "
                "treatments in other studies. Check that all studies have one unit of time.",
                warning=True,
            )


def about_arms(arms: Sequence[Arm]) -> Iterator[Note]:
    yield from _out_of_step(arms)
    curves = (own for arm in arms for own in arm.curves.values())
    if sparse := [own.key for own in curves if counts.counted_share(own) < _FEW_COUNTED]:
        yield Note(
            f"These have so few numbers at risk that many of their events are not counted, which "
            f"widens the intervals: {listing(sparse)}. Give more, if they were published.",
            warning=True,
        )


def event_times(arms: Sequence[Arm], endpoint: str, step: float) -> tuple[Array, Array]:
    """The middle of each step, and the events in it, with a few more so that none is empty."""
    tables = [counts.chained(a.curves[endpoint], step) for a in arms if endpoint in a.curves]
    table = pd.concat(tables)
    events = np.bincount(table.start, table.at_risk - table.survivors, minlength=3)
    return (np.arange(len(events)) + 0.5) * step, events + 0.1


def _conditional(arms: Sequence[Arm], kind: str, step: float) -> pd.DataFrame:
    def table(curve: PublishedCurve) -> pd.DataFrame:
        if kind == "chained":
            return counts.chained(curve, step)
        return counts.overlapping(curve, step, counts.STEPS[kind])

    return pd.concat(
        (
            table(curve).assign(arm=i, endpoint=endpoint)
            for i, arm in enumerate(arms)
            for endpoint, curve in arm.curves.items()
        ),
        ignore_index=True,
    )


def likelihood_of(
    arms: Sequence[Arm], kind: str, polynomials: Polynomials, step: float
) -> Likelihood:
    points = _conditional(arms, kind, step)
    if kind != "multinomial":
        steps = np.arange(points.end.max())
        times = steps + 0.5 if kind == "chained" else steps // 3 * 3 + 1.0
        return Conditional(points, polynomials, step, times * step)
    starts, states, spanned = [], [], np.zeros(len(arms))
    for i, arm in enumerate(arms):
        if len(arm.curves) == 2:
            table = counts.by_state(arm.curves["pfs"], arm.curves["os"], step)
            spanned[i] = len(table) - 1
            starts += [(i, start) for start in range(0, len(table) - 1, 2)]
            states += [table[start : start + 3] for start in range(0, len(table) - 1, 2)]
    tails = points[(points.end - points.start == 2) & (points.start >= spanned[points.arm])]
    intervals = pd.DataFrame(np.reshape(starts, (-1, 2)).astype(int), columns=["arm", "start"])
    return ByState(intervals, np.reshape(states, (-1, 3, 3)), tails, polynomials, step)
