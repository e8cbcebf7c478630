"""Every note on a model. The base case and each of its variants are reviewed in the same way."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sojourn.errors import Note
from sojourn.model import findings
from sojourn.model.background_findings import about_background
from sojourn.model.batch import Batch
from sojourn.model.change_findings import about_changes
from sojourn.model.cost_findings import about_costs
from sojourn.model.engine_findings import about_engine
from sojourn.model.fit_findings import about_refits
from sojourn.model.idle_findings import about_idle_inputs
from sojourn.model.remarks import about_definition
from sojourn.model.solving.runner import Runner
from sojourn.model.value_findings import about_values
from sojourn.model.waning_findings import about_waning


def _measured(batch: Batch) -> list[Note]:
    """Those that solve the point estimates, which every run of these structures has in common."""
    key = ("measured notes", *((runner.name, runner.engine) for runner in batch.runners))
    return batch.draws.estimation.once(
        key,
        lambda: [
            note
            for about in (about_waning, about_background, about_costs)
            for note in about(batch.runners)
        ],
    )


def _about_inputs(batch: Batch, has_idle_inputs: bool) -> Iterator[Note]:
    draws, definition = batch.draws, batch.draws.definition
    yield from about_changes(definition)
    yield from about_definition(definition)
    if has_idle_inputs:
        typical = (
            parts for runner in batch.runners for each in runner.typical.values() for parts in each
        )
        yield from about_idle_inputs(
            definition, {name for parts in typical for name in parts.built}
        )
    yield from draws.estimation.notes(draws.curves)
    yield from findings.about_sampled_tables(draws)
    yield from about_values(draws)
    yield from about_refits(draws)
    yield from _measured(batch)


def about_inputs(batch: Batch, has_idle_inputs: bool = True) -> list[Note]:
    """What is known before the long work. In a grid, one cell's idle input may be another's."""
    with np.errstate(all="ignore"):
        return list(_about_inputs(batch, has_idle_inputs))


def about_results(
    runner: Runner,
    data: xr.Dataset,
    is_alone: bool = False,
    typical: findings.Typical | None = None,
) -> list[Note]:
    """On one structure, once solved. `typical` is for `data` that are one of the runner's draws.

    `is_alone` if no structure of the run is on the engine that was asked for.
    """
    with np.errstate(all="ignore"):
        return [
            *findings.about_structure(data, typical or runner.typical),
            *about_engine(runner, data, is_alone),
        ]
