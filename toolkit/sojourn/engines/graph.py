"""A graph of states, split into the parts that share a clock."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._utils.arrays import Array


def reachable(size: int, transitions: Sequence[tuple[int, int]]) -> Array:
    """Return the matrix whose [a, b] is true if a is b, or some path leads from a to b."""
    reach = np.eye(size, dtype=bool)
    for source, target in transitions:
        reach[source, target] = True
    for via in range(size):
        reach |= reach[:, via, None] & reach[via]
    return reach


@dataclass(frozen=True)
class Phase:
    """All that can happen between one restart of the clock and the next."""

    #: The state whose entry starts this phase, or None for the phase that starts the model.
    origin: int | None
    #: The states that someone can leave in this phase. Those on one loop share a block, and every
    #: transition goes to the same block or a later one.
    blocks: tuple[tuple[int, ...], ...]
    #: The graph's transitions out of those states.
    transitions: tuple[int, ...]

    @property
    def states(self) -> tuple[int, ...]:
        return tuple(state for block in self.blocks for state in block)


@dataclass(frozen=True)
class Graph:
    """A multi-state model's transitions, with the states that reset the clock or start it."""

    size: int
    transitions: tuple[tuple[int, int], ...]
    resets: frozenset[int]
    starts: tuple[int, ...]

    @cached_property
    def reach(self) -> Array:
        return reachable(self.size, self.transitions)

    @cached_property
    def reached(self) -> list[int]:
        """The states that anyone can be in."""
        return [state for state in range(self.size) if self.reach[list(self.starts), state].any()]

    def loops_through_a_reset(self) -> list[int]:
        """List the states that reset the clock and that someone can return to."""
        return sorted({b for a, b in self.transitions if b in self.resets and self.reach[b, a]})

    @cached_property
    def phases(self) -> tuple[Phase, ...]:
        """The phases, in an order that puts each after all those that feed it."""
        entered = {b for a, b in self.transitions if b in self.resets and a in self.reached}
        origins = sorted(entered, key=lambda state: (-self.reach[state].sum(), state))
        later = (self._phase(origin, [origin]) for origin in origins)
        return (self._phase(None, self.starts), *(phase for phase in later if phase.transitions))

    @cached_property
    def restarted(self) -> frozenset[int]:
        """The states that someone can leave on a clock that has restarted."""
        return frozenset(state for phase in self.phases[1:] for state in phase.states)

    def _phase(self, origin: int | None, starts: Collection[int]) -> Phase:
        reach = reachable(self.size, [(a, b) for a, b in self.transitions if b not in self.resets])
        left = {a for a, _ in self.transitions if reach[list(starts), a].any()}
        loops = {tuple(np.flatnonzero(reach[a] & reach[:, a]).tolist()) for a in left}
        blocks = sorted(loops, key=lambda block: (-reach[block[0]].sum(), block))
        transitions = tuple(k for k, (a, _) in enumerate(self.transitions) if a in left)
        return Phase(origin, tuple(blocks), transitions)
