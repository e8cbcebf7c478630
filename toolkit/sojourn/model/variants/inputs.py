"""A model's mean totals as some of its inputs take other values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn.arrays import Array
from sojourn.errors import InputError, suggest
from sojourn.model.batch import Batch, Plan
from sojourn.model.fitting.estimation import Estimation
from sojourn.model.parameters import Given
from sojourn.model.spec import ModelSpec
from sojourn.model.summary import OUTCOMES, cost_per_qaly, headline
from sojourn.model.variants.changes import value_at
from sojourn.model.variants.variant import variant

# These are read before anything is sampled, so their values cannot lie side by side.
_SETTLED_FIRST = ("population", "trial", "time")


def number_or_text(value: Any) -> float | str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | np.number):
        raise InputError(f"A value must be a number, or text such as `2 years`, not {value!r:.40}.")
    try:
        return float(value)
    except ValueError:
        return str(value)


def dotted(name: str) -> str:
    """`price[B]`, as results label it, is `price.B`."""
    return re.sub(r"\[(.*)\]$", lambda found: "." + found[1].replace(", ", "."), name)


def path_of(estimation: Estimation, name: str) -> str:
    """An input is a parameter, perhaps for one strategy, or any key by its dotted path."""
    definition = estimation.definition
    path = dotted(name)
    known = [*definition.spec.parameters]
    if any(path == own or path.startswith(f"{own}.") for own in known):
        path = f"parameters.{path}"
    elif path.partition(".")[0] not in ModelSpec.key_names():
        hint = suggest(name, known)
        raise InputError(f"'{name}' is neither a parameter nor a key such as time.horizon. {hint}")
    cases = (*definition.strategies, *definition.population.subgroups)
    if (
        id(value_at(definition.document.content, path, cases))
        in definition.parameters.context.mappings
    ):
        raise InputError(
            f"'{name}' differs by strategy. Say whose to vary, as in "
            f"'{name}.{definition.strategies[-1]}'."
        )
    return path


def means(estimation: Estimation, plan: Plan, given: Given | None = None) -> pd.DataFrame:
    """A row for each structure and strategy, at each `point` of `given` or else at one."""
    definition, frames = estimation.definition, []
    size = max(map(len, (given or {}).values()), default=1)
    if given and size > 1 and _simulates(estimation, plan):
        # Each row of draws has its own random numbers, and here they must be the same.
        points = ({key: own[i : i + 1] for key, own in given.items()} for i in range(size))
        return pd.concat(
            means(estimation, plan, own).assign(point=i) for i, own in enumerate(points)
        )
    with definition.document.located():
        batch = Batch(estimation, plan, given)
        batch.require_one()
        totals = {own.name: headline(own.run(plan.executor)) for own in batch.runners}
    for name, values in totals.items():
        values = values.mean(axis=2, keepdims=True) if plan.count else values
        price = np.nan if definition.willingness_to_pay is None else definition.willingness_to_pay
        qalys, cost = values[1:] - values[1:, :1]
        benefit = price * qalys - cost
        columns = dict(zip(OUTCOMES, values, strict=True)) | {
            "incremental_qalys": qalys,
            "incremental_cost": cost,
            "icer_vs_comparator": cost_per_qaly(cost, qalys),
            "incremental_net_benefit": benefit,
            "best": benefit == benefit.max(axis=0),
        }
        labels = {
            "point": np.repeat(range(size), len(definition.strategies)),
            "structure": name,
            "strategy": definition.strategies * size,
        }
        frames.append(pd.DataFrame(labels | {key: own.T.ravel() for key, own in columns.items()}))
    return pd.concat(frames, ignore_index=True)


def _simulates(estimation: Estimation, plan: Plan) -> bool:
    structures = estimation.definition.spec.structures
    engines = (plan.request.engine or structures[name].engine for name in plan.names(estimation))
    return "microsim" in engines


def means_at(
    estimation: Estimation, plan: Plan, inputs: Mapping[str, Sequence[float | str]]
) -> pd.DataFrame:
    """At point i, every input has its value i."""
    parameters, cases = estimation.definition.parameters, estimation.definition.estimates
    plan, given = replace(plan, chooser=estimation), dict[Any, Array]()
    for name in filter(parameters.is_part, inputs):
        if plan.count or any(isinstance(value, str) for value in inputs[name]):
            raise InputError(f"'{name}' is sampled with others, so takes numbers, and `draws=0`.")
        given |= parameters.with_part(name, dict.fromkeys(cases, np.array(inputs[name])))
    paths = {path_of(estimation, n): own for n, own in inputs.items() if not parameters.is_part(n)}
    size = len(next(iter(inputs.values())))
    if not plan.count and (together := _side_by_side(estimation, paths)) is not None:
        try:
            return means(together[0], plan, {**given, **together[1]})
        except InputError:
            pass  # Taken one at a time, the error can name the value.
    frames = []
    for i in range(size):
        changes = {path: values[i] for path, values in paths.items()}
        label = "with " + " and ".join(f"{name} at {values[i]}" for name, values in inputs.items())
        own = {key: values[i : i + 1] for key, values in given.items()}
        frames.append(means(variant(estimation, [changes], label), plan, own).assign(point=i))
    return pd.concat(frames, ignore_index=True)


def _side_by_side(
    estimation: Estimation, paths: Mapping[str, Sequence[float | str]]
) -> tuple[Estimation, Given] | None:
    """Where an input could be sampled, its values can stand in for draws, and be solved at once."""
    changes: dict[str, Any] = {}
    given: dict[Any, Array] = {}
    for i, (path, values) in enumerate(paths.items()):
        if path.startswith(_SETTLED_FIRST) or any(isinstance(value, str) for value in values):
            return None
        name = f"the_value_of_input_{i}"
        changes[f"parameters.{name}"] = {"uniform": {"min": values[0], "max": values[0]}}
        changes[path] = name
        given |= {(name, case): np.array(values) for case in estimation.definition.estimates}
    try:
        return variant(estimation, [changes], ""), given
    except InputError:
        return None
