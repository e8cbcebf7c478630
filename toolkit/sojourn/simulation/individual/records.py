"""Simulated patients' own totals and histories, kept only on request."""

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.errors import InputError
from sojourn.simulation.individual.block import PatientBlock, Subgroup

MAX_KEPT = 20_000_000
_STAYS = ["draw", "patient", "state", "start", "stop", "to"]


class Records:
    """Simulated patients' totals and stays.

    Strategies, subgroups and states are held by their places, and named when they are read.
    """

    def __init__(self, per_patient: bool, histories: bool, lives: int) -> None:
        self.per_patient, self.histories = per_patient or histories, histories
        if self.per_patient and lives > MAX_KEPT:
            raise InputError(
                f"Keeping {lives:,} patients (strategies x draws x patients) would fill memory; "
                f"{MAX_KEPT:,} is the most. Use fewer draws or patients."
            )
        self._patients: list[pd.DataFrame] = []
        self._stays: list[pd.DataFrame] = []

    def add(self, strategy: int, block: PatientBlock, subgroups: list[Subgroup]) -> None:
        """Keep whichever of a block's stays and patients' totals were asked for."""
        if block.stays:
            columns = map(np.concatenate, zip(*block.stays, strict=True))
            stays = dict(zip(_STAYS, columns, strict=True))
            self._stays.append(pd.DataFrame({"strategy": strategy, **stays}))
        if not self.per_patient:
            return
        draw, patient = np.mgrid[block.draws, block.patients].reshape(2, -1)
        membership, totals = np.broadcast_to(block.subgroup, block.shape).ravel(), block.totals
        table: dict[str, Array | int] = {"strategy": strategy, "draw": draw, "patient": patient}
        table |= {"subgroup": membership} if len(subgroups) > 1 else {}
        table["life_years"], table["qalys"] = totals.life_years.ravel(), totals.qalys.ravel()
        table["cost"] = totals.costs.sum(axis=0).ravel()
        for name in subgroups[0].everyone.values:
            values = np.array([group.everyone.values[name][block.patients] for group in subgroups])
            column = f"{name}_" if name in (*table, "subgroup") else name
            table[column] = values[membership, patient - patient[0]]
        self._patients.append(pd.DataFrame(table))

    def tables(self) -> dict[str, pd.DataFrame]:
        kept = {"patients": self._patients} if self.per_patient else {}
        if self.histories:
            empty = pd.DataFrame(columns=["strategy", *_STAYS], dtype=int)
            kept["histories"] = self._stays or [empty]
        order = ["strategy", "draw", "patient"]
        # Each patient's stays came in order, and the sort is stable.
        return {
            name: pd.concat(parts).sort_values(order, kind="stable", ignore_index=True)
            for name, parts in kept.items()
        }
