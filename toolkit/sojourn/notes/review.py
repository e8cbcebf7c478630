"""Every note on a model. The base case and each of its variants are reviewed in the same way."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from sojourn.analysis.model_run import ModelRun
from sojourn.errors import Note
from sojourn.notes.background import about_background
from sojourn.notes.changes import about_changes
from sojourn.notes.costs import about_costs
from sojourn.notes.data import about_sampled_tables
from sojourn.notes.definition import about_definition
from sojourn.notes.engine import about_engine
from sojourn.notes.fits import about_refits
from sojourn.notes.idle import about_idle_inputs
from sojourn.notes.structure import Typical, about_structure
from sojourn.notes.values import about_values
from sojourn.notes.waning import about_waning
from sojourn.simulation.structure_run import StructureRun


def _measured(batch: ModelRun) -> list[Note]:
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


def _about_inputs(batch: ModelRun, has_idle_inputs: bool) -> Iterator[Note]:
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
    yield from about_sampled_tables(draws)
    yield from about_values(draws)
    yield from about_refits(draws)
    yield from _measured(batch)


def about_inputs(batch: ModelRun, has_idle_inputs: bool = True) -> list[Note]:
    """What is known before the long work. In a grid, one cell's idle input may be another's."""
    with np.errstate(all="ignore"):
        return list(_about_inputs(batch, has_idle_inputs))


def about_results(
    runner: StructureRun,
    data: xr.Dataset,
    is_alone: bool = False,
    typical: Typical | None = None,
) -> list[Note]:
    """On one structure, once solved. `typical` is for `data` that are one of the runner's draws.

    `is_alone` if no structure of the run is on the engine that was asked for.
    """
    with np.errstate(all="ignore"):
        return [
            *about_structure(data, typical or runner.typical),
            *about_engine(runner, data, is_alone),
        ]


def named(notes: Mapping[str, Sequence[Note]]) -> Iterator[Note]:
    """Each structure's notes, with its name. What holds for several is said once."""
    holders: dict[Note, list[str]] = {}
    for name, own in notes.items():
        for note in dict.fromkeys(own):
            holders.setdefault(note, []).append(name)
    for note, names in holders.items():
        yield Note(f"{', '.join(names)}: {note.text}", note.warning)
