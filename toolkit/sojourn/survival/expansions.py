"""Compiled log-likelihoods of the standard families, with their first two derivatives.

Each family is a fixed curve in a variable w that is simple in the time and the parameters. Three
have a shape as well. Derivatives in w are exact, and those in the shape are central differences.
"""

import math

import numpy as np

from sojourn._numerics.compiled import kernel
from sojourn._utils.arrays import Array
from sojourn.survival.families.prentice import log_density, tail

EXPONENTIAL, WEIBULL, WEIBULL_PH, LOGLOGISTIC, LOGNORMAL, GOMPERTZ, GAMMA, GENGAMMA = range(8)

#: A value, with its first and second derivatives in w.
Local = tuple[float, float, float]
#: A value; its derivatives in three predictors; and the second ones 00, 10, 11, 20, 21 and 22.
Expansion = tuple[float, float, float, float, float, float, float, float, float, float]
SECOND = np.array([[4, 5, 7], [5, 6, 8], [7, 8, 9]])


@kernel
def _in_w(family: int, w: float, shape: float, t: float, as_density: bool) -> tuple[Local, Local]:
    """Expand the cumulative and log hazards in w. `as_density` may merge them in the second."""
    if family <= WEIBULL_PH:
        rate = math.exp(w)
        return (rate, rate, rate), (w, 1.0, 0.0)
    if family == GOMPERTZ:
        total = math.exp(w) * (math.expm1(shape * t) / shape if shape else t)
        return (total, total, total), (w + shape * t, 1.0, 0.0)
    if family == LOGLOGISTIC:
        odds = math.exp(-abs(w))
        rest, bend = math.log1p(odds), odds / (1 + odds) ** 2
        rate = (1.0 if w > 0 else odds) / (1 + odds)
        return (max(w, 0.0) + rest, rate, bend), (min(w, 0.0) - rest, 1 - rate, -bend)
    q, stretch, shift = shape, 1.0, 0.0
    if family == GAMMA:
        q, shift = math.exp(-shape / 2), shape / 2
        stretch, w = 1 / q, (w - shape) / q
    growth = math.expm1(q * w) if q else 0.0
    slope, bend = -stretch * (growth / q if q else w), -(1 + growth) * stretch**2
    if as_density:
        return (0.0, 0.0, 0.0), (log_density(q, w) + shift, slope, bend)
    survival, hazard = tail(q, w)
    rate = math.exp(hazard) * stretch
    slope += rate
    return (-survival, rate, rate * slope), (hazard + shift, slope, bend + rate * slope)


@kernel
def _chained(at: Local, up: Local, down: Local, step: float, family: int, w: tuple) -> Expansion:
    """Apply the chain rule. `w` has w's derivatives in two predictors: 0, 1, 00, 10 and 11."""
    value, first, second = at
    s, sw = (up[0] - down[0]) / (2 * step), (up[1] - down[1]) / (2 * step)
    ss = (up[0] - value + (down[0] - value)) / step**2
    if family in (GOMPERTZ, GAMMA):
        return value, s, first, 0.0, ss, sw, second, 0.0, 0.0, 0.0
    w0, w1, w00, w10, w11 = w
    bend00, bend10 = second * w0 * w0 + first * w00, second * w0 * w1 + first * w10
    bend11 = second * w1 * w1 + first * w11
    return value, first * w0, first * w1, s, bend00, bend10, bend11, sw * w0, sw * w1, ss


@kernel
def expanded(
    family: int, a: float, b: float, c: float, t: float, log_t: float, step: float, as_density: bool
) -> tuple[Expansion, Expansion]:
    """Expand the cumulative hazard and the log hazard about the predictors a, b and c."""
    # The log hazard has this much more, which is linear in the first two predictors.
    more, more0, more1, shape = -log_t, 0.0, 0.0, 0.0
    if family == EXPONENTIAL:
        w, slopes = a + log_t, (1.0, 0.0, 0.0, 0.0, 0.0)
    elif family == WEIBULL_PH:
        power = math.exp(a) * log_t
        w, slopes, more, more0 = b + power, (power, 1.0, power, 0.0, 0.0), more + a, 1.0
    elif family in (WEIBULL, LOGLOGISTIC):
        k = math.exp(a)
        w = k * (log_t - b)
        slopes, more, more0 = (w, -k, w, -k, 0.0), more + a, 1.0
    elif family in (LOGNORMAL, GENGAMMA):
        k = math.exp(-b)
        w = k * (log_t - a)
        slopes, more, more1, shape = (-k, -w, 0.0, k, w), more - b, -1.0, c
    else:
        w, slopes, shape = b + log_t * (family == GAMMA), (0.0, 1.0, 0.0, 0.0, 0.0), a
        more *= family == GAMMA
    at = up = down = _in_w(family, w, shape, t, as_density)
    if family >= GOMPERTZ:
        up = _in_w(family, w, shape + step, t, as_density)
        down = _in_w(family, w, shape - step, t, as_density)
    h = _chained(at[1], up[1], down[1], step, family, slopes)
    hazard = h[0] + more, h[1] + more0, h[2] + more1, h[3], h[4], h[5], h[6], h[7], h[8], h[9]
    return _chained(at[0], up[0], down[0], step, family, slopes), hazard


@kernel
def _add_background(hazard: Expansion, background: float, terms: Array) -> None:
    """Add to `terms` the expansion of the log of the hazard plus the background hazard."""
    total = np.logaddexp(hazard[0], math.log(background))
    share, k = math.exp(hazard[0] - total), 4
    terms[0] += total
    for i in range(1, 4):
        terms[i] += share * hazard[i]
        for j in range(1, i + 1):
            terms[k] += share * (hazard[k] + (1 - share) * hazard[i] * hazard[j])
            k += 1


@kernel
def spell_sums(
    family: int, step: float, spells: Array, matrices: Array, beta: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Sum the log-likelihood, its gradient and the observed information, for each weighting.

    A row of `spells` is a time, its log, an entry time, its log, an event flag and any background
    hazard. `matrices` are (parameter, row, coefficient), with one row if all are alike.
    """
    count, size = beta.shape
    parameters, rows = matrices.shape[:2]
    value, gradient = np.zeros(count), np.zeros((count, size))
    information, eta, terms = np.zeros((count, size, size)), np.zeros(3), np.zeros(10)
    sums = np.zeros((rows, 10))
    for k in range(count):
        sums[:] = 0
        for i in range(len(spells)):
            row = min(i, rows - 1)
            for p in range(parameters if i == row else 0):
                eta[p] = 0
                for m in range(size):
                    eta[p] += matrices[p, row, m] * beta[k, m]
            if weights[k, i] == 0:
                continue
            a, b, c = eta[0], eta[1], eta[2]
            event, background = spells[i, 4], spells[i, 5]
            is_plain = event > 0 and background == 0
            total, hazard = expanded(family, a, b, c, spells[i, 0], spells[i, 1], step, is_plain)
            for j in range(10):
                terms[j] = hazard[j] - total[j] if is_plain else -total[j]
            if event and background:
                _add_background(hazard, background, terms)
            if spells[i, 2] > 0:
                before = expanded(family, a, b, c, spells[i, 2], spells[i, 3], step, False)[0]
                for j in range(10):
                    terms[j] += before[j]
                if not before[0] < 1e7:
                    # Past this size the difference has lost its digits.
                    terms[0] = np.nan
            for j in range(10):
                sums[row, j] += weights[k, i] * terms[j]
        for row in range(rows):
            value[k] += sums[row, 0]
            for p in range(parameters):
                for m in range(size):
                    x = matrices[p, row, m]
                    if x == 0:
                        continue
                    gradient[k, m] += x * sums[row, 1 + p]
                    for r in range(parameters):
                        bend = x * sums[row, SECOND[p, r]]
                        for n in range(size):
                            information[k, m, n] -= bend * matrices[r, row, n]
    return value, gradient, information


@kernel
def margins(family: int, step: float, spells: Array, predictors: Array) -> Array:
    """Expand the cumulative hazard and any event's log density, as (2, term, weighting, row)."""
    expansions, terms = np.empty((2, 10, predictors.shape[1], len(spells))), np.zeros(10)
    for k in range(predictors.shape[1]):
        for i in range(len(spells)):
            a, b, c = predictors[0, k, i], predictors[1, k, i], predictors[2, k, i]
            total, hazard = expanded(family, a, b, c, spells[i, 0], spells[i, 1], step, False)
            for j in range(10):
                terms[j] = -total[j] if spells[i, 5] else hazard[j] - total[j]
            if spells[i, 5]:
                _add_background(hazard, spells[i, 5], terms)
            for j in range(10):
                expansions[0, j, k, i] = total[j]
                expansions[1, j, k, i] = terms[j] if spells[i, 4] else 0.0
    return expansions
