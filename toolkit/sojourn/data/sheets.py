"""Files as grids of cells, before anything is known about their layout."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sojourn.data.text import decode, tidy
from sojourn.errors import InputError, suggest

# A number that its source typed as one stays a number: it has no decimal mark to misread.
Cell: TypeAlias = str | float

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Sheet:
    """One way to read a source: a workbook's sheet, or a text file with one separator."""

    source: str
    #: Each row that has anything in it, with the number that its owner sees beside it.
    rows: list[tuple[int, list[Cell]]]
    name: str | None = None
    separator: str | None = None
    guessed_encoding: str | None = None
    #: Why the text could not be read to its end with this separator.
    fault: str | None = None


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if value is None or pd.isna(value) is True:
        return ""
    return float(value) if isinstance(value, int | float | np.number) else str(value)


def _filled(rows: Any) -> list[tuple[int, list[Cell]]]:
    cells = ((number, [_cell(value) for value in row]) for number, row in rows)
    return [(number, row) for number, row in cells if any(cell != "" for cell in row)]


def frame_sheet(frame: pd.DataFrame, source: str) -> Sheet:
    header = (0, [str(name) for name in frame.columns])
    return Sheet(source, _filled([header, *enumerate(frame.itertuples(index=False), start=1)]))


def file_sheets(
    raw: bytes, source: str, sheet: str | None, encoding: str | None
) -> Iterator[Sheet]:
    if raw.startswith(_WORKBOOK_MARKS):
        yield from _workbook(raw, source, sheet)
        return
    text, guess = decode(raw, source, encoding)
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    present = [mark for mark in ",;\t|" if mark in text]
    for separator in [declared[1]] if declared else [*present, " "]:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        rows, line, fault = [], 1, None
        try:
            for row in reader:
                # An unclosed quote swallows the rows after it.
                if reader.line_num > line and any(c.count(separator) > 2 + len(row) for c in row):
                    raise csv.Error
                rows.append((line, row))
                line = reader.line_num + 1
        except csv.Error:
            fault = f"{source}, row {line}: a quotation mark is opened and never closed. Remove it."
        yield Sheet(source, _filled(rows), None, separator, guess, fault)


def _workbook(raw: bytes, source: str, wanted: str | None) -> Iterator[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if wanted is not None and wanted not in book.sheet_names:
            hint = suggest(wanted, book.sheet_names)
            raise InputError(f"{source}: there is no sheet '{wanted}'. {hint}")
        for name in book.sheet_names if wanted is None else [wanted]:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield Sheet(f"{source}, sheet '{name}'", _filled(enumerate(rows, start=1)), name)
    except CalamineError as error:
        raise InputError(
            f"{source}: cannot be read as a workbook ({error}). Save it again as .xlsx or CSV."
        ) from None
