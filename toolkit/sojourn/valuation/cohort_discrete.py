"""Life-years, QALYs and costs of a cohort that moves in discrete steps."""

from collections.abc import Iterable

import numpy as np

from sojourn._numerics.mesh import column_sums
from sojourn._utils.arrays import Array, Value
from sojourn.engines.caps import Cap
from sojourn.engines.cycles import CycleClocks
from sojourn.engines.markov import CycleBoundary, MarkovCohort
from sojourn.survival.grids import cumulative_at
from sojourn.valuation.cohort_continuous import Totals, empty_totals
from sojourn.valuation.rewards import Entry, Reward, Rewards, treated_share
from sojourn.valuation.within_cycle import WithinCycleCorrection


class CohortDiscreteValuer:
    """Follows a walk to its end. Only what depends on time in a state is valued on the way."""

    def __init__(
        self, rewards: Rewards, counter: WithinCycleCorrection, walk: MarkovCohort, trace: Array
    ) -> None:
        self.rewards, self.counter, self.walk = rewards, counter, walk
        #: (state, boundary, draw), to be filled.
        self.trace = trace
        self.entries = rewards.entries(len(trace))
        self._moved = {
            k: np.empty(trace.shape[1:])
            for k, (source, target) in enumerate(walk.layout.transitions)
            if any(reward.is_due_on(source, target) for reward in rewards.all())
        }

    def totals(self, boundaries: Iterable[CycleBoundary]) -> Totals:
        trace, counter = self.trace, self.counter
        totals = empty_totals(len(trace), self.rewards, trace.shape[-1])
        by_stay = [entry for entry in self.entries if entry.reward.by_stay]
        for boundary, (states, moved) in enumerate(boundaries):
            for state, own in enumerate(states):
                trace[state, boundary] = own.total
            for k, flows in self._moved.items():
                flows[boundary] = moved[k]
            for total, row, reward, rate in by_stay:
                value = counter.flow(reward, rate, self.walk.moment(reward.state, boundary))
                getattr(totals, total)[row] += states[reward.state].flow(value)
        # Sums of shares can round to a hair above 1.
        np.minimum(trace[-1], 1, out=trace[-1])
        for entry in self.entries:
            if not entry.reward.by_stay:
                getattr(totals, entry.total)[entry.row] += self._value(entry)
        return totals

    def _value(self, entry: Entry) -> Value:
        reward, rate, counter = entry.reward, entry.rate, self.counter
        boundaries = np.arange(self.trace.shape[1])[:, None]
        if reward.on_entry:
            moves = self.walk.layout.transitions
            due = [flows[1:] for k, flows in self._moved.items() if reward.is_due_on(*moves[k])]
            value = counter.on_arrival(reward, rate, boundaries[1:])
            return column_sums(np.sum(due, axis=0), value) if due else 0.0
        share = self.trace[reward.state]
        if reward.treatment:
            share = treated_share(self.treated(reward), self.trace, reward.state)
        if reward.at is not None:
            boundary, value = counter.at_once(reward, rate)
            return share[boundary, np.arange(share.shape[1])] * value
        factor, unit = reward.per_unit()
        return column_sums(share, counter.flow(unit, rate, CycleClocks(boundaries))) * factor

    def treated(self, reward: Reward) -> Array:
        assert reward.treatment is not None
        times = self.counter.steps.times
        return np.exp(-cumulative_at(reward.treatment[1], times[:, None, None], times[-1])[:, 0])

    def caps(self, states: list[str]) -> list[Cap]:
        steps, caps = self.counter.steps, []
        for description, reward in self.rewards.treatments(states).items():
            excess = np.maximum(
                self.treated(reward) - self.trace[: reward.state + 1].sum(axis=0), 0
            )
            amount = column_sums(excess, self.counter.weights[:, None] * steps.length)
            caps.append(Cap.in_steps(description, steps.times, excess, amount))
        return caps
