"""Solve and value each draw on finer and finer meshes, until two in a row agree.

Each draw stops for itself, so its result does not depend on the others or on how they are chunked.
Agreement is judged at the mesh's own nodes, so no result depends on the trace's step.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sojourn.arrays import Array
from sojourn.engines.caps import Cap
from sojourn.engines.occupancy import Occupancy
from sojourn.errors import InputError
from sojourn.language.location import at
from sojourn.mesh import Mesh
from sojourn.model.assembly import Assembly
from sojourn.model.draws import Draws
from sojourn.valuation.totals import Totals, Valuer

# The promise is 1e-4. What is measured is the error of the coarser of two meshes, and the finer is
# kept. The margin is for corners, where the finer gains little; it is wider for a total, because
# two single numbers can agree by chance and two whole curves hardly can.
TRACE_TOLERANCE, TOTAL_TOLERANCE = 4e-5, 1e-5
MOST_LEVELS = 8
# Numbers held at once by a chunk of draws, and by one draw at the finest level that is tried.
CHUNK_SIZE, MOST_SIZE = 200_000, 3_000_000
MOST_WORK = 100_000_000
# Fewer draws than this at once leave the kernels' vector lanes idle.
LEAST_ROWS = 256


@dataclass
class Solution:
    """Arrays for one strategy, each with draws last."""

    trace: Array
    life_years: Array
    discounted_life_years: Array
    qalys: Array
    costs: Array
    #: How far the last two meshes were apart.
    error: Array
    caps: dict[str, Cap] = field(default_factory=dict)


@dataclass(frozen=True)
class _Attempt:
    mesh: Mesh
    curves: Array
    totals: Array

    def take(self, rows: Array | slice) -> "_Attempt":
        return _Attempt(self.mesh, self.curves[..., rows], self.totals[:, rows])

    def distances(self, occupancy: Occupancy, totals: Totals) -> tuple[Array, Array]:
        """By draw, the largest difference in the trace and the largest relative one in a total."""
        curves = np.array([self.mesh.interpolate(own, occupancy.mesh.nodes) for own in self.curves])
        return (
            np.abs(curves - occupancy.curves).max(axis=(0, 1)),
            (np.abs(self.totals - totals.stacked()) / totals.sizes).max(axis=0),
        )


class Solver:
    """Fills one strategy's solution. Chunks write to their own draws, so may run on threads."""

    def __init__(self, draws: Draws, whole: Assembly, solution: Solution) -> None:
        self.draws, self.whole, self.solution = draws, whole, solution
        self.times = draws.definition.times
        self._sizes: dict[int, int] = {}

    def _size(self, level: int) -> int:
        if level not in self._sizes:
            self._sizes[level] = self.whole.process.size(self.whole.resolution(level))
        return self._sizes[level]

    def _affordable(self, level: int) -> bool:
        return (
            level < MOST_LEVELS
            and self._size(level) <= MOST_SIZE
            and self.whole.process.work(self.whole.resolution(level)) <= MOST_WORK
        )

    def _chunks(self, count: int, level: int) -> list[slice]:
        if self.whole.has_sampled_jumps:
            return [slice(i, i + 1) for i in range(count)]
        size = self._size(level)
        rows = max(CHUNK_SIZE // size, min(LEAST_ROWS, MOST_SIZE // size), 1)
        return [slice(start, start + rows) for start in range(0, count, rows)]

    def chunks(self) -> list[Array]:
        rows = np.arange(max(self.draws.count, 1))
        return [rows[chunk] for chunk in self._chunks(len(rows), 1)]

    def solve(self, rows: Array) -> int:
        with np.errstate(all="ignore"), at("structures", self.whole.structure, rooted=True):
            self._refine(rows, 0, None)
        return len(rows)

    def _refine(self, rows: Array, level: int, previous: _Attempt | None) -> None:
        taken = int(rows[0]) if self.whole.has_sampled_jumps else rows
        parts = Assembly(self.draws, self.whole.structure, self.whole.strategy, taken)
        occupancy = parts.process.solve(parts.resolution(level), len(rows))
        valuer = Valuer(occupancy, parts.rewards)
        totals = valuer.totals()
        attempt = _Attempt(occupancy.mesh, occupancy.curves, totals.stacked())
        if not (np.isfinite(attempt.totals).all() and np.isfinite(attempt.curves).all()):
            raise InputError(
                f"For '{parts.strategy}' the curves give results that are not numbers. Look for a "
                "parameter, or a distribution's tail, far outside its usual range."
            )
        if previous is None:
            return self._refine(rows, level + 1, attempt)
        in_trace, in_totals = previous.distances(occupancy, totals)
        self._keep(rows, occupancy, totals, np.maximum(in_trace, in_totals))
        apart = (in_trace > TRACE_TOLERANCE) | (in_totals > TOTAL_TOLERANCE)
        corner = np.full(len(rows), parts.rewards.has_sampled_durations)
        for cap in (*parts.process.caps(occupancy), *valuer.caps(parts.states)):
            self._keep_cap(rows, cap)
            corner |= ~np.isnan(cap.start)
        # At a corner that no edge meets, the first two meshes are too coarse to be believed.
        apart |= corner & (level == 1)
        if level >= 3 and self._size(level) > CHUNK_SIZE:
            # A draw still this far out, on so costly a mesh, will not settle. It is warned of.
            apart &= np.maximum(in_trace, in_totals) < 100 * TRACE_TOLERANCE
        unsettled = np.flatnonzero(apart)
        if len(unsettled) and self._affordable(level + 1):
            for chunk in self._chunks(len(unsettled), level + 1):
                self._refine(rows[unsettled[chunk]], level + 1, attempt.take(unsettled[chunk]))

    def _keep(self, rows: Array, occupancy: Occupancy, totals: Totals, error: Array) -> None:
        solution = self.solution
        if rows[-1] - rows[0] == len(rows) - 1:
            occupancy.trace(self.times, out=solution.trace[..., rows[0] : rows[-1] + 1])
        else:
            solution.trace[..., rows] = occupancy.trace(self.times)
        for name in ("life_years", "discounted_life_years", "qalys", "costs"):
            getattr(solution, name)[:, rows] = getattr(totals, name)
        solution.error[rows] = error

    def _keep_cap(self, rows: Array, cap: Cap) -> None:
        start, amount = np.empty((2, len(self.solution.error)))
        kept = self.solution.caps.setdefault(
            cap.description, replace(cap, start=start, amount=amount)
        )
        kept.start[rows], kept.amount[rows] = cap.start, cap.amount


def solve_all(solvers: Sequence[Solver], threads: int, done: Callable[[int], None]) -> None:
    tasks = [partial(solver.solve, rows) for solver in solvers for rows in solver.chunks()]
    if threads == 1 or len(tasks) == len(solvers):
        for task in tasks:
            done(task())
        return
    pool = ThreadPoolExecutor(threads)
    try:
        for future in [pool.submit(task) for task in tasks]:
            done(future.result())
    finally:
        # After an error or Ctrl-C, only the chunks under way are waited for.
        pool.shutdown(cancel_futures=True)
