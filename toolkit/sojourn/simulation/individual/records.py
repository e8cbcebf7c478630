"""Simulated patients' own totals and histories, kept only on request."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.errors import InputError
from sojourn.population.patients import Patients
from sojourn.valuation.tally import Tally

MAX_KEPT = 20_000_000
_STAYS = ["draw", "patient", "state", "start", "stop", "to"]


class Records:
    """Strategies, subgroups and states are held by their places, and named when they are read."""

    def __init__(self, per_patient: bool, histories: bool, lives: int) -> None:
        self.per_patient, self.histories = per_patient or histories, histories
        if self.per_patient and lives > MAX_KEPT:
            raise InputError(
                f"Keeping {lives:,} patients (strategies x draws x patients) would fill memory; "
                f"{MAX_KEPT:,} is the most. Use fewer draws or patients."
            )
        self._patients: list[pd.DataFrame] = []
        self._stays: list[pd.DataFrame] = []

    def add_stays(self, strategy: int, stays: Sequence[tuple[Array, ...]]) -> None:
        if stays:
            columns = dict(zip(_STAYS, map(np.concatenate, zip(*stays, strict=True)), strict=True))
            self._stays.append(pd.DataFrame({"strategy": strategy, **columns}))

    def add_patients(
        self,
        strategy: int,
        bounds: tuple[slice, slice],
        tally: Tally,
        subgroup: Array,
        subgroups: list[Patients],
    ) -> None:
        """Keep a block's totals. `bounds` are its draws and patients, and `subgroup` each one's."""
        draw, patient = np.mgrid[bounds].reshape(2, -1)
        table: dict[str, Array | int] = {"strategy": strategy, "draw": draw, "patient": patient}
        table |= {"subgroup": subgroup} if len(subgroups) > 1 else {}
        table["life_years"], table["qalys"] = tally.life_years.ravel(), tally.qalys.ravel()
        table["cost"] = tally.costs.sum(axis=0).ravel()
        for name in subgroups[0].values:
            values = np.array([own.values[name][bounds[1]] for own in subgroups])
            table[name + "_" * (name in (*table, "subgroup"))] = values[
                subgroup, patient - patient[0]
            ]
        self._patients.append(pd.DataFrame(table))

    def tables(self) -> dict[str, pd.DataFrame]:
        kept = {"patients": self._patients} if self.per_patient else {}
        if self.histories:
            kept["histories"] = self._stays or [
                pd.DataFrame(columns=["strategy", *_STAYS], dtype=int)
            ]
        order = ["strategy", "draw", "patient"]
        # Each patient's stays came in order, and the sort is stable.
        return {
            name: pd.concat(parts).sort_values(order, kind="stable", ignore_index=True)
            for name, parts in kept.items()
        }
