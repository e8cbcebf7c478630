"""Running totals for a block of simulated patients."""

from collections.abc import Iterable

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.valuation.cohort_continuous import empty_totals
from sojourn.valuation.rewards import Entry, Rewards


class Tally:
    """`kept` are the rows of the tallies to keep for each patient."""

    def __init__(
        self, states: int, rewards: Rewards, shape: tuple[int, ...], kept: Iterable[int]
    ) -> None:
        #: Summed over the patients.
        self.sums = empty_totals(states, rewards, shape[0])
        #: Each patient's, as (draw, patient).
        self.life_years, self.qalys = np.zeros((2, *shape))
        self.costs = np.zeros((len(rewards.costs), *shape))
        self.tallies = {row: np.zeros(shape) for row in kept}

    def by_patient(self, entry: Entry) -> Array | None:
        """Where each patient's part of an entry goes, if it is kept."""
        if entry.total == "costs":
            return self.costs[entry.row]
        if entry.total == "tallies":
            return self.tallies.get(entry.row)
        return {"life_years": self.life_years, "qalys": self.qalys}.get(entry.total)

    def forget_patients(self) -> None:
        self.life_years = self.qalys = self.costs = np.empty(0)

    def add(self, entry: Entry, sums: Array) -> None:
        getattr(self.sums, entry.total)[entry.row] += sums
