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
from sojourn.simulation.cohort.discrete import DiscreteSolver, run_cycles
from sojourn.simulation.solution import Solution
from sojourn.simulation.strategy_model import StrategyModel
from sojourn.structures.process import MultiState
from sojourn.valuation.cohort_continuous import CohortContinuousValuer
from sojourn.valuation.rewards import Reward, treated_share

# Beyond so many kinds of patient, similar ones share a cohort.
COHORTS_IN_TIME, COHORTS_IN_STEPS = 32, 256
_NUMBERS_AT_ONCE = 2_000_000


def differing(typical: StrategyModel) -> list[str]:
    """List the characteristics that can change the chance of being on treatment."""
    population = typical.definition.population
    return population.varying if typical.is_discrete else population.used


def _groups(columns: list[Array], most: int) -> tuple[Array, Array, bool]:
    """Group similar patients into `most` groups at most.

    Returns a patient to stand for each group, each patient's group, and whether the patients in
    every group are just alike.
    """
    codes = np.array([np.unique(column, return_inverse=True)[1] for column in columns])
    _, first, group = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    if len(first) <= most:
        return first, group.ravel(), True
    ranks = codes / np.maximum(codes.max(axis=1, keepdims=True), 1)
    groups, group = [np.arange(codes.shape[1])], np.empty(codes.shape[1], int)
    spreads = [ranks[:, groups[0]].var(axis=1) * len(group)]
    while len(groups) < most:
        # Halve the group that is most spread out, along the characteristic that spreads it.
        place, axis = divmod(int(np.argmax(spreads)), len(ranks))
        members = groups.pop(place)
        del spreads[place]
        low = ranks[axis, members] <= ranks[axis, members].mean()
        groups += [members[low], members[~low]]
        spreads += [ranks[:, half].var(axis=1) * len(half) for half in groups[-2:]]
    middles = []
    for label, members in enumerate(groups):
        group[members] = label
        apart = ranks[:, members] - ranks[:, members].mean(axis=1, keepdims=True)
        middles.append(members[(apart**2).sum(axis=0).argmin()])
    return np.array(middles), group, False


class OnTreatment:
    """The chance that each patient of a block is on treatment, given their state.

    `block` is the model of those patients, and `typical` that of one patient with all the draws.
    """

    def __init__(self, block: StrategyModel, typical: StrategyModel, draws: int) -> None:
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
        """Find who is in each state, and on each treatment, as (..., time, draw, group)."""
        held, treated = [], dict[str, list[Array]]()
        for model, count in self._cohorts(at_once):
            occupancy, curve = solve(model, count)
            held.append(occupancy)
            for name, reward in {_curve(r): r for r in model.rewards.all() if r.treatment}.items():
                shares = np.broadcast_to(curve(reward), occupancy.shape[1:])
                treated.setdefault(name, []).append(shares)

        def joined(pieces: list[Array]) -> Array:
            return np.concatenate(pieces, axis=-1).reshape(*pieces[0].shape[:-1], self.draws, -1)

        return joined(held), {name: joined(pieces) for name, pieces in treated.items()}

    def _cohorts(self, at_once: int) -> Iterator[tuple[StrategyModel, int]]:
        block, standing = self.block, self._grouping[0]
        draws, groups = np.indices((self.draws, len(standing))).reshape(2, -1)
        for low in range(0, len(draws), at_once):
            batch = slice(low, low + at_once)
            rows = block.rows[draws[batch], 0] if isinstance(block.rows, np.ndarray) else block.rows
            patients = block.patients.take(standing[groups[batch]] if len(standing) > 1 else 0)
            yield block.for_draws(rows, patients), len(draws[batch])

    @cached_property
    def _in_steps(self) -> tuple[Array, dict[str, Array]]:
        def solve(model: StrategyModel, count: int) -> tuple[Array, Callable]:
            solution = Solution.of(model, count)
            return solution.trace, run_cycles(model, solution).treated

        return self._solved(DiscreteSolver(self.typical).rows_at_once, solve)

    def in_steps(self, reward: Reward) -> Array:
        """Give the chance of being on a reward's treatment, as (boundary, draw, patient)."""
        held, treated = self._in_steps
        return _chance(treated[_curve(reward)], held, reward)[..., self._grouping[1]]

    @cached_property
    def _in_time(self) -> tuple[Mesh, Array, dict[str, Array]]:
        level, meshes = 1 if differing(self.typical) else 2, []

        def solve(model: StrategyModel, count: int) -> tuple[Array, Callable]:
            occupancy = solvable(model).solve(model.resolution(level, limited=False), count)
            meshes.append(occupancy.mesh)
            return occupancy.probability, CohortContinuousValuer(occupancy, model.rewards).treated

        size = solvable(self.typical).size(self.typical.resolution(level, limited=False))
        solved = self._solved(max(_NUMBERS_AT_ONCE // size, 1), solve)
        return meshes[0], *solved

    def in_time(self, reward: Reward) -> tuple[Mesh, Array]:
        """Give a mesh, and the chance of being on a reward's treatment as (node, draw, patient)."""
        (mesh, held, treated), (_, group, alike) = self._in_time, self._grouping
        if alike or (by_patient := self._held_by_patient) is None:
            self.is_rough |= not alike
            return mesh, _chance(treated[_curve(reward)], held, reward)[..., group]
        assert reward.treatment is not None
        share = np.exp(-reward.treatment[1].cumulative_on(mesh))
        if reward.state and np.mean(np.max(share - by_patient[0], axis=0)) > 0.02:
            self.is_rough = True
        return mesh, _chance(share, by_patient, reward)

    @cached_property
    def _held_by_patient(self) -> Array | None:
        """Each patient's own chance of being in the first state, and their group's after it."""
        (mesh, held, _), process = self._in_time, self.block.multi_state
        if process.graph.starts != (0,) or _returns(process):
            return None
        first = np.exp(-sum(curve.cumulative_on(mesh) for curve in process.first_stay().curves))
        of_leavers = held[1:-1] / np.maximum(1 - held[0], 1e-300)
        later = of_leavers[..., self._grouping[1]] * (1 - first)
        return np.concatenate([np.broadcast_to(first, later.shape[1:])[None], later])


def _curve(reward: Reward) -> str:
    assert reward.treatment is not None
    return reward.treatment[0]


def _chance(treated: Array, held: Array, reward: Reward) -> Array:
    return treated_share(treated, held, reward.state) / np.maximum(held[reward.state], 1e-300)


def _returns(process: MultiState) -> bool:
    """Tell whether anyone can come back to the first state."""
    return any(target == 0 for _, target in process.graph.transitions)


def solvable(model: StrategyModel) -> MultiState:
    """Give as much of the process as the cohort engine must solve to place those on treatment."""
    process = model.multi_state
    if not _returns(process) and not any(r.state for r in model.rewards.all() if r.treatment):
        return process.first_stay()
    process.check_solvable(
        "It is needed to place `on_treatment`. Limit that to a first `state` that nobody comes "
        "back to, or make treatment a state."
    )
    return process
