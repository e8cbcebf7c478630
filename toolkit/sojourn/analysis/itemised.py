"""A structure at the point estimates, with the exact quantity behind each of its line items."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from sojourn._utils.executor import Executor
from sojourn.analysis.model_run import ModelRun
from sojourn.language.cases import Case
from sojourn.simulation.strategy_model import StrategyModel
from sojourn.simulation.structure_run import SolverOptions, StructureRun
from sojourn.simulation.valuing import SplitItem


class TalliedItem(NamedTuple):
    """A line item, with the quantity of it that the cohort uses."""

    split: SplitItem
    #: Discounted, and for each patient of the whole cohort.
    quantity: float


@dataclass(frozen=True)
class ItemisedResults:
    """One structure's dataset at the point estimates, and the line items that add up to it."""

    structure: str
    data: xr.Dataset
    #: For each strategy and subgroup, a typical patient and the line items.
    typical: Mapping[Case, StrategyModel]
    items: Mapping[Case, list[TalliedItem]]


def itemise(
    base: ModelRun, solvers: Mapping[str, SolverOptions], executor: Executor
) -> Iterator[ItemisedResults]:
    """Solve each structure of a run that has no draws, with the options given for it."""
    definition = base.definition
    for original in base.structures:
        size = max(1, *(len(patient.valuation.items) for patient in original.typical.values()))
        options = replace(solvers[original.name], itemised=size)
        with np.errstate(all="ignore"):
            run = StructureRun(definition, base.draws, original.name, options, original.families)
        result, items = run.solve(executor), {}
        rows = result.quantities[..., 0].reshape(-1, size).tolist()
        for (case, patient), quantities in zip(run.typical.items(), rows, strict=True):
            items[case] = [
                TalliedItem(SplitItem.of(item, definition, patient.scope), quantity)
                for item, quantity in zip(patient.valuation.items, quantities, strict=False)
            ]
        yield ItemisedResults(original.name, result.data, run.typical, items)
