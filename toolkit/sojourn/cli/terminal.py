"""Progress and results in the terminal."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from sojourn.model.results import Results
from sojourn.report import wording


def _console(stderr: bool = False) -> Console:
    """Users' names are text, so nothing in them is read as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    console = _console(stderr=True)
    label = TextColumn("{task.description}", markup=False)
    columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), label)
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        # A tenth of the bar is kept for writing the outputs.
        task = bar.add_task("", total=1.1)
        yield lambda what, share: bar.update(task, description=what, completed=share)


def show_results(results: Results, written: Sequence[Path]) -> None:
    console, summary = _console(), results.summary()
    compared = len(results.strategies) > 1
    chances = compared and results.willingness_to_pay is not None and results.draws > 1
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in ("Structure", "Strategy"):
        table.add_column(heading, overflow="fold")
    for heading in ("Life-years", "QALYs", "Cost", *["ICER"] * compared, *["P(best)"] * chances):
        table.add_column(heading, justify="right", overflow="fold", no_wrap=heading != "ICER")
    for structure, rows in summary.groupby("structure", sort=False):
        for i, (_, row) in enumerate(rows.iterrows()):
            table.add_row(
                "" if i else structure,
                row.strategy,
                f"{row.life_years:.3f}",
                f"{row.qalys:.3f}",
                wording.money(row.cost, results.currency),
                *[wording.icer(row, results.currency).replace("extendedly", "ext.")] * compared,
                *[f"{row.probability_best:.0%}"] * chances,
                end_section=i == len(rows) - 1,
            )
    console.print(results.title, style="bold")
    for line in filter(None, (results.description.strip(), f"{wording.basis(results)}.")):
        console.print(line)
    for note in results.notes:
        label, style = ("Warning", "yellow") if note.warning else ("Note", "dim")
        console.print(f"{label}: {note}", style=style, soft_wrap=True)
    console.print(table)
    console.print(
        "Life-years are undiscounted." + " ICERs are fully incremental." * compared, style="dim"
    )
    for sentence in wording.verdict(results, summary):
        console.print(sentence, soft_wrap=True)
    console.print(f"\nWrote {', '.join(map(str, written))}", soft_wrap=True)
