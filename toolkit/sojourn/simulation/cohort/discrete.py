"""Solve and value one cohort in discrete steps."""

from collections.abc import Iterator, Sequence

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.engines.markov import MarkovCohort
from sojourn.population.patients import Patients
from sojourn.simulation.solution import Solution
from sojourn.simulation.strategy_model import StrategyModel, StructureSetup
from sojourn.structures.probabilities import CohortTransitions
from sojourn.valuation.cohort_discrete import CohortDiscreteValuer

# Each step costs some Python whatever the draws, so chunks are larger than in continuous time.
CHUNK_SIZE = 6_000_000


def walked(parts: StrategyModel, solution: Solution) -> CohortDiscreteValuer:
    draws = len(solution.error)
    walk = MarkovCohort(parts.layout, len(parts.steps))
    odds = CohortTransitions(parts.chain, walk, draws)
    start = np.array([np.broadcast_to(share, draws) for share in parts.chain.start], dtype=float)
    valuer = CohortDiscreteValuer(parts.rewards, parts.counter, walk, solution.trace)
    solution.keep(valuer.totals(walk.boundaries(start, odds)))
    solution.faults.merge(odds.faults)
    return valuer


class DiscreteSolver:
    def __init__(self, setup: StructureSetup, whole: StrategyModel) -> None:
        self._setup, self.whole = setup, whole
        layout, steps = whole.layout, len(whole.steps)
        walk = MarkovCohort(layout, steps)
        size = (steps + 1) * (layout.size + 2 * len(layout.transitions))
        size += sum(exit.size for exit in whole.chain.exits)
        size += 5 * sum(walk.sizes)
        self.rows_at_once = 1 if whole.has_sampled_jumps else max(CHUNK_SIZE // size, 1)

    def solve(self, rows: Array, solution: Solution, patients: Patients | None = None) -> None:
        """`patients`, if given, has a value for each of the rows."""
        whole = self.whole
        taken = int(rows[0]) if whole.has_sampled_jumps else rows
        parts = self._setup.build(patients or whole.patients, taken)
        for cap in (*parts.overflows(), *walked(parts, solution).caps(parts.states)):
            solution.keep_cap(cap)

    def solve_together(self, cohorts: Sequence[Patients], rows: Array) -> Iterator[Solution]:
        """With few draws, cohorts take their place on the last axis, and share each step's cost."""
        size = max(self.rows_at_once // len(rows), 1)
        for some in (cohorts[low : low + size] for low in range(0, len(cohorts), size)):
            values = {
                name: np.repeat(np.array([own.values[name] for own in some]), len(rows))
                for name in some[0].values
            }
            solution = Solution.of(self.whole, len(some) * len(rows))
            self.solve(np.tile(rows, len(some)), solution, Patients(some[0].case, values))
            for low in range(0, len(solution.error), len(rows)):
                yield solution.own_part(slice(low, low + len(rows)))
