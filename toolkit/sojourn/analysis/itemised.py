"""A structure at the point estimates, with the exact quantity behind each of its postings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from sojourn.analysis.model_run import ModelRun, Plan
from sojourn.estimation.fitted_model import FittedModel
from sojourn.simulation.postings import LineItem, postings
from sojourn.simulation.strategy_model import StrategyModel
from sojourn.simulation.structure_run import Request, StructureRun


class Posted(NamedTuple):
    #: A typical patient of the subgroup.
    parts: StrategyModel
    posting: LineItem
    #: Discounted, and for each patient of the whole cohort.
    quantity: float


@dataclass(frozen=True)
class ItemisedResults:
    structure: str
    data: xr.Dataset
    first: StrategyModel
    #: By strategy and subgroup.
    posted: dict[str, list[list[Posted]]]


def ledgers(
    estimation: FittedModel, plan: Plan, requests: Mapping[str, Request]
) -> Iterator[ItemisedResults]:
    """For each structure that `requests` names. They share their fits."""
    batch = ModelRun(estimation, replace(plan, structures=list(requests)))
    for plain in batch.runners:
        typical = [parts for own in plain.typical.values() for parts in own]
        size = max(max(len(postings(own, own.rewards)) for own in typical), 1)
        request = replace(requests[plain.name], postings=size)
        with np.errstate(all="ignore"):
            runner = StructureRun(batch.draws, plain.name, request, plain.job.options)
        data, posted = runner.run(plan.executor), {}
        for solution, (strategy, each) in zip(
            runner.solutions, runner.typical.items(), strict=True
        ):
            quantities = solution.tallies[-size * len(each) :, 0].reshape(-1, size).tolist()
            posted[strategy] = [
                [
                    Posted(parts, *pair)
                    for pair in zip(postings(parts, parts.rewards), own, strict=False)
                ]
                for parts, own in zip(each, quantities, strict=True)
            ]
        yield ItemisedResults(plain.name, data, runner.first, posted)
