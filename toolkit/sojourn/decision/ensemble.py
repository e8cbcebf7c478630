"""Costs and effects under several models of one decision, on common draws."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.decision.outcomes import DRAW_COLUMNS, DrawLabels, Outcomes, as_frame
from sojourn.errors import InputError, listing, suggest


@dataclass(frozen=True)
class Ensemble:
    """A *model* is one level of each factor. `costs` and `effects` are (model, strategy, draw)."""

    #: A row for each model, and a column for each factor.
    models: pd.DataFrame
    weights: Array
    strategies: list[Any]
    costs: Array
    effects: Array
    comparator: int
    draws: DrawLabels | None

    @classmethod
    def of(
        cls, table: Any, factors: Sequence[str], weights: Any, names: Sequence[str], comparator: Any
    ) -> "Ensemble":
        """`names` are the columns of cost, effect and strategy."""
        cost, effect, strategy = names
        frame = as_frame(table, *factors, strategy, *DRAW_COLUMNS)
        for factor in factors or [""]:
            if factor not in frame:
                hint = suggest(factor, map(str, frame.columns))
                raise InputError(f"There is no column '{factor}'; name it with factors=. {hint}")
        if frame.empty or frame[list(factors)].isna().any(axis=None):
            raise InputError(f"Every row needs its {listing(factors)}.")
        groups = dict(iter(frame.groupby(list(factors), sort=False, observed=True)))
        first, *others = (
            Outcomes.of(own, cost, effect, strategy, comparator) for own in groups.values()
        )
        each = [first, *(own.like(first) for own in others)]
        models = pd.DataFrame(list(groups), columns=list(factors))
        return cls(
            models,
            weigh(models, weights),
            first.strategies,
            np.array([own.costs for own in each]),
            np.array([own.effects for own in each]),
            first.comparator,
            first.draws,
        )

    def benefits(self, willingness_to_pay: float) -> Array:
        return willingness_to_pay * self.effects - self.costs

    def average(self, values: Array) -> Array:
        return np.tensordot(self.weights, values, 1)

    def given(self, values: Array, factors: Collection[str]) -> Array:
        """For each model, the weighted mean over those that share its levels of some factors."""
        if not factors:
            return np.broadcast_to(self.average(values), values.shape)
        groups = self.models.groupby(list(factors), sort=False).ngroup().to_numpy()
        members = (groups == np.arange(groups.max() + 1)[:, None]) * self.weights
        members /= np.maximum(members.sum(axis=1, keepdims=True), 1e-300)
        return np.tensordot(members, values, 1)[groups]

    def quantiles(self, values: Array, levels: Sequence[float]) -> Array:
        """Of the mixture of (model, draw) values."""
        weights = np.broadcast_to(self.weights[:, None], values.shape).ravel()
        return np.quantile(values.ravel(), levels, weights=weights, method="inverted_cdf")


def level_weights(levels: pd.Series, given: Any) -> Array:
    """For each model, the weight of its level of one factor."""
    known = [str(level) for level in dict.fromkeys(levels)]
    if not isinstance(given, Mapping):
        raise InputError(
            f"Give a weight for each {levels.name}, as in {{{known[0]}: 2, default: 1}}."
        )
    own = {str(level): weight for level, weight in given.items()}
    for level, weight in own.items():
        if level not in (*known, "default"):
            raise InputError(f"'{level}' is not a {levels.name}. {suggest(level, known)}")
        if not isinstance(weight, Real) or not 0 <= float(weight) < np.inf:
            raise InputError(f"The weight of '{level}' must be a number, 0 or more.")
    if "default" not in own and (missing := [level for level in known if level not in own]):
        raise InputError(f"There is no weight for {listing(missing)}. Add one, or a `default`.")
    return np.array([own.get(str(level), own.get("default")) for level in levels], dtype=float)


def normalised(weights: Array) -> Array:
    if not weights.sum() > 0:
        raise InputError("The weights are all 0. Give some model a weight.")
    return weights / weights.sum()


def weigh(models: pd.DataFrame, given: Any) -> Array:
    """Equal; by the first factor's levels; by those of each factor, multiplied; or by model."""
    if given is None or (isinstance(given, str) and given == "equal"):
        return normalised(np.ones(len(models)))
    if isinstance(given, pd.DataFrame) and {*models, "weight"} <= set(given):
        weights = models.merge(given, "left", list(models)).weight.to_numpy(float)
        if len(weights) != len(models) or not (np.isfinite(weights) & (weights >= 0)).all():
            raise InputError("Give each model one weight, of 0 or more.")
        return normalised(weights)
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if not isinstance(given, Mapping) or not any(isinstance(w, Mapping) for w in given.values()):
        given = {models.columns[0]: given}
    for factor in given:
        if factor not in models:
            raise InputError(f"'{factor}' is not a factor. {suggest(factor, models.columns)}")
    return normalised(np.prod([level_weights(models[f], own) for f, own in given.items()], axis=0))
