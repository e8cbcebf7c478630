"""Newton's method, made to tell a maximum from a ridge that runs off to a boundary.

General-purpose optimisers stop where the likelihood is merely flat and call that convergence. Their
paths also depend on the unit of time, which Newton's does not.
"""

from dataclasses import dataclass

import numpy as np

from sojourn.arrays import Array
from sojourn.survival.likelihood import Likelihood

_ITERATIONS = 150
# At a true maximum standard errors are finite. On a ridge they grow past any bound.
_LARGEST_SPREAD = {"identity": 300.0, "log": 20.0, "logit": 20.0}


@dataclass(frozen=True)
class Optimum:
    beta: Array
    loglik: float
    #: None if the search found no proper maximum.
    covariance: Array | None


def maximise(likelihood: Likelihood, beta: Array) -> Optimum:
    links = list(likelihood.family.parameters.values())
    bounded = np.array([link != "identity" for link in links])
    loglik = likelihood.value(beta)
    for _ in range(_ITERATIONS):
        gradient, information = likelihood.derivatives(beta)
        if not np.isfinite(information).all():
            break
        inverse, concave = _positive_inverse(information)
        step = inverse @ gradient
        gain = gradient @ step
        if gain < 1e-9:
            limits = [_LARGEST_SPREAD[link] for link in links]
            if concave and (likelihood.spread(inverse) < limits).all():
                return Optimum(beta + step, likelihood.value(beta + step), inverse)
            break
        # A long step in a log or logit can land on a plateau with no way back.
        moves = np.abs(likelihood.matrices[bounded] @ step) / likelihood.scales[bounded, None]
        step *= 2 / max(moves.max(initial=0), 2)
        for _ in range(40):
            trial = likelihood.value(beta + step)
            if trial > loglik - 1e-12 * abs(loglik):
                break
            step /= 2
        else:
            break
        beta, loglik = beta + step, trial
    return Optimum(beta, loglik, None)


def _positive_inverse(information: Array) -> tuple[Array, bool]:
    """The inverse, with curvature of the wrong sign turned round so that steps go uphill."""
    size = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-30))
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    vectors = vectors / size[:, None]
    return (vectors / np.maximum(np.abs(values), 1e-11)) @ vectors.T, bool(values[0] > 1e-11)
