"""The checks by name, and the table of what they found."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import pandas as pd
import xarray as xr

from sojourn._utils.arrays import Array

DESCRIPTIONS = {
    "fits": "Every curve can be fitted",
    "parameters": "Every parameter is used",
    "curves": "Every curve is used",
    "occupancy": "Occupancy sums to one, and is never negative",
    "death": "Nobody comes back from death",
    "life_years": "Life-years agree with the trace",
    "qalys": "QALYs do not exceed life-years",
    "utilities": "Utilities of one give life-years",
    "strategies": "Equal strategies give equal results",
    "engines": "The engines agree",
    "horizon": "Few are alive at the horizon",
    "mortality": "Patients do not outlive the general population",
    "crossing": "Curves hardly cross",
    "draws": "The draws centre on the point estimates",
}
#: These rest on a judgement, so they warn and do not fail.
ADVISORY = ("mortality", "crossing", "draws")
#: From the worst to the least.
STATUSES = ("failed", "warned", "waived", "passed", "skipped")


class Finding(NamedTuple):
    """What one check found in one structure. `passed` is None where the check does not apply."""

    structure: str
    passed: bool | None
    detail: str


Findings = Iterator[Finding]


def largest_by_strategy(data: xr.Dataset, values: Array) -> tuple[float, str]:
    """Find the largest of some values whose first axis is the strategies, and its strategy."""
    largest = values.reshape(len(values), -1).max(axis=1)
    return float(largest.max()), f"'{data.strategy.values[largest.argmax()]}'"


def table_of(by_check: Mapping[str, Iterable[Finding]], waived: Mapping[str, str]) -> pd.DataFrame:
    """Tabulate the findings of each check, with a status that allows for the model's waivers."""
    rows = []
    for name, findings in by_check.items():
        for structure, passed, detail in findings:
            status = "skipped" if passed is None else "passed" if passed else "failed"
            if status == "failed" and name in waived:
                status, detail = "waived", f"{detail} The model's reason: {waived[name]}"
            elif status == "failed" and name in ADVISORY:
                status = "warned"
            rows.append((name, DESCRIPTIONS[name], structure, status, detail))
    return pd.DataFrame(rows, columns=["check", "description", "structure", "status", "detail"])
