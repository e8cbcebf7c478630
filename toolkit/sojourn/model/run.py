"""One run: every structure and strategy, on the same draws."""

import hashlib
import json
import platform
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from sojourn.errors import FitError, InputError, Note
from sojourn.model import findings
from sojourn.model.assembly import Assembly
from sojourn.model.definition import Definition
from sojourn.model.draws import Draws
from sojourn.model.estimation import Estimation
from sojourn.model.evidence import evidence
from sojourn.model.remarks import about_definition
from sojourn.model.results import Results
from sojourn.model.solver import Solution, Solver, solve_all
from sojourn.version import __version__

#: Told what is being worked on, and the share of the run that is done.
Progress = Callable[[str, float], None]


def run(
    estimation: Estimation,
    names: Sequence[str],
    count: int,
    seed: int,
    threads: int,
    progress: Progress,
) -> Results:
    definition = estimation.definition
    draws = Draws(estimation, count, seed)
    progress("Fitting curves", 0)
    # Putting all draws together first finds every mistake before any long work starts.
    assembled, failures = {}, {}
    with np.errstate(all="ignore"):
        for name in names:
            try:
                assembled[name] = {
                    s: Assembly(draws, name, s, slice(None)) for s in definition.strategies
                }
            except FitError as error:
                failures[name] = str(error)
        if not assembled:
            reasons = " ".join(dict.fromkeys(failures.values()))
            raise FitError(f"{definition.document.source}: no structure could be run. {reasons}")
        notes = [Note(f"{name} was not run. {why}", warning=True) for name, why in failures.items()]
        notes += [
            *about_definition(definition),
            *estimation.notes(draws.used),
            *findings.about_inputs(draws),
        ]
    datasets, solved = {}, 0
    total = len(assembled) * len(definition.strategies) * max(count, 1)
    for name, parts in assembled.items():

        def done(rows: int, name: str = name) -> None:
            nonlocal solved
            solved += rows
            progress(name, solved / total)

        done(0)
        datasets[name] = _solve(draws, name, parts, threads, done)
        notes += findings.about_structure(name, datasets[name], parts)
    tables = {"parameters": draws.table(), **evidence(estimation, draws.used)}
    record = _record(definition, count, seed)
    record["notes"] = [vars(note) for note in dict.fromkeys(notes)]
    record["failures"] = failures
    return Results(datasets, tables, record)


def _solve(
    draws: Draws,
    name: str,
    parts: Mapping[str, Assembly],
    threads: int,
    done: Callable[[int], None],
) -> xr.Dataset:
    definition = draws.definition
    states, times, categories = (
        definition.states(name),
        definition.times,
        list(definition.spec.costs),
    )
    size = max(draws.count, 1)
    # Draws are last in memory, as the engine works, and second in the labelled view.
    dims = {
        "trace": ("state", "time"),
        "life_years": ("state",),
        "discounted_life_years": ("state",),
        "qalys": ("state",),
        "costs": ("category",),
        "error": (),
    }
    lengths = {"state": len(states), "time": len(times), "category": len(categories)}
    try:
        arrays = {
            k: np.empty((len(parts), *(lengths[d] for d in own), size)) for k, own in dims.items()
        }
    except (MemoryError, ValueError):
        gigabytes = 8e-9 * len(parts) * len(states) * len(times) * size
        raise InputError(
            f"Its trace needs {gigabytes:,.0f} GB. Use fewer draws or a longer step."
        ) from None
    solutions = [
        Solution(**{key: array[i] for key, array in arrays.items()}) for i in range(len(parts))
    ]
    solvers = [Solver(draws, *pair) for pair in zip(parts.values(), solutions, strict=True)]
    solve_all(solvers, threads, done)
    caps = list(solutions[0].caps.values())
    years = definition.estimates[definition.strategies[0]].years_per_unit
    for key, field in (("capped_from", "start"), ("capped_amount", "amount")):
        values = [[getattr(own.caps[cap.description], field) for cap in caps] for own in solutions]
        dims[key], arrays[key] = ("cap",), np.reshape(values, (len(parts), len(caps), size))
    arrays["capped_amount"] *= np.array([years if cap.in_time else 1 for cap in caps])[:, None]
    dataset = xr.Dataset(
        {key: (("strategy", *dims[key], "draw"), array) for key, array in arrays.items()},
        coords={
            "strategy": _labels(definition.strategies),
            "draw": np.arange(size),
            "time": ("time", times, {"unit": definition.unit}),
            "state": _labels(states),
            "category": _labels(categories),
            "cap": _labels([cap.description for cap in caps]),
            "cap_measure": ("cap", _labels(["years" if cap.in_time else "share" for cap in caps])),
        },
    )
    return dataset.transpose("strategy", "draw", "time", ...)


def _labels(names: Sequence[str]) -> np.ndarray:
    return np.array(names, dtype=str)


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
    inputs |= {f"parameters.{n}": table.digest for n, table in definition.parameters.tables.items()}
    return {
        "title": spec.title,
        "description": spec.description,
        "currency": spec.currency,
        "willingness_to_pay": definition.willingness_to_pay,
        "draws": count,
        "seed": seed,
        "model": json.loads(model),
        "inputs": inputs,
        "versions": _versions(),
    }
