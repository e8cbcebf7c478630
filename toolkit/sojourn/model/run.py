"""One run: every structure and strategy, on the same draws."""

import hashlib
import json
import platform
from collections.abc import Callable, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from sojourn.errors import FitError, InputError, Note
from sojourn.model import findings
from sojourn.model.definition import Definition
from sojourn.model.draws import Draws
from sojourn.model.engine_findings import about_engine
from sojourn.model.estimation import Estimation
from sojourn.model.evidence import evidence
from sojourn.model.remarks import about_definition
from sojourn.model.results import Results
from sojourn.model.solving.runner import Request, Runner
from sojourn.version import __version__

#: Told what is being worked on, and the share of the run that is done.
Progress = Callable[[str, float], None]


def run(
    estimation: Estimation,
    names: Sequence[str],
    count: int,
    seed: int,
    request: Request,
    threads: int,
    progress: Progress,
) -> Results:
    definition = estimation.definition
    draws = Draws(estimation, count, seed)
    progress("Fitting curves", 0)
    runners, failures = [], {}
    with np.errstate(all="ignore"):
        for name in names:
            try:
                runners.append(Runner(draws, name, request))
            except FitError as error:
                failures[name] = str(error)
        if not runners:
            reasons = " ".join(dict.fromkeys(failures.values()))
            raise FitError(f"{definition.document.source}: no structure could be run. {reasons}")
        engines = {runner.engine for runner in runners}
        if "microsim" not in {*engines, request.engine} and not failures:
            _refuse_unused(request)
        notes = [Note(f"{name} was not run. {why}", warning=True) for name, why in failures.items()]
        notes += [
            *about_definition(definition),
            *estimation.notes(draws.used),
            *findings.about_inputs(draws),
        ]
    datasets, found, tables = {}, {}, dict[str, pd.DataFrame]()
    for i, runner in enumerate(runners):

        def done(share: float, i: int = i) -> None:
            progress(runners[i].name, (i + share) / len(runners))

        done(0)
        data = datasets[runner.name] = runner.run(threads, done)
        with np.errstate(all="ignore"):
            found[runner.name] = [
                *findings.about_structure(data, runner.typical),
                *about_engine(runner, data, is_alone=request.engine not in engines),
            ]
        if runner.simulation is not None:
            tables |= {
                f"{kind}_{i}": own for kind, own in runner.simulation.records.tables().items()
            }
    notes += findings.named(found)
    tables |= {"parameters": draws.table(), **evidence(estimation, draws.used)}
    record = _record(definition, count, seed)
    record["notes"] = [vars(note) for note in dict.fromkeys(notes)]
    record["failures"] = failures
    return Results(datasets, tables, record)


def _refuse_unused(request: Request) -> None:
    for name in ("patients", "per_patient", "histories"):
        if getattr(request, name):
            raise InputError(
                f"`{name}` is for a microsimulation, and no structure here is one. Ask for the "
                "engine `microsim` too."
            )


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pandas", "xarray")}
    return {"sojourn": __version__, "python": platform.python_version(), **libraries}


def _record(definition: Definition, count: int, seed: int) -> dict[str, Any]:
    spec = definition.spec
    # A DataFrame is patient data, so only its hash is kept.
    model = json.dumps(
        definition.document.content, default=lambda value: f"<{type(value).__name__}>"
    )
    inputs = {"model": definition.document.digest or hashlib.sha256(model.encode()).hexdigest()}
    for key, table in (("trial", definition.trial), ("life_table", definition.life_table)):
        if table is not None:
            inputs[key] = table.digest
    if (patients := definition.population.spec.table) is not None:
        inputs["population"] = patients.table.digest
    inputs |= {f"parameters.{n}": table.digest for n, table in definition.parameters.tables.items()}
    return {
        "title": spec.title,
        "description": spec.description,
        "currency": spec.currency,
        "willingness_to_pay": definition.willingness_to_pay,
        "subgroups": [name for name in definition.population.subgroups if name],
        "draws": count,
        "seed": seed,
        "model": json.loads(model),
        "inputs": inputs,
        "versions": _versions(),
    }
