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

MOST_PROFILES = 2000
_MOST_AGES = 130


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


def _gauss(name: str, values: Array, shares: Array, count: int) -> list[_Point]:
    """The Gauss rule of a distribution, by Lanczos's method.

    Each point also gets the values that it stands for, weighted by its Lagrange polynomial. A
    maximum age cuts off part of those, and the rule would not survive that cut by itself.
    """
    total, centre = shares.sum(), np.average(values, weights=shares)
    x, basis = values - centre, np.zeros((count, len(values)))
    basis[0] = np.sqrt(shares / total)
    for m in range(1, count):
        own = x * basis[m - 1]
        for _ in range(2):
            own -= (basis[:m] @ own) @ basis[:m]
        basis[m] = own / np.linalg.norm(own)
    nodes, vectors = np.linalg.eigh((basis * x) @ basis.T)
    nodes = np.clip(nodes + centre, values[0], values[-1])
    return [
        _Point(
            {name: float(node)},
            total * vector[0] ** 2,
            {(name, m): vector[m] / vector[0] for m in range(max(count - 2, 1), count)},
            (values, basis[0] * (vector / vector[0] @ basis)) if name == START_AGE else None,
        )
        for node, vector in zip(nodes, vectors.T, strict=True)
        if vector[0] ** 2 > 1e-14
    ]


class _Rules:
    def __init__(self, population: Population, in_steps: bool) -> None:
        self.population, self.in_steps = population, in_steps

    def of(self, name: str, values: Array, shares: Array) -> list[_Point]:
        values, shares = _distinct(values, shares)
        count = self.population.spec.points if name in self.population.used else 1
        if name == START_AGE and self.in_steps:
            # A look-up by whole years of age is a staircase, which no smooth rule can follow.
            if len(values) > _MOST_AGES:
                band = np.floor(values).astype(int)
                total = np.bincount(band, shares)
                kept = total > 1e-9
                values = np.bincount(band, shares * values)[kept] / total[kept]
                shares = total[kept] * (total.sum() / total[kept].sum())
        elif len(values) > count and values.dtype != object:
            return _gauss(name, values, shares, count)
        return [_Point({name: value}, share) for value, share in zip(values, shares, strict=True)]

    def of_table(self, rows: Array) -> list[_Point]:
        """Rows that differ in one column alone share a rule for it."""
        columns = dict(self.population.columns)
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


def profiles(population: Population, case: Case, in_steps: bool) -> list[Profile]:
    """The cohorts that make up one subgroup."""
    rules, scope = _Rules(population, in_steps), population.estimates[case]
    axes = [rules.of(name, *trait.atoms(scope)) for name, trait in population.traits.items()]
    axes += [rules.of_table(population.rows_of(case.subgroup))] if population.columns else []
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
