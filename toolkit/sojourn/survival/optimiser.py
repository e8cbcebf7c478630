"""Newton's method, made to tell a maximum from a ridge that runs off to a boundary.

General-purpose optimisers stop where the likelihood is merely flat and call that convergence. Their
paths also depend on the unit of time, which Newton's does not.
"""

from dataclasses import dataclass

import numpy as np

from sojourn.arrays import Array
from sojourn.survival.likelihood import Likelihood

# At a true maximum standard errors are finite. On a ridge they grow past any bound.
_LARGEST_SPREAD = {"identity": 300.0, "log": 20.0, "logit": 20.0, "atanh": 20.0}


@dataclass(frozen=True)
class Optima:
    """One for each weighting. Where it is not `proper`, `beta` is the best point reached."""

    beta: Array
    loglik: Array
    covariance: Array
    proper: Array


def maximise(
    likelihood: Likelihood,
    start: Array,
    weights: Array,
    tolerance: float = 1e-9,
    iterations: int = 150,
) -> Optima:
    """Each search stops for itself, when a step promises less than half of `tolerance`."""
    count, size = len(weights), len(start)
    limits = [_LARGEST_SPREAD[link] for link in likelihood.family.parameters.values()]
    found = Optima(
        np.tile(start, (count, 1)),
        likelihood.value(start[None], weights),
        np.full((count, size, size), np.nan),
        np.zeros(count, bool),
    )
    going = np.arange(count)
    for iteration in range(iterations):
        # All searches start from one point, where the rows' derivatives are the same for all.
        beta = found.beta[going] if iteration else start[None]
        gradient, information = likelihood.derivatives(beta, weights[going])
        finite = np.isfinite(information).all(axis=(1, 2))
        going, gradient = going[finite], gradient[finite]
        inverse, concave = _positive_inverse(information[finite])
        step = (inverse @ gradient[..., None])[..., 0]
        flat = (gradient * step).sum(axis=1) < tolerance
        if flat.any():
            proper = flat & concave & (likelihood.spread(inverse) < limits).all(axis=1)
            done = going[proper]
            found.beta[done] += step[proper]
            found.covariance[done], found.proper[done] = inverse[proper], True
            if len(done):
                found.loglik[done] = likelihood.value(found.beta[done], weights[done])
        going = _climb(likelihood, found, weights, going[~flat], step[~flat])
        if not len(going):
            break
    return found


def _climb(
    likelihood: Likelihood, found: Optima, weights: Array, going: Array, step: Array
) -> Array:
    """Halve each step until it goes uphill, and say which searches could move."""
    # A long step in a log or logit can land on a plateau with no way back.
    longest = np.full(len(going), 2.0)
    links = likelihood.family.parameters.values()
    for move, scale, link in zip(
        likelihood.predictors(step), likelihood.scales, links, strict=True
    ):
        if link != "identity":
            longest = np.maximum(longest, np.abs(move).max(axis=1) / scale)
    step, waiting = step * (2 / longest[:, None]), going
    for _ in range(40):
        if not len(waiting):
            return going
        trial = likelihood.value(found.beta[waiting] + step, weights[waiting])
        before = found.loglik[waiting]
        better = trial > before - 1e-12 * np.abs(before)
        found.beta[waiting[better]] += step[better]
        found.loglik[waiting[better]] = trial[better]
        step, waiting = step[~better] / 2, waiting[~better]
    return np.setdiff1d(going, waiting)


def _positive_inverse(information: Array) -> tuple[Array, Array]:
    """The inverse, with curvature of the wrong sign turned round so that steps go uphill."""
    size = np.sqrt(np.maximum(np.abs(np.diagonal(information, axis1=1, axis2=2)), 1e-30))
    values, vectors = np.linalg.eigh(information / (size[:, :, None] * size[:, None]))
    vectors = vectors / size[:, :, None]
    inverse = (vectors / np.maximum(np.abs(values), 1e-11)[:, None]) @ vectors.transpose(0, 2, 1)
    return inverse, values[:, 0] > 1e-11
