"""One structure, on whichever engine runs it, through to its labelled results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from sojourn._utils.arrays import Array
from sojourn._utils.executor import Executor
from sojourn.errors import InputError
from sojourn.estimation.curves import Options
from sojourn.estimation.draws import Draws
from sojourn.language.cases import Case
from sojourn.language.location import at
from sojourn.population.sampled import Sampled
from sojourn.results.outcomes import ATTRIBUTES, EVENTS, HOPE, MEASURES
from sojourn.simulation.cohort.mix import CohortMix, solve_all
from sojourn.simulation.individual.patient_totals import PatientTotals
from sojourn.simulation.individual.records import Records
from sojourn.simulation.solution import (
    ACCURACY,
    DIMENSIONS,
    IN_TRIAL,
    ROUGHEST,
    Solution,
    shapes,
)
from sojourn.simulation.strategy_model import StructureSetup
from sojourn.simulation.trace_quantiles import SUMMARIES, TraceQuantiles
from sojourn.structures.chain import MarkovChain
from sojourn.structures.process import MultiState

if TYPE_CHECKING:
    pass

if TYPE_CHECKING:
    from sojourn.simulation.individual.microsimulation import Microsimulation

# With draws, their errors average out; without, one draw must do.
PATIENTS_WITH_DRAWS, PATIENTS_WITHOUT = 1000, 100_000
MAX_PATIENTS = 100_000_000


@dataclass(frozen=True)
class Request:
    """What a run asks of every structure. None leaves the choice to the model."""

    engine: str | None = None
    patients: int | None = None
    per_patient: bool = False
    histories: bool = False
    #: Whether to find what needs patients' own totals, if the model asks for any of that.
    individuals: bool = False
    #: Widens a cohort's tolerances, where only the spread of the draws is wanted.
    slack: float = 1.0
    #: Whether to keep each draw's trace, or only their mean and interval.
    traces: str = "all"
    #: As in `StructureSetup`.
    postings: int = 0


class StructureRun:
    """Making one finds the model's mistakes; `run` does the long work."""

    def __init__(self, draws: Draws, name: str, request: Request, options: Options) -> None:
        self.name, self.request, self.definition = name, request, draws.definition
        definition, population = draws.definition, draws.definition.population
        self.spec = definition.spec.structures[name]
        engine = request.engine or self.spec.engine or "cohort"
        self.job = job = StructureSetup(draws, name, engine, options, postings=request.postings)
        #: By strategy, a typical patient of each subgroup.
        self.typical = {
            strategy: [
                job.checked(population.typical(Case(strategy, g)), is_typical=True)
                for g in population.subgroups
            ]
            for strategy in definition.strategies
        }
        self.first = self.typical[definition.strategies[0]][0]
        self.engine, self.draws = self.first.engine, draws.size
        self.individuals = PatientTotals(definition, draws.size) if request.individuals else None
        self.mixtures, self.simulation, self.companion, self.patients = [], None, None, 0
        with at("structures", name, rooted=True):
            if self.engine == "microsim":
                self.simulation = self._simulation(job, request.per_patient, request.histories)
                return
            self.mixtures = [
                CohortMix(job, s, self.first.is_discrete, request.slack) for s in self.typical
            ]
            if self.individuals and isinstance(self.first.process, MultiState | MarkovChain):
                self.companion = self._simulation(
                    replace(job, engine="microsim", is_companion=True)
                )
            else:
                self.individuals = None

    def _simulation(
        self, job: StructureSetup, per_patient: bool = False, histories: bool = False
    ) -> "Microsimulation":
        # Numba takes a while to import, and a PSM or a Markov cohort has no need of it.
        from sojourn.simulation.individual.microsimulation import Microsimulation

        draws, population = job.draws, self.definition.population
        usual, rows = PATIENTS_WITH_DRAWS if draws.count else PATIENTS_WITHOUT, population.rows or 1
        self.patients = self.request.patients or self.spec.patients or -(-usual // rows) * rows
        if self.patients > MAX_PATIENTS:
            raise InputError(f"A microsimulation may have {MAX_PATIENTS:,} patients at most.")
        records = Records(per_patient, histories, len(self.typical) * self.draws * self.patients)
        patients = Sampled(population, self.patients, draws.seed)
        return Microsimulation(job, patients, records, self.individuals)

    def share_patients(self, earlier: "StructureRun") -> None:
        """A structure that differs from an earlier one only in its engine has the same patients."""
        if self.companion is not None and earlier.individuals and self._story == earlier._story:
            self.individuals, self.companion = earlier.individuals, None

    @property
    def _story(self) -> Any:
        keys = self.definition.document.content["structures"][self.name]
        kept = {key: own for key, own in keys.items() if key not in ("engine", "patients")}
        return kept, self.patients, repr(self.job.options)

    def run(
        self, executor: Executor, done: Callable[[float], None] = lambda share: None
    ) -> xr.Dataset:
        with at("structures", self.name, rooted=True), np.errstate(all="ignore"):
            arrays = self._arrays()
            self.solutions = [
                Solution(**{key: array[i] for key, array in arrays.items()})
                for i in range(len(self.typical))
            ]
            for own in self.solutions if self.request.traces == "summary" else ():
                own.bands = TraceQuantiles(own.trace.shape[:-1], self.draws)
            part = 1.0 if self.companion is None else 0.5
            if self.simulation is None:
                solve_all(self.mixtures, self.solutions, executor, lambda own: done(part * own))
            else:
                self.simulation.solve(self.solutions, executor, done)
            for solution, parts in zip(self.solutions, self.typical.values(), strict=True):
                solution.check(parts[0])
            if self.companion is not None:
                self.companion.follow(executor, lambda own: done(part + part * own))
            tallied = self._tallied(arrays.pop("tallies")[:, : self.definition.treatments.tallies])
        data = self._labelled(arrays).assign(tallied)
        return data if self.request.traces == "all" else self._summarised(data)

    def _summarised(self, data: xr.Dataset) -> xr.Dataset:
        each = np.array([own.bands.finish() for own in self.solutions if own.bands])
        for own in self.solutions:
            own.bands = None
        arrays = zip(SUMMARIES, each.transpose(1, 0, 3, 2), strict=True)
        dims = ("strategy", "time", "state")
        return data.drop_vars("trace").assign({name: (dims, own) for name, own in arrays})

    def _tallied(self, tallies: Array) -> dict[str, xr.DataArray]:
        """From (strategy, tally, draw): what only some models ask for."""
        spec, individuals, found = self.definition.spec, self.individuals, {}
        events, rest = np.split(tallies.transpose(0, 2, 1), [len(spec.adverse_events)], axis=-1)
        if spec.adverse_events:
            found[EVENTS] = events, {"event": _labels(list(spec.adverse_events))}
        if spec.attributes:
            values = rest[..., 1:] / rest[..., :1]
            for name in individuals.attributes if individuals else ():
                values[..., list(spec.attributes).index(name)] = individuals.attribute(name)  # type: ignore[union-attr]
            found[ATTRIBUTES] = values, {"attribute": _labels(list(spec.attributes))}
        if individuals and individuals.exponent is not None:
            found[HOPE] = individuals.hope, {}
        return {
            name: xr.DataArray(values, coords, ("strategy", "draw", *coords))
            for name, (values, coords) in found.items()
        }

    def _arrays(self) -> dict[str, Array]:
        """Draws are last in memory, as the engines work, and second in the labelled view."""
        sizes = {k: (len(self.typical), *own, self.draws) for k, own in shapes(self.first).items()}
        is_dropped = {"trace"} if self.request.traces == "summary" else set()
        return {
            key: np.broadcast_to(0.0, size) if key in is_dropped else np.zeros(size)
            for key, size in sizes.items()
        }

    def _with_mix_errors(self, error: Array) -> tuple[Array, str | None]:
        """Also the characteristic that is most to blame, if the mix of cohorts is the worse."""
        names = list({name: None for solution in self.solutions for name in solution.mix_errors})
        errors = np.zeros((len(names), *error.shape))
        for i, solution in enumerate(self.solutions):
            for name, values in solution.mix_errors.items():
                errors[names.index(name), i] = values
        mixed = errors.sum(axis=0)
        if not mixed.max() > max(error.max(), ACCURACY):
            return np.maximum(error, mixed), None
        return np.maximum(error, mixed), names[errors.max(axis=(1, 2)).argmax()]

    def _labelled(self, arrays: dict[str, Array]) -> xr.Dataset:
        definition, dims = self.definition, dict(DIMENSIONS)
        categories = definition.treatments.categories
        caps = list({key: cap for own in self.solutions for key, cap in own.caps.items()}.values())
        for key, field, absent in (
            ("capped_from", "start", np.nan),
            ("capped_amount", "amount", 0.0),
        ):
            dims[key], arrays[key] = (
                ("cap",),
                np.full((len(self.typical), len(caps), self.draws), absent),
            )
            for values, solution in zip(arrays[key], self.solutions, strict=True):
                for row, cap in zip(values, caps, strict=True):
                    if cap.description in solution.caps:
                        row[:] = getattr(solution.caps[cap.description], field)
        years = [definition.years_per_unit if cap.in_time else 1 for cap in caps]
        arrays["capped_amount"] *= np.array(years)[:, None]
        coords = {
            "strategy": _labels(definition.strategies),
            "draw": np.arange(self.draws),
            "time": ("time", self.job.steps.times, {"unit": definition.unit}),
            "state": _labels(self.first.states),
            "category": _labels(categories),
            "cap": _labels([cap.description for cap in caps]),
            "cap_measure": ("cap", _labels(["years" if cap.in_time else "share" for cap in caps])),
        }
        attributes: dict[str, str | float] = {"engine": self.engine}
        if definition.follow_up is None:
            arrays = {key: own for key, own in arrays.items() if key not in IN_TRIAL}
        else:
            attributes["follow_up"] = definition.follow_up
        arrays["error"], roughest = self._with_mix_errors(arrays["error"])
        if roughest:
            attributes[ROUGHEST] = roughest
        if self.first.is_discrete:
            rule = self.spec.counting or "half_cycle"
            attributes["counting"] = rule if isinstance(rule, str) else "weights"
        if self.simulation is not None:
            dims["mcse"], arrays["mcse"] = ("measure",), self.simulation.noise.errors
            coords["measure"] = _labels([*MEASURES, *(f"cost:{name}" for name in categories)])
            attributes["patients"] = self.patients
        variables = {key: (("strategy", *dims[key], "draw"), own) for key, own in arrays.items()}
        data = xr.Dataset(variables, coords, attributes).transpose("strategy", "draw", "time", ...)
        if self.simulation is not None and definition.willingness_to_pay is None:
            return data.drop_sel(measure=MEASURES[-1])
        return data


def _labels(names: Sequence[str]) -> Array:
    return np.array(names, dtype=str)
