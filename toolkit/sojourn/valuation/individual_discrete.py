"""Life-years, QALYs and costs of patients who are simulated in discrete steps."""

from collections.abc import Callable

import numpy as np

from sojourn._utils.arrays import Array, Value, by_patient
from sojourn.engines.cycles import CycleClocks
from sojourn.engines.microsim.stepped import PatientStates, add_in
from sojourn.valuation.rewards import Entry, Reward, Rewards
from sojourn.valuation.tally import Tally
from sojourn.valuation.within_cycle import WithinCycleCorrection


class IndividualDiscreteValuer:
    """`treated` gives the chance of being on a reward's treatment, as (boundary, draw, patient)."""

    def __init__(
        self,
        rewards: Rewards,
        counter: WithinCycleCorrection,
        tally: Tally,
        treated: Callable[[Reward], Array],
    ) -> None:
        self.counter, self.tally = counter, tally
        self.entries = rewards.entries(len(tally.sums.qalys))
        self._treated = [treated(e.reward) if e.reward.treatment else None for e in self.entries]
        self._tables = [self._table(entry) for entry in self.entries]

    def _table(self, entry: Entry) -> Array | None:
        """A flow's value at every boundary, if it is the same for all of a draw's patients."""
        reward = entry.reward
        if not reward.is_flow or reward.by_stay:
            return None
        if by_patient(
            self.counter.flow(reward, entry.rate, CycleClocks(np.arange(2)[:, None, None]))
        ):
            return None
        boundaries = np.arange(len(self.counter.weights))[:, None, None]
        return np.asarray(self.counter.flow(reward, entry.rate, CycleClocks(boundaries)))

    def add(self, roll: PatientStates, counts: list[Array]) -> None:
        """`counts` are how many are in each state, by draw."""
        boundary, counter = int(roll.moment.step), self.counter
        for entry, table, treated in zip(self.entries, self._tables, self._treated, strict=True):
            reward, states, count = entry.reward, roll.states, counts[entry.reward.state]
            value: Value
            if reward.on_entry:
                if not boundary:
                    continue
                came = (
                    roll.before != states if reward.source is None else roll.before == reward.source
                )
                value = came * counter.on_arrival(reward, entry.rate, boundary)
            elif reward.at is not None:
                when, value = counter.at_once(reward, entry.rate)
                if not np.any(when == boundary):
                    continue
                value = value * (when == boundary)
            else:
                value = (
                    counter.flow(reward, entry.rate, roll.moment)
                    if table is None
                    else table[boundary]
                )
            if treated is not None:
                value = value * treated[boundary]
            if by_patient(value):
                self.tally.add(entry, ((states == reward.state) * value).sum(axis=1))
            else:
                self.tally.add(entry, count * np.ravel(value))
            if (kept := self.tally.by_patient(entry)) is not None:
                add_in(kept, value, states, reward.state)
