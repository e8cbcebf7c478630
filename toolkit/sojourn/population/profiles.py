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
_MAX_AGES, _LONG_CYCLE = 130, 0.2
# A finer rule has several short ones side by side. They follow a corner, and their even shares
# average out a life table's birthdays, far better than one long rule with as many points.
_GROWTH, _PANEL_POINTS, _MAX_PANELS = 2.3, 8, 16
# The number of values tried for a condition's threshold, between two of a distribution's.
_CUT_TRIALS = 256


@dataclass(frozen=True)
class Profile:
    """One cohort of a mix: patients who are all alike, and their share of the subgroup."""

    patients: Patients
    share: float
    #: The characteristics for which it is a point of a quadrature rule, and so not exact.
    integrated: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Point:
    """A point of the rule for one characteristic, or for the table's columns together."""

    values: dict[str, Any]
    share: float
    integrated: tuple[str, ...] = ()
    ages: tuple[Array, Array] | None = None


def _exact_points(name: str, values: Array, shares: Array) -> list[_Point]:
    """Make a point of every value."""
    return [_Point({name: value}, share) for value, share in zip(values, shares, strict=True)]


def _of_panel(name: str, values: Array, shares: Array, count: int, is_used: bool) -> list[_Point]:
    """Make a Gauss rule of `count` points, unless there are no more values than that."""
    if len(values) <= count:
        return _exact_points(name, values, shares)
    integrated, is_age = (name,) if is_used else (), name == START_AGE
    return [
        _Point({name: value}, share, integrated, (values, spread) if is_age else None)
        for value, share, spread in gauss(values, shares, count)
    ]


def _bands(ages: Array, shares: Array, band: Array) -> tuple[Array, Array]:
    """Return the mean age and the share of each band, leaving out those that are nearly empty."""
    band = np.unique(band, return_inverse=True)[1]
    total = np.bincount(band, shares)
    kept = total > 1e-7 * total.sum()
    means = np.bincount(band, shares * ages)[kept] / total[kept]
    return means, total[kept] * (total.sum() / total[kept].sum())


def _not_averaged(population: Population, by_name: dict[str, Any]) -> dict[str, Any]:
    return {name: source for name, source in by_name.items() if name not in population.averaged}


@dataclass(frozen=True)
class _Rules:
    """The quadrature rules for the characteristics of one subgroup on one strategy."""

    population: Population
    case: Case
    #: The cycle length in years, or None in continuous time.
    step: float | None
    levels: Mapping[str, int]
    #: Whether to split where a formula bends, as well as where it jumps.
    at_corners: bool = True

    def axes(self) -> list[list[_Point]]:
        """Return the points for each distribution, and for the table. A mix is their product."""
        population, scope = self.population, self.population.estimates[self.case]
        traits = _not_averaged(population, population.traits)
        axes = [self.of(name, *trait.atoms(scope)) for name, trait in traits.items()]
        if _not_averaged(population, population.columns):
            axes.append(self.of_table(population.rows_of(self.case.subgroup)))
        return axes

    def of(self, name: str, values: Array, shares: Array) -> list[_Point]:
        """Make a variable's points, with a rule for each stretch where its conditions are alike."""
        values, inverse = np.unique(values, return_inverse=True)
        shares = np.bincount(inverse, shares)
        if values.dtype == object or isinstance(self.population.traits.get(name), Categorical):
            return _exact_points(name, values, shares)
        cuts = self.population.cuts(name, self.case, values, self.at_corners)
        if len(cuts) and isinstance(self.population.traits.get(name), Continuous):
            shares = self._shared_at_cuts(name, values, shares, cuts)
        stretches = zip(np.split(values, cuts), np.split(shares, cuts), strict=True)
        if name == START_AGE and self.step is not None:
            if len(values) <= _MAX_AGES:
                return _exact_points(name, values, shares)
            bands = (_bands(ages, weights, self._band(ages)) for ages, weights in stretches)
            return [point for band in bands for point in _exact_points(name, *band)]
        whole = shares.sum()
        return [point for stretch in stretches for point in self._of_stretch(name, *stretch, whole)]

    def _shared_at_cuts(self, name: str, values: Array, shares: Array, cuts: Array) -> Array:
        """Move some share between the two values beside a threshold, which is seldom midway."""
        between = np.linspace(values[cuts - 1], values[cuts], _CUT_TRIALS, axis=1)
        finer = self.population.cuts(name, self.case, between.ravel(), self.at_corners)
        gap, offset = np.divmod(finer, _CUT_TRIALS)
        gap, first = np.unique(gap, return_index=True)
        above, shares = cuts[gap], shares.copy()
        off_centre = (offset[first] - 0.5) / (_CUT_TRIALS - 1) - 0.5
        moved = off_centre * np.minimum(shares[above - 1], shares[above])
        shares[above - 1] += moved
        shares[above] -= moved
        return shares

    def _band(self, ages: Array) -> Array:
        """Put ages in bands, across which a result is a staircase that no smooth rule can follow.

        A look-up by whole years of age makes one. So does the cycle in which the maximum age is
        reached, which matters if cycles are long.
        """
        max_age, step = self.population.max_age, self.step
        if max_age is None or step is None or step < _LONG_CYCLE:
            return np.floor(ages)
        return np.floor(ages) - np.ceil((max_age - ages) / step)

    def _of_stretch(self, name: str, values: Array, shares: Array, whole: float) -> list[_Point]:
        is_used, level = name in self.population.used, self.levels.get(name, 0)
        count = self.population.spec.points if is_used else 1
        count = int(np.ceil(count * (shares.sum() / whole) ** 0.25 - 1e-9))
        wanted = count * _GROWTH ** max(level, 0)
        if len(values) <= wanted * (1.5 if level > 0 else 1):
            return _exact_points(name, values, shares)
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
        """Make the points for a table's rows. Those that differ in one column share its rule."""
        columns = _not_averaged(self.population, self.population.columns)
        sizes = {name: 0 if x.dtype == object else len(set(x)) for name, x in columns.items()}
        unused = [name for name in columns if name not in self.population.used]
        name = unused[0] if unused else max(sizes, key=sizes.__getitem__)
        values, groups = columns.pop(name), dict[tuple, list[int]]()
        for row in rows:
            groups.setdefault(tuple(column[row] for column in columns.values()), []).append(row)
        return [
            replace(point, values=dict(zip(columns, key, strict=True)) | point.values)
            for key, group in groups.items()
            for point in self.of(name, values[group], np.full(len(group), 1 / len(rows)))
        ]


class TooManyProfiles(InputError):
    """A mix would have more than MAX_PROFILES cohorts."""


def profiles(
    population: Population, case: Case, step: float | None, levels: Mapping[str, int] | None = None
) -> list[Profile]:
    """Return the cohorts that make up one subgroup.

    `step` is the cycle length in years, or None in continuous time. A characteristic's rule has the
    population's `points` at level 0, fewer at -1 and more above.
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
    cohorts = []
    for points in product(*axes):
        share = prod(float(point.share) for point in points)
        values = {name: value for point in points for name, value in point.values.items()}
        ages = next((point.ages for point in points if point.ages is not None), None)
        integrated = tuple(name for point in points for name in point.integrated)
        cohorts.append(Profile(Patients(case, values, ages), share, integrated))
    return cohorts
