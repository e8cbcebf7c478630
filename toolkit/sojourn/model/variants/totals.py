"""The totals of many variants on common draws. What a variant leaves alone is not solved again."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sojourn.arrays import Array
from sojourn.errors import Note, count
from sojourn.executor import SERIAL, Executor
from sojourn.model import findings
from sojourn.model.batch import Batch, Plan
from sojourn.model.fit_findings import MANY_FAILED
from sojourn.model.fitting.estimation import Estimation
from sojourn.model.likelihoods import likelihood_of
from sojourn.model.remarks import about_definition
from sojourn.model.solving.runner import Runner
from sojourn.model.summary import headline
from sojourn.model.variants.variant import FURTHER

_INERT = {*FURTHER, "title", "description", "currency", "selection", "severity", "waive"}
_INERT |= {"value_of_hope", "mcda"}


@dataclass(frozen=True)
class Solved:
    totals: Array
    likelihood: dict[str, Any]
    warnings: tuple[str, ...] = ()


def _fingerprint(runner: Runner) -> str:
    """All in the model that this structure's results rest on."""
    content = runner.definition.document.content
    parts = [own for subgroups in runner.typical.values() for own in subgroups]
    used = {name for own in parts for name in (*own.built, *own.joined)}
    keys = {key: own for key, own in content.items() if key not in _INERT}
    keys["structures"] = {runner.name: content["structures"][runner.name]}
    keys["curves"] = {n: own for n, own in (content.get("curves") or {}).items() if n in used}
    families = {name: fitted.family for own in parts for name, fitted in own.fits.items()}
    return json.dumps([keys, sorted(families.items())], default=id)


def _warnings(batch: Batch) -> list[tuple[str, str]]:
    """Those known before anything is solved, each with any structure that it is about."""
    with np.errstate(all="ignore"):
        notes = [*about_definition(batch.draws.definition), *findings.about_inputs(batch.draws)]
    return [
        *(("", note.text) for note in notes if note.warning),
        *((name, f"it was not run. {why}") for name, why in batch.failures.items()),
        *((name, note.text) for name, own in batch.selectors.items() for note in own.notes),
    ]


def _kind(text: str) -> str:
    """A warning without its particulars."""
    return re.split(r"[(\d]| for '", text)[0]


def _solved(executor: Executor, runner: Runner) -> Solved:
    with runner.definition.document.located(), np.errstate(all="ignore"):
        data = runner.run(executor)
        notes = findings.about_structure(data, runner.typical)
        warnings = tuple(note.text for note in notes if note.warning)
    return Solved(headline(data), likelihood_of(runner), warnings)


class VariantSolver:
    def __init__(self, plan: Plan, base: Batch) -> None:
        self.plan = plan
        self._base_failures = [drawn.failed for *_, drawn in base.draws.fitted()]
        self._solved: dict[str, Solved] = {}
        self._said = {(name, _kind(text)) for name, text in _warnings(base)}
        self._warnings: dict[str, list[str]] = {}

    def add_base(self, runner: Runner, data: xr.Dataset, notes: list[Note]) -> Solved:
        self._said |= {(runner.name, _kind(note.text)) for note in notes if note.warning}
        solved = self._solved[_fingerprint(runner)] = Solved(headline(data), likelihood_of(runner))
        return solved

    def _solve(self, runner: Runner) -> Solved:
        if (key := _fingerprint(runner)) not in self._solved:
            self._solved[key] = _solved(self.plan.executor, runner)
        return self._solved[key]

    def solve_ahead(self, variants: Iterable[Estimation], done: Callable[[int], None]) -> None:
        """On a cluster, each structure of each variant is one task."""
        keys: dict[str, int] = {}

        def runners() -> Iterator[Runner]:
            for i, estimation in enumerate(variants):
                with estimation.definition.document.located():
                    batch = Batch(estimation, self.plan)
                for runner in batch.runners:
                    if (key := _fingerprint(runner)) not in self._solved and key not in keys:
                        keys[key] = i
                        yield runner

        found = []
        for own in self.plan.executor.map(_solved, SERIAL, runners()):
            found.append(own)
            done(list(keys.values())[len(found) - 1])
        self._solved.update(zip(keys, found, strict=True))

    def of(self, estimation: Estimation, label: str) -> dict[str, Solved]:
        with estimation.definition.document.located():
            batch = Batch(estimation, self.plan)
            found = {runner.name: self._solve(runner) for runner in batch.runners}
            warnings = _warnings(batch)
        warnings += [(name, text) for name, own in found.items() for text in own.warnings]
        for source, _, drawn in batch.draws.fitted():
            is_new = not any(drawn.failed is own for own in self._base_failures)
            if is_new and drawn.failed.mean() > MANY_FAILED:
                text = f"its refits found no proper optimum in {drawn.failed.sum():,} draws."
                warnings.append((f"'{source}'", text))
        for name, text in warnings:
            if (name, _kind(text)) not in self._said:
                self._warnings.setdefault(_kind(text), []).append(
                    f"In {label}{', ' * bool(name)}{name}: {text}"
                )
        return found

    def notes(self) -> Iterator[Note]:
        """Of each kind that the base case did not give, the first."""
        for first, *others in self._warnings.values():
            more = f" ({count(len(others), 'more warning')} like this.)" if others else ""
            yield Note(first + more, warning=True)
