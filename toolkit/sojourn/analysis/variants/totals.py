"""The totals of many variants on common draws. What a variant leaves alone is not solved again."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sojourn._utils.arrays import Array
from sojourn._utils.executor import SERIAL, Executor
from sojourn.analysis.model_run import ModelRun, RunOptions
from sojourn.analysis.variants.new_warnings import VariantWarnings
from sojourn.analysis.variants.variant import VARIANT_KEYS
from sojourn.errors import Note
from sojourn.estimation.fitted_model import FittedModel
from sojourn.notes import review
from sojourn.results.summary import headline
from sojourn.simulation.likelihoods import likelihood_of
from sojourn.simulation.structure_run import StructureRun

_INERT = {*VARIANT_KEYS, "title", "description", "currency", "selection", "severity", "waive"}
_INERT |= {"value_of_hope", "mcda"}


@dataclass(frozen=True)
class Solved:
    totals: Array
    likelihood: dict[str, Any]
    notes: Sequence[Note] = ()


def _fingerprint(run: StructureRun) -> str:
    """All in the model that this structure's results rest on."""
    content = run.definition.document.content
    parts = run.typical.values()
    used = {name for own in parts for name in (*own.built, *own.joined)}
    keys = {key: own for key, own in content.items() if key not in _INERT}
    keys["structures"] = {run.name: content["structures"][run.name]}
    keys["curves"] = {n: own for n, own in (content.get("curves") or {}).items() if n in used}
    families = {name: fitted.family for own in parts for name, fitted in own.fits.items()}
    return json.dumps([keys, sorted(families.items())], default=id)


def _solved(executor: Executor, run: StructureRun) -> Solved:
    with run.definition.document.located(), np.errstate(all="ignore"):
        result = run.solve(executor)
        notes = review.about_results(run, result)
        return Solved(headline(result.data), likelihood_of(run), notes)


class VariantSolver:
    def __init__(self, options: RunOptions, warnings: VariantWarnings) -> None:
        self.options, self._warnings = options, warnings
        self._solved: dict[str, Solved] = {}

    def add_base(self, run: StructureRun, data: xr.Dataset) -> Solved:
        solved = self._solved[_fingerprint(run)] = Solved(headline(data), likelihood_of(run))
        return solved

    def _solve(self, run: StructureRun) -> Solved:
        if (key := _fingerprint(run)) not in self._solved:
            self._solved[key] = _solved(self.options.executor, run)
        return self._solved[key]

    def solve_ahead(self, variants: Iterable[FittedModel], done: Callable[[int], None]) -> None:
        """On a cluster, each structure of each variant is one task."""
        keys: dict[str, int] = {}

        def runs() -> Iterator[StructureRun]:
            for i, estimation in enumerate(variants):
                for run in ModelRun(estimation, self.options).structures:
                    if (key := _fingerprint(run)) not in self._solved and key not in keys:
                        keys[key] = i
                        yield run

        found = []
        for own in self.options.executor.map(_solved, SERIAL, runs()):
            found.append(own)
            done(list(keys.values())[len(found) - 1])
        self._solved.update(zip(keys, found, strict=True))

    def of(self, estimation: FittedModel, label: str, is_cell: bool = False) -> dict[str, Solved]:
        with estimation.definition.document.located():
            model_run = ModelRun(estimation, self.options)
            found = {run.name: self._solve(run) for run in model_run.structures}
            notes = {name: solved.notes for name, solved in found.items()}
            self._warnings.add(label, self._warnings.new_in(model_run, notes, not is_cell))
        return found
