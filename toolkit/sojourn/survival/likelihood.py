"""The log-likelihood of censored, truncated and weighted times, with its derivatives."""

from itertools import combinations

import numpy as np

from sojourn.arrays import Array
from sojourn.data.sample import Sample
from sojourn.survival.family import INVERSE_LINKS, Family

_STEP = 1e-4


class Likelihood:
    """Differences are taken in the family's few parameters, patient by patient, in one call.

    The chain rule then gives derivatives for any number of coefficients, so a family needs no
    derivatives of its own and a covariate costs no more evaluations.
    """

    def __init__(self, family: Family, sample: Sample, matrices: Array) -> None:
        self.family, self.sample, self.matrices = family, sample, matrices
        self.links = [INVERSE_LINKS[link] for link in family.parameters.values()]
        self.scales = np.asarray(family.scales(sample), dtype=float)
        self.late = sample.entry > 0
        self.same_for_all = matrices.shape[2] == len(matrices)
        unit = np.eye(len(self.links))
        self.pairs = list(combinations(range(len(unit)), 2))
        moves = np.array([*unit, *(unit[i] + unit[j] for i, j in self.pairs)])
        self.stencil = _STEP * self.scales * np.concatenate([0 * unit[:1], moves, -moves])

    def _by_patient(self, beta: Array, shifts: Array) -> Array:
        sample, family = self.sample, self.family
        eta = (self.matrices[:, :1] if self.same_for_all else self.matrices) @ beta
        theta = [link(eta[i] + shifts[:, i, None]) for i, link in enumerate(self.links)]

        def among(rows: Array) -> list[Array]:
            return theta if self.same_for_all else [value[:, rows] for value in theta]

        terms = -family.cumulative_hazard(sample.time, *theta)
        log_hazard = family.log_hazard(sample.time[sample.event], *among(sample.event))
        if sample.background_hazard.any():
            log_hazard = np.logaddexp(log_hazard, np.log(sample.background_hazard[sample.event]))
        if self.late.any():
            before = family.cumulative_hazard(sample.entry[self.late], *among(self.late))
            # Past this size the difference has lost its digits, and could come out as anything.
            terms[:, self.late] += np.where(before < 1e7, before, np.nan)
        if not family.monotone:
            terms[terms > 0] = np.nan
        terms[:, sample.event] += log_hazard
        return terms * sample.weights

    def value(self, beta: Array) -> float:
        total = float(self._by_patient(beta, self.stencil[:1]).sum())
        return total if np.isfinite(total) else -np.inf

    def derivatives(self, beta: Array) -> tuple[Array, Array]:
        """The gradient, and the observed information."""
        terms = self._by_patient(beta, self.stencil)
        size, steps = len(self.links), _STEP * self.scales
        up, down = np.split(terms[1:] - terms[0], 2)
        slopes = (up - down)[:size] / (2 * steps[:, None])
        bends = up + down
        second = np.empty((size, size, terms.shape[1]))
        second[range(size), range(size)] = bends[:size]
        for bend, (i, j) in zip(bends[size:], self.pairs, strict=True):
            second[i, j] = second[j, i] = (bend - bends[i] - bends[j]) / 2
        second /= np.outer(steps, steps)[..., None]
        if self.same_for_all:
            return slopes.sum(axis=1), -second.sum(axis=2)
        weighted = np.einsum("ijn,jnc->inc", second, self.matrices)
        gradient = np.einsum("in,inc->c", slopes, self.matrices)
        return gradient, -np.tensordot(self.matrices, weighted, axes=([0, 1], [0, 1]))

    def spread(self, covariance: Array) -> Array:
        """Each parameter's standard error for the typical patient, in units of its scale."""
        variances = ((self.matrices @ covariance) * self.matrices).sum(axis=2)
        return np.sqrt(variances.mean(axis=1)) / self.scales
