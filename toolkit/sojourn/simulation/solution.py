"""What every engine fills in, for one strategy."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sojourn._utils.arrays import Array, Value
from sojourn.engines.caps import Cap
from sojourn.errors import InputError
from sojourn.language.location import LocatedInputError
from sojourn.simulation.strategy_model import StrategyModel
from sojourn.simulation.trace_quantiles import TraceQuantiles
from sojourn.structures.probabilities import Faults
from sojourn.valuation.cohort_continuous import TOTALS, Totals

#: What is promised of a state probability, and relatively of a total.
ACCURACY = 1e-4
#: Where a mix of cohorts misses that, the dataset's attribute that names the characteristic.
ROUGHEST = "roughest_characteristic"
#: Each array's dimensions, before the draws.
DIMENSIONS = {
    "trace": ("state", "time"),
    "life_years": ("state",),
    "discounted_life_years": ("state",),
    "qalys": ("state",),
    "costs": ("category",),
    "life_years_in_trial": ("state",),
    "qalys_in_trial": ("state",),
    "costs_in_trial": ("category",),
    "tallies": ("tally",),
    "error": (),
}
IN_TRIAL = [name for name in DIMENSIONS if name.endswith("_in_trial")]
#: The shares of the horizon at which two mixes are compared, so that no result rests on the step.
SKETCH = np.linspace(0, 1, 300) ** 2


def shapes(parts: StrategyModel) -> dict[str, tuple[int, ...]]:
    lengths = {
        "state": len(parts.states),
        "time": len(parts.steps.times),
        "category": len(parts.definition.treatments.categories),
        "tally": len(parts.rewards.all_tallies),
    }
    found = {name: tuple(lengths[d] for d in own) for name, own in DIMENSIONS.items()}
    return found | dict.fromkeys(IN_TRIAL if parts.definition.follow_up is None else (), (0,))


@dataclass
class Solution:
    """Draws are last."""

    trace: Array
    life_years: Array
    discounted_life_years: Array
    qalys: Array
    costs: Array
    life_years_in_trial: Array
    qalys_in_trial: Array
    costs_in_trial: Array
    tallies: Array
    #: How far the last two meshes were apart.
    error: Array
    caps: dict[str, Cap] = field(default_factory=dict)
    faults: Faults = field(default_factory=Faults)
    #: For a characteristic of patients, how far the last two mixes of cohorts were apart.
    mix_errors: dict[str, Array] = field(default_factory=dict)
    #: The most cohorts that any draw's mix has.
    cohorts: int = 1
    #: The characteristics for which some draw's mix needed more points.
    refined: set[str] = field(default_factory=set)
    #: If given, it takes the trace at the times of SKETCH.
    sketch: Array | None = None
    #: If given, it takes the totals and the sketch as they were on the second mesh.
    on_second_mesh: "Solution | None" = None
    #: By draw, the error that a mix of ages has on the second mesh; infinite if that is too much.
    quick_errors: Array | None = None
    #: If given, it takes the traces, and `trace` only has their shape.
    bands: TraceQuantiles | None = None

    @classmethod
    def of(cls, parts: StrategyModel, draws: int) -> "Solution":
        arrays: dict[str, Any] = {k: np.zeros((*own, draws)) for k, own in shapes(parts).items()}
        return cls(**arrays)

    def part(self, rows: slice) -> "Solution":
        """Some draws of the same arrays."""
        return Solution(**{name: getattr(self, name)[..., rows] for name in DIMENSIONS})

    def to_fill(self, rows: slice) -> "Solution":
        """A part for an engine to write to. Hand it back to `filled`."""
        part = self.part(rows)
        return part if self.bands is None else replace(part, trace=np.zeros(part.trace.shape))

    def filled(self, part: "Solution", rows: slice, is_copy: bool = False) -> None:
        if self.bands is not None:
            self.bands.add(part.trace)
        for name in DIMENSIONS if is_copy else ():
            if name != "trace" or self.bands is None:
                getattr(self, name)[..., rows] = getattr(part, name)

    def own_part(self, rows: slice) -> "Solution":
        """The same, with what was found about those draws."""
        part = self.part(rows)
        for name, cap in self.caps.items():
            part.caps[name] = replace(cap, start=cap.start[rows], amount=cap.amount[rows])
        for state, fault in self.faults.items():
            if draws := {d - rows.start for d in fault.draws if rows.start <= d < rows.stop}:
                part.faults[state] = replace(fault, draws=draws)
        return part

    def keep(self, totals: Totals, rows: Array | slice = slice(None)) -> None:
        for name in TOTALS:
            getattr(self, name)[:, rows] = getattr(totals, name)

    def keep_cap(self, cap: Cap, rows: Array | slice = slice(None)) -> None:
        kept = self._cap_like(cap)
        kept.start[rows], kept.amount[rows] = cap.start, cap.amount

    def _cap_like(self, cap: Cap) -> Cap:
        start, amount = np.full(len(self.error), np.nan), np.zeros(len(self.error))
        return self.caps.setdefault(cap.description, replace(cap, start=start, amount=amount))

    def add_cap(self, cap: Cap, share: Value) -> None:
        kept = self._cap_like(cap)
        np.fmin(kept.start, np.where(share > 0, cap.start, np.nan), out=kept.start)
        np.add(kept.amount, share * cap.amount, out=kept.amount)

    def add(self, other: "Solution", share: Value) -> None:
        """Mix in another cohort."""
        for name in DIMENSIONS:
            getattr(self, name)[...] += share * getattr(other, name)
        if self.sketch is not None and other.sketch is not None:
            self.sketch += share * other.sketch
        if self.on_second_mesh is not None and other.on_second_mesh is not None:
            self.on_second_mesh.add(other.on_second_mesh, share)
        self.refined |= other.refined
        for name, error in other.mix_errors.items():
            self.mix_errors[name] = self.mix_errors.get(name, 0) + share * error
        for cap in other.caps.values():
            self.add_cap(cap, share)
        self.faults.merge(other.faults)

    def gather(self, part: "Solution", rows: slice) -> None:
        """Take in what was found about some draws, beside their arrays."""
        for cap in part.caps.values():
            self.keep_cap(cap, rows)
        self.faults.merge(part.faults, rows.start)
        for name, error in part.mix_errors.items():
            self.mix_errors.setdefault(name, np.zeros(len(self.error)))[rows] = error
        self.cohorts, self.refined = max(self.cohorts, part.cohorts), self.refined | part.refined

    def replace_draws(self, other: "Solution", rows: Array) -> None:
        """With a better solution of those draws."""
        for name in (*DIMENSIONS, *["sketch"] * (self.sketch is not None)):
            getattr(self, name)[..., rows] = getattr(other, name)
        for cap in other.caps.values():
            self.keep_cap(cap, rows)
        for state, fault in other.faults.items():
            self.faults.merge({state: replace(fault, draws=set(rows[list(fault.draws)].tolist()))})
        self.cohorts, self.refined = max(self.cohorts, other.cohorts), self.refined | other.refined

    def check(self, parts: StrategyModel) -> None:
        if self.faults:
            raise _improper(self.faults, parts, len(self.error))
        check_finite(parts, *(getattr(self, name) for name in TOTALS))


def check_finite(parts: StrategyModel, *results: Array) -> None:
    if not all(np.isfinite(own).all() for own in results):
        raise InputError(
            f"For '{parts.strategy}' the model gives results that are not numbers. Look for a "
            "parameter, or a distribution's tail, far outside its usual range."
        )


def _improper(faults: Faults, parts: StrategyModel, draws: int) -> InputError:
    state, fault = min(faults.items(), key=lambda pair: (pair[1].step, pair[0]))
    exits = [exit for exit in parts.chain.exits if exit.source == state]
    pairs = list(zip(exits, fault.values, strict=True))
    given = [(exit, value) for exit, value in pairs if exit.kind == "probability" and exit.key]
    total, stays = sum(value for _, value in given), any(exit.target == state for exit in exits)
    wrong = [(e, v) for e, v in pairs if not v >= -1e-9 or (e.kind == "probability" and v > 1)]
    exit, value = wrong[0] if wrong else max(given, key=lambda pair: pair[1])
    terms = ", ".join(f"{own:.4g} to '{parts.states[e.target]}'" for e, own in given)
    what = f"add up to {total:.6g}, {'which is above' if total > 1 else 'not'} 1 ({terms})"
    remedy = (
        "Leave out staying, which then takes the rest."
        if stays
        else "Give them as rates, or multiply the others by the chance of living through the step."
    )
    if wrong and exit.kind == "hazard":
        what = f"have a negative rate, or a probability above 1, to '{parts.states[exit.target]}'"
        remedy = "Check its sign, and write 20% as 0.2."
    elif wrong:
        what = f"are not from 0 to 1 ({terms})" if value < 0 else what
        remedy = "Write 20% as 0.2, and a rate as {rate: ...}." if value > 1 else "Check its sign."
    when = f"step {fault.step + 1} (from time {parts.steps.times[fault.step]:g})"
    share = f", and go wrong in {len(fault.draws):,} of {draws:,} draws" if draws > 1 else ""
    return LocatedInputError(
        f"For '{parts.strategy}', the probabilities out of '{parts.states[state]}' in {when} "
        f"{what}{share}. {remedy}",
        *(("transitions", exit.key) if exit.key else ()),
    )
