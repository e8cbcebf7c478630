"""A population as a weighted mix of cohorts, each of patients who are all alike."""

from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import Any

import numpy as np

from sojourn.arrays import Array
from sojourn.errors import InputError
from sojourn.language.cases import Case
from sojourn.language.scope import START_AGE
from sojourn.population.patients import Patients, Population
from sojourn.population.quadrature import gauss
from sojourn.population.traits import Categorical

MOST_PROFILES = 2000
_MOST_AGES, _LONG_STEP = 130, 0.2


@dataclass(frozen=True)
class Profile:
    patients: Patients
    share: float
    #: For each variable that is integrated by quadrature, this profile's weight in a sum that is
    #: near 0 only if results are smooth in that variable.
    roughness: dict[tuple[str, int], float] = field(default_factory=dict)


@dataclass(frozen=True)
class _Point:
    values: dict[str, Any]
    share: float
    #: The rule's last two orthogonal polynomials at this point.
    last: dict[tuple[str, int], float] = field(default_factory=dict)
    ages: tuple[Array, Array] | None = None


def _distinct(values: Array, shares: Array) -> tuple[Array, Array]:
    distinct, place = np.unique(values, return_inverse=True)
    return distinct, np.bincount(place, shares)


def _each(name: str, values: Array, shares: Array) -> list[_Point]:
    return [_Point({name: value}, share) for value, share in zip(values, shares, strict=True)]


def _bands(ages: Array, shares: Array, band: Array) -> tuple[Array, Array]:
    band = np.unique(band, return_inverse=True)[1]
    total = np.bincount(band, shares)
    kept = total > 1e-7 * total.sum()
    means = np.bincount(band, shares * ages)[kept] / total[kept]
    return means, total[kept] * (total.sum() / total[kept].sum())


def _not_averaged(population: Population, by_name: dict[str, Any]) -> dict[str, Any]:
    return {name: own for name, own in by_name.items() if name not in population.averaged}


class _Rules:
    def __init__(self, population: Population, case: Case, step: float | None) -> None:
        self.population, self.case, self.step = population, case, step

    def of(self, name: str, values: Array, shares: Array) -> list[_Point]:
        """Each stretch in which all conditions on a variable hold alike has its own rule."""
        values, shares = _distinct(values, shares)
        if values.dtype == object or isinstance(self.population.traits.get(name), Categorical):
            return _each(name, values, shares)
        cuts = self.population.cuts(name, self.case, values)
        stretches = zip(np.split(values, cuts), np.split(shares, cuts), strict=True)
        if name == START_AGE and self.step is not None:
            if len(values) <= _MOST_AGES:
                return _each(name, values, shares)
            bands = (_bands(ages, own, self._band(ages)) for ages, own in stretches)
            return [point for own in bands for point in _each(name, *own)]
        whole = shares.sum()
        return [point for own in stretches for point in self._of_stretch(name, *own, whole)]

    def _band(self, ages: Array) -> Array:
        """A look-up by whole years of age is a staircase, which no smooth rule can follow.

        So is the step in which the maximum age is reached, which matters if steps are long.
        """
        oldest, step = self.population.max_age, self.step
        if oldest is None or step is None or step < _LONG_STEP:
            return np.floor(ages)
        return np.floor(ages) - np.ceil((oldest - ages) / step)

    def _of_stretch(self, name: str, values: Array, shares: Array, whole: float) -> list[_Point]:
        count = self.population.spec.points if name in self.population.used else 1
        count = int(np.ceil(count * (shares.sum() / whole) ** 0.25 - 1e-9))
        if len(values) <= count:
            return _each(name, values, shares)
        return [
            _Point(
                {name: node.value},
                node.share,
                {(name, m): own for m, own in enumerate(node.last)},
                (values, node.spread) if name == START_AGE else None,
            )
            for node in gauss(values, shares, count)
        ]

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
            _Point(dict(zip(columns, key, strict=True)) | own.values, own.share, own.last, own.ages)
            for key, group in groups.items()
            for own in self.of(name, values[group], np.full(len(group), 1 / len(rows)))
        ]


def profiles(population: Population, case: Case, step: float | None) -> list[Profile]:
    """The cohorts that make up one subgroup. `step` is in years, or None in continuous time."""
    rules, scope = _Rules(population, case, step), population.estimates[case]
    traits = _not_averaged(population, population.traits)
    axes = [rules.of(name, *trait.atoms(scope)) for name, trait in traits.items()]
    if _not_averaged(population, population.columns):
        axes.append(rules.of_table(population.rows_of(case.subgroup)))
    if (count := prod(map(len, axes))) > MOST_PROFILES:
        raise InputError(
            f"Its patients differ in too many ways to be solved as cohorts: it would take "
            f"{count:,}. Use `engine: microsim`, or fewer `points` under `population`."
        )
    found = []
    for points in product(*axes):
        share = prod(float(point.share) for point in points)
        values = {name: value for point in points for name, value in point.values.items()}
        ages = next((point.ages for point in points if point.ages is not None), None)
        roughness = {key: share * value for point in points for key, value in point.last.items()}
        found.append(Profile(Patients(case, values, ages), share, roughness))
    return found
