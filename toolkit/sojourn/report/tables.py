"""A table whose cells are text already, for the terminal and a page alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Shown:
    headings: list[str]
    rows: list[list[str]]
    #: How many of the first columns hold names, not numbers.
    labels: int


def shown(table: pd.DataFrame, labels: Mapping[str, str], numbers: Mapping[str, Any]) -> Shown:
    """`labels` gives columns their headings; `numbers` their headings and formats."""
    labels = {name: own for name, own in labels.items() if name in table and table[name].any()}
    numbers = {name: own for name, own in numbers.items() if name in table}
    rows = [
        [
            *(str(row[name]) for name in labels),
            *("" if pd.isna(row[n]) else format(row[n], form) for n, (_, form) in numbers.items()),
        ]
        for row in table.to_dict("records")
    ]
    return Shown([*labels.values(), *(own[0] for own in numbers.values())], rows, len(labels))
