"""Variants that only repeat the results of another."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import xarray as xr

from sojourn._utils.arrays import Array
from sojourn.analysis.variants import scenarios
from sojourn.analysis.variants.totals import SolvedVariant
from sojourn.errors import Note, listing
from sojourn.estimation.fitted_model import FittedModel
from sojourn.language.cases import Case
from sojourn.results.axes import FAMILIES
from sojourn.specification.definition import Definition

#: These change what is made of the totals, and not the totals.
_JUDGING = ("willingness_to_pay", "strategies", "severity", "value_of_hope", "attributes", "mcda")


def are_alike(first: Array, second: Array) -> bool:
    """Say whether two arrays are equal but for rounding."""
    is_same_shape = first.shape == second.shape
    return is_same_shape and np.allclose(first, second, rtol=1e-10, atol=0, equal_nan=True)


def _sampled(definition: Definition, draws: int) -> dict[tuple[Case, str], Array]:
    """Draw each sampled parameter, by case and name. With no draws, take its point estimate."""
    return {
        (case, name): np.asarray(values)
        for case, scope in definition.parameters.scopes(draws).items()
        for name, values in scope.sampled.items()
    }


def _differ_in_draws(first: Definition, second: Definition) -> bool:
    """Say whether two models sample differently, which a run at the point estimates cannot show."""
    keys, other_keys = first.document.content, second.document.content
    if any(keys.get(key) is not other_keys.get(key) for key in ("trial", "networks")):
        return True
    if first.spec.uncertainty != second.spec.uncertainty:
        return True
    # A parameter whose estimate moved too has had its chance to show.
    before, after = _sampled(first, 0), _sampled(second, 0)
    moved = {key for key in before.keys() & after.keys() if not are_alike(before[key], after[key])}
    before, after = _sampled(first, 3), _sampled(second, 3)
    return not all(
        key in before and key in after and are_alike(before[key], after[key])
        for key in (before.keys() | after.keys()) - moved
    )


def repeats_base_case(base: SolvedVariant, scenario: SolvedVariant, has_draws: bool) -> bool:
    """Say whether a scenario's changes reach none of the results."""
    (first, before), (second, after) = base, scenario
    keys, other_keys = first.document.content, second.document.content
    return (
        # A structure that was not run might have shown the change.
        list(before) == list(first.spec.structures) == list(after) == list(second.spec.structures)
        and all(are_alike(before[name].totals, after[name].totals) for name in before)
        and first.willingness_to_pay == second.willingness_to_pay
        and all(keys.get(key) == other_keys.get(key) for key in _JUDGING)
        and (has_draws or not _differ_in_draws(first, second))
    )


def idle_axes(grid: xr.Dataset, model: FittedModel, has_draws: bool) -> Iterator[Note]:
    """Warn of an axis of the grid that changes nothing, or of a level that repeats another.

    `grid` has a dimension for each axis. A model that repeats another still counts in the average.
    """
    data, axes = grid.to_dataarray("outcome"), scenarios.axes_of(model.definition)
    is_whole = data.sizes["structure"] >= len(model.definition.spec.structures)
    for axis in axes:
        cells = {
            level: scenarios.at_level(model, axes, axis, level).definition for level in axis.levels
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
        if not is_whole:
            continue
        for a, b in pairs:
            first, second = (data.sel({axis.name: level}).values for level in (a, b))
            if np.isfinite(first).any() and are_alike(first, second):
                yield Note(
                    f"In the grid's '{axis.name}', '{b}' gives the same results as '{a}', which "
                    "then count twice in the average. Check its keys, or remove it.",
                    warning=True,
                )
