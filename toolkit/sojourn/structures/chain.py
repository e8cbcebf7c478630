"""What a structure hands to a discrete-time engine: the ways out of each state, step by step."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Literal

import numpy as np

from sojourn._numerics.mesh import JUST_BEFORE
from sojourn._utils.arrays import Array, Value
from sojourn.engines.cycles import ChainLayout, CycleClocks, Cycles, TransitionProbabilities
from sojourn.engines.graph import Graph

#: The clocks of a `CycleClocks`.
Clock = Literal["step", "in_state", "shared"]
_ROUNDING, _GIVEN_ROUNDING = 1e-9, 1e-6


@dataclass(frozen=True)
class CycleTransition:
    source: int
    #: The source itself, for a probability of staying.
    target: int
    #: A probability is taken as given. Hazards, summed over a whole step, compete for those whom
    #: the probabilities leave. The rest is everyone else.
    kind: Literal["probability", "hazard", "rest"]
    value: Callable[[CycleClocks], Value] = lambda moment: 0.0
    clocks: frozenset[Clock] = frozenset()
    carries: bool = False
    #: About how many numbers its tables hold, for each draw of a cohort and each simulated patient.
    size: int = 0
    patient_size: int = 0
    #: Where the model gives it, under `transitions`.
    key: str | None = None


@dataclass(frozen=True)
class Improper:
    """Where a state's exits are not probabilities."""

    wrong: Array
    #: Of each of the state's exits.
    values: list[Value]


@dataclass
class MarkovChain:
    states: list[str]
    exits: list[CycleTransition]
    start: Sequence[Value]
    steps: Cycles
    #: For each state, the variable that its shared clock goes by, if it is in a named group.
    groups: Mapping[int, str] = field(default_factory=dict)
    #: When the maximum age is reached.
    closing: Value | None = None

    def close(self, time: Value) -> None:
        """Whoever is alive dies in the step that reaches this time."""
        if np.min(time) * JUST_BEFORE <= self.steps.times[-1]:
            self.closing, dead = time, len(self.states) - 1
            mortal = {exit.source for exit in self.exits if exit.target == dead}
            self.exits += [
                CycleTransition(s, dead, "probability") for s in range(dead) if s not in mortal
            ]

    @property
    def graph(self) -> Graph:
        moves = tuple(
            (exit.source, exit.target) for exit in self.exits if exit.source != exit.target
        )
        starts = tuple(state for state, share in enumerate(self.start) if np.any(share))
        return Graph(len(self.states), moves, frozenset(), starts)

    @cached_property
    def moves(self) -> list[CycleTransition]:
        return [exit for exit in self.exits if exit.source != exit.target]

    def clocks(self, state: int) -> set[Clock]:
        """Those on which the state's odds depend."""
        found = {clock for exit in self.exits if exit.source == state for clock in exit.clocks}
        return found if self.closing is None else found | {"step"}

    def layout(self, own: Mapping[int, int], shared: set[int]) -> ChainLayout:
        """`own` and `shared` are what the valuation needs of each state's clocks."""
        states, most = range(len(self.states)), len(self.steps) + 1
        return ChainLayout(
            len(states),
            tuple((exit.source, exit.target) for exit in self.moves),
            tuple(exit.carries for exit in self.moves),
            tuple(most if "in_state" in self.clocks(s) else own.get(s, 1) for s in states),
            frozenset(shared | {s for s in states if "shared" in self.clocks(s)}),
        )

    def odds(
        self, state: int, moment: CycleClocks
    ) -> tuple[TransitionProbabilities, Improper | None]:
        exits = [exit for exit in self.exits if exit.source == state]
        values = [exit.value(moment) for exit in exits]
        kinds = {exit.kind for exit in exits}
        total = _sum(v for exit, v in zip(exits, values, strict=True) if exit.kind == "probability")
        may_stay = any(exit.target == state for exit in exits)
        improper = _improper(values, total, may_stay and "rest" not in kinds)
        leaving = None if may_stay else total
        odds = self._shared_out(exits, values, leaving, self._share_of_step(moment.step))
        if self.closing is None:
            return odds, improper
        closed = self.steps.times[np.add(moment.step, 1)] >= self.closing * JUST_BEFORE
        dying = (exit.target == len(self.states) - 1 for exit in exits if exit.target != state)
        moves = [np.where(closed, dies, p) for dies, p in zip(dying, odds.leaving, strict=True)]
        if improper is not None:
            improper = Improper(improper.wrong & ~closed, improper.values)
        return TransitionProbabilities(moves, np.where(closed, 0.0, odds.stay)), improper

    def _share_of_step(self, step: Array | int) -> Value:
        short = np.equal(step, len(self.steps) - 1) & (self.steps.last_share < 1)
        return np.where(short, self.steps.last_share, 1.0) if short.any() else 1.0

    @staticmethod
    def _shared_out(
        exits: list[CycleTransition], values: list[Value], given: Value | None, share: Value
    ) -> TransitionProbabilities:
        """`given` is the sum of the probabilities of leaving, if that is already known."""
        pairs = [(e, v) for e, v in zip(exits, values, strict=True) if e.source != e.target]
        if given is None:
            given = _sum(value for exit, value in pairs if exit.kind == "probability")
        stay: Value = 1 - given
        rest: Value = 0.0
        scale: Value = 0.0
        if any(exit.kind == "hazard" for exit in exits):
            hazard = _sum(value for exit, value in pairs if exit.kind == "hazard")
            leaving = stay * -np.expm1(-hazard)
            scale, stay = leaving / np.maximum(hazard, 1e-300), stay - leaving
        if any(exit.kind == "rest" for exit, _ in pairs):
            given = _sum(v for e, v in zip(exits, values, strict=True) if e.source == e.target)
            rest, stay = stay - given, given
        moves = [
            rest if exit.kind == "rest" else value * scale if exit.kind == "hazard" else value
            for exit, value in pairs
        ]
        stay = np.maximum(stay, 0)
        if np.all(share == 1):
            return TransitionProbabilities(moves, stay)
        # A short step has the same rates as a whole one.
        kept = np.where(share < 1, stay**share, stay)
        scale = np.where(stay < 1, (1 - kept) / np.maximum(1 - stay, 1e-300), share)
        return TransitionProbabilities([move * scale for move in moves], kept)


def _sum(values: Iterable[Value]) -> Value:
    terms = list(values)
    return reduce(np.add, terms) if terms else 0.0


def _improper(values: list[Value], total: Value, whole: bool) -> Improper | None:
    """If staying is among the probabilities, they must be the `whole`."""
    low, high = (1 - _GIVEN_ROUNDING, 1 + _GIVEN_ROUNDING) if whole else (-np.inf, 1 + _ROUNDING)
    lowest = min(np.min(value) for value in values)
    if lowest >= -_ROUNDING and np.max(total) <= high and (not whole or np.min(total) >= low):
        return None
    least = reduce(np.minimum, values)
    wrong = np.logical_not(least >= -_ROUNDING) | (total > high) | (total < low)
    return Improper(np.asarray(wrong), values)
