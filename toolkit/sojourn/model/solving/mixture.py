"""Run a structure as cohorts: one, or a weighted mix that stands for a population."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sojourn.arrays import Array
from sojourn.language.cases import Case
from sojourn.model.assembly import Job
from sojourn.model.solving.continuous import ContinuousSolver
from sojourn.model.solving.discrete import DiscreteSolver
from sojourn.model.solving.solution import Solution
from sojourn.model.solving.threads import in_order
from sojourn.population.profiles import Profile, profiles


class Mixture:
    """One strategy's cohorts. A chunk writes to its own draws, so chunks may run on threads."""

    def __init__(self, job: Job, strategy: str, is_discrete: bool) -> None:
        self.job, self.strategy = job, strategy
        population = job.draws.definition.population
        self.members: list[tuple[int, Profile, ContinuousSolver | DiscreteSolver]] = []
        for group, name in enumerate(population.subgroups):
            cohorts = profiles(population, Case(strategy, name), is_discrete)
            for profile in cohorts:
                whole = job.checked(profile.patients)
                # A cohort with a small share can be solved less finely for the same error in all.
                slack = max(1 / (len(cohorts) * profile.share), 1)
                solver = DiscreteSolver(whole) if is_discrete else ContinuousSolver(whole, slack)
                self.members.append((group, profile, solver))

    def chunks(self) -> Iterator[slice]:
        count = max(self.job.draws.count, 1)
        size = min(solver.rows_at_once for _, _, solver in self.members)
        return (slice(low, min(low + size, count)) for low in range(0, count, size))

    def solve(self, chunk: slice, whole: Solution) -> Solution:
        rows, part = np.arange(chunk.start, chunk.stop), whole.part(chunk)
        with np.errstate(all="ignore"):
            if len(self.members) == 1:
                self.members[0][2].solve(rows, part)
            else:
                self._mix(rows, part)
        return part

    def _mix(self, rows: Array, mixed: Solution) -> None:
        shares, rough = self.job.draws.shares(self.strategy, rows), dict[tuple[str, int], Array]()
        for group, profile, solver in self.members:
            own = Solution.of(solver.whole, len(rows))
            solver.solve(rows, own)
            mixed.add(own, shares[group] * profile.share)
            for key, weight in profile.roughness.items():
                rough[key] = rough.get(key, 0) + shares[group] * weight * _headline(own)
        # A maximum age gives some cohorts negative weights, which can leave a hair below 0.
        np.clip(mixed.trace, 0, 1, out=mixed.trace)
        for (name, _), sums in rough.items():
            size = np.mean(np.abs(sums) / np.maximum(np.abs(_headline(mixed)), 1e-300), axis=1)
            mixed.roughness[name] = max(mixed.roughness.get(name, 0.0), float(size.max()))


def _headline(solution: Solution) -> Array:
    totals = (solution.life_years, solution.qalys, solution.costs)
    return np.array([own.sum(axis=0) for own in totals])


def solve_all(
    mixtures: list[Mixture], solutions: list[Solution], threads: int, done: Callable[[float], None]
) -> None:
    work = [
        (mixture, chunk, solution)
        for mixture, solution in zip(mixtures, solutions, strict=True)
        for chunk in mixture.chunks()
    ]
    tasks = (partial(mixture.solve, chunk, solution) for mixture, chunk, solution in work)
    # A small run is over before threads would pay.
    small = len(work) == len(mixtures) and all(len(own.members) == 1 for own in mixtures)
    for i, part in enumerate(in_order(tasks, 1 if small else threads)):
        _, chunk, solution = work[i]
        solution.gather(part, chunk)
        done((i + 1) / len(work))
