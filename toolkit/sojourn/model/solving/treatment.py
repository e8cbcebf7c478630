"""Who is on treatment in a microsimulation.

A time-on-treatment curve is a share of the cohort, placed in the earliest states that can hold it.
So a cohort engine gives the chance that someone in a state is treated, and the simulated patient
bears that share of the reward. The engines then agree, however the curves cross.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from sojourn.arrays import Array
from sojourn.mesh import Mesh
from sojourn.model.assembly import Assembly
from sojourn.model.solving.discrete import DiscreteSolver, walked
from sojourn.model.solving.solution import Solution
from sojourn.structures.process import MultiState
from sojourn.valuation.rewards import Reward, treated_share
from sojourn.valuation.totals import Valuer

_NUMBERS_AT_ONCE = 2_000_000

Key = tuple[str, int]


def _key(reward: Reward) -> Key:
    assert reward.treatment is not None
    return reward.treatment[0], reward.state


def _chances(parts: Assembly, treated: Callable[[Reward], Array], held: Array) -> dict[Key, Array]:
    found = {}
    for reward in (own for own in parts.rewards.all() if own.treatment):
        share = treated_share(treated(reward), held, reward.state)
        found[_key(reward)] = share / np.maximum(held[reward.state], 1e-300)
    return found


def is_individual(typical: Assembly) -> bool:
    """Whether each patient needs a cohort of their own."""
    population = typical.definition.population
    return bool(population.varying if typical.is_discrete else population.used)


class Treatment:
    """For a block of patients, of whom `typical` is one, with all draws."""

    def __init__(self, block: Assembly, typical: Assembly, shape: tuple[int, ...]) -> None:
        self.block, self.typical = block, typical
        self.individual = is_individual(typical)
        self.shape = (shape[0], shape[1] if self.individual else 1)

    def _cohorts(self, at_once: int) -> Iterator[tuple[Assembly, int]]:
        block = self.block
        draws, patients = np.indices(self.shape).reshape(2, -1)
        for low in range(0, len(draws), at_once):
            some = slice(low, low + at_once)
            rows = block.rows[draws[some], 0] if isinstance(block.rows, np.ndarray) else block.rows
            who = block.patients.take(patients[some]) if self.individual else self.typical.patients
            yield block.job.assemble(who, rows), len(draws[some])

    def _joined(self, parts: list[dict[Key, Array]]) -> dict[Key, Array]:
        joined = {key: np.concatenate([own[key] for own in parts], axis=-1) for key in parts[0]}
        return {key: own.reshape(-1, *self.shape) for key, own in joined.items()}

    @cached_property
    def _in_steps(self) -> dict[Key, Array]:
        found = []
        for parts, count in self._cohorts(DiscreteSolver(self.typical).rows_at_once):
            solution = Solution.of(parts, count)
            found.append(_chances(parts, walked(parts, solution).treated, solution.trace))
        return self._joined(found)

    def _solved(self, whole: bool) -> tuple[Mesh, dict[Key, Array]] | None:
        """Unless `whole`, from the first state alone, or None if treatment outlasts that."""
        level, found = 1 if self.individual else 2, []
        assert isinstance(self.typical.process, MultiState)
        typical = self.typical.process if whole else self.typical.process.first_stay()
        size = typical.size(self.typical.resolution(level, limited=False))
        for parts, count in self._cohorts(max(_NUMBERS_AT_ONCE // size, 1)):
            assert isinstance(parts.process, MultiState)
            process = parts.process if whole else parts.process.first_stay()
            process.check_solvable("It is needed to place `on_treatment`, so use a state for that.")
            occupancy = process.solve(parts.resolution(level, limited=False), count)
            valuer, held = Valuer(occupancy, parts.rewards), occupancy.probability
            later = (own for own in parts.rewards.all() if own.treatment and own.state)
            if not whole and any((valuer.treated(own) > held[0] + 1e-6).any() for own in later):
                return None
            found.append(_chances(parts, valuer.treated, held))
        return occupancy.mesh, self._joined(found)

    @cached_property
    def _in_time(self) -> tuple[Mesh, dict[Key, Array]]:
        assert isinstance(self.block.process, MultiState)
        returns = any(target == 0 for _, target in self.block.process.graph.transitions)
        solved = (None if returns else self._solved(whole=False)) or self._solved(whole=True)
        assert solved is not None
        return solved

    def in_steps(self, reward: Reward) -> Array:
        """(boundary, draw, patient)."""
        return self._in_steps[_key(reward)]

    def in_time(self, reward: Reward) -> tuple[Mesh, Array]:
        """A mesh, and (node, draw, patient)."""
        mesh, chances = self._in_time
        return mesh, chances[_key(reward)]
