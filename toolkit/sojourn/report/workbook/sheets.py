"""Writing cells. Only a `CellFormula` is ever written as one, so users' text stays text."""

import math
import re
from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xlsxwriter

_MAX_LETTERS = 32_000
_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14},
    "bold": {"bold": True},
    "heading": {"bold": True, "bottom": 1, "text_wrap": True, "bg_color": "#EEF1F5", "indent": 1},
    "beside": {"indent": 1},
    "prose": {"text_wrap": True, "valign": "top"},
    "input": {"font_color": "#0000FF", "bg_color": "#FFF9DB"},
    "pasted": {"font_color": "#666666"},
    "right": {"align": "right"},
    "ruled": {"top": 4},
    "years": {"num_format": "0.0000"},
    "share": {"num_format": "0.000000"},
    "money": {"num_format": "#,##0"},
    "gap": {"num_format": "0.000%"},
}


class CellFormula(NamedTuple):
    """A cell's formula, with its value as written, for a reader that does not calculate."""

    text: str
    value: float | str
    is_array: bool = False


def literal(number: float) -> str:
    """Write a number as a term of a formula."""
    text = f"{number:.15g}".upper()
    return f"({text})" if number < 0 else text


class Workbook:
    """An Excel file that is being written, and its cell formats."""

    def __init__(self, path: Path) -> None:
        self.file = xlsxwriter.Workbook(path, {"tmpdir": str(path.parent), "use_zip64": False})
        self._formats: dict[str, Any] = {}

    def style(self, names: str) -> Any:
        if names not in self._formats:
            keys = {key: look for name in names.split() for key, look in _STYLES[name].items()}
            self._formats[names] = self.file.add_format(keys)
        return self._formats[names]

    def sheet(self, name: str, widths: Sequence[float] = ()) -> "Worksheet":
        # Excel allows 31 letters, and few signs.
        name = " ".join(re.sub(r"[^\w+-]|[^\0-\uffff]", " ", name).split())
        return Worksheet(self, name[:31].strip(), widths)


class Worksheet:
    """One sheet of a workbook, written row by row."""

    def __init__(self, book: Workbook, name: str, widths: Sequence[float]) -> None:
        self.book, self.name, self.cells = book, name, book.file.add_worksheet(name)
        for column, width in enumerate(widths):
            self.cells.set_column(column, column, width)
        self.cells.set_landscape()
        self.cells.fit_to_pages(1, 0)
        #: The next row to be written, from 0.
        self.row = 0

    def put(self, row: int, column: int, value: Any, style: str = "") -> None:
        cells, look = self.cells, self.book.style(style)
        if isinstance(value, CellFormula) and value.is_array:
            cells.write_array_formula(row, column, row, column, value.text, look, value.value)
        elif isinstance(value, CellFormula):
            cells.write_formula(row, column, value.text, look, value.value)
        elif isinstance(value, bool | np.bool_):
            cells.write_boolean(row, column, bool(value), look)
        elif isinstance(value, Real) and math.isfinite(value):
            cells.write_number(row, column, value, look)
        elif pd.isna(value) or value == "":
            cells.write_blank(row, column, None, look)
        else:
            # XlsxWriter would take text between these tags for its own markup.
            text = re.sub(r"^(?=<r>.*</r>$)", " ", str(value)[:_MAX_LETTERS], flags=re.DOTALL)
            cells.write_string(row, column, text, look)

    def add(self, values: Iterable[Any], styles: Sequence[str] | str = "") -> None:
        for column, value in enumerate(values):
            self.put(self.row, column, value, styles if isinstance(styles, str) else styles[column])
        self.row += 1

    def paragraph(self, text: str, columns: int, letters: int) -> None:
        """Write a paragraph across some `columns`, which together are about `letters` wide."""
        self.cells.merge_range(self.row, 0, self.row, columns - 1, "", self.book.style("prose"))
        self.cells.set_row(self.row, 15 * math.ceil(len(text) / letters) + 3)
        self.add([text], "prose")

    def head(self, headings: Sequence[str], lines: int = 2, frozen: int | None = None) -> None:
        self.cells.set_row(self.row, 15 * lines + 2)
        self.add(headings, "heading")
        if frozen is not None:
            self.cells.freeze_panes(self.row, frozen)

    def table(self, table: pd.DataFrame) -> None:
        self.head([str(name) for name in table], 3, frozen=1)
        for row in table.itertuples(index=False):
            self.add(row)
