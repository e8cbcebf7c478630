"""A population as a weighted mix of cohorts, each of patients who are all alike."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.errors import InputError
from sojourn.language.cases import Case
from sojourn.language.scope import START_AGE
from sojourn.population.patients import Patients, Population
from sojourn.population.quadrature import gauss
from sojourn.population.traits import Categorical, Continuous

MAX_PROFILES = 2000
_MAX_AGES, _LONG_STEP = 130, 0.2
# A finer rule has several short ones side by side. They follow a corner, and their even shares
# average out a life table's birthdays, far better than one long rule with as many points.
_GROWTH, _PANEL_POINTS, _MAX_PANELS = 2.3, 8, 16
# The places tried for a condition's threshold, between two of a distribution's values.
_CUT_PLACES = 256


@dataclass(frozen=True)
class Profile:
    patients: Patients
    share: float
    #: The characteristics for which it is a point of a quadrature rule, and so not exact.
    integrated: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Point:
    values: dict[str, Any]
    share: float
    integrated: tuple[str, ...] = ()
    ages: tuple[Array, Array] | None = None


def _distinct(values: Array, shares: Array) -> tuple[Array, Array]:
    distinct, place = np.unique(values, return_inverse=True)
    return distinct, np.bincount(place, shares)


def _each(name: str, values: Array, shares: Array) -> list[_Point]:
    return [_Point({name: value}, share) for value, share in zip(values, shares, strict=True)]


def _of_panel(name: str, values: Array, shares: Array, count: int, is_used: bool) -> list[_Point]:
    if len(values) <= count:
        return _each(name, values, shares)
    return [
        _Point(
            {name: node.value},
            node.share,
            (name,) * is_used,
            (values, node.spread) if name == START_AGE else None,
        )
        for node in gauss(values, shares, count)
    ]


def _bands(ages: Array, shares: Array, band: Array) -> tuple[Array, Array]:
    band = np.unique(band, return_inverse=True)[1]
    total = np.bincount(band, shares)
    kept = total > 1e-7 * total.sum()
    means = np.bincount(band, shares * ages)[kept] / total[kept]
    return means, total[kept] * (total.sum() / total[kept].sum())


def _not_averaged(population: Population, by_name: dict[str, Any]) -> dict[str, Any]:
    return {name: own for name, own in by_name.items() if name not in population.averaged}


@dataclass(frozen=True)
class _Rules:
    population: Population
    case: Case
    step: float | None
    levels: Mapping[str, int]
    #: Whether to split where a formula bends, as well as where it jumps.
    at_corners: bool = True

    def axes(self) -> list[list[_Point]]:
        population, scope = self.population, self.population.estimates[self.case]
        traits = _not_averaged(population, population.traits)
        axes = [self.of(name, *trait.atoms(scope)) for name, trait in traits.items()]
        if _not_averaged(population, population.columns):
            axes.append(self.of_table(population.rows_of(self.case.subgroup)))
        return axes

    def of(self, name: str, values: Array, shares: Array) -> list[_Point]:
        """Each stretch in which all conditions on a variable hold alike has its own rule."""
        values, shares = _distinct(values, shares)
        if values.dtype == object or isinstance(self.population.traits.get(name), Categorical):
            return _each(name, values, shares)
        cuts = self.population.cuts(name, self.case, values, self.at_corners)
        if len(cuts) and isinstance(self.population.traits.get(name), Continuous):
            shares = self._shared_at_cuts(name, values, shares, cuts)
        stretches = zip(np.split(values, cuts), np.split(shares, cuts), strict=True)
        if name == START_AGE and self.step is not None:
            if len(values) <= _MAX_AGES:
                return _each(name, values, shares)
            bands = (_bands(ages, own, self._band(ages)) for ages, own in stretches)
            return [point for own in bands for point in _each(name, *own)]
        whole = shares.sum()
        return [point for own in stretches for point in self._of_stretch(name, *own, whole)]

    def _shared_at_cuts(self, name: str, values: Array, shares: Array, cuts: Array) -> Array:
        """A threshold is seldom midway between two values, so one gives the other some share."""
        between = np.linspace(values[cuts - 1], values[cuts], _CUT_PLACES, axis=1)
        finer = self.population.cuts(name, self.case, between.ravel(), self.at_corners)
        gap, place = np.divmod(finer, _CUT_PLACES)
        gap, first = np.unique(gap, return_index=True)
        above, shares = cuts[gap], shares.copy()
        moved = ((place[first] - 0.5) / (_CUT_PLACES - 1) - 0.5) * np.minimum(
            shares[above - 1], shares[above]
        )
        shares[above - 1] += moved
        shares[above] -= moved
        return shares

    def _band(self, ages: Array) -> Array:
        """A look-up by whole years of age is a staircase, which no smooth rule can follow.

        So is the step in which the maximum age is reached, which matters if steps are long.
        """
        oldest, step = self.population.max_age, self.step
        if oldest is None or step is None or step < _LONG_STEP:
            return np.floor(ages)
        return np.floor(ages) - np.ceil((oldest - ages) / step)

    def _of_stretch(self, name: str, values: Array, shares: Array, whole: float) -> list[_Point]:
        is_used, level = name in self.population.used, self.levels.get(name, 0)
        count = self.population.spec.points if is_used else 1
        count = int(np.ceil(count * (shares.sum() / whole) ** 0.25 - 1e-9))
        wanted = count * _GROWTH ** max(level, 0)
        if len(values) <= wanted * (1.5 if level > 0 else 1):
            return _each(name, values, shares)
        cuts = np.empty(0, int)
        if level < 0:
            count = max(int(0.7 * count), 1)
        elif level > 0:
            panels = min(int(np.ceil(wanted / _PANEL_POINTS)), _MAX_PANELS)
            # The tails get more than their share of panels, because they are so long.
            reach, count = np.cumsum(shares**0.6), int(np.ceil(wanted / panels))
            cuts = np.unique(np.searchsorted(reach, reach[-1] * np.arange(1, panels) / panels))
        parts = zip(np.split(values, cuts), np.split(shares, cuts), strict=True)
        return [point for part in parts for point in _of_panel(name, *part, count, is_used)]

    def of_table(self, rows: Array) -> list[_Point]:
        """Rows that differ in one column alone share a rule for it."""
        columns = _not_averaged(self.population, self.population.columns)
        sizes = {name: len(set(own)) * (own.dtype != object) for name, own in columns.items()}
        idle = [name for name in columns if name not in self.population.used]
        name = idle[0] if idle else max(sizes, key=sizes.__getitem__)
        values, groups = columns.pop(name), dict[tuple, list[int]]()
        for row in rows:
            groups.setdefault(tuple(own[row] for own in columns.values()), []).append(row)
        return [
            replace(own, values=dict(zip(columns, key, strict=True)) | own.values)
            for key, group in groups.items()
            for own in self.of(name, values[group], np.full(len(group), 1 / len(rows)))
        ]


class TooManyProfiles(InputError):
    """A mix would have more than MAX_PROFILES cohorts."""


def profiles(
    population: Population, case: Case, step: float | None, levels: Mapping[str, int] | None = None
) -> list[Profile]:
    """The cohorts that make up one subgroup. `step` is in years, or None in continuous time.

    A characteristic's rule has the population's `points` at level 0, fewer at -1 and more above.
    """
    rules = _Rules(population, case, step, levels or {})
    axes = rules.axes()
    if prod(map(len, axes)) > MAX_PROFILES and max(rules.levels.values(), default=0) <= 0:
        # A rule can do without a split at a corner, and its error is still measured.
        axes = replace(rules, at_corners=False).axes()
    if (count := prod(map(len, axes))) > MAX_PROFILES:
        raise TooManyProfiles(
            f"Its patients differ in too many ways to be solved as cohorts: it would take "
            f"{count:,}. Use `engine: microsim`, or fewer `points` under `population`."
        )
    found = []
    for points in product(*axes):
        share = prod(float(point.share) for point in points)
        values = {name: value for point in points for name, value in point.values.items()}
        ages = next((point.ages for point in points if point.ages is not None), None)
        integrated = tuple(name for point in points for name in point.integrated)
        found.append(Profile(Patients(case, values, ages), share, integrated))
    return found
