"""Everything that is sampled in one run. All structures read the same values."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn.arrays import Array, Value
from sojourn.language.scope import Scope
from sojourn.model.estimation import ALL_ARMS, Estimation, FittedCurve
from sojourn.model.streams import stream
from sojourn.survival.nonparametric import KaplanMeier

#: Some of the draws. A single number takes one as if nothing were sampled.
Rows = slice | Array | int


def take(value: Value, rows: Rows) -> Value:
    return value[rows] if isinstance(value, np.ndarray) and value.ndim else value


class Draws:
    """`count` of them; with 0, the point estimates."""

    def __init__(self, estimation: Estimation, count: int, seed: int) -> None:
        self.estimation, self.definition = estimation, estimation.definition
        self.count, self.seed = count, seed
        self._scopes = self.definition.parameters.scopes(count, seed)
        self._coefficients: dict[tuple[str, ...], Array] = {}
        self._columns: dict[str, Value] = {}
        self._steps: dict[tuple[str, str], KaplanMeier] = {}
        #: The curves that the run has needed so far.
        self.used: set[str] = set()

    def scope(self, strategy: str, rows: Rows) -> Scope:
        whole = self._scopes[strategy]
        sampled = {name: take(value, rows) for name, value in whole.sampled.items()}
        scope = Scope(strategy, whole.formulas, sampled, whole.years_per_unit)
        return self.definition.with_age(scope)

    def _drawn(
        self, key: tuple[str, ...], estimates: pd.Series, draw: Callable[..., Array], rows: Rows
    ) -> Array:
        if key not in self._coefficients:
            values = (
                draw(self.count, stream(self.seed, *key)) if self.count else estimates.to_numpy()
            )
            self._coefficients[key] = values
            prefix = key[1] if key[2] == ALL_ARMS else f"{key[1]}[{key[2]}]"
            self._columns.update(
                (f"{prefix}.{n}", v) for n, v in zip(estimates.index, values, strict=True)
            )
        return self._coefficients[key][:, rows] if self.count else self._coefficients[key]

    def coefficients(self, fitted: FittedCurve, strategy: str, rows: Rows) -> Array:
        group = fitted.group_of(strategy)
        fit = fitted.groups[group].fit
        return self._drawn(("curve", fitted.name, group), fit.coefficients, fit.draw, rows)

    def kaplan_meier(self, fitted: FittedCurve, strategy: str, rows: Rows) -> KaplanMeier:
        key = (fitted.name, ALL_ARMS if fitted.spec.arms == "pooled" else fitted.arms[strategy])
        if key not in self._steps:
            estimate = fitted.kaplan_meier(strategy)
            if self.count:
                estimate = estimate.sampled(self.count, stream(self.seed, "steps", *key))
            self._steps[key] = estimate
        estimate = self._steps[key]
        rows = np.array([rows]) if isinstance(rows, int) else rows
        return replace(estimate, levels=estimate.levels[:, rows]) if self.count else estimate

    def death_share(
        self, pfs: str, form: str, how: str, strategy: str, rows: Rows
    ) -> tuple[Value, Value]:
        shares = self.estimation.share(pfs, form, how)
        group, place = shares.places[strategy]
        fit = shares.fits[group]
        key = ("share", shares.name, group)
        values = self._drawn(key, fit.coefficients, fit.draw, rows)
        return values[place], values[-1] if form == "logistic" else 0.0

    def table(self) -> pd.DataFrame:
        """A column for each sampled number. Fitted ones are on the scale of their links."""
        columns: dict[str, Value] = {}
        for name in dict.fromkeys(
            name for scope in self._scopes.values() for name in scope.sampled
        ):
            own = {
                s: scope.sampled[name] for s, scope in self._scopes.items() if name in scope.sampled
            }
            first = next(iter(own.values()))
            if len(own) == len(self._scopes) and all(
                np.array_equal(first, v) for v in own.values()
            ):
                columns[name] = first
            else:
                columns.update((f"{name}[{strategy}]", value) for strategy, value in own.items())
        return pd.DataFrame(
            columns | self._columns, index=pd.RangeIndex(max(self.count, 1), name="draw")
        )
