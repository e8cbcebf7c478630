"""Each log-likelihood, but for a constant, with its gradient: the sampler's inner loop.

As a PyTensor graph the same sums take a minute to compile for each model. These are compiled once.
Each returns the value, and its gradients in the coefficients and in the shares.
"""

from math import exp, expm1, log, log1p

import numpy as np

from sojourn._numerics.compiled import inlined, kernel
from sojourn._utils.arrays import Array

#: The least probability of an event. Rounding can leave one that is 0, or just below.
MIN_PROBABILITY = 1e-14


@kernel
def _step(progression: float, early: float, late: float) -> tuple[float, ...]:
    """Solve one step, from the hazards accrued in it.

    Returns the probabilities of staying free of progression, of living on after it, and of
    progressing and living; then that last one's slope in each hazard.
    """
    stays, lives, excess = exp(-progression - early), exp(-late), progression + early - late
    # Where the two states' exit rates are equal, the usual formula is 0 / 0.
    if abs(excess) < 1e-3:
        mean = lives * (1 - excess / 2 + excess**2 / 6 - excess**3 / 24)
        slope = lives * (-1 / 2 + excess / 3 - excess**2 / 8)
    else:
        mean = (lives - stays) / excess
        slope = (stays - mean) / excess
    by_early = progression * slope
    enters = progression * mean
    return stays, lives, enters, mean + by_early, by_early, -enters - by_early


@kernel
def _binomial(log_survival: float, survivors: float, events: float) -> tuple[float, float]:
    """Compute a binomial log-likelihood, and its slope in log survival."""
    if events == 0:
        return survivors * log_survival, survivors
    event = max(-expm1(log_survival), MIN_PROBABILITY)
    return survivors * log_survival + events * log(event), survivors - events * (1 - event) / event


@inlined
def _accrued(coefficients: Array, terms: Array, bounds: Array, k: int, step: float) -> float:
    """Compute the hazard that transition `k` accrues in a step."""
    log_hazard = 0.0
    for i in range(bounds[k], bounds[k + 1]):
        log_hazard += coefficients[i] * terms[i]
    return exp(log_hazard) * step


@inlined
def _add_slope(slopes: Array, terms: Array, bounds: Array, k: int, slope: float) -> None:
    """Add a slope in the log hazard of transition `k` to the gradient in its coefficients."""
    for i in range(bounds[k], bounds[k + 1]):
        slopes[i] += slope * terms[i]


@kernel
def conditional(
    coefficients: Array,
    shares: Array,
    terms: Array,
    bounds: Array,
    step: float,
    last: Array,
    points: Array,
    counts: Array,
) -> tuple[float, Array, Array]:
    """Evaluate the likelihood of survival from one step to a later one.

    `terms` is (step, coefficient). `points` has arm, endpoint, start and end, sorted by arm.
    """
    total, gradient, p = 0.0, np.zeros_like(coefficients), 0
    hazards, by_step = np.empty((len(terms), 3)), np.empty((len(terms), 6))
    # At each step's start: the share of the living who are free of progression; log PFS and OS.
    free, curves = np.ones(len(terms) + 1), np.zeros((len(terms) + 1, 2))
    survives, weights = np.empty(len(terms)), np.empty((len(terms) + 1, 2))
    for arm in range(len(coefficients)):
        beta, slopes = coefficients[arm], gradient[arm]
        for j in range(last[arm]):
            for k in range(3):
                if j > 0 and bounds[k + 1] - bounds[k] == 1:  # The hazard is constant.
                    hazards[j, k] = hazards[0, k]
                else:
                    hazards[j, k] = _accrued(beta, terms[j], bounds, k, step)
            solved = _step(hazards[j, 0], hazards[j, 1], hazards[j, 2])
            for k in range(6):
                by_step[j, k] = solved[k]
            survives[j] = max(free[j] * (solved[0] + solved[2]) + (1 - free[j]) * solved[1], 1e-300)
            free[j + 1] = free[j] * solved[0] / survives[j]
            curves[j + 1, 0] = curves[j, 0] - hazards[j, 0] - hazards[j, 1]
            curves[j + 1, 1] = curves[j, 1] + log(survives[j])
        weights.fill(0)
        while p < len(points) and points[p, 0] == arm:
            endpoint, start, end = points[p, 1], points[p, 2], points[p, 3]
            change = curves[end, endpoint] - curves[start, endpoint]
            term, slope = _binomial(change, counts[p, 0], counts[p, 1])
            total, p = total + term, p + 1
            weights[end, endpoint] += slope
            weights[start, endpoint] -= slope
        # Backwards, each name is the total's slope in that quantity.
        pfs, os, later_free = 0.0, 0.0, 0.0
        for j in range(last[arm] - 1, -1, -1):
            pfs, os = pfs + weights[j + 1, 0], os + weights[j + 1, 1]
            stays, lives = by_step[j, 0], by_step[j, 1]
            surviving = (os - later_free * free[j + 1]) / survives[j]
            staying, entering = surviving + later_free / survives[j], surviving * free[j]
            leaving = -pfs - staying * free[j] * stays
            late = entering * by_step[j, 5] - surviving * (1 - free[j]) * lives
            progression = leaving + entering * by_step[j, 3]
            early = leaving + entering * by_step[j, 4]
            _add_slope(slopes, terms[j], bounds, 0, progression * hazards[j, 0])
            _add_slope(slopes, terms[j], bounds, 1, early * hazards[j, 1])
            _add_slope(slopes, terms[j], bounds, 2, late * hazards[j, 2])
            later_free = staying * stays + surviving * (by_step[j, 2] - lives)
    return total, gradient, np.zeros_like(shares)


@kernel
def by_state(
    coefficients: Array,
    shares: Array,
    terms: Array,
    bounds: Array,
    step: float,
    arms: Array,
    later: Array,
    tails: Array,
) -> tuple[float, Array, Array]:
    """Evaluate the likelihood of counts by state.

    `terms` and `arms` are for the intervals, then the tails. `later` is (interval, its middle and
    end, state). A tail has its survivors, its events, and whether it is of OS.
    """
    total, gradient, by_shares = 0.0, np.zeros_like(coefficients), np.zeros_like(shares)
    free, progressed = np.empty(3), np.empty(3)
    for p in range(len(arms)):
        beta, slopes = coefficients[arms[p]], gradient[arms[p]]
        progression = _accrued(beta, terms[p], bounds, 0, step)
        early = _accrued(beta, terms[p], bounds, 1, step)
        late = _accrued(beta, terms[p], bounds, 2, step)
        if p >= len(later):
            tail = tails[p - len(later)]
            other = late if tail[2] else progression
            term, slope = _binomial(-2 * (early + other), tail[0], tail[1])
            total += term
            _add_slope(slopes, terms[p], bounds, 1, -2 * slope * early)
            _add_slope(slopes, terms[p], bounds, 2 if tail[2] else 0, -2 * slope * other)
            continue
        stays, lives, enters, by_progression, by_early, by_late = _step(progression, early, late)
        free[0], progressed[0] = shares[p, 0], shares[p, 1]
        for j in range(2):
            free[j + 1] = free[j] * stays
            progressed[j + 1] = progressed[j] * lives + free[j] * enters
        by_free, by_progressed, staying, living, entering = 0.0, 0.0, 0.0, 0.0, 0.0
        for j in range(2, 0, -1):
            count = later[p, j - 1]
            first, second = max(free[j], 1e-300), max(progressed[j], 1e-300)
            dead = max(1 - first - second, MIN_PROBABILITY)
            total += count[0] * log(first) + count[1] * log(second) + count[2] * log(dead)
            by_free += count[0] / first - count[2] / dead
            by_progressed += count[1] / second - count[2] / dead
            staying += by_free * free[j - 1]
            living += by_progressed * progressed[j - 1]
            entering += by_progressed * free[j - 1]
            by_free = by_free * stays + by_progressed * enters
            by_progressed *= lives
        by_shares[p, 0], by_shares[p, 1] = by_free, by_progressed
        slope = (entering * by_progression - staying * stays) * progression
        _add_slope(slopes, terms[p], bounds, 0, slope)
        _add_slope(slopes, terms[p], bounds, 1, (entering * by_early - staying * stays) * early)
        _add_slope(slopes, terms[p], bounds, 2, (entering * by_late - living * lives) * late)
    return total, gradient, by_shares


@kernel
def logistic(coefficients: Array, shares: Array, counts: Array) -> tuple[float, Array, Array]:
    """Evaluate the binomial likelihood of each arm's events, given its log odds."""
    total, gradient = 0.0, np.zeros_like(coefficients)
    for arm in range(len(counts)):
        log_odds, size = coefficients[arm, 0], counts[arm, 0] + counts[arm, 1]
        softplus = max(log_odds, 0) + log1p(exp(-abs(log_odds)))
        total += counts[arm, 1] * log_odds - size * softplus
        gradient[arm, 0] = counts[arm, 1] - size * exp(log_odds - softplus)
    return total, gradient, np.zeros_like(shares)
