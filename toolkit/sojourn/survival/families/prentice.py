"""Prentice's generalised gamma in standardised log time w, right in both tails.

It is the lognormal at q = 0, and a gamma of shape 1 / q^2 on either side. scipy's incomplete gamma
function underflows where a hazard is still needed, and cannot be called from a cached kernel.
"""

import math

import numpy as np

from sojourn._numerics.compiled import kernel
from sojourn._utils.arrays import Array

_LOG_ROOT_TWO_PI, _ROOT_HALF = math.log(2 * math.pi) / 2, math.sqrt(0.5)
_NEAR_NORMAL, _MAX_TERMS = 0.01, 5000
# Power series, highest term first: of 2 (exp(y) - 1 - y) / y^2, of Stirling's error in 1 / shape^2,
# and of the first two coefficients in Temme's expansion.
_EXCESS = tuple(2 / math.factorial(n) for n in range(11, 1, -1))
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_C0 = (-139 / 777600, 1 / 2835, 1 / 864, -2 / 135, 1 / 12, -1 / 3)
_C1 = (-77 / 77760, 1 / 378, -1 / 288, -1 / 540)


@kernel
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@kernel
def _stirling(q: float) -> float:
    """Return what Stirling's formula leaves of the log gamma function at the shape."""
    if q * q < 1 / 15:
        return q * q * _polynomial(_STIRLING, q**4)
    shape = 1 / (q * q)
    return math.lgamma(shape) - (shape - 0.5) * math.log(shape) + shape - _LOG_ROOT_TWO_PI


@kernel
def _half_square(q: float, w: float) -> float:
    """Return half the square of the normal score that has w's density, but for a constant."""
    y = q * w if q else 0.0
    if abs(y) < 0.1:
        return w * w * _polynomial(_EXCESS, y) / 2
    return (math.expm1(y) - y) / (q * q) if y < 700 else np.inf


@kernel
def log_density(q: float, w: float) -> float:
    return -_half_square(q, w) - _LOG_ROOT_TWO_PI - _stirling(q)


@kernel
def _normal_tail(z: float) -> tuple[float, float]:
    density = -z * z / 2 - _LOG_ROOT_TWO_PI
    if z > 25:
        hazard = z
        for n in range(12, 0, -1):
            hazard = z + n / hazard
        return density - math.log(hazard), math.log(hazard)
    smaller = math.erfc(abs(z) * _ROOT_HALF) / 2
    survival = math.log(smaller) if z > 0 else math.log1p(-smaller)
    return survival, density - survival


@kernel
def _near_normal_tail(q: float, w: float) -> tuple[float, float]:
    """Do as `tail` by Temme's uniform expansion (NIST DLMF 8.12), with an error of order q^5."""
    z = math.copysign(math.sqrt(2 * _half_square(q, w)), w)
    eta, c0, c1 = q * z, 0.0, 0.0
    if abs(eta) < 0.05:
        c0, c1 = _polynomial(_C0, eta), _polynomial(_C1, eta)
    else:
        m = math.expm1(q * w)
        c0, c1 = 1 / m - 1 / eta, 1 / eta**3 - 1 / m**3 - 1 / m**2 - 1 / (12 * m)
    survival, hazard = _normal_tail(z)
    correction = math.log1p(q * math.exp(hazard) * (c0 + q * q * c1))
    return survival + correction, hazard - correction - _stirling(q)


@kernel
def _below(shape: float, x: float) -> float:
    """Sum the power series of the lower tail over x^shape exp(-x) / Gamma(shape)."""
    term = total = 1 / shape
    for n in range(1, _MAX_TERMS):
        term *= x / (shape + n)
        total += term
        if not term > 1e-17 * total:
            break
    return total


@kernel
def _above(shape: float, x: float) -> float:
    """Sum Legendre's continued fraction for the upper tail over x^shape exp(-x) / Gamma(shape)."""
    b = x + 1 - shape
    ratio = step = total = 1 / b
    for n in range(1, _MAX_TERMS):
        b += 2
        ratio = 1 / (b + n * (shape - n) * ratio)
        step *= b * ratio - 1
        total += step
        if not abs(step) > 1e-17 * total:
            break
    return total


@kernel
def tail(q: float, w: float) -> tuple[float, float]:
    """Return the logs of survival and of the hazard at w."""
    if q == 0:
        return _normal_tail(w)
    if abs(q) < _NEAR_NORMAL and abs(q * w) < 1:
        return _near_normal_tail(q, w)
    shape, size, density = 1 / (q * q), math.log(abs(q)), log_density(q, w)
    x = shape * math.exp(q * w)
    is_below = x < shape + 2.5
    if x > 1e100:
        ratio = 2 * size - q * w
    else:
        ratio = math.log(_below(shape, x) if is_below else _above(shape, x))
    # The smaller tail is worked out, as its digits are not lost next to 1.
    smaller = min(density - size + ratio, 0.0)
    if is_below == (q < 0):
        return smaller, size - ratio
    survival = math.log1p(-math.exp(smaller)) if smaller < -0.7 else math.log(-math.expm1(smaller))
    return survival, density - survival


@kernel
def tails(q: Array, w: Array) -> Array:
    logs = np.full((2, len(w)), np.nan)
    for i in range(len(w)):
        if not math.isnan(q[i] + w[i]):
            logs[0, i], logs[1, i] = tail(q[i], w[i])
    return logs
