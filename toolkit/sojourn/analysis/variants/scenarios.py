"""A model's named scenarios and its grid, as variants and as results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from sojourn.analysis.variants.totals import Solved
from sojourn.analysis.variants.variant import variant, with_severity_rate
from sojourn.decision.comparison import ALL_CHOICES, EVERYTHING, PARAMETERS
from sojourn.errors import InputError, listing, suggest
from sojourn.estimation.fitted_model import FittedModel
from sojourn.language.location import at
from sojourn.results.axes import BASE_CASE, CURVE_CHOICE, FAMILIES, OF_FAMILY
from sojourn.results.summary import OUTCOMES
from sojourn.specification.curve_spec import Fitted
from sojourn.specification.definition import Definition

MAX_CELLS = 2000
_TAKEN = {"structure", "strategy", "draw", "weight", CURVE_CHOICE, PARAMETERS, ALL_CHOICES}
_TAKEN |= {EVERYTHING, "data", "loglik", "aic", "bic", "best", "loss", *OUTCOMES}
_TAKEN |= {"variant", "model", "status", "icer", "outcome"}


@dataclass(frozen=True)
class Axis:
    name: str
    #: Its key in the grid.
    key: str
    #: Each level's changes.
    levels: Mapping[str, Mapping[str, Any]]


def scenario(estimation: FittedModel, name: str) -> FittedModel:
    scenarios = estimation.definition.spec.scenarios
    if not isinstance(name, str) or name not in scenarios:
        raise InputError(f"The model has no scenario '{name}'. {suggest(name, scenarios)}")
    changes = [{"title": f"{estimation.definition.spec.title}: {name}", **scenarios[name]}]
    return estimation.once(
        ("scenario", name),
        lambda: with_severity_rate(
            variant(estimation, changes, f"scenario '{name}'", ("scenarios", name)), estimation
        ),
    )


def _family_axis(definition: Definition, curve: str, families: list[Any]) -> Axis:
    given = definition.document.content.get("curves") or {}
    fitted = [name for name in given if isinstance(definition.spec.curves[name], Fitted)]
    if curve not in fitted:
        raise InputError(f"'{curve}' is not one of the fitted curves. {suggest(curve, fitted)}")
    levels = {}
    for family in families:
        keys = dict(family) if isinstance(family, dict) else {"family": family}
        options = ", ".join(
            f"{k}: {'none' if v is None else v}" for k, v in keys.items() if k != "family"
        )
        if not isinstance(name := keys.get("family"), str):
            raise InputError("Give each as a family's name, or as in {family: spline, knots: 2}.")
        levels[f"{name} ({options})" if options else name] = {"curves": {curve: keys}}
    return Axis(curve + OF_FAMILY, FAMILIES, levels)


def axes_of(definition: Definition) -> list[Axis]:
    axes = []
    for key, levels in definition.spec.grid.items():
        with at("grid", key, rooted=True):
            if key in _TAKEN or key.endswith(OF_FAMILY):
                hint = " A grid runs every structure." if key == "structure" else ""
                raise InputError(f"An axis cannot be called '{key}'. Choose another name.{hint}")
            if key != FAMILIES:
                axes.append(Axis(key, key, levels))
        for curve, families in levels.items() if key == FAMILIES else ():
            with at("grid", key, curve, rooted=True):
                axes.append(_family_axis(definition, curve, families))
    with at("grid", rooted=True):
        if (cells := prod(len(axis.levels) for axis in axes)) > MAX_CELLS:
            raise InputError(f"It has {cells:,} cells, and may have {MAX_CELLS:,}. List fewer.")
    return axes


def cell(
    estimation: FittedModel, axes: Sequence[Axis], levels: Sequence[str]
) -> tuple[str, FittedModel]:
    pairs = list(zip(axes, levels, strict=True))
    label = "the grid at " + ", ".join(f"{axis.name} '{level}'" for axis, level in pairs)
    path = ("grid", axes[0].key) if len(axes) == 1 else ("grid",)
    found = variant(estimation, [axis.levels[level] for axis, level in pairs], label, path)
    before, after = estimation.definition, found.definition
    for key in ("strategies", "willingness_to_pay"):
        if getattr(before, key) != getattr(after, key):
            raise InputError(
                f"{after.document.source}: the cells of a grid are models of one decision, so "
                f"cannot differ in `{key}`. Make that a scenario."
            )
    return label, found


def cells(estimation: FittedModel) -> Iterator[tuple[str, FittedModel]]:
    """The last axis changes fastest."""
    if axes := axes_of(estimation.definition):
        for levels in product(*(axis.levels for axis in axes)):
            yield estimation.known(("cell", levels)) or cell(estimation, axes, levels)


def single_changes(estimation: FittedModel) -> Iterator[FittedModel]:
    """Each scenario, and each level of the grid with the other axes at their first."""
    with at("scenarios", BASE_CASE, rooted=True):
        if BASE_CASE in estimation.definition.spec.scenarios:
            raise InputError(f"{listing([BASE_CASE])} is the model as it stands. Use another name.")
    yield from (scenario(estimation, name) for name in estimation.definition.spec.scenarios)
    axes = axes_of(estimation.definition)
    first = tuple(next(iter(axis.levels)) for axis in axes)
    moved = ((*first[:i], level, *first[i + 1 :]) for i, a in enumerate(axes) for level in a.levels)
    for levels in dict.fromkeys(moved):
        yield single_change(estimation, axes, levels)


def single_change(
    estimation: FittedModel, axes: Sequence[Axis], levels: tuple[str, ...]
) -> FittedModel:
    return estimation.once(("cell", levels), partial(cell, estimation, axes, levels))[1]


def stacked(each: Sequence[tuple[Definition, Mapping[str, Solved]]], draws: int) -> xr.Dataset:
    """(variant, structure, strategy, draw), with NaN for what a variant lacks or could not run."""
    structures = list(dict.fromkeys(name for _, solved in each for name in solved))
    strategies = list(dict.fromkeys(name for own, _ in each for name in own.strategies))
    values = np.full((len(OUTCOMES), len(each), len(structures), len(strategies), draws), np.nan)
    for i, (definition, solved) in enumerate(each):
        places = [strategies.index(name) for name in definition.strategies]
        for name, own in solved.items():
            values[:, i, structures.index(name), places] = own.totals
    dims = ("variant", "structure", "strategy", "draw")
    coords = {"structure": np.array(structures, str), "strategy": np.array(strategies, str)}
    return xr.Dataset(
        {name: (dims, own) for name, own in zip(OUTCOMES, values, strict=True)},
        coords | {"draw": np.arange(draws)},
    )
