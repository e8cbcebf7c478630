"""The log-likelihood of censored, truncated and weighted times, with its derivatives.

It is worked out for many weightings of the same rows at once, which is what a bootstrap needs.
Coefficients are (weighting, coefficient) and weights (weighting, row). Sums run along rows or
within one small matrix, so no weighting's result depends on the others.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations, combinations_with_replacement

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.data.sample import Sample
from sojourn.errors import FitError
from sojourn.survival.families.standard import COMPILED
from sojourn.survival.family import INVERSE_LINKS, Family

_STEP = 1e-4

#: For each weighting: the log-likelihood, its gradient and the observed information.
Point = tuple[Array, Array, Array]
#: The first, with one axis for the variables, and the second, with two.
Derivatives = tuple[Array, Array]


class Stencil:
    """Central differences in a few variables, from one call of a function."""

    def __init__(self, scales: Sequence[float] | Array) -> None:
        self.steps = _STEP * np.asarray(scales, dtype=float)
        unit = np.eye(len(self.steps))
        self.pairs = list(combinations(range(len(unit)), 2))
        moves = np.array([*unit, *(unit[i] + unit[j] for i, j in self.pairs)])
        self.shifts = self.steps * np.concatenate([0 * unit[:1], moves, -moves])

    def around(self, variables: Sequence[Array]) -> list[Array]:
        """Each variable at every point, on a new first axis."""
        return [own + self.shifts[:, i, None, None] for i, own in enumerate(variables)]

    def derivatives(self, values: Array, weights: Array | None = None) -> tuple[Array, Array]:
        """The first, with one axis for the variables, and the second, with two.

        With `weights` they are summed over the rows, which leaves one.
        """
        size, steps, changes = len(self.steps), self.steps[:, None, None], values[1:] - values[0]
        changes = changes if weights is None else total(changes, weights)[..., None]
        up, down = changes[: len(changes) // 2], changes[len(changes) // 2 :]
        bends, second = up + down, np.empty((size, size, *changes.shape[1:]))
        second[range(size), range(size)] = bends[:size] / steps**2
        for bend, (i, j) in zip(bends[size:], self.pairs, strict=True):
            second[i, j] = second[j, i] = (bend - bends[i] - bends[j]) / (2 * steps[i] * steps[j])
        return (up[:size] - down[:size]) / (2 * steps), second


def total(terms: Array, weights: Array) -> Array:
    """A row that a resample leaves out counts for nothing, even where it is impossible."""
    sums = np.vecdot(terms, weights)
    return sums if np.isfinite(sums).all() else np.vecdot(np.where(weights > 0, terms, 0), weights)


def among(theta: Sequence[Array], rows: Array | slice) -> list[Array]:
    return [own if own.shape[-1] == 1 else own[..., rows] for own in theta]


def log_hazards(family: Family, sample: Sample, theta: Sequence[Array]) -> Array:
    """At the sample's events, with any background."""
    values = family.log_hazard(sample.time[sample.event], *among(theta, sample.event))
    if sample.background_hazard.any():
        return np.logaddexp(values, np.log(sample.background_hazard[sample.event]))
    return values


def spell_terms(family: Family, sample: Sample, theta: Sequence[Array]) -> Array:
    """Each row's log-likelihood."""
    terms = -family.cumulative_hazard(sample.time, *theta)
    if (late := sample.entry > 0).any():
        before = family.cumulative_hazard(sample.entry[late], *among(theta, late))
        # Past this size the difference has lost its digits, and could come out as anything.
        terms[..., late] += np.where(before < 1e7, before, np.nan)
    if not family.monotone:
        terms[terms > 0] = np.nan
    terms[..., sample.event] += log_hazards(family, sample, theta)
    return terms


class Likelihood:
    """Differences are taken in the family's few parameters, row by row.

    The chain rule then gives derivatives for any number of coefficients, so a family needs no
    derivatives of its own and a covariate costs no more evaluations.
    """

    def __init__(self, family: Family, sample: Sample, matrices: Array) -> None:
        self.family, self.sample, self.matrices = family, sample, matrices
        self.links = [INVERSE_LINKS[link] for link in family.parameters.values()]
        self.scales = np.asarray(family.scales(sample), dtype=float)
        self.stencil = Stencil(self.scales)
        self._is_plain = matrices.shape[2] == len(matrices)
        # A parameter that is the same in every row is worked out once.
        self._rows = [own[:1] if (own == own[0]).all() else own for own in matrices]

    @property
    def left_out(self) -> float:
        """The background's part of the log-likelihood, which no coefficient moves."""
        return -float(self.sample.weights @ self.sample.background_cumulative)

    def predictors(self, beta: Array) -> list[Array]:
        """Each parameter on the scale of its link, as (weighting, row)."""
        return [(own @ beta[..., None])[..., 0] for own in self._rows]

    def terms(self, theta: Sequence[Array]) -> Array:
        return spell_terms(self.family, self.sample, theta)

    def _at(self, eta: Sequence[Array]) -> Array:
        return self.terms([link(own) for link, own in zip(self.links, eta, strict=True)])

    def expansion(self, eta: Sequence[Array], weights: Array | None) -> tuple[Array, Array]:
        """Each row's first and second derivatives in the predictors or, with weights, their sum."""
        return self.stencil.derivatives(self._at(self.stencil.around(eta)), weights)

    def margin(self, theta: Sequence[Array]) -> tuple[Array, Array]:
        """Each row's cumulative hazard and, if it had the event, its log density. For a copula."""
        sample = self.sample
        cumulative = self.family.cumulative_hazard(sample.time, *theta)
        density, lost = np.zeros_like(cumulative), cumulative + sample.background_cumulative
        density[..., sample.event] = (
            log_hazards(self.family, sample, theta) - lost[..., sample.event]
        )
        return cumulative, density

    def expanded(self, eta: Sequence[Array]) -> tuple[Array, Derivatives, Derivatives]:
        """The first of those, and the derivatives of both."""
        points = zip(self.links, self.stencil.around(eta), strict=True)
        cumulative, density = self.margin([link(own) for link, own in points])
        return cumulative[0], *map(self.stencil.derivatives, (cumulative, density))  # type: ignore[return-value]

    def value(self, beta: Array, weights: Array) -> Array:
        sums = total(self._at(self.predictors(beta)), weights)
        return np.where(np.isfinite(sums), sums, -np.inf)

    def is_proper(self, beta: Array) -> Array:
        """For each set of coefficients, whether every row's formula is a survival curve."""
        if type(self.family).is_proper is Family.is_proper:
            return np.ones(len(beta), bool)
        theta = (link(eta) for link, eta in zip(self.links, self.predictors(beta), strict=True))
        by_row = self.family.is_proper(*theta) & np.ones((len(beta), 1), bool)
        return np.asarray(by_row.all(axis=1))

    def derivatives(self, beta: Array, weights: Array) -> tuple[Array, Array]:
        """The gradient, and the observed information."""
        if self._is_plain:
            slopes, bends = self.expansion(self.predictors(beta), weights)
            return slopes[..., 0].T, -bends[..., 0].transpose(2, 0, 1)
        by_row = self.expansion(self.predictors(beta), None)
        slopes, bends = (np.where(weights > 0, own * weights, 0) for own in by_row)
        matrices = self.matrices
        gradient = sum(
            (slope[:, None] @ own)[:, 0] for slope, own in zip(slopes, matrices, strict=True)
        )
        half = np.zeros((len(weights), beta.shape[1], beta.shape[1]))
        for i, j in combinations_with_replacement(range(len(matrices)), 2):
            half -= (matrices[i].T * bends[i, j][:, None]) @ matrices[j] / (1 + (i == j))
        return np.asarray(gradient), half + half.transpose(0, 2, 1)

    def at_start(self, start: Array, weights: Array) -> Point:
        """All searches start from one point, where the rows' derivatives are the same for all."""
        value, derivatives = (
            self.value(start[None], weights),
            self.derivatives(start[None], weights),
        )
        return value, *map(np.ascontiguousarray, derivatives)  # type: ignore[return-value]

    def at(self, beta: Array, weights: Array, so_far: Array) -> Point:
        """Derivatives are needed only where the value is not below the best `so_far`."""
        value, size = self.value(beta, weights), beta.shape[1]
        gradient, information = np.zeros(beta.shape), np.zeros((len(beta), size, size))
        if (own := value > so_far - 1e-11 * np.abs(so_far)).any():
            gradient[own], information[own] = self.derivatives(beta[own], weights[own])
        return value, gradient, information

    @cached_property
    def bounded(self) -> Array:
        """The rows of each predictor that has a log or a like link, in units of its scale."""
        parts = zip(self._rows, self.scales, self.family.parameters.values(), strict=True)
        rows = [own / scale for own, scale, link in parts if link != "identity"]
        return np.concatenate([np.zeros((0, self.matrices.shape[2])), *rows])

    def scores(self, beta: Array) -> Array:
        """(coefficient, row): each row's gradient, before its weight."""
        slopes = self.expansion(self.predictors(beta[None]), None)[0][:, 0]
        return np.einsum("pn,pnc->cn", slopes, self.matrices)

    def sampling_covariance(self, beta: Array, covariance: Array) -> Array:
        """The inverse information, `covariance`, or the sandwich if the errors are to be robust."""
        if self.sample.clusters is None:
            return covariance
        with np.errstate(all="ignore"):
            scores = np.nan_to_num(self.scores(beta)) * self.sample.weights
        influence = covariance @ [np.bincount(self.sample.clusters, row) for row in scores]
        robust = influence @ influence.T
        if np.linalg.eigvals(np.linalg.solve(covariance, robust)).real.min() < 1e-8:
            raise FitError("there are too few patients for robust standard errors.")
        return robust

    def spread(self, covariance: Array) -> Array:
        """Each parameter's standard error for the typical patient, in units of its scale."""
        squares = np.array([own.T @ own / len(own) for own in self._rows])
        return np.sqrt((covariance[..., None, :, :] * squares).sum(axis=(-1, -2))) / self.scales


class Compiled(Likelihood):
    """The same for a standard family, some ten times as fast."""

    def __init__(self, family: Family, sample: Sample, matrices: Array) -> None:
        super().__init__(family, sample, matrices)
        logs = np.log(sample.time), np.log(np.where(sample.entry > 0, sample.entry, 1))
        columns = sample.time, logs[0], sample.entry, logs[1], sample.event
        self._spells = np.column_stack([*columns, sample.background_hazard])
        self._family = COMPILED.index(type(family)), self.stencil.steps[0]
        is_alike = all(len(own) == 1 for own in self._rows)
        self._distinct = np.ascontiguousarray(matrices[:, :1] if is_alike else matrices)

    def at_start(self, start: Array, weights: Array) -> Point:
        return self.at(np.tile(start, (len(weights), 1)), weights, start)

    def at(self, beta: Array, weights: Array, so_far: Array) -> Point:
        from sojourn.survival.expansions import spell_sums

        weights = np.ascontiguousarray(weights)
        return spell_sums(*self._family, self._spells, self._distinct, beta, weights)

    def expanded(self, eta: Sequence[Array]) -> tuple[Array, Derivatives, Derivatives]:
        from sojourn.survival.expansions import SECOND, margins

        size, predictors = len(eta), np.zeros((3, len(eta[0]), len(self.sample)))
        for row, own in zip(predictors, eta, strict=False):
            row[:] = own
        found = margins(*self._family, self._spells, predictors)
        first, second = ((own[1 : size + 1], own[SECOND[:size, :size]]) for own in found)
        return found[0, 0], first, second


def likelihood_of(family: Family, sample: Sample, matrices: Array) -> Likelihood:
    return (Compiled if type(family) in COMPILED else Likelihood)(family, sample, matrices)
