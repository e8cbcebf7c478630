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
from sojourn.structures.probabilities import ProbabilityFaults
from sojourn.valuation.totals import TOTALS, Totals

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


def shapes(model: StrategyModel) -> dict[str, tuple[int, ...]]:
    """Give the shape of each of a solution's arrays, for one draw."""
    lengths = {
        "state": len(model.states),
        "time": len(model.steps.times),
        "category": len(model.definition.treatments.categories),
        "tally": len(model.rewards.all_tallies),
    }
    shapes = {name: tuple(lengths[d] for d in dims) for name, dims in DIMENSIONS.items()}
    return shapes | dict.fromkeys(IN_TRIAL if model.definition.follow_up is None else (), (0,))


@dataclass
class Solution:
    """One strategy's trace and totals, with draws last, and what was found while solving it."""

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
    faults: ProbabilityFaults = field(default_factory=ProbabilityFaults)
    #: For a characteristic of patients, how far the last two mixes of cohorts were apart.
    mix_errors: dict[str, Array] = field(default_factory=dict)
    #: The most cohorts that any draw's mix has.
    cohorts: int = 1
    #: The characteristics for which some draw's mix needed more points.
    refined: set[str] = field(default_factory=set)
    #: If given, this takes the trace at the times of SKETCH.
    sketch: Array | None = None
    #: If given, this takes the totals and the sketch as they were on the second mesh.
    on_second_mesh: "Solution | None" = None
    #: By draw, the error that a mix of ages has on the second mesh; infinite if that is too much.
    quick_errors: Array | None = None
    #: If given, this takes the traces, and `trace` only has their shape.
    quantiles: TraceQuantiles | None = None

    @classmethod
    def of(cls, model: StrategyModel, draws: int) -> "Solution":
        """Make a solution of zeros for a model and a number of draws."""
        arrays: dict[str, Any] = {k: np.zeros((*size, draws)) for k, size in shapes(model).items()}
        return cls(**arrays)

    def part(self, rows: slice) -> "Solution":
        """Give a view of some draws of the arrays."""
        return Solution(**{name: getattr(self, name)[..., rows] for name in DIMENSIONS})

    def to_fill(self, rows: slice) -> "Solution":
        """Give some draws for an engine to write to. Hand them back to `filled`."""
        part = self.part(rows)
        return part if self.quantiles is None else replace(part, trace=np.zeros(part.trace.shape))

    def filled(self, part: "Solution", rows: slice, is_copy: bool = False) -> None:
        """Take back a part that an engine has filled. A remote worker's is a copy, not a view."""
        if self.quantiles is not None:
            self.quantiles.add(part.trace)
        for name in DIMENSIONS:
            if is_copy and (name != "trace" or self.quantiles is None):
                getattr(self, name)[..., rows] = getattr(part, name)

    def part_with_findings(self, rows: slice) -> "Solution":
        """Give a view of some draws, with their caps and faults."""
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
        """Add the cap of a cohort that makes up a `share` of the patients."""
        kept = self._cap_like(cap)
        np.fmin(kept.start, np.where(share > 0, cap.start, np.nan), out=kept.start)
        np.add(kept.amount, share * cap.amount, out=kept.amount)

    def add(self, other: "Solution", share: Value) -> None:
        """Mix in another cohort, which makes up a `share` of the patients."""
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
        """Take in the caps, faults and errors of some draws, whose arrays are already in place."""
        for cap in part.caps.values():
            self.keep_cap(cap, rows)
        self.faults.merge(part.faults, rows.start)
        for name, error in part.mix_errors.items():
            self.mix_errors.setdefault(name, np.zeros(len(self.error)))[rows] = error
        self.cohorts, self.refined = max(self.cohorts, part.cohorts), self.refined | part.refined

    def replace_draws(self, other: "Solution", rows: Array) -> None:
        """Replace some draws with a better solution of them."""
        for name in DIMENSIONS if self.sketch is None else (*DIMENSIONS, "sketch"):
            getattr(self, name)[..., rows] = getattr(other, name)
        for cap in other.caps.values():
            self.keep_cap(cap, rows)
        for state, fault in other.faults.items():
            self.faults.merge({state: replace(fault, draws=set(rows[list(fault.draws)].tolist()))})
        self.cohorts, self.refined = max(self.cohorts, other.cohorts), self.refined | other.refined

    def check(self, model: StrategyModel) -> None:
        """Refuse a solution with invalid probabilities, or with totals that are not numbers."""
        if self.faults:
            raise _probability_error(self.faults, model, len(self.error))
        check_finite(model, *(getattr(self, name) for name in TOTALS))


def check_finite(model: StrategyModel, *results: Array) -> None:
    if not all(np.isfinite(array).all() for array in results):
        raise InputError(
            f"For '{model.strategy}' the model gives results that are not numbers. Look for a "
            "parameter, or a distribution's tail, far outside its usual range."
        )


def _probability_error(faults: ProbabilityFaults, model: StrategyModel, draws: int) -> InputError:
    """Explain the earliest cycle in which a state's probabilities are invalid."""
    state, fault = min(faults.items(), key=lambda pair: (pair[1].step, pair[0]))
    outgoing = model.chain.out_of(state)
    pairs = list(zip(outgoing, fault.values, strict=True))
    given = [(t, p) for t, p in pairs if t.kind == "probability" and t.key]
    total, stays = sum(p for _, p in given), any(t.target == state for t in outgoing)
    wrong = [(t, p) for t, p in pairs if not p >= -1e-9 or (t.kind == "probability" and p > 1)]
    worst, value = wrong[0] if wrong else max(given, key=lambda pair: pair[1])
    terms = ", ".join(f"{p:.4g} to '{model.states[t.target]}'" for t, p in given)
    what = f"add up to {total:.6g}, {'which is above' if total > 1 else 'not'} 1 ({terms})"
    remedy = (
        "Leave out staying, which then takes the rest."
        if stays
        else "Give them as rates, or multiply the others by the chance of living through the step."
    )
    if wrong and worst.kind == "hazard":
        what = f"have a negative rate, or a probability above 1, to '{model.states[worst.target]}'"
        remedy = "Check its sign, and write 20% as 0.2."
    elif wrong:
        what = f"are not from 0 to 1 ({terms})" if value < 0 else what
        remedy = "Write 20% as 0.2, and a rate as {rate: ...}." if value > 1 else "Check its sign."
    when = f"step {fault.step + 1} (from time {model.steps.times[fault.step]:g})"
    share = f", and go wrong in {len(fault.draws):,} of {draws:,} draws" if draws > 1 else ""
    return LocatedInputError(
        f"For '{model.strategy}', the probabilities out of '{model.states[state]}' in {when} "
        f"{what}{share}. {remedy}",
        *(("transitions", worst.key) if worst.key else ()),
    )
