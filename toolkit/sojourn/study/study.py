"""A simulation study: scenarios x replicates x methods."""

import hashlib
import json
import warnings
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from sojourn._utils.bundled import find
from sojourn._utils.checks import whole
from sojourn._utils.executor import Executor, Processes, cores, executor_of
from sojourn._utils.progress import Progress, reporter
from sojourn._utils.provenance import as_json, versions
from sojourn.errors import InputError, ModelWarning, Note, count
from sojourn.language.document import Document, from_file, from_python
from sojourn.language.fields import Context, Spec, parse
from sojourn.language.location import LocatedInputError, at
from sojourn.study import grid
from sojourn.study.checkpoint import Checkpoint, Design
from sojourn.study.dependencies import Dependencies, Hashes, file_hashes, files_among
from sojourn.study.functions import FIELDS, fingerprint
from sojourn.study.results import RATIOS, StudyResults
from sojourn.study.scenario import Analysis, Replicate, Scenario
from sojourn.study.simulator import Settled, TrialSimulator
from sojourn.study.spec import Simulated, context_of

FORMAT_VERSION = 1
MAX_DATA_SETS = 5_000_000
# Data sets in one task: enough to make sending it cheap, and few enough to lose little to a kill.
_TOGETHER = 4


class _Heading(Spec):
    version: int = FORMAT_VERSION
    title: str = "A simulation study"
    description: str = ""
    replicates: int = 100
    draws: int = 0


class _Keys(Simulated, Analysis, _Heading):
    elsewhere = {
        "strategies": "A study has `arms`. If this is a model file, use `sojourn run`.",
        "scenarios": "Give them as an axis of `grid`, as in grid: {case: {NAME: {KEY: VALUE}}}.",
        "seed": "Give it to the run, as in --seed 1.",
        **dict.fromkeys(("curves", "structures", "selection"), "It goes under `model`."),
    }

    grid: Any = None


def _hash(value: Any) -> str:
    """Order is kept, since that of groups and methods matters."""
    return hashlib.sha256(json.dumps(value, default=fingerprint).encode()).hexdigest()


def _settled(_: None, simulator: TrialSimulator) -> Settled:
    return simulator._settled


def _replicates(
    run: tuple[int, int], task: tuple[Scenario, Settled, list[int], Hashes]
) -> dict[int, Replicate]:
    scenario, settled, numbers, files = task
    replicates = {number: scenario.replicate(settled, *run, number) for number in numbers}
    # Each replicate reads the model's files afresh, on whichever machine it runs.
    found = file_hashes(scenario)
    for name in (name for name in files if found.get(name) != files[name]):
        raise InputError(
            f"{scenario.document.source}: {name} has changed since the study started, or a worker "
            "lacks the same one at that path. Put it back, or on every worker, and run again."
        )
    return replicates


class Study:
    """Takes the keys of a study file as arguments. Files are found from the working folder."""

    def __init__(self, /, **keys: Any) -> None:
        self._read(Document(from_python(keys), "the study"), Path())

    @classmethod
    def _of(cls, document: Document, folder: Path) -> Self:
        study = cls.__new__(cls)
        study._read(document, folder)
        return study

    def _read(self, document: Document, folder: Path) -> None:
        self._document, content = document, document.content
        with document.located(), at():
            _Keys.known_keys(content)
            keys = {key: own for key, own in content.items() if key in _Heading.key_names()}
            self._heading: _Heading = parse(_Heading, keys, Context())
            if self._heading.version != FORMAT_VERSION:
                text = f"This Sojourn reads version {FORMAT_VERSION}. Upgrade it, or correct this."
                raise LocatedInputError(text, "version")
            context_of(content)
            self._axes = grid.axes_of(content)
        cells = grid.cells(document, self._axes)
        self._scenarios = [Scenario(own, folder, levels) for own, levels in cells]
        first = self._scenarios[0]
        for own in self._scenarios:
            if (list(own.methods), own.estimands) != (list(first.methods), first.estimands):
                raise InputError(
                    f"{own.document.source}: every scenario must have the same methods, and all or "
                    "none `utilities`."
                )

    def __repr__(self) -> str:
        scenarios = count(len(self._scenarios), "scenario")
        return f"<Study '{self.title}': {scenarios} by {', '.join(self.methods)}>"

    @property
    def title(self) -> str:
        return self._heading.title

    @property
    def methods(self) -> list[str]:
        return list(self._scenarios[0].methods)

    @property
    def scenarios(self) -> pd.DataFrame:
        """Each one's number, from 1, and its level on each axis."""
        rows = ({"scenario": i, **own.levels} for i, own in enumerate(self._scenarios, 1))
        return pd.DataFrame(rows)

    def _scenario(self, number: int) -> Scenario:
        if whole("scenario", number, 1) > len(self._scenarios):
            raise InputError(f"There is no scenario {number}. The last is {len(self._scenarios)}.")
        return self._scenarios[number - 1]

    def simulator(self, scenario: int = 1) -> TrialSimulator:
        return self._scenario(scenario).simulator

    def trial(self, scenario: int = 1, replicate: int = 1, seed: int = 1) -> pd.DataFrame:
        """The very data set that a run with this seed gives the methods."""
        own = self._scenario(scenario)
        return own.trial(own.simulator._settled, seed, whole("replicate", replicate, 1))

    def _design(self, seed: int, draws: int) -> Design:
        """The number of replicates is no part of it, and nor is which levels an axis has."""
        content, first = self._document.content, self._scenarios[0]
        left_out = (*_Heading.key_names(), "grid")
        parts = {k: v for k, v in content.items() if k not in left_out and v is not None}
        parts |= {"seed": seed, "draws": draws, "functions": first.functions}
        parts["grid"], scenarios = list(self._axes), {}
        for number, own in enumerate(self._scenarios, 1):
            table = own.simulator._table
            changes = [self._axes[axis][level] for axis, level in own.levels.items()]
            scenarios[number] = own.levels, _hash([changes, table and [table.ages, table.rates]])
        finder = Dependencies(first.functions)
        dependencies = dict(enumerate(map(finder.of, self._scenarios), 1))
        return Design({key: _hash(own) for key, own in parts.items()}, scenarios, dependencies)

    def run(
        self,
        replicates: int | None = None,
        seed: int = 1,
        *,
        draws: int | None = None,
        scenarios: Sequence[int] | None = None,
        checkpoint: str | PathLike[str] | None = None,
        workers: int | None = None,
        scheduler: Any = None,
        progress: Progress | None = None,
    ) -> StudyResults:
        """Try every method on every data set. With `draws`, structures also give intervals.

        `checkpoint` is a file in which work is saved as it goes, and from which it is resumed.
        Results depend on neither `workers`, the local processes, nor a Dask `scheduler`.
        """
        size = whole(
            "replicates", self._heading.replicates if replicates is None else replicates, 1
        )
        draws = whole("draws", self._heading.draws if draws is None else draws, 0)
        if draws == 1:
            raise InputError("One draw gives no interval. Ask for some hundreds, or for 0.")
        asked = range(1, len(self._scenarios) + 1) if scenarios is None else scenarios
        chosen = dict(
            sorted({n: self._scenario(n) for n in np.ravel(asked).tolist() or [0]}.items())
        )
        if size * len(chosen) > MAX_DATA_SETS:
            raise InputError(f"A study may have {MAX_DATA_SETS:,} data sets. Ask for fewer.")
        local = Processes(cores() if workers is None else whole("workers", workers, 1))
        design = self._design(whole("seed", seed, 0), draws)
        saved = Checkpoint(None if checkpoint is None else Path(checkpoint), design)
        with executor_of(scheduler, local) as executor:
            _work(chosen, size, (seed, draws), saved, executor, reporter(progress))
        results = self._results(chosen, size, saved, {"seed": seed, "draws": draws})
        for note in (note for note in results.notes if note.warning):
            warnings.warn(note.text, ModelWarning, stacklevel=2)
        return results

    def _results(
        self, chosen: dict[int, Scenario], size: int, saved: Checkpoint, run: dict[str, int]
    ) -> StudyResults:
        first, numbers = self._scenarios[0], range(1, size + 1)
        each = [[saved.replicates[scenario, n] for n in numbers] for scenario in chosen]

        def of(name: str, kind: type = float) -> Any:
            return np.array([[getattr(own, name) for own in row] for row in each], kind)

        # xarray would take sel(method=...) for an option of its own, and select nothing.
        dims = ("scenario", "replicate", "estimator", "estimand", "arm")
        values, ratios, settled = of("values"), of("ratios"), [saved.settled[n] for n in chosen]
        means = np.array([own.means for own in settled]).transpose(0, 2, 1)
        variables: dict[str, Any] = {
            **{name: (dims, values[:, :, :, i]) for i, name in enumerate(FIELDS)},
            "truth": (dims[:1] + dims[3:], np.dstack([means, means[..., 1:] - means[..., :1]])),
            "failure": (dims[:3], of("failures", object)),
            "families": (dims[:3], of("families", object)),
            **{name: (dims[:2], ratios[..., i]) for i, name in enumerate(RATIOS)},
            **{
                n: (dims[0], [getattr(own, n) for own in settled])
                for n in ("follow_up", "pps_factor")
            },
        }
        labels = (list(chosen), list(numbers), self.methods, first.estimands, first.arms)
        data = xr.Dataset(variables, dict(zip(dims, map(np.array, labels), strict=True)))
        notes = [*saved.notes, *_about_failures(data), *_about_scenarios(chosen, settled)]
        notes += (Note(text, warning=True) for text in self._document.doubts)
        record = {
            "title": self.title,
            "description": self._heading.description,
            "unit": first.spec.unit,
            **run,
            "levels": {axis: [own.levels[axis] for own in chosen.values()] for axis in self._axes},
            "study": json.loads(as_json(self._document.content)),
            "cpu_seconds": float(of("seconds").mean()),
            "notes": [vars(note) for note in dict.fromkeys(notes)],
            "versions": versions(),
        }
        return StudyResults(data, record)


def _calibrated(
    chosen: dict[int, Scenario], seed: int, saved: Checkpoint, executor: Executor
) -> dict[int, Settled]:
    """Also tries each different model once, which any scenario's data will do for."""
    place, first = next(iter(chosen.items()))
    known = saved.settled | {place: saved.settled.get(place) or first.simulator._settled}
    for scenario in {as_json(own.analysis.model): own for own in chosen.values()}.values():
        scenario.validate(known[place], seed)
    rest = {number: own.simulator for number, own in chosen.items() if number not in known}
    return known | dict(zip(rest, executor.map(_settled, None, rest.values()), strict=True))


def _check_workers(
    scenario: Scenario,
    settled: Settled,
    run: tuple[int, int],
    replicates: dict[int, Replicate],
    confirmed: set[str],
) -> None:
    """Stop if a method failed for want of something that this process has.

    `confirmed` gathers the reasons for which methods fail here too.
    """
    for number, replicate in replicates.items():
        for method, reason in replicate.setup_failures.items():
            if reason in confirmed:
                continue
            if method not in scenario.replicate(settled, *run, number).setup_failures:
                raise InputError(
                    f"'{list(scenario.methods)[method]}' fails on a worker, but not here: {reason} "
                    "Give every worker the files and modules that it needs, keep open files and "
                    "locks out of a registered class, or use one worker."
                )
            confirmed.add(reason)


def _work(
    chosen: dict[int, Scenario],
    size: int,
    run: tuple[int, int],
    saved: Checkpoint,
    executor: Executor,
    progress: Progress,
) -> None:
    tasks = []
    for scenario in chosen:
        left = [n for n in range(1, size + 1) if (scenario, n) not in saved.replicates]
        tasks += [(scenario, left[i : i + _TOGETHER]) for i in range(0, len(left), _TOGETHER)]
    if not tasks:
        return
    progress("Calibrating", 0)
    known = _calibrated(chosen, run[0], saved, executor)
    # Going through all the scenarios early shows a mistake in any of them early.
    tasks.sort(key=lambda task: task[1][0])
    items = (
        (chosen[n], known[n], numbers, files_among(saved.dependencies[n])) for n, numbers in tasks
    )
    confirmed: set[str] = set()
    for i, replicates in enumerate(executor.map(_replicates, run, items)):
        if executor.is_remote:
            _check_workers(chosen[tasks[i][0]], known[tasks[i][0]], run, replicates, confirmed)
        # Nothing is saved before the first result, so a mistake leaves no checkpoint in the way.
        saved.add(tasks[i][0], known[tasks[i][0]], replicates)
        progress("Simulating", (i + 1) / len(tasks))


def _about_failures(data: xr.Dataset) -> Iterator[Note]:
    for method in data.estimator.values:
        reasons = data.failure.sel(estimator=method).values.ravel()
        if len(failed := reasons[reasons != ""]):
            yield Note(
                f"'{method}' failed on {len(failed):,} of {len(reasons):,} data sets, which its "
                f"measures leave out. The first reason: {failed[0]}",
                warning=len(failed) > 0.01 * len(reasons),
            )
        own = data.sel(estimator=method)
        limits, estimates = (own[key].count("replicate") for key in ("lower", "estimate"))
        if ((limits > 0) & (limits < estimates)).any():
            text = "gave some estimates without an interval. Its coverage is of the rest."
            yield Note(f"'{method}' {text}", warning=True)


def _about_scenarios(chosen: dict[int, Scenario], settled: list[Settled]) -> Iterator[Note]:
    for scenario, own in zip(chosen.values(), settled, strict=True):
        yield from (Note(text, warning=True) for text in scenario.doubts())
        table = scenario.simulator._table
        yield from table.findings if table else ()
        if table and "female" in (truth := scenario.spec.truth).model_fields_set:
            yield from table.wrong_sex(truth.female, "the simulated patients")
        for endpoint, time in zip(("PFS", "OS"), own.landmarks, strict=False):
            if time is None:
                text = f"Where true {endpoint} never falls to the landmarks' level, it has none."
                yield Note(text, warning=True)


def load_study(source: str | PathLike[str]) -> Study:
    """Read a study file, or a bundled study by name. Any file that its `methods` name is run."""
    path = find(source, "study")
    return Study._of(from_file(path, "study"), path.parent)
