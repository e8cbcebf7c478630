"""A chain's probabilities, as each engine asks for them, and a record of any impossible ones."""

from dataclasses import dataclass

import numpy as np

from sojourn._utils.arrays import Array, Value, with_axes
from sojourn.engines.cycles import CycleClocks, TransitionProbabilities
from sojourn.engines.markov import MarkovCohort, Members
from sojourn.structures.chain import Improper, MarkovChain

# Steps times draws that are worked out at once. More would fall out of the cache.
_NUMBERS = 48_000


@dataclass
class Fault:
    """A state whose exits are not probabilities: the first step, an example, and the draws."""

    step: int
    values: list[float]
    draws: set[int]

    def merge(self, other: "Fault") -> None:
        if other.step < self.step:
            self.step, self.values = other.step, other.values
        self.draws |= other.draws


class Faults(dict[int, Fault]):
    """By state. The run goes on past a fault, so that the error can count all the draws."""

    def merge(self, other: dict[int, Fault], first_draw: int = 0) -> None:
        for state, fault in other.items():
            own = Fault(fault.step, fault.values, {first_draw + d for d in fault.draws})
            self.setdefault(state, own).merge(own)

    def note(self, state: int, step: int, improper: Improper, wrong: Array, axis: int) -> None:
        """`wrong` has the draws on `axis`."""
        if wrong.any():
            place = np.unravel_index(wrong.argmax(), wrong.shape)
            values = [float(np.broadcast_to(own, wrong.shape)[place]) for own in improper.values]
            draws = np.moveaxis(wrong, axis, 0).reshape(wrong.shape[axis], -1).any(axis=1)
            self.merge({state: Fault(step, values, set(np.flatnonzero(draws).tolist()))})


class CohortTransitions:
    """Worked out for many steps at once, or for all lengths of stay, wherever one will do."""

    def __init__(self, chain: MarkovChain, walk: MarkovCohort, draws: int) -> None:
        self.chain, self.walk, self.faults = chain, walk, Faults()
        self._draws, self._first = draws, -1
        #: For each state that goes by the step alone, its odds in some steps from `_first` on.
        self._by_step: dict[int, list[TransitionProbabilities]] = {}
        self._by_stay: dict[int, tuple[TransitionProbabilities, Improper | None]] = {}
        steps, self._together = len(chain.steps), max(_NUMBERS // draws, 1)
        for state in (state for state, exits in enumerate(walk.layout.outgoing) if exits):
            clocks = chain.clocks(state)
            if clocks <= {"step"} or (state not in walk.entered and walk.sizes[state] == 1):
                self._by_step[state] = []
            elif "step" not in clocks and steps > 1:
                self._by_stay[state] = chain.odds(
                    state, walk.moment(state, steps - 1)._replace(step=0)
                )

    def _some_steps(self, state: int) -> list[TransitionProbabilities]:
        first, end = self._first, min(self._first + self._together, len(self.chain.steps))
        each, shape = np.arange(first, end)[:, None], (end - first, self._draws)
        odds, improper = self.chain.odds(state, CycleClocks(each, each, each))
        if improper is not None:
            wrong = np.broadcast_to(improper.wrong, shape)
            self.faults.note(state, first + int(wrong.any(axis=1).argmax()), improper, wrong, 1)
        *moves, stay = (np.broadcast_to(own, shape) for own in (*odds.leaving, odds.stay))
        return list(map(TransitionProbabilities, zip(*moves, strict=True), stay))

    def __call__(self, state: int, step: int, members: Members) -> TransitionProbabilities:
        if state in self._by_step:
            if (first := step - step % self._together) != self._first:
                self._first = first
                self._by_step = {own: self._some_steps(own) for own in self._by_step}
            return self._by_step[state][step - first]
        held = members.held
        if state in self._by_stay and step < len(self.chain.steps) - 1:

            def so_far(value: Value) -> Array:
                return with_axes(value, 3)[: held.shape[0], : held.shape[1]]

            odds, improper = self._by_stay[state]
            odds = TransitionProbabilities(
                [so_far(move) for move in odds.leaving], so_far(odds.stay)
            )
            if improper is not None:
                improper = Improper(so_far(improper.wrong), [so_far(v) for v in improper.values])
        else:
            odds, improper = self.chain.odds(state, self.walk.moment(state, step))
        if improper is not None:
            # A formula need not hold for a stay longer than anyone's.
            self.faults.note(state, step, improper, improper.wrong & (held > 0), axis=2)
        return odds


class PatientTransitions:
    def __init__(self, chain: MarkovChain) -> None:
        self.chain, self.faults = chain, Faults()

    def __call__(self, state: int, moment: CycleClocks, states: Array) -> TransitionProbabilities:
        odds, improper = self.chain.odds(state, moment)
        if improper is not None:
            anyone = self.chain.clocks(state) <= {"step"}
            wrong = improper.wrong & ((states == state) | anyone)
            self.faults.note(state, int(moment.step), improper, wrong, axis=0)
        return odds
