"""One structure, on whichever engine runs it, through to its labelled results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import xarray as xr

from sojourn.arrays import Array
from sojourn.errors import InputError
from sojourn.language.cases import Case
from sojourn.language.location import at
from sojourn.model.assembly import Job
from sojourn.model.curves import Options
from sojourn.model.draws import Draws
from sojourn.model.solving.mixture import Mixture, solve_all
from sojourn.model.solving.noise import MEASURES
from sojourn.model.solving.records import Records
from sojourn.model.solving.solution import DIMENSIONS, IN_TRIAL, Solution, shapes
from sojourn.population.sampled import Sampled

# With draws, their errors average out; without, one draw must do.
PATIENTS_WITH_DRAWS, PATIENTS_WITHOUT = 1000, 100_000
MOST_PATIENTS = 100_000_000


@dataclass(frozen=True)
class Request:
    """What a run asks of every structure. None leaves the choice to the model."""

    engine: str | None = None
    patients: int | None = None
    per_patient: bool = False
    histories: bool = False


class Runner:
    """Making one finds the model's mistakes; `run` does the long work."""

    def __init__(self, draws: Draws, name: str, request: Request, options: Options) -> None:
        self.name, self.request, self.definition = name, request, draws.definition
        definition, population = draws.definition, draws.definition.population
        self.spec = definition.spec.structures[name]
        self.job = job = Job(draws, name, request.engine or self.spec.engine or "cohort", options)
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
        self.patients, self.simulation, self.mixtures = 0, None, []
        with at("structures", name, rooted=True):
            if self.engine != "microsim":
                self.mixtures = [Mixture(job, s, self.first.is_discrete) for s in self.typical]
                return
            # Numba takes a while to import, and a PSM or a Markov cohort has no need of it.
            from sojourn.model.solving.simulation import Simulation

            usual, rows = (
                PATIENTS_WITH_DRAWS if draws.count else PATIENTS_WITHOUT,
                population.rows or 1,
            )
            self.patients = request.patients or self.spec.patients or -(-usual // rows) * rows
            if self.patients > MOST_PATIENTS:
                raise InputError(f"A microsimulation may have {MOST_PATIENTS:,} patients at most.")
            lives = len(self.typical) * self.draws * self.patients
            records = Records(request.per_patient, request.histories, lives)
            self.simulation = Simulation(
                job, Sampled(population, self.patients, draws.seed), records
            )

    def run(self, threads: int, done: Callable[[float], None] = lambda share: None) -> xr.Dataset:
        with at("structures", self.name, rooted=True), np.errstate(all="ignore"):
            arrays = self._arrays()
            self.solutions = [
                Solution(**{key: array[i] for key, array in arrays.items()})
                for i in range(len(self.typical))
            ]
            if self.simulation is None:
                solve_all(self.mixtures, self.solutions, threads, done)
            else:
                self.simulation.solve(self.solutions, threads, done)
            for solution, parts in zip(self.solutions, self.typical.values(), strict=True):
                solution.check(parts[0])
        return self._labelled(arrays)

    def _arrays(self) -> dict[str, Array]:
        """Draws are last in memory, as the engines work, and second in the labelled view."""
        sizes = {k: (len(self.typical), *own, self.draws) for k, own in shapes(self.first).items()}
        try:
            return {key: np.zeros(size) for key, size in sizes.items()}
        except (MemoryError, ValueError):
            gigabytes = 8e-9 * prod(sizes["trace"])
            raise InputError(
                f"Its trace needs {gigabytes:,.0f} GB. Use fewer draws or a longer step."
            ) from None

    def _labelled(self, arrays: dict[str, Array]) -> xr.Dataset:
        definition, dims = self.definition, dict(DIMENSIONS)
        categories = list(definition.spec.costs)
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
