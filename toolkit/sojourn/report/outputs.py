"""The files that a run leaves."""

from os import PathLike
from pathlib import Path

from sojourn.files import staged
from sojourn.model.results import Results

OUTPUTS = ("summary.csv", "results.nc", "report.html")


def write_report(results: Results, path: str | PathLike[str]) -> None:
    """Write the report, as one HTML file that needs no network."""
    from sojourn.report.page import render

    page, path = render(results), Path(path)
    with staged(path.parent, [path.name]) as scratch:
        (scratch / path.name).write_text(page, encoding="utf-8")


def _as_text(cell: object) -> object:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@")) else cell


def write_outputs(results: Results, folder: Path) -> None:
    """Write all of OUTPUTS, or none."""
    table, data, report = OUTPUTS
    text = results.summary().map(_as_text).to_csv(index=False, lineterminator="\n")
    with staged(folder, OUTPUTS) as scratch:
        # Without a byte-order mark, Excel misreads any letter beyond ASCII.
        (scratch / table).write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")
        results.save(scratch / data)
        write_report(results, scratch / report)
