"""Who is on treatment in a microsimulation.

A time-on-treatment curve is a share of the cohort, placed in the earliest states that can hold it.
So a cohort engine gives the chance that someone in a state is treated, and the simulated patient
bears that share of the reward. The engines then agree, however the curves cross.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from sojourn._numerics.mesh import Mesh
from sojourn._utils.arrays import Array
from sojourn.simulation.cohort.discrete import DiscreteSolver, walked
from sojourn.simulation.solution import Solution
from sojourn.simulation.strategy_model import StrategyModel, StructureSetup
from sojourn.structures.process import MultiState
from sojourn.valuation.cohort_continuous import CohortContinuousValuer
from sojourn.valuation.rewards import Reward, treated_share

# Beyond so many kinds of patient, similar ones share a cohort.
COHORTS_IN_TIME, COHORTS_IN_STEPS = 32, 256
_NUMBERS_AT_ONCE = 2_000_000


def differing(typical: StrategyModel) -> list[str]:
    """The characteristics that can change the chance of being on treatment."""
    population = typical.definition.population
    return population.varying if typical.is_discrete else population.used


def _groups(columns: list[Array], most: int) -> tuple[Array, Array, bool]:
    """A patient to stand for each group, each patient's group, and whether groups are all alike."""
    codes = np.array([np.unique(own, return_inverse=True)[1] for own in columns])
    _, first, group = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    if len(first) <= most:
        return first, group.ravel(), True
    ranks = codes / np.maximum(codes.max(axis=1, keepdims=True), 1)
    parts, group = [np.arange(codes.shape[1])], np.empty(codes.shape[1], int)
    while len(parts) < most:
        # Halve the group that is most spread out, along the characteristic that spreads it.
        spreads = np.array([ranks[:, own].var(axis=1) * len(own) for own in parts])
        place, axis = np.unravel_index(spreads.argmax(), spreads.shape)
        own = parts.pop(place)
        low = ranks[axis, own] <= ranks[axis, own].mean()
        parts += [own[low], own[~low]]
    middles = []
    for label, own in enumerate(parts):
        group[own] = label
        apart = ranks[:, own] - ranks[:, own].mean(axis=1, keepdims=True)
        middles.append(own[(apart**2).sum(axis=0).argmin()])
    return np.array(middles), group, False


class OnTreatment:
    """For a block of patients with this many draws. `typical` is one of them, with all draws."""

    def __init__(
        self, setup: StructureSetup, block: StrategyModel, typical: StrategyModel, draws: int
    ) -> None:
        self._setup = setup
        self.block, self.typical, self.draws = block, typical, draws
        #: Whether the grouping has mattered.
        self.is_rough = False

    @cached_property
    def _grouping(self) -> tuple[Array, Array, bool]:
        columns = [self.block.patients.values[name] for name in differing(self.typical)]
        most = COHORTS_IN_STEPS if self.block.is_discrete else COHORTS_IN_TIME
        return _groups(columns or [np.zeros(1)], most)

    def _solved(
        self, at_once: int, solve: Callable[[StrategyModel, int], tuple[Array, Callable]]
    ) -> tuple[Array, dict[str, Array]]:
        """Who is in each state, and on each treatment, as (..., time, draw, group)."""
        held, treated = [], dict[str, list[Array]]()
        for parts, count in self._cohorts(at_once):
            own, curve = solve(parts, count)
            held.append(own)
            for name, reward in {_curve(r): r for r in parts.rewards.all() if r.treatment}.items():
                treated.setdefault(name, []).append(np.broadcast_to(curve(reward), own.shape[1:]))

        def joined(pieces: list[Array]) -> Array:
            return np.concatenate(pieces, axis=-1).reshape(*pieces[0].shape[:-1], self.draws, -1)

        return joined(held), {name: joined(own) for name, own in treated.items()}

    def _cohorts(self, at_once: int) -> Iterator[tuple[StrategyModel, int]]:
        block, standing = self.block, self._grouping[0]
        draws, groups = np.indices((self.draws, len(standing))).reshape(2, -1)
        for low in range(0, len(draws), at_once):
            some = slice(low, low + at_once)
            rows = block.rows[draws[some], 0] if isinstance(block.rows, np.ndarray) else block.rows
            who = block.patients.take(standing[groups[some]] if len(standing) > 1 else 0)
            yield self._setup.build(who, rows), len(draws[some])

    @cached_property
    def _in_steps(self) -> tuple[Array, dict[str, Array]]:
        def solve(parts: StrategyModel, count: int) -> tuple[Array, Callable]:
            solution = Solution.of(parts, count)
            return solution.trace, walked(parts, solution).treated

        return self._solved(DiscreteSolver(self._setup, self.typical).rows_at_once, solve)

    def in_steps(self, reward: Reward) -> Array:
        """(boundary, draw, patient)."""
        held, treated = self._in_steps
        return _chance(treated[_curve(reward)], held, reward)[..., self._grouping[1]]

    @cached_property
    def _in_time(self) -> tuple[Mesh, Array, dict[str, Array]]:
        level, meshes = 1 if differing(self.typical) else 2, []

        def solve(parts: StrategyModel, count: int) -> tuple[Array, Callable]:
            occupancy = solvable(parts).solve(parts.resolution(level, limited=False), count)
            meshes.append(occupancy.mesh)
            return occupancy.probability, CohortContinuousValuer(occupancy, parts.rewards).treated

        size = solvable(self.typical).size(self.typical.resolution(level, limited=False))
        found = self._solved(max(_NUMBERS_AT_ONCE // size, 1), solve)
        return meshes[0], *found

    def in_time(self, reward: Reward) -> tuple[Mesh, Array]:
        """A mesh, and (node, draw, patient)."""
        (mesh, held, treated), (_, group, alike) = self._in_time, self._grouping
        if alike or self._own is None:
            self.is_rough |= not alike
            return mesh, _chance(treated[_curve(reward)], held, reward)[..., group]
        assert reward.treatment is not None
        own = np.exp(-reward.treatment[1].cumulative_on(mesh))
        self.is_rough |= bool(reward.state and np.mean(np.max(own - self._own[0], axis=0)) > 0.02)
        return mesh, _chance(own, self._own, reward)

    @cached_property
    def _own(self) -> Array | None:
        """Each patient's own chance of being in the first state, and their group's after it."""
        (mesh, held, _), process = self._in_time, self.block.process
        assert isinstance(process, MultiState)
        if process.graph.starts != (0,) or _returns(process):
            return None
        first = np.exp(-sum(curve.cumulative_on(mesh) for curve in process.first_stay().curves))
        later = held[1:-1] / np.maximum(1 - held[0], 1e-300)
        own = later[..., self._grouping[1]] * (1 - first)
        return np.concatenate([np.broadcast_to(first, own.shape[1:])[None], own])


def _curve(reward: Reward) -> str:
    assert reward.treatment is not None
    return reward.treatment[0]


def _chance(treated: Array, held: Array, reward: Reward) -> Array:
    return treated_share(treated, held, reward.state) / np.maximum(held[reward.state], 1e-300)


def _returns(process: MultiState) -> bool:
    return any(target == 0 for _, target in process.graph.transitions)


def solvable(parts: StrategyModel) -> MultiState:
    """As much of the process as the cohort engine must solve to place those on treatment."""
    process = parts.process
    assert isinstance(process, MultiState)
    if not _returns(process) and not any(r.state for r in parts.rewards.all() if r.treatment):
        return process.first_stay()
    process.check_solvable(
        "It is needed to place `on_treatment`. Limit that to a first `state` that nobody comes "
        "back to, or make treatment a state."
    )
    return process
