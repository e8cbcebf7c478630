"""One-way and two-way sensitivity analysis, and the values at which a decision flips."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.analysis.model_run import RunOptions
from sojourn.analysis.sensitivity.inputs import Typed, number_or_text, path_of
from sojourn.analysis.sensitivity.limits import Limits
from sojourn.analysis.sensitivity.points import Values, means_at
from sojourn.analysis.variants.new_warnings import VariantWarnings
from sojourn.analysis.variants.repeats import are_alike
from sojourn.errors import InputError, listing
from sojourn.estimation.fitted_model import FittedModel
from sojourn.language.fields import Context, expression
from sojourn.results.summary import OUTCOMES

MAX_POINTS = 10_000
_SCAN, _STRAIGHT = 17, 1e-4


def _as_number(estimation: FittedModel, value: float | str) -> float | str:
    """A length of time, in the model's unit. Other text stays as it is."""
    definition = estimation.definition
    with suppress(InputError):
        if isinstance(value, str):
            duration = expression(value, Context(unit=definition.unit), (), duration=True)
            return Typed.of(definition.fixed(duration), value)
    return value


def checked(estimation: FittedModel, given: Any, kind: str) -> dict[str, list[float | str]]:
    """`kind` is the analysis."""
    if not isinstance(given, Mapping):
        raise InputError("Give each input with its values, as in {price: [1000, 5000]}.")
    found = {}
    for name, values in given.items():
        if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise InputError(f"Give '{name}' a list of values, as in [1000, 5000].")
        path_of(estimation, str(name))
        own = found[str(name)] = list(map(number_or_text, values))
        if kind == "threshold":
            own = found[str(name)] = [_as_number(estimation, value) for value in own]
        numbers = [value for value in own if isinstance(value, float)]
        if not np.isfinite(numbers).all() or len(own) > MAX_POINTS:
            raise InputError(f"The values of '{name}' must be finite, and {MAX_POINTS:,} at most.")
        if kind == "threshold" and not (len(own) == len(numbers) == 2 and numbers[0] < numbers[1]):
            raise InputError(
                f"Give '{name}' two numbers to search between, the lower first. A time may have "
                "its unit, as in `2 years`."
            )
    if kind == "two_way" and (len(found) != 2 or np.prod([*map(len, found.values())]) > MAX_POINTS):
        raise InputError(f"Give two inputs, with {MAX_POINTS:,} pairs of values at most.")
    definition = estimation.definition
    if kind == "two_way":
        outer, inner = sorted(f"{path_of(estimation, name)}." for name in found)
        wholes = {definition.parameters.whole_of(name) for name in found}
        if inner.startswith(outer) or (len(wholes) == 1 and None not in wholes):
            raise InputError(f"One of {listing(found)} moves the other. Give two separate inputs.")
    if kind == "threshold" and (
        definition.willingness_to_pay is None or len(definition.strategies) < 2
    ):
        raise InputError("A threshold needs a `willingness_to_pay`, and two strategies or more.")
    return found


def _labelled(table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    """With each point's labels in place of its number."""
    table = table.sort_values("point", kind="stable", ignore_index=True)
    return pd.concat(
        [pd.DataFrame(labels).iloc[table.pop("point")].reset_index(drop=True), table], axis=1
    )


def _tidy(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """A column of values is all numbers, or else all text."""
    for column in columns:
        if any(isinstance(value, str) for value in table[column]):
            table[column] = [
                "" if pd.isna(v) else v if isinstance(v, str) else f"{v:.12g}"
                for v in table[column]
            ]
    return table


def _varied(
    estimation: FittedModel, options: RunOptions, inputs: Values, warnings: VariantWarnings
) -> pd.DataFrame:
    """The means at each point, with a warning of any input that makes no difference."""
    table = means_at(estimation, options, inputs, warnings)
    points = pd.DataFrame({name: list(map(str, values)) for name, values in inputs.items()})
    joined = table.filter(["structure", "strategy", *OUTCOMES, "incremental_net_benefit"]).fillna(0)
    # A structure that was not run might have shown the difference.
    is_whole = table.structure.nunique() == len(estimation.definition.spec.structures)
    for name in (name for name in inputs if is_whole and points[name].nunique() > 1):
        others = [points[other].to_numpy()[table.point] for other in inputs if other != name]
        groups = joined.groupby(["structure", "strategy", *others])
        if are_alike(groups.min().to_numpy(), groups.max().to_numpy()):
            warnings.say(
                f"The sensitivity analysis of '{name}' gives the same results at every value. "
                "Check that this is the input that the model uses."
            )
    return table


def one_way(
    estimation: FittedModel,
    options: RunOptions,
    inputs: Any,
    limits: bool,
    warnings: VariantWarnings,
) -> pd.DataFrame:
    """With `limits`, each sampled parameter that `inputs` leaves out goes to its 95% limits."""
    inputs = checked(estimation, inputs, "one_way")
    paths = {path_of(estimation, name) for name in inputs}
    sampled = Limits(estimation, options, paths if limits else None)
    frames = [_labelled(sampled.means(warnings), input=sampled.names, value=sampled.values)]
    for name, levels in inputs.items():
        table = _varied(estimation, options, {name: levels}, warnings)
        frames.append(_labelled(table, input=[name] * len(levels), value=levels))
    return _tidy(pd.concat(frames, ignore_index=True), "value")


def two_way(
    estimation: FittedModel, options: RunOptions, inputs: Any, warnings: VariantWarnings
) -> pd.DataFrame:
    inputs = checked(estimation, inputs, "two_way")
    (first, second), values = inputs, list(zip(*product(*inputs.values()), strict=True))
    table = _varied(estimation, options, {first: values[0], second: values[1]}, warnings)
    table = _labelled(table, input_1=first, value_1=values[0], input_2=second, value_2=values[1])
    return _tidy(table, "value_1", "value_2")


def _benefits(table: pd.DataFrame) -> dict[str, Array]:
    """By structure, (point, strategy)."""
    each = table.sort_values("point", kind="stable").groupby("structure", sort=False)
    size = table.point.nunique()
    return {name: rows.to_numpy().reshape(size, -1) for name, rows in each.incremental_net_benefit}


def threshold(
    estimation: FittedModel, options: RunOptions, inputs: Any, warnings: VariantWarnings
) -> pd.DataFrame:
    """A structure in which the decision never flips has one row, with no value."""

    def scan(name: str, structure: str, values: Array) -> Array:
        alone = replace(options, structures=[structure])
        return _benefits(means_at(estimation, alone, {name: values.tolist()}))[structure]

    rows, strategies = [], estimation.definition.strategies
    for name, ends in checked(estimation, inputs, "threshold").items():
        # A price acts in a straight line, which three values show. Their spacing is uneven, or
        # the middle of a symmetric curve would pass.
        values = np.interp([0, 0.38, 1], [0, 1], np.array(ends, float))
        table = _varied(estimation, options, {name: [ends[0], float(values[1]), ends[1]]}, warnings)
        for structure, found in _benefits(table).items():
            flips = list(_flips(values, found, partial(scan, name, structure)))
            first = found[0].argmax()
            for value, below, above in flips or [(np.nan, first, first)]:
                rows.append((name, structure, value, strategies[below], strategies[above]))
    return pd.DataFrame(rows, columns=["input", "structure", "value", "best_below", "best_above"])


def _flips(
    values: Array, found: Array, benefits: Callable[[Array], Array]
) -> Iterator[tuple[float, int, int]]:
    tolerance = _STRAIGHT * np.ptp(found, axis=0).max() + 1e-12 * np.abs(found).max()
    line = found[0] + (found[2] - found[0]) * ((values[1] - values[0]) / (values[2] - values[0]))
    if np.abs(found[1] - line).max() <= tolerance:
        yield from _on_lines(values[0], values[2], found[0], found[2])
        return
    # Three scans, each within a stretch of the last, leave one short enough to be straight.
    stretches = [(values[0], values[2], found[0], found[2])]
    for _ in range(3):
        scans = [np.linspace(low, high, _SCAN) for low, high, *_ in stretches]
        stretches = [
            (low, high, first, last)
            for scan in scans
            for (low, first), (high, last) in pairwise(zip(scan, benefits(scan), strict=True))
            if first.argmax() != last.argmax()
        ]
    for stretch in stretches:
        yield from _on_lines(*stretch)


def _on_lines(
    low: float, high: float, first: Array, last: Array
) -> Iterator[tuple[float, int, int]]:
    """Where the highest of some straight lines changes."""
    slopes, best = last - first, int(first.argmax())
    while True:
        with np.errstate(all="ignore"):
            meets = np.where(
                slopes > slopes[best], (first[best] - first) / (slopes - slopes[best]), np.inf
            )
        following = int(np.lexsort((-slopes, meets))[0])
        if not meets[following] < 1:
            return
        yield low + (high - low) * meets[following], best, following
        best = following
