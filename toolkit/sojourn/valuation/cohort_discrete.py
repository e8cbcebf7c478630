"""Life-years, QALYs and costs of a cohort that moves in cycles."""

from collections.abc import Iterable

import numpy as np

from sojourn._numerics.mesh import column_sums
from sojourn._utils.arrays import Array, Value
from sojourn.engines.caps import Cap
from sojourn.engines.cycles import CycleClocks
from sojourn.engines.markov import CycleBoundary, MarkovCohort
from sojourn.survival.grids import cumulative_at
from sojourn.valuation.rewards import Entry, Reward, Rewards, treated_share
from sojourn.valuation.totals import Totals
from sojourn.valuation.within_cycle import WithinCycleCorrection


class CohortDiscreteValuer:
    """The valuer of a Markov cohort. Only what depends on time in a state is valued as it runs."""

    def __init__(
        self,
        rewards: Rewards,
        correction: WithinCycleCorrection,
        cohort: MarkovCohort,
        trace: Array,
    ) -> None:
        self.rewards, self.correction, self.cohort = rewards, correction, cohort
        #: (state, boundary, draw), to be filled.
        self.trace = trace
        self.entries = rewards.entries(len(trace))
        self._moved = {
            k: np.empty(trace.shape[1:])
            for k, (source, target) in enumerate(cohort.layout.transitions)
            if any(reward.is_due_on(source, target) for reward in rewards.all())
        }

    def totals(self, boundaries: Iterable[CycleBoundary]) -> Totals:
        """Run the cohort to its end, filling in the trace, and give its totals."""
        trace, correction = self.trace, self.correction
        totals = Totals.zeros(len(trace), self.rewards, trace.shape[-1])
        by_stay = [entry for entry in self.entries if entry.reward.by_stay]
        for boundary, (states, moved) in enumerate(boundaries):
            for state, members in enumerate(states):
                trace[state, boundary] = members.total
            for k, flows in self._moved.items():
                flows[boundary] = moved[k]
            for entry in by_stay:
                clocks = self.cohort.clocks(entry.reward.state, boundary)
                value = correction.flow(entry.reward, entry.rate, clocks)
                totals.add(entry, states[entry.reward.state].flow(value))
        # Sums of shares can round to a hair above 1.
        np.minimum(trace[-1], 1, out=trace[-1])
        for entry in self.entries:
            if not entry.reward.by_stay:
                totals.add(entry, self._value(entry))
        return totals

    def _value(self, entry: Entry) -> Value:
        reward, rate, correction = entry.reward, entry.rate, self.correction
        boundaries = np.arange(self.trace.shape[1])[:, None]
        if reward.on_entry:
            pairs = self.cohort.layout.transitions
            due = [flows[1:] for k, flows in self._moved.items() if reward.is_due_on(*pairs[k])]
            value = correction.on_arrival(reward, rate, boundaries[1:])
            return column_sums(np.sum(due, axis=0), value) if due else 0.0
        share = self.trace[reward.state]
        if reward.treatment:
            share = treated_share(self.treated(reward), self.trace, reward.state)
        if reward.at is not None:
            boundary, value = correction.at_once(reward, rate)
            return share[boundary, np.arange(share.shape[1])] * value
        factor, unit = reward.per_unit()
        return column_sums(share, correction.flow(unit, rate, CycleClocks(boundaries))) * factor

    def treated(self, reward: Reward) -> Array:
        """Give the share who are still on a reward's treatment, at each boundary."""
        assert reward.treatment is not None
        times = self.correction.steps.times
        return np.exp(-cumulative_at(reward.treatment[1], times[:, None, None], times[-1])[:, 0])

    def caps(self, states: list[str]) -> list[Cap]:
        """Find where more are on treatment than are in the states in which it is given."""
        steps, caps = self.correction.steps, []
        for description, reward in self.rewards.treatments(states).items():
            room = self.trace[: reward.state + 1].sum(axis=0)
            excess = np.maximum(self.treated(reward) - room, 0)
            amount = column_sums(excess, self.correction.weights[:, None] * steps.length)
            caps.append(Cap.in_steps(description, steps.times, excess, amount))
        return caps
