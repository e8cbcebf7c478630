"""A chain's probabilities, as each engine asks for them, and a record of any impossible ones."""

from dataclasses import dataclass, replace

import numpy as np

from sojourn._utils.arrays import Array, Value, with_axes
from sojourn.engines.cycles import CycleClocks, TransitionProbabilities
from sojourn.engines.markov import MarkovCohort, Members
from sojourn.structures.chain import InvalidProbabilities, MarkovChain

# Cycles times draws that are worked out at once. More would fall out of the cache.
_NUMBERS = 48_000


@dataclass
class ProbabilityFault:
    """A state's invalid probabilities: the first cycle, an example, and the draws affected."""

    step: int
    values: list[float]
    draws: set[int]


class ProbabilityFaults(dict[int, ProbabilityFault]):
    """Invalid probabilities, by state. The run goes on past one, so that all draws are counted."""

    def merge(self, other: dict[int, ProbabilityFault], first_draw: int = 0) -> None:
        """Take in other faults, whose draws are counted from `first_draw`."""
        for state, fault in other.items():
            kept = self.setdefault(state, replace(fault, draws=set()))
            if fault.step < kept.step:
                kept.step, kept.values = fault.step, fault.values
            kept.draws |= {first_draw + draw for draw in fault.draws}

    def note(
        self, state: int, step: int, invalid: InvalidProbabilities, wrong: Array, axis: int
    ) -> None:
        """Record a fault wherever `wrong`, which has the draws on `axis`."""
        if wrong.any():
            place = np.unravel_index(wrong.argmax(), wrong.shape)
            values = [float(np.broadcast_to(v, wrong.shape)[place]) for v in invalid.values]
            draws = np.moveaxis(wrong, axis, 0).reshape(wrong.shape[axis], -1).any(axis=1)
            self.merge({state: ProbabilityFault(step, values, set(np.flatnonzero(draws).tolist()))})


class CohortTransitions:
    """A cohort's probabilities, found for many cycles, or all lengths of stay, at once."""

    def __init__(self, chain: MarkovChain, cohort: MarkovCohort, draws: int) -> None:
        self.chain, self.cohort, self.faults = chain, cohort, ProbabilityFaults()
        self._draws, self._first = draws, -1
        #: For each state that goes by the cycle alone, its probabilities in some cycles from
        #: `_first`.
        self._by_step: dict[int, list[TransitionProbabilities]] = {}
        self._by_stay: dict[int, tuple[TransitionProbabilities, InvalidProbabilities | None]] = {}
        steps, self._together = len(chain.steps), max(_NUMBERS // draws, 1)
        for state in sorted({source for source, _ in cohort.layout.transitions}):
            clocks = chain.clocks(state)
            if clocks <= {"step"} or (state not in cohort.entered and cohort.sizes[state] == 1):
                self._by_step[state] = []
            elif "step" not in clocks and steps > 1:
                every_stay = cohort.clocks(state, steps - 1)._replace(step=0)
                self._by_stay[state] = chain.probabilities(state, every_stay)

    def _some_steps(self, state: int) -> list[TransitionProbabilities]:
        first, end = self._first, min(self._first + self._together, len(self.chain.steps))
        cycles, shape = np.arange(first, end)[:, None], (end - first, self._draws)
        clocks = CycleClocks(cycles, cycles, cycles)
        (leaving, stay), invalid = self.chain.probabilities(state, clocks)
        if invalid is not None:
            wrong = np.broadcast_to(invalid.wrong, shape)
            self.faults.note(state, first + int(wrong.any(axis=1).argmax()), invalid, wrong, 1)
        by_cycle = zip(*(np.broadcast_to(p, shape) for p in leaving), strict=True)
        return list(map(TransitionProbabilities, by_cycle, np.broadcast_to(stay, shape)))

    def __call__(self, state: int, step: int, members: Members) -> TransitionProbabilities:
        if state in self._by_step:
            if (first := step - step % self._together) != self._first:
                self._first = first
                self._by_step = {s: self._some_steps(s) for s in self._by_step}
            return self._by_step[state][step - first]
        held = members.held
        if state in self._by_stay and step < len(self.chain.steps) - 1:

            def so_far(value: Value) -> Array:
                return with_axes(value, 3)[: held.shape[0], : held.shape[1]]

            (leaving, stay), invalid = self._by_stay[state]
            probabilities = TransitionProbabilities([so_far(p) for p in leaving], so_far(stay))
            if invalid is not None:
                values = [so_far(value) for value in invalid.values]
                invalid = InvalidProbabilities(so_far(invalid.wrong), values)
        else:
            clocks = self.cohort.clocks(state, step)
            probabilities, invalid = self.chain.probabilities(state, clocks)
        if invalid is not None:
            # A formula need not hold for a stay longer than anyone's.
            self.faults.note(state, step, invalid, invalid.wrong & (held > 0), axis=2)
        return probabilities


class PatientTransitions:
    """Simulated patients' probabilities, found cycle by cycle."""

    def __init__(self, chain: MarkovChain) -> None:
        self.chain, self.faults = chain, ProbabilityFaults()

    def __call__(self, state: int, clocks: CycleClocks, states: Array) -> TransitionProbabilities:
        probabilities, invalid = self.chain.probabilities(state, clocks)
        if invalid is not None:
            anyone = self.chain.clocks(state) <= {"step"}
            wrong = invalid.wrong & ((states == state) | anyone)
            self.faults.note(state, int(clocks.step), invalid, wrong, axis=0)
        return probabilities
