"""The discrete-time cohort engine.

Time in a state is a vector of those who have been there 0, 1, 2, ... steps. Each step scales it,
moves it along by one, and puts the newcomers first, so no matrix of tunnel states is ever built.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sojourn._utils.arrays import Array, Value, with_axes
from sojourn.engines.cycles import ChainLayout, CycleClocks, TransitionProbabilities


class Members:
    """Those in a state that tells none of them apart."""

    def __init__(self, start: Array) -> None:
        #: By draw.
        self.total = start.copy()

    @property
    def held(self) -> Array:
        """(steps in the state, steps on the shared clock, draw). An unused axis has length 1."""
        return self.total[None, None]

    def flow(self, chance: Value) -> Array:
        flow = self.total * chance
        return flow if flow.ndim == 1 else flow.reshape(-1)

    def age(self, stay: Value) -> None:
        self.total = self.flow(stay)

    def receive(self, flow: Array) -> None:
        """(draw,) for those whose shared clock starts, or else by the steps that it has run."""
        self.total += flow


class _Vector(Members):
    """On one clock, whose lengths after the first `most` are lumped together.

    The vector is a window that slides towards the front of its array, so nobody is ever copied.
    """

    def __init__(self, start: Array, steps: int, most: int, axis: int) -> None:
        # Most Markov models have no such state, and need not wait for numba to be imported.
        from sojourn.engines.vectors import weighted_sum

        super().__init__(start)
        self._sum, self._most, self._axis = weighted_sum, most, axis
        self._array, self._first, self._end = np.zeros((steps + 1, len(start))), steps, steps + 1
        self._array[-1] = start

    @property
    def held(self) -> Array:
        window = self._array[self._first : self._end]
        return window[None] if self._axis else window[:, None]

    def _scaled(self, chance: Value, keep: bool) -> Array:
        factor = with_axes(chance, 3)
        factor = np.require(factor.reshape(-1, factor.shape[-1]), float, ["C", "W"])
        return self._sum(self._array[self._first : self._end], factor, keep)

    def flow(self, chance: Value) -> Array:
        alike = with_axes(chance, 3).shape[:2] == (1, 1)
        return super().flow(chance) if alike else self._scaled(chance, keep=False)

    def age(self, stay: Value) -> None:
        self.total = self._scaled(stay, keep=True)
        self._first -= 1
        if self._end - self._first > self._most:
            self._end -= 1
            self._array[self._end - 1] += self._array[self._end]

    def receive(self, flow: Array) -> None:
        if flow.ndim == 1:
            self._array[self._first] += flow
        else:
            self._array[self._first + 1 : self._end] += flow
        self.total += flow if flow.ndim == 1 else flow.sum(axis=0)


class _Table(Members):
    """On both clocks."""

    def __init__(self, start: Array, most: int) -> None:
        super().__init__(start)
        self._most, self._held = most, start[None, None].copy()

    @property
    def held(self) -> Array:
        return self._held

    def flow(self, chance: Value) -> Array:
        return np.einsum("osd,osd->d", self._held, np.broadcast_to(chance, self._held.shape))

    def age(self, stay: Value) -> None:
        own, shared, draws = self._held.shape
        older = np.zeros((own + 1, shared + 1, draws))
        np.multiply(self._held, stay, out=older[1:, 1:])
        if own == self._most:
            older[-2] += older[-1]
        self._held = older[: self._most]
        self.total = self._held.sum(axis=(0, 1))

    def receive(self, flow: Array) -> None:
        self._held[0, 0 if flow.ndim == 1 else slice(1, None)] += flow
        self.total += flow if flow.ndim == 1 else flow.sum(axis=0)


class CycleBoundary(NamedTuple):
    """It holds until the next is asked for."""

    states: list[Members]
    #: For each move, (draw,): the share who made it in the step that ends here.
    moved: list[Array]


class MarkovCohort:
    def __init__(self, layout: ChainLayout, steps: int) -> None:
        self.layout, self.steps = layout, steps
        carried = [move for move, on in zip(layout.moves, layout.carries, strict=True) if on]
        timed = set(layout.shared)
        while earlier := {a for a, b in carried if b in timed} - timed:
            timed |= earlier
        #: Where nobody arrives with the shared clock running, it is the state's own.
        self.both = timed & {b for _, b in carried}
        self.entered = {b for _, b in layout.moves}
        own = [count if s in self.entered else 1 for s, count in enumerate(layout.own)]
        self.own = [
            steps + 1 if s in timed - self.both else min(count, steps + 1)
            for s, count in enumerate(own)
        ]
        #: The most numbers that each state holds for a draw.
        self.sizes = [own * (steps + 1 if s in self.both else 1) for s, own in enumerate(self.own)]

    def moment(self, state: int, step: int) -> CycleClocks:
        """The clocks of those held in a state at a boundary."""
        own: Array | int = np.arange(min(step + 1, self.own[state]))[:, None, None]
        if state not in self.entered and self.own[state] == 1:
            own = step
        return CycleClocks(step, own, np.arange(step + 1)[:, None] if state in self.both else own)

    def _members(self, state: int, start: Array) -> Members:
        if self.sizes[state] == 1:
            return Members(start)
        if state in self.both and self.own[state] > 1:
            return _Table(start, self.own[state])
        return _Vector(start, self.steps, self.sizes[state], axis=int(state in self.both))

    def boundaries(
        self, start: Array, odds: Callable[[int, int, Members], TransitionProbabilities]
    ) -> Iterator[CycleBoundary]:
        """`start` is (state, draw). `odds` is given a state, the step and who is in it."""
        layout = self.layout
        states = [self._members(state, own) for state, own in enumerate(start)]
        moved = [np.zeros(start.shape[1])] * len(layout.moves)
        yield CycleBoundary(states, moved)
        for step in range(self.steps):
            arriving = []
            for state, (members, exits) in enumerate(zip(states, layout.exits, strict=True)):
                if not exits and self.sizes[state] == 1:
                    continue
                own = odds(state, step, members) if exits else TransitionProbabilities((), 1.0)
                for k, chance in zip(exits, own.moves, strict=True):
                    target = layout.moves[k][1]
                    if layout.carries[k] and target in self.both:
                        flow = (members.held * chance).sum(axis=int(state not in self.both))
                        moved[k] = flow.sum(axis=0)
                    else:
                        flow = moved[k] = members.flow(chance)
                    arriving.append((states[target], flow))
                members.age(own.stay)
            for members, flow in arriving:
                members.receive(flow)
            yield CycleBoundary(states, moved)
