"""The log-likelihood of censored, truncated and weighted times, with its derivatives.

It is worked out for many weightings of the same rows at once, which is what a bootstrap needs.
Coefficients are (weighting, coefficient) and weights (weighting, row). Sums run along rows or
within one small matrix, so no weighting's result depends on the others.
"""

from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement

import numpy as np

from sojourn.arrays import Array
from sojourn.data.sample import Sample
from sojourn.survival.family import INVERSE_LINKS, Family

_STEP = 1e-4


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

    def value(self, beta: Array, weights: Array) -> Array:
        sums = total(self._at(self.predictors(beta)), weights)
        return np.where(np.isfinite(sums), sums, -np.inf)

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

    def scores(self, beta: Array) -> Array:
        """(coefficient, row): each row's gradient, before its weight."""
        slopes = self.expansion(self.predictors(beta[None]), None)[0][:, 0]
        return np.einsum("pn,pnc->cn", slopes, self.matrices)

    def spread(self, covariance: Array) -> Array:
        """Each parameter's standard error for the typical patient, in units of its scale."""
        variances = [((own @ covariance) * own).sum(axis=-1).mean(axis=-1) for own in self._rows]
        return np.sqrt(np.stack(variances, axis=-1)) / self.scales
