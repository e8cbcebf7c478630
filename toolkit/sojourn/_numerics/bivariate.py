"""The standard bivariate normal distribution, as a Gaussian copula needs it."""

import numpy as np
from scipy import special

from sojourn._utils.arrays import Array, Value

# No probability beyond this score can be told from 0 or 1.
_FURTHEST = 37.0


def normal_score(cumulative_hazard: Array) -> Array:
    """The z at which the normal's upper tail equals survival."""
    return np.clip(-special.ndtri_exp(-np.maximum(cumulative_hazard, 0)), -_FURTHEST, _FURTHEST)


def given_score(score: Array, other: Array, correlation: Value) -> Array:
    """One variable's standard score, once the other is known."""
    return (score - correlation * other) / np.sqrt(1 - correlation * correlation)


def both_above(first: Array, second: Array, correlation: Value) -> Array:
    """The joint upper tail, from Owen's T function. Its error is about 1e-16."""
    first, second = (np.where(own == 0, 1e-100, own) for own in (first, second))
    # Each tail is taken on its small side, so that the halves cancel exactly.
    total = 1.0 * ((first < 0) & (second < 0))
    for own, other in ((first, second), (second, first)):
        slope = given_score(other, own, correlation) / own
        total = total + np.sign(own) * special.ndtr(-np.abs(own)) / 2 - special.owens_t(own, slope)
    return np.maximum(total, 0)


def score_derivatives(score: Array) -> tuple[Array, Array]:
    """A normal score's first in its cumulative hazard, and its second over the first's square."""
    slope = np.sqrt(np.pi / 2) * special.erfcx(score / np.sqrt(2))
    return slope * (np.abs(score) < _FURTHEST), score - 1 / slope


def log_both_above_derivatives(h: Array, k: Array, correlation: Array) -> tuple[Array, Array]:
    """The first and second, in the two scores and in Fisher's transform of the correlation."""
    rest, tail = 1 - correlation * correlation, both_above(h, k, correlation)
    h_given, k_given = given_score(h, k, correlation), given_score(k, h, correlation)
    at_h, at_k = (np.exp(-own * own / 2) / np.sqrt(2 * np.pi) / tail for own in (h, k))
    density = at_h * np.exp(-k_given * k_given / 2) / np.sqrt(2 * np.pi * rest)
    first = np.array(
        [-at_h * special.ndtr(-k_given), -at_k * special.ndtr(-h_given), density * rest]
    )
    with_h, with_k = (-density * own * np.sqrt(rest) for own in (h_given, k_given))
    second = [
        [-h * first[0] - correlation * density, density, with_h],
        [density, -k * first[1] - correlation * density, with_k],
        [with_h, with_k, density * rest * (h_given * k_given - correlation)],
    ]
    return first, np.array(second) - first * first[:, None]
