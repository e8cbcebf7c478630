"""Solve one subgroup as a mix of cohorts, with more of them until two mixes agree.

As with meshes, each draw stops for itself. Characteristics are refined in turn, each on the rules
that the earlier ones settled on.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.language.cases import Case
from sojourn.language.scope import START_AGE
from sojourn.population.profiles import TooManyProfiles, profiles
from sojourn.simulation.cohort.continuous import ContinuousSolver
from sojourn.simulation.cohort.discrete import DiscreteSolver
from sojourn.simulation.solution import ACCURACY, SKETCH, Solution
from sojourn.simulation.strategy_model import StructureSetup

MAX_LEVEL = 4
# A total under this share of all life-years or all costs need only be right beside that share.
SMALL = 1e-3
# The shares of the promised accuracy within which two mixes agree. The first two are of like size,
# so may be out alike. A later one is much the better of its pair.
FIRST_MARGIN, LATER_MARGIN = 0.35, 0.9
# After the second finer mix, a draw this many times too far out will not settle. It is warned of.
HOPELESS = 20
# A draw whose first error is within this factor of the point estimates' is taken to be like them.
MAX_UNLIKENESS = 4
# A fixed mix this small is judged by a much finer one, since the next may be no better.
FEW_COHORTS = 16
# The share of the promised accuracy that other mixes of ages may lose by keeping to one mesh.
MESH_MARGIN = 0.2
_ONE = np.zeros(1, int)

#: How fine each characteristic's rule of integration is.
Levels = Mapping[str, int]


class SubgroupMix:
    """The cohorts that stand for one subgroup, at some `levels` of fineness."""

    def __init__(
        self, setup: StructureSetup, case: Case, is_discrete: bool, slack: float, levels: Levels
    ) -> None:
        definition = setup.definition
        step = setup.steps.length * definition.years_per_unit if is_discrete else None
        self.profiles = cohorts = profiles(definition.population, case, step, levels)
        #: The characteristics in which the mix is not exact.
        self.integrated = list({name: None for cohort in cohorts for name in cohort.integrated})
        self._refined = [name for name, level in levels.items() if level > 0]
        self._is_first = not any(levels.values())
        self._differs_in_age_alone = {name for name in levels if levels[name]} == {START_AGE}
        self._slack = slack
        self._first = first = setup.checked(cohorts[0].patients)
        # A mesh has each cohort's own jumps as its edges, so cohorts cannot share one.
        self.together = is_discrete and len(cohorts) > 1 and first.has_only_formulas
        self.together &= not first.has_sampled_jumps
        self.solvers: list[ContinuousSolver | DiscreteSolver] = []
        for profile in (cohorts[0], cohorts[-1]) if self.together else cohorts:
            model = first if profile is cohorts[0] else setup.checked(profile.patients)
            # A cohort with a small share can be solved less finely for the same error in all.
            widened = slack * max(1 / (len(cohorts) * profile.share), 1)
            solver = (
                DiscreteSolver(model)
                if is_discrete
                else ContinuousSolver(model, setup.draws.size, widened)
            )
            self.solvers.append(solver)

    def _blank(self, draws: int, is_sketched: bool) -> Solution:
        solution = Solution.of(self._first, draws)
        if is_sketched and not self._first.is_discrete:
            solution.sketch = np.zeros((len(self._first.states), len(SKETCH), draws))
            if self._is_first and START_AGE in self.integrated:
                second = solution.on_second_mesh = Solution.of(self._first, draws)
                second.trace, second.sketch = np.zeros(0), np.zeros_like(solution.sketch)
        return solution

    def _solutions(self, rows: Array, is_sketched: bool, is_quick: bool) -> Iterator[Solution]:
        if self.together and isinstance(first := self.solvers[0], DiscreteSolver):
            yield from first.solve_together([cohort.patients for cohort in self.profiles], rows)
            return
        for solver in self.solvers:
            solution = self._blank(len(rows), is_sketched)
            if is_quick and isinstance(solver, ContinuousSolver):
                solver.solve_on_second_mesh(rows, solution)
            else:
                solver.solve(rows, solution)
            yield solution

    def solve(self, rows: Array, is_sketched: bool = True, is_quick: bool = False) -> Solution:
        """Solve and mix the cohorts. If `is_quick`, each is solved on the second mesh alone."""
        mixed = self._blank(len(rows), is_sketched)
        mixed.cohorts, mixed.refined = len(self.profiles), set(self._refined)
        solutions = self._solutions(rows, is_sketched, is_quick)
        for cohort, solution in zip(self.profiles, solutions, strict=True):
            mixed.add(solution, cohort.share)
        if mixed.on_second_mesh is not None:
            lost = _distance(mixed, np.arange(len(rows)), mixed.on_second_mesh)
            is_enough = np.maximum(lost / MESH_MARGIN, mixed.error) < ACCURACY * self._slack
            mixed.quick_errors = np.where(is_enough, np.maximum(lost, mixed.error), np.inf)
            mixed.on_second_mesh = None
        return mixed

    def solve_after(self, best: Solution, rows: Array, places: Array) -> Solution:
        """Solve some `places` among the rows, which the first mix has solved in `best`.

        Cohorts of nearby ages need like meshes, so the first mix can vouch for the second mesh.
        """
        if best.quick_errors is None or not self._differs_in_age_alone:
            return self.solve(rows[places])
        errors, mixed = best.quick_errors[places], self._blank(len(places), is_sketched=True)
        for is_quick in (True, False):
            if len(chosen := np.flatnonzero(np.isfinite(errors) == is_quick)):
                mixed.replace_draws(self.solve(rows[places[chosen]], is_quick=is_quick), chosen)
        np.copyto(mixed.error, errors, where=np.isfinite(errors))
        return mixed


class SubgroupSolver:
    """The solver of one subgroup on one strategy, which refines its mix draw by draw."""

    def __init__(self, setup: StructureSetup, case: Case, is_discrete: bool, slack: float) -> None:
        self._setup, self._case, self._is_discrete, self._slack = setup, case, is_discrete, slack
        self._population = setup.definition.population
        self.first = SubgroupMix(setup, case, is_discrete, slack, {})
        self._mixes: dict[frozenset, SubgroupMix | None] = {frozenset(): self.first}

    def _mix(self, levels: Levels) -> SubgroupMix | None:
        """Give the mix at these levels, or None if it would have too many cohorts."""
        key = frozenset(pair for pair in levels.items() if pair[1])
        if key not in self._mixes:
            try:
                mix = SubgroupMix(self._setup, self._case, self._is_discrete, self._slack, levels)
            except TooManyProfiles:
                mix = None
            self._mixes[key] = mix
        return self._mixes[key]

    def solve(self, rows: Array) -> Solution:
        names, is_fixed = self.first.integrated, self._population.spec.has_fixed_points
        best = self.first.solve(rows, is_sketched=bool(names) and not is_fixed)
        best.mix_errors = {name: np.zeros(len(rows)) for name in names}
        if is_fixed and names:
            for name, fixed_error in self._fixed_errors.items():
                best.mix_errors[name][:] = fixed_error
            return best
        places = np.arange(len(rows))
        if len(names) > 1:
            # One coarser mix is cheaper than one for each characteristic, and often clears all.
            error = self._from_coarser(best, rows, places, dict.fromkeys(names, -1))
            for errors in best.mix_errors.values():
                errors[:] = error / len(names)
            places = places[error > FIRST_MARGIN * ACCURACY * self._slack]
        self._refine(best, rows, places, {}, names)
        return best

    def _from_coarser(self, best: Solution, rows: Array, places: Array, levels: Levels) -> Array:
        """Measure how far `best` is from a coarser mix, at some `places` among the rows."""
        coarser = self._mix(levels)
        assert coarser is not None
        return _distance(best, places, coarser.solve_after(best, rows, places))

    def _refine(
        self, best: Solution, rows: Array, places: Array, levels: dict[str, int], names: list[str]
    ) -> None:
        """Improve `best` at some `places` among the rows, in each of the characteristics."""
        if not names or not len(places):
            return
        name = names[0]
        errors = self._from_coarser(best, rows, places, levels | {name: -1})
        best.mix_errors[name][places], reached = errors, np.zeros(len(rows), int)
        apart = places[errors > FIRST_MARGIN * self._allowed]
        # No rule is split at a threshold that moves, and more points would gain too slowly.
        if len(apart) and not self._population.has_moving_cut(name):
            if name == START_AGE and len(self.first.integrated) == 1 and self._setup.draws.count:
                apart = self._leap(best, rows, apart)
            for level, climbed, solution in self._climb(best, rows, apart, levels, name):
                best.replace_draws(solution, climbed)
                reached[climbed] = level
        for level in np.unique(reached[places]).tolist():
            alike = places[reached[places] == level]
            self._refine(best, rows, alike, levels | {name: level}, names[1:])

    @property
    def _allowed(self) -> float:
        """The error allowed for each characteristic, since their errors add up."""
        return ACCURACY * self._slack / len(self.first.integrated)

    def _climb(
        self, best: Solution, rows: Array, places: Array, levels: dict[str, int], name: str
    ) -> Iterator[tuple[int, Array, Solution]]:
        """Yield ever finer mixes for the places that need them. Put each in `best` as it comes."""
        for level in range(1, MAX_LEVEL + 1):
            if not len(places) or (finer := self._mix(levels | {name: level})) is None:
                return
            solution = finer.solve_after(best, rows, places)
            errors = _distance(best, places, solution) * (name in finer.integrated)
            best.mix_errors[name][places] = errors
            yield level, places, solution
            excess = errors / self._allowed
            places = places[(excess > LATER_MARGIN) & ((excess < HOPELESS) | (level < 2))]

    def _leap(self, best: Solution, rows: Array, places: Array) -> Array:
        """Take draws straight to the mix of ages that they need. Returns those that must climb.

        A life table's birthdays make the same pattern of errors in every draw, but for its size.
        """
        first, later = self._age_errors
        errors = best.mix_errors[START_AGE]
        for level, error in enumerate(later, 1):
            scale = errors[places] / first
            expected = error * np.maximum(scale, 1)
            served = (scale < MAX_UNLIKENESS) & (expected < 0.8 * self._allowed)
            if served.any() and (mix := self._mix({START_AGE: level})):
                best.replace_draws(mix.solve_after(best, rows, places[served]), places[served])
                errors[places[served]], places = expected[served], places[~served]
        return places

    @cached_property
    def _at_estimates(self) -> "SubgroupSolver":
        setup = self._setup.at_estimates()
        return SubgroupSolver(setup, self._case, self._is_discrete, self._slack)

    @cached_property
    def _age_errors(self) -> tuple[float, list[float]]:
        """The first two mixes' distance and each finer one's error, at the point estimates."""
        solver, definition = self._at_estimates, self._setup.definition
        if definition.life_table is None:
            return np.inf, []
        best, finer = solver.first.solve(_ONE), []
        best.mix_errors[START_AGE] = np.zeros(1)
        first = solver._from_coarser(best, _ONE, _ONE, {START_AGE: -1}).item()
        for _, _, solution in solver._climb(best, _ONE, _ONE, {}, START_AGE):
            best.replace_draws(solution, _ONE)
            finer.append(solution)
        errors = [_distance(best, _ONE, solution).item() for solution in finer[:-1]]
        # The finest has none to be judged by. Each mix is taken to halve the error.
        return first, [*errors, best.mix_errors[START_AGE].item() / 2][: len(finer)]

    @cached_property
    def _fixed_errors(self) -> dict[str, float]:
        """The errors of a mix with fixed `points`. Other mixes are tried only to judge it."""
        solver, errors = self._at_estimates, {}
        kept = solver.first.solve(_ONE)
        for name in solver.first.integrated:
            level = 2 if len(solver.first.profiles) <= FEW_COHORTS else 1
            other = solver._mix({name: level}) or solver._mix({name: -1})
            assert other is not None
            errors[name] = _distance(kept, _ONE, other.solve(_ONE)).item()
        return errors


def _distance(best: Solution, places: Array, other: Solution) -> Array:
    """Give, by draw, the largest difference in a state probability, or relative one in a total."""
    name = "trace" if other.sketch is None else "sketch"
    distance = np.abs(getattr(best, name)[..., places] - getattr(other, name)).max(axis=(0, 1))
    for name in ("life_years", "discounted_life_years", "qalys", "costs"):
        totals = getattr(best, name)[:, places]
        natural = sum(np.abs(totals if name == "costs" else best.life_years[:, places]))
        sizes = np.maximum(np.abs(totals), SMALL * natural + 1e-300)
        apart = np.abs(totals - getattr(other, name)) / sizes
        distance = np.maximum(distance, apart.max(axis=0, initial=0))
    return distance
