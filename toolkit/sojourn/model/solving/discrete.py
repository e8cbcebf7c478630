"""Solve and value one cohort in discrete steps."""

import numpy as np

from sojourn.arrays import Array
from sojourn.engines.markov import Walk
from sojourn.mesh import graded
from sojourn.model.assembly import Assembly
from sojourn.model.solving.solution import Solution
from sojourn.structures.odds import CohortOdds
from sojourn.structures.process import MultiState
from sojourn.valuation.stepped import StepValuer

# Each step costs some Python whatever the draws, so chunks are larger than in continuous time.
CHUNK_SIZE = 6_000_000


def walked(parts: Assembly, solution: Solution) -> StepValuer:
    draws = len(solution.error)
    walk = Walk(parts.layout, len(parts.steps))
    odds = CohortOdds(parts.chain, walk, draws)
    start = np.array([np.broadcast_to(share, draws) for share in parts.chain.start], dtype=float)
    valuer = StepValuer(parts.rewards, parts.counter, walk, solution.trace)
    solution.keep(valuer.totals(walk.boundaries(start, odds)))
    solution.faults.merge(odds.faults)
    return valuer


class DiscreteSolver:
    def __init__(self, whole: Assembly) -> None:
        self.whole = whole
        layout, steps = whole.layout, len(whole.steps)
        walk = Walk(layout, steps)
        size = (steps + 1) * (layout.size + 2 * len(layout.moves))
        size += sum(exit.size for exit in whole.chain.exits)
        size += 5 * sum(walk.sizes)
        self.rows_at_once = 1 if whole.has_sampled_jumps else max(CHUNK_SIZE // size, 1)

    def solve(self, rows: Array, solution: Solution) -> None:
        whole = self.whole
        parts = whole.job.assemble(
            whole.patients, int(rows[0]) if whole.has_sampled_jumps else rows
        )
        caps = walked(parts, solution).caps(parts.states)
        if isinstance(parts.process, MultiState) and parts.process.overflows:
            caps = parts.process.caps_on(graded(parts.definition.horizon, (), 2)) + caps
        for cap in caps:
            solution.keep_cap(cap)
