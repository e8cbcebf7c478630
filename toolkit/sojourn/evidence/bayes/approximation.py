"""A normal approximation to the posterior, and coordinates in which that is a standard normal.

The sampler is exact in any coordinates. In these it needs little tuning and few steps.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from sojourn._utils.arrays import Array
from sojourn.evidence.bayes.linear import LinearModel

_DELTA = 1e-5


def information(model: LinearModel, theta: Array) -> tuple[Array, Array]:
    """Compute the data's score and expected information, by central differences.

    Arms are independent, so all are nudged at once.
    """
    likelihood, (arms, width, size) = model.likelihood, model.design.shape
    nudges = _DELTA * np.r_[np.zeros((1, width)), np.eye(width), -np.eye(width)][:, None]
    probabilities = likelihood.probabilities(model.design @ theta + nudges, likelihood.usual_shares)
    slopes = (probabilities[1 : width + 1] - probabilities[width + 1 :]) / (2 * _DELTA)
    relative = slopes / np.maximum(probabilities[0], 1e-300)
    # A count by state at an interval's start has no slope, so it adds nothing here.
    counts, arm = likelihood.counts, likelihood.points.arm.to_numpy()
    scores, curvatures = np.zeros((arms, width)), np.zeros((arms, width, width))
    np.add.at(scores, arm, np.einsum("ipo,po->pi", relative, counts))
    np.add.at(curvatures, arm, np.einsum("ipo,jpo,p->pij", relative, slopes, counts.sum(axis=1)))
    flat = model.design.reshape(-1, size)
    return scores.ravel() @ flat, flat.T @ (curvatures @ model.design).reshape(-1, size)


def _tamed_priors(model: LinearModel) -> tuple[Array, Array]:
    """Compute the priors' precision and its product with their means, tamed by the weak priors."""
    precision, pull = model.prior_rows.T @ model.prior_rows, model.prior_means @ model.prior_rows
    for i, stated in model.stated_priors.items():
        mean, sd = stated.weak.arguments
        if stated.prior != stated.weak:
            precision[i, i] += sd**-2
            pull[i] += mean * sd**-2
    return precision, pull


@dataclass(frozen=True)
class Approximation:
    """A normal approximation at the posterior's mode, with each spread at a moderate value."""

    mode: Array
    covariance: Array
    #: The log posterior, without the spreads' part, is about pull @ x - x @ precision @ x / 2.
    precision: Array
    pull: Array


def weak_means(model: LinearModel) -> Array:
    """Give the parameters at the means of their weak priors."""
    theta = np.zeros(model.size)
    for i, stated in model.stated_priors.items():
        theta[i] = stated.weak.arguments[0]
    return theta


def approximate(model: LinearModel) -> Approximation:
    """Approximate the posterior by Fisher scoring, with steps halved until they gain."""
    guide, pull = _tamed_priors(model)
    shrinkage = np.zeros(model.size)
    for spread in model.spreads:
        shrinkage[spread.members] = (spread.prior.median / 2) ** -2
    prior, likelihood = guide + np.diag(shrinkage), model.likelihood

    def log_posterior(theta: Array) -> float:
        probabilities = likelihood.probabilities(model.design @ theta, likelihood.usual_shares)
        kernel = special.xlogy(likelihood.counts, probabilities).sum()
        return float(np.nan_to_num(kernel + pull @ theta - theta @ prior @ theta / 2, nan=-np.inf))

    theta = weak_means(model)
    with np.errstate(all="ignore"):
        for _ in range(200):
            score, curvature = information(model, theta)
            step = np.linalg.solve(curvature + prior, score + pull - prior @ theta)
            step /= max(1, np.abs(model.design @ step).max() / 3)
            current = log_posterior(theta)
            gains = ((2.0**-n, log_posterior(theta + step * 2.0**-n) - current) for n in range(20))
            length, gain = next(((length, gain) for length, gain in gains if gain > 0), (0, 0))
            if gain < 1e-7:
                break
            theta = theta + length * step
    covariance = np.linalg.inv(curvature + prior)
    return Approximation(theta, covariance, curvature + guide, score + curvature @ theta + pull)


class Coordinates:
    """Coordinates that are standard normal, given the spreads, where the approximation holds.

    Random effects are rotated so that the data speak of each separately. One that the data pin down
    is then centred, and one that they leave free is not, which avoids both funnels.
    """

    def __init__(self, model: LinearModel, approximation: Approximation) -> None:
        precision, pull = approximation.precision, approximation.pull
        fixed = list(model.stated_priors)
        random = [i for spread in model.spreads for i in spread.members]
        self.fixed, sizes = len(fixed), [len(spread.members) for spread in model.spreads]
        #: Each random effect's spread.
        self.spread_of = np.repeat(np.arange(len(sizes)), sizes)
        covariance = np.linalg.inv(precision[np.ix_(fixed, fixed)])
        regression = -covariance @ precision[np.ix_(fixed, random)]
        marginal = precision[np.ix_(random, random)] + precision[np.ix_(random, fixed)] @ regression
        same = self.spread_of[:, None] == self.spread_of
        groups = (self.spread_of == k for k in range(len(sizes)))
        blocks = [np.linalg.eigh(marginal[np.ix_(group, group)]) for group in groups]
        rotation = linalg.block_diag(*(vectors for _, vectors in blocks)) if blocks else marginal
        self._precision = np.maximum(np.concatenate([[], *(values for values, _ in blocks)]), 0)
        others = (marginal * ~same) @ approximation.mode[random]
        self._pull = (pull[random] + pull[fixed] @ regression - others) @ rotation
        #: The parameters are origin + axes @ (the fixed ones' normals, then the rotated effects).
        self.origin, self.axes = np.zeros(model.size), np.zeros((model.size, model.size))
        self.origin[fixed] = covariance @ pull[fixed]
        self.axes[fixed] = np.c_[np.linalg.cholesky(covariance), regression @ rotation]
        self.axes[random, self.fixed :] = rotation

    def position(self, normals: Any, spreads: Any, xp: Any) -> tuple[Any, Any]:
        """Give what `axes` multiplies, and the random effects' log prior with the log Jacobian.

        `xp` is numpy, or PyTensor's module of the same functions.
        """
        if not len(self.spread_of):
            return normals, 0.0
        spread = spreads[..., self.spread_of]
        shrunk = 1 / xp.sqrt(1 + self._precision * spread**2)
        standard = shrunk * (normals[..., self.fixed :] + self._pull * spread * shrunk)
        position = xp.concatenate([normals[..., : self.fixed], standard * spread], axis=-1)
        return position, xp.sum(xp.log(shrunk) - standard**2 / 2, axis=-1)
