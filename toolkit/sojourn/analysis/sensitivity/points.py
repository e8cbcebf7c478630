"""A model's mean totals at several points, each of which gives some inputs other values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.analysis.model_run import ModelRun, RunOptions
from sojourn.analysis.sensitivity.inputs import Typed, path_of
from sojourn.analysis.variants.new_warnings import VariantWarnings
from sojourn.analysis.variants.variant import variant
from sojourn.errors import InputError, Note
from sojourn.estimation.fitted_model import FittedModel
from sojourn.notes import review
from sojourn.results.summary import OUTCOMES, cost_per_qaly, headline
from sojourn.simulation.structure_run import StructureResult
from sojourn.specification.parameters import Given

# These are read before anything is sampled, so their values cannot lie side by side.
_SETTLED_FIRST = ("population", "trial", "time")
# Of more points than this that are solved together, only the extremes are reviewed one by one.
_MAX_REVIEWED = 6

Values = Mapping[str, Sequence[float | str]]


@dataclass(frozen=True)
class Points:
    """Some points that were solved together, in place of draws."""

    #: Their numbers.
    numbers: Sequence[int]
    model_run: ModelRun
    results: Mapping[str, StructureResult]

    def notes(
        self, number: int | None = None, alone: ModelRun | None = None
    ) -> dict[str, list[Note]]:
        """On each structure: at them all, or at one, for which `alone` is the unsolved model."""
        typical = {run.name: run.typical for run in (alone or self.model_run).structures}
        found = {}
        for run in self.model_run.structures:
            result = self.results[run.name]
            if number is not None and len(self.numbers) > 1:
                draw = list(self.numbers).index(number)
                result = replace(result, data=result.data.isel(draw=[draw]))
            found[run.name] = review.about_results(run, result, typical=typical.get(run.name))
        return found

    def means(self) -> pd.DataFrame:
        """A row for each structure, strategy and `point`."""
        definition, frames = self.model_run.definition, []
        price = np.nan if definition.willingness_to_pay is None else definition.willingness_to_pay
        for name, result in self.results.items():
            values = headline(result.data)
            values = values.mean(axis=2, keepdims=True) if self.model_run.draws.count else values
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
                "point": np.repeat(self.numbers, len(definition.strategies)),
                "structure": name,
                "strategy": definition.strategies * len(self.numbers),
            }
            frames.append(pd.DataFrame(labels | {key: v.T.ravel() for key, v in columns.items()}))
        return pd.concat(frames, ignore_index=True)


def at_points(given: Given, numbers: Sequence[int]) -> Given:
    return {key: values[list(numbers)] for key, values in given.items()}


def solve(
    estimation: FittedModel,
    options: RunOptions,
    given: Given | None = None,
    numbers: Sequence[int] = (0,),
) -> Iterator[Points]:
    """The points of `given` that have these numbers; without it, the model as it stands."""
    # Each row of a microsimulation's draws has its own random numbers, and here they must not.
    is_apart = len(numbers) > 1 and _simulates(estimation, options)
    for together in ([number] for number in numbers) if is_apart else [numbers]:
        model_run = ModelRun(estimation, options, at_points(given or {}, together))
        model_run.require_one()
        yield Points(together, model_run, model_run.solve())


def means(estimation: FittedModel, options: RunOptions) -> pd.DataFrame:
    return next(solve(estimation, options)).means()


def _simulates(estimation: FittedModel, options: RunOptions) -> bool:
    structures = estimation.definition.spec.structures
    engines = (
        options.solver.engine or structures[name].engine
        for name in options.structures_of(estimation.definition)
    )
    return "microsim" in engines


def means_at(
    estimation: FittedModel,
    options: RunOptions,
    inputs: Values,
    warnings: VariantWarnings | None = None,
) -> pd.DataFrame:
    """At point i, every input has its value i. `warnings` gains those of the values as typed."""
    parameters, cases = estimation.definition.parameters, estimation.definition.estimates
    options, given = replace(options, chooser=estimation), dict[Any, Array]()
    for name in filter(parameters.is_part, inputs):
        if options.draws or any(isinstance(value, str) for value in inputs[name]):
            raise InputError(f"'{name}' is sampled with others, so takes numbers, and `draws=0`.")
        given |= parameters.with_part(name, dict.fromkeys(cases, np.array(inputs[name])))
    paths = {path_of(estimation, n): v for n, v in inputs.items() if not parameters.is_part(n)}
    numbers = range(len(next(iter(inputs.values()))))

    def label(i: int) -> str:
        return "with " + " and ".join(f"{n} at {_written(v[i])}" for n, v in inputs.items())

    def changed(i: int) -> FittedModel:
        return variant(estimation, [{p: _written(v[i]) for p, v in paths.items()}], label(i))

    def review_points(
        points: Points, chosen: Sequence[int], model: Callable[[int], ModelRun]
    ) -> None:
        for i in (i for i in chosen if i in points.numbers and warnings is not None):
            assert warnings is not None
            try:
                alone = model(i)
                found = warnings.new_in(alone, points.notes(i, alone))
            except InputError as error:
                found = {("", "refused"): f"A scenario would be refused. {reason(error)}"}
            warnings.add(f"the sensitivity analysis {label(i)}", found)

    def unsolved(i: int) -> ModelRun:
        return ModelRun(changed(i), options, at_points(given, [i]))

    typed = [i for i in numbers if all(isinstance(v[i], Typed | str) for v in inputs.values())]
    if not options.draws and (together := _side_by_side(estimation, paths)) is not None:
        try:
            frames = []
            for points in solve(together[0], options, {**given, **together[1]}, numbers):
                frames.append(points.means())
                review_points(points, _extremes(inputs, typed), unsolved)
            return pd.concat(frames, ignore_index=True)
        except InputError:
            pass  # Taken one at a time, the error can name the value.
    frames = []
    for i in numbers:
        (points,) = solve(changed(i), options, given, [i])
        frames.append(points.means())
        review_points(points, typed, lambda _: points.model_run)  # noqa: B023
    return pd.concat(frames, ignore_index=True)


def reason(error: InputError) -> str:
    """An error's keys and its cause, without its file and line."""
    return str(error).partition(" (")[2].replace("): ", ": ", 1) or str(error)


def _written(value: float | str) -> Any:
    return value.written if isinstance(value, Typed) else value


def _extremes(inputs: Values, numbers: list[int]) -> list[int]:
    if len(numbers) <= _MAX_REVIEWED:
        return numbers
    ends = [(values, {min(values), max(values)}) for values in inputs.values()]
    return [i for i in numbers if all(values[i] in limits for values, limits in ends)]


def _side_by_side(estimation: FittedModel, paths: Values) -> tuple[FittedModel, Given] | None:
    """Where an input could be sampled, its values can stand in for draws, and be solved at once."""
    changes: dict[str, Any] = {}
    given: dict[Any, Array] = {}
    for i, (path, values) in enumerate(paths.items()):
        if path.startswith(_SETTLED_FIRST) or any(isinstance(value, str) for value in values):
            return None
        name, first = f"the_value_of_input_{i}", float(values[0])
        changes[f"parameters.{name}"] = {"uniform": {"min": first, "max": first}}
        changes[path] = name
        given |= {(name, case): np.array(values) for case in estimation.definition.estimates}
    try:
        return variant(estimation, [changes], ""), given
    except InputError:
        return None
