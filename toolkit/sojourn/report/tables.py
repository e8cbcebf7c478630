"""A table whose cells are text already, for the terminal and a page alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class TextTable:
    """A table of formatted cells, with their headings."""

    headings: list[str]
    rows: list[list[str]]
    #: How many of the first columns hold names, not numbers.
    labels: int


def text_table(
    table: pd.DataFrame, labels: Mapping[str, str], numbers: Mapping[str, Any]
) -> TextTable:
    """Format a DataFrame, leaving out columns that it lacks and labels that are all empty.

    `labels` gives columns of names their headings, and `numbers` gives the others their headings
    and formats.
    """
    labels = {name: label for name, label in labels.items() if name in table and table[name].any()}
    numbers = {name: column for name, column in numbers.items() if name in table}
    rows = [
        [
            *(str(row[name]) for name in labels),
            *("" if pd.isna(row[n]) else format(row[n], form) for n, (_, form) in numbers.items()),
        ]
        for row in table.to_dict("records")
    ]
    headings = [*labels.values(), *(heading for heading, _ in numbers.values())]
    return TextTable(headings, rows, len(labels))


def unrepeated(labels: pd.Series) -> pd.Series:
    """Blank every label but the first of its kind."""
    return labels.mask(labels.duplicated(), "")
