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
    """The data's score and expected information. Arms are independent, so all move at once."""
    likelihood, (arms, width, size) = model.likelihood, model.design.shape
    moves = _DELTA * np.r_[np.zeros((1, width)), np.eye(width), -np.eye(width)][:, None]
    chances = likelihood.probabilities(model.design @ theta + moves, likelihood.usual_shares)
    slopes = (chances[1 : width + 1] - chances[width + 1 :]) / (2 * _DELTA)
    relative = slopes / np.maximum(chances[0], 1e-300)
    # A count by state at an interval's start has no slope, so it adds nothing here.
    counts, arm = likelihood.counts, likelihood.points.arm.to_numpy()
    scores, curvatures = np.zeros((arms, width)), np.zeros((arms, width, width))
    np.add.at(scores, arm, np.einsum("ipo,po->pi", relative, counts))
    np.add.at(curvatures, arm, np.einsum("ipo,jpo,p->pij", relative, slopes, counts.sum(axis=1)))
    flat = model.design.reshape(-1, size)
    return scores.ravel() @ flat, flat.T @ (curvatures @ model.design).reshape(-1, size)


def _guide(model: LinearModel) -> tuple[Array, Array]:
    """The precision of the priors and its product with their means, tamed by the weak ones."""
    precision, pull = model.prior_rows.T @ model.prior_rows, model.prior_means @ model.prior_rows
    for i, own in model.statements.items():
        mean, sd = own.weak.arguments
        if own.prior != own.weak:
            precision[i, i] += sd**-2
            pull[i] += mean * sd**-2
    return precision, pull


@dataclass(frozen=True)
class Approximation:
    """At the mode, with each spread at a moderate value."""

    mode: Array
    covariance: Array
    #: The log posterior, without the spreads' part, is about pull @ x - x @ precision @ x / 2.
    precision: Array
    pull: Array


def weak_means(model: LinearModel) -> Array:
    theta = np.zeros(model.size)
    theta[list(model.statements)] = [own.weak.arguments[0] for own in model.statements.values()]
    return theta


def approximate(model: LinearModel) -> Approximation:
    """By Fisher scoring, with steps halved until they gain."""
    (guide, pull), shrinkage = _guide(model), np.zeros(model.size)
    for spread in model.spreads:
        shrinkage[spread.members] = (spread.prior.median / 2) ** -2
    prior, likelihood = guide + np.diag(shrinkage), model.likelihood

    def height(theta: Array) -> float:
        chances = likelihood.probabilities(model.design @ theta, likelihood.usual_shares)
        kernel = special.xlogy(likelihood.counts, chances).sum()
        return float(np.nan_to_num(kernel + pull @ theta - theta @ prior @ theta / 2, nan=-np.inf))

    theta = weak_means(model)
    with np.errstate(all="ignore"):
        for _ in range(200):
            score, curvature = information(model, theta)
            step = np.linalg.solve(curvature + prior, score + pull - prior @ theta)
            step /= max(1, np.abs(model.design @ step).max() / 3)
            here = height(theta)
            gains = ((2.0**-n, height(theta + step * 2.0**-n) - here) for n in range(20))
            length, gain = next((own for own in gains if own[1] > 0), (0, 0))
            if gain < 1e-7:
                break
            theta = theta + length * step
    covariance = np.linalg.inv(curvature + prior)
    return Approximation(theta, covariance, curvature + guide, score + curvature @ theta + pull)


class Coordinates:
    """Standard normals, given the spreads, wherever the approximation holds.

    Random effects are turned so that the data speak of each separately. One that the data pin
    down is then centred, and one that they leave free is not, which avoids both funnels.
    """

    def __init__(self, model: LinearModel, approximation: Approximation) -> None:
        precision, pull = approximation.precision, approximation.pull
        fixed = list(model.statements)
        random = [i for spread in model.spreads for i in spread.members]
        self.fixed, sizes = len(fixed), [len(spread.members) for spread in model.spreads]
        #: Each random effect's spread.
        self.spread_of = np.repeat(np.arange(len(sizes)), sizes)
        covariance = np.linalg.inv(precision[np.ix_(fixed, fixed)])
        follow = -covariance @ precision[np.ix_(fixed, random)]
        own = precision[np.ix_(random, random)] + precision[np.ix_(random, fixed)] @ follow
        same = self.spread_of[:, None] == self.spread_of
        blocks = [
            np.linalg.eigh(own[np.ix_(*[self.spread_of == k] * 2)]) for k in range(len(sizes))
        ]
        turn = linalg.block_diag(*(vectors for _, vectors in blocks)) if blocks else own
        self._precision = np.maximum(np.concatenate([[], *(values for values, _ in blocks)]), 0)
        others = (own * ~same) @ approximation.mode[random]
        self._pull = (pull[random] + pull[fixed] @ follow - others) @ turn
        #: The parameters are origin + axes @ (the fixed ones' normals, then the turned effects).
        self.origin, self.axes = np.zeros(model.size), np.zeros((model.size, model.size))
        self.origin[fixed] = covariance @ pull[fixed]
        self.axes[fixed] = np.c_[np.linalg.cholesky(covariance), follow @ turn]
        self.axes[random, self.fixed :] = turn

    def position(self, normals: Any, spreads: Any, xp: Any) -> tuple[Any, Any]:
        """What `axes` multiplies, and the random effects' log prior with the log Jacobian."""
        if not len(self.spread_of):
            return normals, 0.0
        spread = spreads[..., self.spread_of]
        shrunk = 1 / xp.sqrt(1 + self._precision * spread**2)
        standard = shrunk * (normals[..., self.fixed :] + self._pull * spread * shrunk)
        position = xp.concatenate([normals[..., : self.fixed], standard * spread], axis=-1)
        return position, xp.sum(xp.log(shrunk) - standard**2 / 2, axis=-1)
