"""Tails of the gamma distribution on the log scale, beyond where scipy's underflow.

Each function returns the log of the tail's probability, and the log of x times the density over
that probability, which is the hazard on the scale of log x.
"""

import numpy as np
from scipy import special

from sojourn.arrays import Array, Value

_TINY = 1e-100


def _log_tail(shape: Array, x: Array, log_x: Array, upper: bool) -> Array:
    """Work from the smaller tail, whose digits are not lost next to 1."""
    small = np.empty(x.shape)
    below = x < shape
    small[below] = special.gammainc(shape[below], x[below])
    small[~below] = special.gammaincc(shape[~below], x[~below])
    # With a small shape the lower tail still matters where x itself underflows.
    gone = x < _TINY
    small[gone] = np.exp(shape[gone] * log_x[gone] - special.gammaln(shape[gone] + 1))
    return np.where(below != upper, np.log(small), np.log1p(-small))


def gamma_tail(shape: Value, log_x: Array, upper: bool) -> tuple[Array, Array]:
    a, log_x = np.broadcast_arrays(shape, log_x)
    x = np.exp(log_x)
    log_kernel = a * log_x - x - special.gammaln(shape)
    log_tail = _log_tail(a, x, log_x, upper)
    log_ratio = log_kernel - log_tail
    far = (log_tail < np.log(_TINY)) & ((x > a + 1) if upper else (x < a))
    if far.any():
        ratio = _continued_fraction if upper else _series
        log_ratio[far] = np.log(ratio(a[far], x[far]))
        log_tail[far] = np.where(np.isinf(x[far]), -np.inf, log_kernel[far] - log_ratio[far])
    return log_tail, log_ratio


def _continued_fraction(a: Array, x: Array) -> Array:
    """Legendre's fraction for x^a exp(-x) / Gamma(a, x). This far out, 40 terms are exact."""
    tail = np.zeros_like(x)
    for n in range(40, 0, -1):
        tail = n * (a - n) / (x + 2 * n + 1 - a + tail)
    return x + 1 - a + tail


def _series(a: Array, x: Array) -> Array:
    return a / special.hyp1f1(1, a + 1, x)


def log_normal_hazard(z: Array) -> Array:
    """The log of the standard normal density over its upper tail."""
    right = 0.5 * np.log(2 / np.pi) - np.log(special.erfcx(z / np.sqrt(2)))
    return np.where(z > -20, right, -0.5 * (z * z + np.log(2 * np.pi)))


def near_normal_tail(q: Array, w: Array) -> tuple[Array, Array]:
    """Prentice's survival and hazard at standardised log time w, for q near 0.

    This is Temme's uniform expansion (NIST DLMF 8.12), with an error of order q^5.
    """
    y = np.clip(q * w, -1e6, 25)
    excess = np.where(
        np.abs(y) < 0.1,
        np.polyval(2 / special.factorial(np.arange(11, 1, -1)), y),
        2 * (np.expm1(y) - y) / y**2,
    )
    z = w * np.sqrt(excess)
    eta, m = y * np.sqrt(excess), np.expm1(y)
    near = np.abs(eta) < 0.05
    c0_series = [-139 / 777600, 1 / 2835, 1 / 864, -2 / 135, 1 / 12, -1 / 3]
    c0 = np.where(near, np.polyval(c0_series, eta), 1 / m - 1 / eta)
    c1 = np.where(
        near,
        np.polyval([-77 / 77760, 1 / 378, -1 / 288, -1 / 540], eta),
        1 / eta**3 - 1 / m**3 - 1 / m**2 - 1 / (12 * m),
    )
    log_hazard = log_normal_hazard(z)
    correction = np.log1p(q * np.exp(log_hazard) * (c0 + q * q * c1))
    stirling = q**2 / 12 - q**6 / 360
    return special.log_ndtr(-z) + correction, log_hazard - correction - stirling
