"""The workbook's sheets, in order."""

from pathlib import Path

from xlsxwriter.exceptions import FileCreateError

from sojourn.analysis.itemised import itemise
from sojourn.analysis.model_run import ModelRun
from sojourn.errors import InputError
from sojourn.model import Model
from sojourn.report.workbook import base_case, pasted
from sojourn.report.workbook.inputs import InputSheet
from sojourn.report.workbook.items import LIFE_YEARS, QALYS, cost_of, head_items, write_items
from sojourn.report.workbook.sheets import CellFormula, Workbook
from sojourn.report.workbook.traces import TraceSheet
from sojourn.results.results import Results
from sojourn.simulation.structure_run import SolverOptions

_MAX_TRACE_CELLS = 3_000_000


def check_size(model: Model) -> None:
    """Refuse a model whose traces are too large for a workbook."""
    definition, strategies = model._definition, len(model.strategies)
    shapes = [
        (len(definition.times(n)), strategies * len(definition.states(n))) for n in model.structures
    ]
    cells = sum(rows * (columns + 12) for rows, columns in shapes)
    widest = max(columns for _, columns in shapes)
    if cells > _MAX_TRACE_CELLS or widest > pasted.MAX_COLUMNS - 1000:
        raise InputError(
            f"The traces would fill {cells:,} cells, which is too many for a workbook. Lengthen "
            "the model's `step`, or give it fewer structures or strategies."
        )


def write(model: Model, results: Results, path: Path) -> None:
    check_size(model)
    definition, options = model._definition, model._options(list(results), 0, results.seed)
    # Each structure has the engine that it had in the run and, without draws, as many patients.
    solvers = {}
    for name, data in results.items():
        patients = None if results.draws else data.attrs.get("patients")
        solvers[name] = SolverOptions(data.attrs["engine"], patients)
    with model._located():
        base = ModelRun(model._fitted, options)
        structures = list(itemise(base, solvers, options.executor))
    book = Workbook(path)
    inputs, price = InputSheet(definition), None
    if definition.spec.willingness_to_pay is not None:
        cell = inputs.setting("willingness_to_pay", definition.spec.willingness_to_pay)
        price = CellFormula(cell, definition.willingness_to_pay or 0.0)
    first, second = book.sheet("Results", base_case.WIDTHS), book.sheet("Inputs", [46, 14, 50, 60])
    items = book.sheet("Items", [16, 16, 24, 24, 24, 12, 24, 12, 12, 16, 12, 12])
    head_items(items)
    names, totals = [LIFE_YEARS, QALYS, *map(cost_of, definition.treatments.categories)], {}
    for number, itemised in enumerate(structures, 1):
        trace = TraceSheet(itemised, inputs, book.sheet(f"Trace {number} {itemised.structure}"))
        by_strategy = {name: write_items(items, trace, name, names) for name in model.strategies}
        totals[itemised.structure] = by_strategy
        trace.write()
    base_case.write_results(first, results.title, results.currency, totals, price)
    inputs.write(second)
    pasted.write_fits(book, definition, base.draws)
    pasted.write_tables(book, results)
    pasted.write_record(book, results)
    try:
        book.file.close()
    except FileCreateError as error:
        raise error.args[0] from None
