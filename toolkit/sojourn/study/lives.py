"""What truly happens to simulated patients, and what a trial sees of it (Rafia 2021, 8.3.2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from sojourn._utils.arrays import Array
from sojourn._utils.units import length
from sojourn.data.histories import Endpoints
from sojourn.data.life_table import LifeTable
from sojourn.language.cases import Case, Varying
from sojourn.study.spec import SimulatorSpec, Visits
from sojourn.survival.curves import Curve

#: A patient takes this many uniform numbers. Those that matter most come first, for Sobol's sake.
UNIFORMS = 9
# Years. Steps of 0.4% put a time within about 1e-6 of its quantile.
_TIMES, _NEVER = np.geomspace(1e-10, 1e5, 8192), 1e6


@dataclass(frozen=True)
class Lives:
    """The true histories of simulated patients.

    Times are from entry. `ttp` is infinite for those who die first, or are cured.
    """

    group: Array
    age: Array
    ttp: Array
    #: Death before progression, had there been no progression.
    other_death: Array
    pps: Array
    #: From the start of the trial.
    entry: Array
    #: When assessments for progression stop.
    lost: Array

    @classmethod
    def joined(cls, parts: Sequence["Lives"]) -> "Lives":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def pfs(self) -> Array:
        return np.minimum(self.ttp, self.other_death)

    def os(self, pps_factor: float) -> Array:
        """Compute the times of death. Death from other causes does not cut PPS short."""
        return np.where(self.ttp < np.inf, self.ttp + pps_factor * self.pps, self.other_death)


def _times(curve: Curve, cumulative_hazards: Array, unit: str) -> Array:
    """Find when a curve reaches each cumulative hazard: infinity if it never does."""
    times = np.union1d(_TIMES * length("years", unit), [t for t in curve.breakpoints() if t > 0])
    levels = np.clip(np.maximum.accumulate(curve.cumulative_hazard(times)), 1e-300, 1e300)
    log_times = np.interp(np.log(cumulative_hazards), np.log(levels), np.log(times), right=np.inf)
    return np.exp(log_times)


def _of(values: Varying[float] | None, case: Case, otherwise: float) -> float:
    return otherwise if values is None else values[case]


def _other_deaths(
    spec: SimulatorSpec, table: LifeTable | None, case: Case, age: Array, hazards: Array
) -> Array:
    """Find the times of death from other causes, given their cumulative `hazards`.

    The cumulative hazard is piecewise linear in age, so it is inverted exactly.
    """
    truth, years = spec.truth, length(spec.unit, "years")
    added = _of(truth.mortality.added_rate, case, 0.0)
    if table is None:
        return hazards / added if added else np.full(len(age), np.inf)
    ages = np.union1d(table.ages, [0, _NEVER])
    rates = _of(truth.mortality.multiplier, case, 1.0) * table.rate(ages[:-1], truth.female)
    levels = np.r_[0, np.cumsum((rates + added / years) * np.diff(ages))]
    age_at_death = np.interp(np.interp(age, ages, levels) + hazards, levels, ages, right=np.inf)
    return (age_at_death - age) / years


def lives(spec: SimulatorSpec, table: LifeTable | None, arm: str, uniforms: Array) -> Lives:
    """Simulate an arm's patients. `uniforms` is (UNIFORMS, patient), strictly between 0 and 1."""
    truth, trial = spec.truth, spec.trial
    first, second, dying, grouping, ageing, entering, losing, curing, early = uniforms
    group = np.searchsorted(np.cumsum(list(truth.groups.values()))[:-1], grouping, "right")
    age = np.full(len(group), np.nan)
    if truth.age is not None:
        age[:] = np.maximum(truth.age(ageing), 0)
    ttp, death, pps = np.empty((3, len(group)))
    for place, name in enumerate(truth.groups):
        case, rows = Case(arm, name), group == place
        rho = np.sin(np.pi / 2 * _of(truth.kendall_tau, case, 0.0))
        score = rho * special.ndtri(first[rows]) + np.sqrt(1 - rho**2) * special.ndtri(second[rows])
        ttp[rows] = _times(truth.ttp[case], -np.log1p(-first[rows]), spec.unit)
        ttp[rows & (curing < _of(truth.cure_fraction, case, 0.0))] = np.inf
        pps[rows] = _times(truth.pps[case], -special.log_ndtr(-score), spec.unit)
        death[rows] = _other_deaths(spec, table, case, age[rows], -np.log1p(-dying[rows]))
        if truth.pre_progression_death is not None:
            more = _times(truth.pre_progression_death[case], -np.log1p(-early[rows]), spec.unit)
            death[rows] = np.minimum(death[rows], more)
    lost = -np.log1p(-losing) / trial.loss_rate if trial.loss_rate else np.full(len(age), np.inf)
    ttp[ttp >= death] = np.inf
    return Lives(group, age, ttp, death, pps, trial.accrual * entering, lost)


def next_visit(times: Array, visits: Sequence[Visits]) -> Array:
    """Round times up to the next visit. Each stretch counts on from the last visit before it."""
    visit_times, last = times.copy(), 0.0
    for stretch in visits:
        later = times > last
        visit_times[later] = last + stretch.every * np.ceil((times[later] - last) / stretch.every)
        last += stretch.every * np.floor((stretch.until - last) / stretch.every + 1e-9)
    return visit_times


def observed(seen_progression: Array, death: Array, lost: Array, cut: Array) -> Endpoints:
    """Censor true times into the PFS and OS that a trial records.

    A death before the visit that would have shown progression is recorded as a death alone. Deaths
    are known even for those who are lost.
    """
    first, last = np.minimum(seen_progression, death), np.minimum(lost, cut)
    progressed = (first <= last) & (seen_progression < death)
    return Endpoints(
        np.minimum(first, last), first <= last, progressed, np.minimum(death, cut), death <= cut
    )
