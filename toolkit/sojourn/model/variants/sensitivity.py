"""One-way and two-way sensitivity analysis, and the values at which a decision flips."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from sojourn.arrays import Array
from sojourn.errors import InputError, listing
from sojourn.model.batch import Plan
from sojourn.model.fitting.estimation import Estimation
from sojourn.model.variants.inputs import dotted, means, means_at, number_or_text, path_of
from sojourn.model.variants.scenarios import BASE_CASE

MOST_POINTS = 10_000
_SCAN, _STRAIGHT = 17, 1e-4


def checked(estimation: Estimation, given: Any, kind: str) -> dict[str, list[float | str]]:
    """`kind` is the analysis."""
    if not isinstance(given, Mapping):
        raise InputError("Give each input with its values, as in {price: [1000, 5000]}.")
    found = {}
    for name, values in given.items():
        if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise InputError(f"Give '{name}' a list of values, as in [1000, 5000].")
        path_of(estimation, str(name))
        own = found[str(name)] = list(map(number_or_text, values))
        numbers = [value for value in own if isinstance(value, float)]
        if not np.isfinite(numbers).all() or len(own) > MOST_POINTS:
            raise InputError(f"The values of '{name}' must be finite, and {MOST_POINTS:,} at most.")
        if kind == "threshold" and not (len(own) == len(numbers) == 2 and numbers[0] < numbers[1]):
            raise InputError(
                f"Give '{name}' two numbers to search between, the lower first. Times are in the "
                "model's unit."
            )
    if kind == "two_way" and (
        len(found) != 2 or np.prod([*map(len, found.values())]) > MOST_POINTS
    ):
        raise InputError(f"Give two inputs, with {MOST_POINTS:,} pairs of values at most.")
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


def one_way(estimation: Estimation, plan: Plan, inputs: Any, limits: bool) -> pd.DataFrame:
    """With `limits`, each sampled parameter that `inputs` leaves out goes to its 95% limits."""
    inputs = checked(estimation, inputs, "one_way")
    paths = {path_of(estimation, name) for name in inputs}
    sampled = {
        label: own
        for label, own in (estimation.definition.parameters.limits() if limits else ())
        if f"parameters.{dotted(label)}" not in paths
    }
    given: dict[Any, Array] = {}
    for i, own in enumerate(sampled.values()):
        for key, values in own.items():
            given.setdefault(key, np.full(1 + 2 * len(sampled), np.nan))[1 + 2 * i : 3 + 2 * i] = (
                values
            )
    names = [BASE_CASE, *(label for label in sampled for _ in range(2))]
    values = np.concatenate([[np.nan], *(next(iter(own.values())) for own in sampled.values())])
    frames = [_labelled(means(estimation, plan, given), input=names, value=values)]
    for name, levels in inputs.items():
        table = means_at(estimation, plan, {name: levels})
        frames.append(_labelled(table, input=[name] * len(levels), value=levels))
    return _tidy(pd.concat(frames, ignore_index=True), "value")


def two_way(estimation: Estimation, plan: Plan, inputs: Any) -> pd.DataFrame:
    inputs = checked(estimation, inputs, "two_way")
    (first, second), values = inputs, list(zip(*product(*inputs.values()), strict=True))
    table = means_at(estimation, plan, {first: values[0], second: values[1]})
    table = _labelled(table, input_1=first, value_1=values[0], input_2=second, value_2=values[1])
    return _tidy(table, "value_1", "value_2")


def threshold(estimation: Estimation, plan: Plan, inputs: Any) -> pd.DataFrame:
    """A structure in which the decision never flips has one row, with no value."""
    rows, strategies = [], estimation.definition.strategies
    for name, ends in checked(estimation, inputs, "threshold").items():

        def benefits(values: Array, only: Plan = plan, name: str = name) -> dict[str, Array]:
            """By structure, (value, strategy)."""
            table = means_at(estimation, only, {name: values.tolist()}).sort_values(
                "point", kind="stable"
            )
            each = table.groupby("structure", sort=False).incremental_net_benefit
            return {key: own.to_numpy().reshape(len(values), -1) for key, own in each}

        # A price acts in a straight line, which three values show. Their spacing is uneven, or
        # the middle of a symmetric curve would pass.
        values = np.interp([0, 0.38, 1], [0, 1], np.array(ends, float))
        for structure, found in benefits(values).items():
            alone = replace(plan, structures=[structure])
            flips = list(_flips(values, found, lambda x: benefits(x, alone)[structure]))  # noqa: B023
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
