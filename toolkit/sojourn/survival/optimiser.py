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
    from sojourn.survival.newton import advance

    count, size = len(weights), len(start)
    beta, steps = np.tile(start, (count, 1)), np.zeros((count, size))
    loglik, covariance = np.full(count, -np.inf), np.full((count, size, size), np.nan)
    going, is_peak = np.arange(count), np.zeros(count, bool)
    searches = (beta, loglik, covariance, is_peak, steps, 0 * going, 0 * going)
    tried = likelihood.at_start(start, weights)
    while len(going := advance(going, tried, searches, likelihood.bounded, tolerance, iterations)):
        own = going if len(going) < count else slice(None)
        tried = likelihood.at(beta[own] + steps[own], weights[own], loglik[own])
    limits = [_LARGEST_SPREAD[link] for link in likelihood.family.parameters.values()]
    proper = is_peak & (likelihood.spread(covariance) < limits).all(axis=1)
    beta[proper] += steps[proper]
    covariance[~proper] = np.nan
    return Optima(beta, loglik, covariance, proper)
