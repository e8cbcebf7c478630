"""The totals of many variants on common draws. What a variant leaves alone is not solved again."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sojourn._utils.arrays import Array
from sojourn._utils.executor import SERIAL, Executor
from sojourn.analysis.model_run import ModelRun, Plan
from sojourn.analysis.variants.new_warnings import VariantWarnings
from sojourn.analysis.variants.variant import FURTHER
from sojourn.errors import Note
from sojourn.estimation.fitted_model import FittedModel
from sojourn.notes import review
from sojourn.results.summary import headline
from sojourn.simulation.likelihoods import likelihood_of
from sojourn.simulation.structure_run import StructureRun

_INERT = {*FURTHER, "title", "description", "currency", "selection", "severity", "waive"}
_INERT |= {"value_of_hope", "mcda"}


@dataclass(frozen=True)
class Solved:
    totals: Array
    likelihood: dict[str, Any]
    notes: Sequence[Note] = ()


def _fingerprint(runner: StructureRun) -> str:
    """All in the model that this structure's results rest on."""
    content = runner.definition.document.content
    parts = [own for subgroups in runner.typical.values() for own in subgroups]
    used = {name for own in parts for name in (*own.built, *own.joined)}
    keys = {key: own for key, own in content.items() if key not in _INERT}
    keys["structures"] = {runner.name: content["structures"][runner.name]}
    keys["curves"] = {n: own for n, own in (content.get("curves") or {}).items() if n in used}
    families = {name: fitted.family for own in parts for name, fitted in own.fits.items()}
    return json.dumps([keys, sorted(families.items())], default=id)


def _solved(executor: Executor, runner: StructureRun) -> Solved:
    with runner.definition.document.located(), np.errstate(all="ignore"):
        data = runner.run(executor)
        return Solved(headline(data), likelihood_of(runner), review.about_results(runner, data))


class VariantSolver:
    def __init__(self, plan: Plan, warnings: VariantWarnings) -> None:
        self.plan, self._warnings = plan, warnings
        self._solved: dict[str, Solved] = {}

    def add_base(self, runner: StructureRun, data: xr.Dataset) -> Solved:
        solved = self._solved[_fingerprint(runner)] = Solved(headline(data), likelihood_of(runner))
        return solved

    def _solve(self, runner: StructureRun) -> Solved:
        if (key := _fingerprint(runner)) not in self._solved:
            self._solved[key] = _solved(self.plan.executor, runner)
        return self._solved[key]

    def solve_ahead(self, variants: Iterable[FittedModel], done: Callable[[int], None]) -> None:
        """On a cluster, each structure of each variant is one task."""
        keys: dict[str, int] = {}

        def runners() -> Iterator[StructureRun]:
            for i, estimation in enumerate(variants):
                with estimation.definition.document.located():
                    batch = ModelRun(estimation, self.plan)
                for runner in batch.runners:
                    if (key := _fingerprint(runner)) not in self._solved and key not in keys:
                        keys[key] = i
                        yield runner

        found = []
        for own in self.plan.executor.map(_solved, SERIAL, runners()):
            found.append(own)
            done(list(keys.values())[len(found) - 1])
        self._solved.update(zip(keys, found, strict=True))

    def of(self, estimation: FittedModel, label: str, is_cell: bool = False) -> dict[str, Solved]:
        with estimation.definition.document.located():
            batch = ModelRun(estimation, self.plan)
            found = {runner.name: self._solve(runner) for runner in batch.runners}
            notes = {name: solved.notes for name, solved in found.items()}
            self._warnings.add(label, self._warnings.new_in(batch, notes, not is_cell))
        return found
