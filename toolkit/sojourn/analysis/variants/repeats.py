"""Variants that only repeat the results of another."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np
import xarray as xr

from sojourn._utils.arrays import Array
from sojourn.analysis.variants import scenarios
from sojourn.analysis.variants.totals import Solved
from sojourn.errors import Note, listing
from sojourn.estimation.fitted_model import FittedModel
from sojourn.results.axes import FAMILIES
from sojourn.specification.definition import Definition

#: These change what is made of the totals, and not the totals.
_JUDGING = ("willingness_to_pay", "strategies", "severity", "value_of_hope", "attributes", "mcda")


def are_alike(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(
        first, second, rtol=1e-10, atol=0, equal_nan=True
    )


def _differ_in_draws(first: Definition, second: Definition) -> bool:
    """Whether they sample differently, which a run at the point estimates cannot show."""
    one, other = first.document.content, second.document.content
    if any(one.get(key) is not other.get(key) for key in ("trial", "networks")):
        return True
    if first.spec.uncertainty != second.spec.uncertainty:
        return True
    estimates, draws = (
        [
            {
                (case, name): np.asarray(values)
                for case, scope in each.parameters.scopes(size).items()
                for name, values in scope.sampled.items()
            }
            for each in (first, second)
        ]
        for size in (0, 3)
    )
    # A parameter whose estimate moved too has had its chance to show.
    return any(
        not (key in draws[0] and key in draws[1] and are_alike(draws[0][key], draws[1][key]))
        and (
            key not in estimates[0]
            or key not in estimates[1]
            or are_alike(estimates[0][key], estimates[1][key])
        )
        for key in draws[0].keys() | draws[1].keys()
    )


def repeats_base_case(
    base: tuple[Definition, Mapping[str, Solved]],
    scenario: tuple[Definition, Mapping[str, Solved]],
    has_draws: bool,
) -> bool:
    (first, before), (second, after) = base, scenario
    # A structure that was not run might have shown the change.
    if not (
        list(before) == list(first.spec.structures) == list(after) == list(second.spec.structures)
    ):
        return False
    one, other = first.document.content, second.document.content
    return (
        all(are_alike(before[name].totals, after[name].totals) for name in before)
        and first.willingness_to_pay == second.willingness_to_pay
        and all(one.get(key) == other.get(key) for key in _JUDGING)
        and (has_draws or not _differ_in_draws(first, second))
    )


def idle_axes(grid: xr.Dataset, estimation: FittedModel, has_draws: bool) -> Iterator[Note]:
    """`grid` has a dimension for each axis. A model that repeats another still counts as one."""
    data, axes = grid.to_dataarray("outcome"), scenarios.axes_of(estimation.definition)
    first = [next(iter(axis.levels)) for axis in axes]
    is_whole = data.sizes["structure"] >= len(estimation.definition.spec.structures)
    for place, axis in enumerate(axes):
        cells = {
            level: scenarios.single_change(
                estimation, axes, (*first[:place], level, *first[place + 1 :])
            ).definition
            for level in axis.levels
        }
        pairs = [
            (a, b)
            for a, b in combinations(axis.levels, 2)
            if has_draws or not _differ_in_draws(cells[a], cells[b])
        ]
        if not pairs:
            continue
        spread = data.max(axis.name) - data.min(axis.name)
        moved = (spread > 0).any([dim for dim in spread.dims if dim != "structure"])
        idle = data.structure.values[~moved.values].tolist()
        if not moved.any():
            yield Note(f"The grid's '{axis.name}' changes no result. Check its keys.", warning=True)
            continue
        if idle and axis.key != FAMILIES:
            text = f"The grid's '{axis.name}' changes nothing in {listing(idle)}."
            yield Note(f"{text} Give it the same change on their curves too.", warning=True)
        for a, b in pairs if is_whole else ():
            one, other = (data.sel({axis.name: level}).values for level in (a, b))
            if np.isfinite(one).any() and are_alike(one, other):
                yield Note(
                    f"In the grid's '{axis.name}', '{b}' gives the same results as '{a}', which "
                    "then count twice in the average. Check its keys, or remove it.",
                    warning=True,
                )
