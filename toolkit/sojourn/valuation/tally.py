"""Running totals for a block of simulated patients."""

import numpy as np

from sojourn.arrays import Array
from sojourn.valuation.rewards import Entry, Rewards
from sojourn.valuation.totals import empty_totals


class Tally:
    def __init__(self, states: int, rewards: Rewards, shape: tuple[int, ...]) -> None:
        #: Summed over the patients.
        self.sums = empty_totals(states, rewards, shape[0])
        #: Each patient's, as (draw, patient).
        self.life_years, self.qalys = np.zeros((2, *shape))
        self.costs = np.zeros((len(rewards.costs), *shape))

    def by_patient(self, entry: Entry) -> Array | None:
        """Where each patient's part of an entry goes, if it is kept."""
        if entry.total == "costs":
            return self.costs[entry.row]
        return {"life_years": self.life_years, "qalys": self.qalys}.get(entry.total)

    def add(self, entry: Entry, sums: Array) -> None:
        getattr(self.sums, entry.total)[entry.row] += sums
