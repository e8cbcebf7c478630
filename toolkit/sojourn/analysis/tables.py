"""The tables that results keep beside each structure's dataset.

Each is a name, its columns, and a function of the solved base case. A new one is one more function.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn.analysis import severity
from sojourn.analysis.model_run import RunOptions
from sojourn.analysis.selection.selector import Selector
from sojourn.estimation import fit_tables, trial_tests
from sojourn.estimation.draws import Draws
from sojourn.estimation.fitted_model import FittedModel
from sojourn.results.outcomes import HOPE
from sojourn.simulation import dosing, likelihoods
from sojourn.simulation.structure_run import StructureResult, StructureRun
from sojourn.specification.definition import Definition


@dataclass(frozen=True)
class BaseCase:
    """The solved base case, which every result table is made from."""

    model: FittedModel
    definition: Definition
    draws: Draws
    structures: Sequence[StructureRun]
    selectors: Mapping[str, Selector]
    options: RunOptions
    results: Mapping[str, StructureResult]


Rows = Callable[[BaseCase], Iterator[pd.DataFrame]]


class ResultTable(NamedTuple):
    """The recipe for one table of the results."""

    #: If these are given, the table is kept even with no rows. If not, the rows bring their own.
    columns: Sequence[str] | None
    #: Yields the table in parts.
    rows: Rows


TABLES: dict[str, ResultTable] = {}


def result_table(name: str, columns: Sequence[str] | None = None) -> Callable[[Rows], Rows]:
    """Register the decorated function as the source of a table's rows."""

    def add(rows: Rows) -> Rows:
        TABLES[name] = ResultTable(columns, rows)
        return rows

    return add


@cache
def _empty(name: str) -> pd.DataFrame:
    """Make a table with no rows, once: results hand out only copies, and small runs stay quick."""
    return pd.DataFrame(columns=TABLES[name].columns)


def tables_of(base: BaseCase) -> dict[str, pd.DataFrame]:
    """Make every table of the base case, by name."""
    tables = {"parameters": base.draws.table()}
    for name, (columns, rows) in TABLES.items():
        with np.errstate(all="ignore"):
            frames = list(rows(base))
        if frames:
            table = pd.concat(frames, ignore_index=True)
            tables[name] = table if columns is None else table[list(columns)]
        elif columns is not None:
            tables[name] = _empty(name)
    for i, result in enumerate(base.results.values()):
        tables |= {f"{kind}_{i}": table for kind, table in result.records.items()}
    return tables


@result_table("likelihoods", likelihoods.COLUMNS)
def _likelihoods(base: BaseCase) -> Iterator[pd.DataFrame]:
    yield likelihoods.likelihood_table(base.structures)


@result_table(
    "fits", ["curve", "arm", "family", "chosen", "parameters", "loglik", "aic", "bic", "failure"]
)
def _fits(base: BaseCase) -> Iterator[pd.DataFrame]:
    return fit_tables.candidates(base.draws)


@result_table("estimates", ["curve", "arm", "family", "parameter", "estimate", "se"])
def _estimates(base: BaseCase) -> Iterator[pd.DataFrame]:
    return fit_tables.estimates(base.draws)


@result_table("curves", ["curve", "strategy", "source", "time", "survival"])
def _curves(base: BaseCase) -> Iterator[pd.DataFrame]:
    if not base.options.is_brief:
        yield from fit_tables.fitted_curves(base.definition, base.draws)


@result_table("observed", ["strategy", "time", "state", "stage", "probability"])
def _observed(base: BaseCase) -> Iterator[pd.DataFrame]:
    return fit_tables.observed_states(base.definition)


@result_table("failed_refits", ["curve", "arm", "draw"])
def _failed_refits(base: BaseCase) -> Iterator[pd.DataFrame]:
    for curve, arm, drawn in base.draws.fitted():
        if drawn.failed.any():
            yield pd.DataFrame({"curve": curve, "arm": arm, "draw": np.flatnonzero(drawn.failed)})


def _of_trial(
    rows: Callable[..., Iterator[pd.DataFrame]], base: BaseCase
) -> Iterator[pd.DataFrame]:
    """Yield rows of the trial's evidence, which is the same in every run so is worked out once."""
    if not base.options.is_brief:
        yield from base.model.once(rows.__name__, lambda: list(rows(base.model)))


result_table("kaplan_meier", ["endpoint", "strategy", "time", "survival", "lower", "upper"])(
    partial(_of_trial, trial_tests.kaplan_meiers)
)
result_table("hazards", ["endpoint", "strategy", "time", "hazard", "lower", "upper"])(
    partial(_of_trial, trial_tests.smoothed_hazards)
)
result_table("tests", trial_tests.COLUMNS)(partial(_of_trial, trial_tests.tests))


@result_table("dosing")
def _dosing(base: BaseCase) -> Iterator[pd.DataFrame]:
    if base.definition.spec.drugs:
        yield dosing.dosing_table(base.definition)


@result_table("balance")
def _balance(base: BaseCase) -> Iterator[pd.DataFrame]:
    if (trial := base.definition.trial) is not None and trial.matching is not None:
        yield trial.matching.balance


@result_table(HOPE)
def _value_of_hope(base: BaseCase) -> Iterator[pd.DataFrame]:
    for name, result in base.results.items():
        if result.hope is not None:
            yield result.hope.assign(structure=name)[["structure", *result.hope]]


@result_table("selection")
def _selection(base: BaseCase) -> Iterator[pd.DataFrame]:
    return (selector.table for selector in base.selectors.values())


@result_table("severity")
def _severity(base: BaseCase) -> Iterator[pd.DataFrame]:
    if base.definition.spec.severity is not None:
        datasets = {name: result.data for name, result in base.results.items()}
        yield from severity.shortfalls(base.model, base.options, datasets)
