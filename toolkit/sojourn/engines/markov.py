"""The discrete-time cohort engine.

Time in a state is a vector of those who have been there 0, 1, 2, ... steps. Each step scales it,
moves it along by one, and puts the newcomers first, so no matrix of tunnel states is ever built.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sojourn.arrays import Array, Value, with_axes
from sojourn.engines.steps import Layout, Moment, Odds


class Boundary(NamedTuple):
    #: For each state, (steps in the state, steps on the shared clock, draw). An axis that the
    #: state has no use for has length 1.
    held: list[Array]
    #: For each move, (draw,): the share who made it in the step that ends here.
    moved: list[Array]


def _total(held: Array, share: Value = 1.0) -> Array:
    if held.shape[:2] == (1, 1):
        return (held * share)[0, 0]
    if with_axes(share, 3).shape[:2] == (1, 1):
        return (held.sum(axis=(0, 1), keepdims=True) * share)[0, 0]
    return np.einsum("osd,osd->d", held, np.broadcast_to(share, held.shape))


class Walk:
    def __init__(self, layout: Layout, steps: int) -> None:
        self.layout, self.steps = layout, steps
        carried = [move for move, on in zip(layout.moves, layout.carries, strict=True) if on]
        timed = set(layout.shared)
        while earlier := {a for a, b in carried if b in timed} - timed:
            timed |= earlier
        #: Where nobody arrives with the shared clock running, it is the state's own.
        self.both = timed & {b for _, b in carried}
        entered = {b for _, b in layout.moves}
        own = [count if s in entered else 1 for s, count in enumerate(layout.own)]
        self.own = [
            steps + 1 if s in timed - self.both else min(count, steps + 1)
            for s, count in enumerate(own)
        ]
        self.entered = entered
        #: The most numbers that each state holds for a draw.
        self.sizes = [own * (steps + 1 if s in self.both else 1) for s, own in enumerate(self.own)]

    def moment(self, state: int, step: int) -> Moment:
        """The clocks of those held in a state at a boundary."""
        own: Array | int = np.arange(min(step + 1, self.own[state]))[:, None, None]
        if state not in self.entered and self.own[state] == 1:
            own = step
        return Moment(step, own, np.arange(step + 1)[:, None] if state in self.both else own)

    def _older(self, state: int, held: Array, stay: Value) -> Array:
        if self.sizes[state] == 1:
            return held * stay
        (own, shared, draws), grows = held.shape, state in self.both
        if self.own[state] == 1:
            older = np.zeros((1, shared + 1, draws))
            np.multiply(held, stay, out=older[:, 1:])
            return older
        older = np.empty((own + 1, shared + grows, draws))
        older[0], older[:, :grows] = 0, 0
        np.multiply(held, stay, out=older[1:, grows:])
        if own == self.own[state]:
            older[-2] += older[-1]
        return older[: self.own[state]]

    def boundaries(
        self, start: Array, odds: Callable[[int, int, Array], Odds]
    ) -> Iterator[Boundary]:
        """`start` is (state, draw). `odds` is given a state, the step and who is in it."""
        layout = self.layout
        held = [own[None, None] for own in start]
        yield Boundary(held, [np.zeros(start.shape[1])] * len(layout.moves))
        for step in range(self.steps):
            after, moved, chances = [], [start[0]] * len(layout.moves), dict[int, Value]()
            for state, exits in enumerate(layout.exits):
                own = odds(state, step, held[state]) if exits else Odds((), 1.0)
                after.append(self._older(state, held[state], own.stay))
                chances.update(zip(exits, own.moves, strict=True))
            for k, (source, target) in enumerate(layout.moves):
                if layout.carries[k] and target in self.both:
                    by_clock = (held[source] * chances[k]).sum(axis=int(source not in self.both))
                    after[target][0, 1:] += by_clock
                    moved[k] = by_clock.sum(axis=0)
                else:
                    moved[k] = _total(held[source], chances[k])
                    newcomers = after[target][0, 0]
                    newcomers += moved[k]
            held = after
            yield Boundary(held, moved)
