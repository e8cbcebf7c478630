"""Everything that is sampled in one run. All structures read the same values."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn.arrays import Array, Value
from sojourn.language.cases import Case
from sojourn.language.scope import Scope
from sojourn.model.estimation import ALL_ARMS, Estimation, FittedCurve
from sojourn.population.patients import Patients
from sojourn.streams import stream
from sojourn.survival.nonparametric import KaplanMeier

#: Some of the draws. A single number takes one as if nothing were sampled. A microsimulation
#: takes a column of them, and keeps the last axis for patients.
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

    def scope(self, patients: Patients, rows: Rows) -> Scope:
        whole = self._scopes[patients.case]
        sampled = {name: take(value, rows) for name, value in whole.sampled.items()}
        scope = Scope(whole.case, whole.formulas, sampled, whole.years_per_unit)
        return self.definition.population.place(scope, patients)

    def shares(self, strategy: str, rows: Rows) -> list[Value]:
        """Of the subgroups."""
        population = self.definition.population
        scopes = {group: self._scopes[Case(strategy, group)] for group in population.subgroups}
        return [take(share, rows) for share in population.shares(scopes)]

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
        self, pfs: str, form: str, how: str, case: Case, rows: Rows
    ) -> tuple[Value, Value]:
        shares = self.estimation.share(pfs, form, how, case.subgroup)
        group, place = shares.places[case.strategy]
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
            own = {c: s.sampled[name] for c, s in self._scopes.items() if name in s.sampled}
            # It is labelled by the strategy, the subgroup or both, as far as they tell it apart.
            for axes in ((), (0,), (1,), (0, 1)):
                labels = {case: ", ".join(case[axis] for axis in axes) for case in self._scopes}
                found = {labels[case]: values for case, values in own.items()}
                alike = (c for c in self._scopes if labels[c] in found)
                if all(c in own and np.array_equal(own[c], found[labels[c]]) for c in alike):
                    break
            columns.update((f"{name}[{label}]" if label else name, v) for label, v in found.items())
        return pd.DataFrame(
            columns | self._columns, index=pd.RangeIndex(max(self.count, 1), name="draw")
        )
