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
    split: SplitItem
    #: Discounted, and for each patient of the whole cohort.
    quantity: float


@dataclass(frozen=True)
class ItemisedResults:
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
    for plain in base.structures:
        size = max(1, *(len(model.valuation.items) for model in plain.typical.values()))
        options = replace(solvers[plain.name], itemised=size)
        with np.errstate(all="ignore"):
            run = StructureRun(definition, base.draws, plain.name, options, plain.setup.families)
        result, items = run.solve(executor), {}
        rows = result.quantities[..., 0].reshape(-1, size).tolist()
        for (case, model), quantities in zip(run.typical.items(), rows, strict=True):
            items[case] = [
                TalliedItem(SplitItem.of(item, definition, model.scope), quantity)
                for item, quantity in zip(model.valuation.items, quantities, strict=False)
            ]
        yield ItemisedResults(plain.name, result.data, run.typical, items)
