"""Weights for a model average: equal, the user's, or by an information criterion."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn.decision.ensemble import level_weights, normalised
from sojourn.errors import InputError, listing, suggest
from sojourn.results.axes import FAMILIES, OF_FAMILY

_CRITERIA = ("aic", "bic")
_WORDS = ("equal", *_CRITERIA)


def _by_axis(given: Any) -> dict[str, Any]:
    if isinstance(given, str):
        if given not in _WORDS:
            raise InputError(f"'{given}' is not a way to weigh models. {suggest(given, _WORDS)}")
        return dict.fromkeys(("structure", FAMILIES), given)
    given = given.to_dict() if isinstance(given, pd.Series) else given
    if isinstance(given, Mapping) and all(
        isinstance(own, Mapping) or (isinstance(own, str) and own in _WORDS)
        for own in given.values()
    ):
        return dict(given)
    return {"structure": given}


def _numbers(weights: Any) -> Any:
    """A model file's numbers arrive as text."""
    if not isinstance(weights, Mapping):
        return weights
    return {
        level: pd.to_numeric(own, errors="coerce") if isinstance(own, str) else own
        for level, own in weights.items()
    }


def _level_weights(axis: str, given: Any, levels: Mapping[str, Sequence[str]]) -> dict[str, float]:
    """Nothing, if they are given by a word."""
    named = [name for name in levels if not name.endswith(OF_FAMILY)]
    if axis not in (*named, FAMILIES):
        raise InputError(
            f"'{axis}' is not an axis of the grid. {suggest(axis, [*named, FAMILIES])}"
        )
    if isinstance(given, str) and given in _WORDS:
        return {}
    if axis == FAMILIES:
        raise InputError("Families may be weighed as equal, or by aic or bic.")
    known = pd.Series(levels[axis], name=axis)
    return dict(zip(known, normalised(level_weights(known, _numbers(given))), strict=True))


def check_weights(given: Any, levels: Mapping[str, Sequence[str]]) -> None:
    for axis, own in _by_axis(given).items():
        _level_weights(axis, own, levels)


def model_weights(
    models: pd.DataFrame,
    given: Any,
    axes: Mapping[str, Sequence[str]],
    levels: Mapping[str, Sequence[str]],
) -> np.ndarray:
    """`models` has each model's levels and likelihood, and `axes` the columns of each axis.

    `levels` are all that each axis of the model has, though some may not have been run.
    """
    stated, ranked = pd.DataFrame(1.0, models.index, list(axes)), dict[str, list[str]]()
    for axis, own in _by_axis(given).items():
        if not (by_level := _level_weights(axis, own, levels)):
            ranked.setdefault(own, []).extend([axis] * (axis in axes))
        elif axis in axes:
            stated[axis] = models[axis].map(by_level)
    criteria = [name for name in _CRITERIA if ranked.get(name)]
    if len(criteria) > 1:
        raise InputError("Weigh by one of aic and bic, not both.")
    weights, by_criterion = stated.prod(axis=1), ranked[criteria[0]] if criteria else []
    fixed = [column for axis, own in axes.items() if axis not in by_criterion for column in own]
    if criteria:
        for _, own in models.groupby(fixed, sort=False) if fixed else [((), models)]:
            weights[own.index] *= _akaike(own, criteria[0])
    if "structure" not in by_criterion:
        # Where some of a structure's cells failed, its others take their weight.
        totals = weights.groupby(models.structure).transform("sum")
        weights *= stated["structure"] / totals.clip(lower=1e-300)
    return normalised(weights.to_numpy())


def _akaike(models: pd.DataFrame, criterion: str) -> np.ndarray:
    if len(models) > 1 and (models.data.nunique() > 1 or (models.data == "").any()):
        sets = (
            f"{listing(own.structure.unique())}: {data or 'no likelihood'}"
            for data, own in models.groupby("data", sort=False)
        )
        raise InputError(
            f"{criterion.upper()} compares only likelihoods of the same data, and these are not "
            f"({'; '.join(sets)}). Compare the structures of one set, or give weights of your own."
        )
    scores = models[criterion].fillna(0).to_numpy(float)
    return normalised(np.exp((scores.min() - scores) / 2))
