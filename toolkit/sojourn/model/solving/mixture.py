"""Run a structure as cohorts: one, or a weighted mix that stands for a population."""

from collections.abc import Callable, Iterator

import numpy as np

from sojourn.arrays import Array
from sojourn.executor import SERIAL, Executor
from sojourn.language.cases import Case
from sojourn.model.assembly import Job
from sojourn.model.solving.continuous import ContinuousSolver
from sojourn.model.solving.discrete import DiscreteSolver
from sojourn.model.solving.solution import Solution
from sojourn.population.profiles import profiles


class _Subgroup:
    def __init__(self, job: Job, case: Case, is_discrete: bool, slack: float) -> None:
        definition = job.draws.definition
        step = job.steps.length * definition.years_per_unit if is_discrete else None
        self.profiles = cohorts = profiles(definition.population, case, step)
        first = job.checked(cohorts[0].patients)
        # A mesh has each cohort's own jumps as its edges, so cohorts cannot share one.
        self.together = is_discrete and len(cohorts) > 1 and first.has_only_formulas
        self.together &= not first.has_sampled_jumps
        self.solvers: list[ContinuousSolver | DiscreteSolver] = []
        for profile in (cohorts[0], cohorts[-1]) if self.together else cohorts:
            whole = first if profile is cohorts[0] else job.checked(profile.patients)
            # A cohort with a small share can be solved less finely for the same error in all.
            own = slack * max(1 / (len(cohorts) * profile.share), 1)
            self.solvers.append(
                DiscreteSolver(whole) if is_discrete else ContinuousSolver(whole, own)
            )

    def solutions(self, rows: Array) -> Iterator[Solution]:
        """One for each profile."""
        if self.together and isinstance(first := self.solvers[0], DiscreteSolver):
            yield from first.solve_together([own.patients for own in self.profiles], rows)
            return
        for solver in self.solvers:
            solver.solve(rows, own := Solution.of(solver.whole, len(rows)))
            yield own


class Mixture:
    """One strategy's cohorts. A chunk writes to its own draws, so chunks may run on threads."""

    def __init__(self, job: Job, strategy: str, is_discrete: bool, slack: float) -> None:
        self.job, self.strategy = job, strategy
        names = job.draws.definition.population.subgroups
        self._subgroups = [
            _Subgroup(job, Case(strategy, name), is_discrete, slack) for name in names
        ]
        self.cohorts = sum(len(own.profiles) for own in self._subgroups)

    def chunks(self) -> Iterator[slice]:
        count = self.job.draws.size
        size = min(solver.rows_at_once for own in self._subgroups for solver in own.solvers)
        return (slice(low, min(low + size, count)) for low in range(0, count, size))

    def solve(self, chunk: slice, part: Solution | None) -> Solution:
        rows = np.arange(chunk.start, chunk.stop)
        part = part or Solution.of(self._subgroups[0].solvers[0].whole, len(rows))
        with np.errstate(all="ignore"):
            if self.cohorts == 1:
                self._subgroups[0].solvers[0].solve(rows, part)
            else:
                self._mix(rows, part)
        return part

    def _mix(self, rows: Array, mixed: Solution) -> None:
        shares, rough = self.job.draws.shares(self.strategy, rows), dict[tuple[str, int], Array]()
        for subgroup, share in zip(self._subgroups, shares, strict=True):
            for profile, own in zip(subgroup.profiles, subgroup.solutions(rows), strict=True):
                mixed.add(own, share * profile.share)
                for key, weight in profile.roughness.items():
                    rough[key] = rough.get(key, 0) + share * weight * _headline(own)
        # A maximum age gives some cohorts negative weights, which can leave a hair below 0.
        np.clip(mixed.trace, 0, 1, out=mixed.trace)
        for (name, _), sums in rough.items():
            size = np.mean(np.abs(sums) / np.maximum(np.abs(_headline(mixed)), 1e-300), axis=1)
            mixed.roughness[name] = max(mixed.roughness.get(name, 0.0), float(size.max()))


def _headline(solution: Solution) -> Array:
    totals = (solution.life_years, solution.qalys, solution.costs)
    return np.array([own.sum(axis=0) for own in totals])


def _solved(mixtures: list[Mixture], task: tuple[int, slice, Solution | None]) -> Solution:
    return mixtures[task[0]].solve(*task[1:])


def solve_all(
    mixtures: list[Mixture],
    solutions: list[Solution],
    executor: Executor,
    done: Callable[[float], None],
) -> None:
    work = [(place, chunk) for place, own in enumerate(mixtures) for chunk in own.chunks()]
    if len(work) == len(mixtures) and all(own.cohorts == 1 for own in mixtures):
        # A small run is over before sharing it out would pay.
        executor = SERIAL
    tasks = (
        (i, rows, None if executor.is_remote else solutions[i].to_fill(rows)) for i, rows in work
    )
    for i, part in enumerate(executor.map(_solved, mixtures, tasks)):
        place, chunk = work[i]
        solutions[place].filled(part, chunk, executor.is_remote)
        solutions[place].gather(part, chunk)
        done((i + 1) / len(work))
