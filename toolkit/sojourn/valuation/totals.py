"""The totals that a valuer adds to, for a cohort or for a block of simulated patients."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from sojourn._utils.arrays import Array, Value
from sojourn.valuation.rewards import Entry, Rewards


@dataclass(frozen=True)
class Totals:
    """Life-years and QALYs as (state, draw), and costs as (category, draw)."""

    life_years: Array
    discounted_life_years: Array
    qalys: Array
    costs: Array
    #: The same until the end of follow-up. Without one, these have no rows.
    life_years_in_trial: Array
    qalys_in_trial: Array
    costs_in_trial: Array
    #: (tally, draw).
    tallies: Array

    @classmethod
    def zeros(cls, states: int, rewards: Rewards, draws: int) -> "Totals":
        rows = [states, states, states, len(rewards.costs)]
        in_trial = [0, 0, 0] if rewards.follow_up is None else rows[1:]
        return cls(*(np.zeros((n, draws)) for n in (*rows, *in_trial, len(rewards.all_tallies))))

    def add(self, entry: Entry, value: Value) -> None:
        getattr(self, entry.total)[entry.row] += value

    def stacked(self) -> Array:
        return np.concatenate([self.life_years, self.discounted_life_years, self.qalys, self.costs])


TOTALS = tuple(field.name for field in fields(Totals))


class BlockTotals:
    """A block of patients' totals. `kept` are the rows of the tallies to keep for each patient."""

    def __init__(
        self, states: int, rewards: Rewards, shape: tuple[int, ...], kept: Iterable[int]
    ) -> None:
        #: The totals, summed over the patients.
        self.sums = Totals.zeros(states, rewards, shape[0])
        #: Each patient's totals, as (draw, patient).
        self.life_years, self.qalys = np.zeros((2, *shape))
        self.costs = np.zeros((len(rewards.costs), *shape))
        self.tallies = {row: np.zeros(shape) for row in kept}

    def by_patient(self, entry: Entry) -> Array | None:
        """Give the array that takes each patient's part of an entry, if that is kept."""
        if entry.total == "costs":
            return self.costs[entry.row]
        if entry.total == "tallies":
            return self.tallies.get(entry.row)
        return {"life_years": self.life_years, "qalys": self.qalys}.get(entry.total)

    def forget_patients(self) -> None:
        self.life_years = self.qalys = self.costs = np.empty(0)
