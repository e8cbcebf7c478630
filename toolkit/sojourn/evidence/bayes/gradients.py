"""Each log-likelihood, but for a constant, with its gradient: the sampler's inner loop.

As a PyTensor graph the same sums take a minute to compile for each model. These are compiled once.
Each returns the value, and its gradients in the coefficients and in the shares.
"""

from math import exp, expm1, log, log1p

import numpy as np

from sojourn._numerics.compiled import inlined, kernel
from sojourn._utils.arrays import Array

#: The least chance of an event. Rounding can leave one that is 0, or just below.
LEAST = 1e-14


@kernel
def _step(progression: float, early: float, late: float) -> tuple[float, ...]:
    """For the hazards accrued in one step: the chances of staying free of progression, of living
    on after it, and of progressing and living; then that last one's slope in each hazard."""
    stays, lives, excess = exp(-progression - early), exp(-late), progression + early - late
    # Where the two states' exit rates are equal, the usual formula is 0 / 0.
    if abs(excess) < 1e-3:
        mean = lives * (1 - excess / 2 + excess**2 / 6 - excess**3 / 24)
        slope = lives * (-1 / 2 + excess / 3 - excess**2 / 8)
    else:
        mean = (lives - stays) / excess
        slope = (stays - mean) / excess
    by_early = progression * slope
    return (
        stays,
        lives,
        progression * mean,
        mean + by_early,
        by_early,
        -progression * mean - by_early,
    )


@kernel
def _binomial(log_survival: float, survivors: float, events: float) -> tuple[float, float]:
    if events == 0:
        return survivors * log_survival, survivors
    event = max(-expm1(log_survival), LEAST)
    return survivors * log_survival + events * log(event), survivors - events * (1 - event) / event


@inlined
def _accrued(coefficients: Array, terms: Array, bounds: Array, k: int, step: float) -> float:
    log_hazard = 0.0
    for i in range(bounds[k], bounds[k + 1]):
        log_hazard += coefficients[i] * terms[i]
    return exp(log_hazard) * step


@inlined
def _spread(out: Array, terms: Array, bounds: Array, k: int, slope: float) -> None:
    for i in range(bounds[k], bounds[k + 1]):
        out[i] += slope * terms[i]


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
    """`terms` is (step, coefficient). `points` has arm, endpoint, start and end, sorted by arm."""
    total, gradient, p = 0.0, np.zeros_like(coefficients), 0
    hazards, moves = np.empty((len(terms), 3)), np.empty((len(terms), 6))
    # At each step's start: the share of the living who are free of progression; log PFS and OS.
    free, curves = np.ones(len(terms) + 1), np.zeros((len(terms) + 1, 2))
    survives, weights = np.empty(len(terms)), np.empty((len(terms) + 1, 2))
    for arm in range(len(coefficients)):
        own, out = coefficients[arm], gradient[arm]
        for j in range(last[arm]):
            for k in range(3):
                is_constant = j > 0 and bounds[k + 1] - bounds[k] == 1
                hazards[j, k] = (
                    hazards[0, k] if is_constant else _accrued(own, terms[j], bounds, k, step)
                )
            found = _step(hazards[j, 0], hazards[j, 1], hazards[j, 2])
            for k in range(6):
                moves[j, k] = found[k]
            survives[j] = max(free[j] * (found[0] + found[2]) + (1 - free[j]) * found[1], 1e-300)
            free[j + 1] = free[j] * found[0] / survives[j]
            curves[j + 1, 0] = curves[j, 0] - hazards[j, 0] - hazards[j, 1]
            curves[j + 1, 1] = curves[j, 1] + log(survives[j])
        weights.fill(0)
        while p < len(points) and points[p, 0] == arm:
            endpoint, start, end = points[p, 1], points[p, 2], points[p, 3]
            change = curves[end, endpoint] - curves[start, endpoint]
            value, slope = _binomial(change, counts[p, 0], counts[p, 1])
            total, p = total + value, p + 1
            weights[end, endpoint] += slope
            weights[start, endpoint] -= slope
        # Backwards, each name is the total's slope in that quantity.
        pfs, os, later_free = 0.0, 0.0, 0.0
        for j in range(last[arm] - 1, -1, -1):
            pfs, os = pfs + weights[j + 1, 0], os + weights[j + 1, 1]
            stays, lives = moves[j, 0], moves[j, 1]
            surviving = (os - later_free * free[j + 1]) / survives[j]
            staying, moving = surviving + later_free / survives[j], surviving * free[j]
            exits = -pfs - staying * free[j] * stays
            late = moving * moves[j, 5] - surviving * (1 - free[j]) * lives
            _spread(out, terms[j], bounds, 0, (exits + moving * moves[j, 3]) * hazards[j, 0])
            _spread(out, terms[j], bounds, 1, (exits + moving * moves[j, 4]) * hazards[j, 1])
            _spread(out, terms[j], bounds, 2, late * hazards[j, 2])
            later_free = staying * stays + surviving * (moves[j, 2] - lives)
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
    """`terms` and `arms` are for the intervals, then the tails. `later` is (interval, its middle
    and end, state). A tail has its survivors, its events, and whether it is of OS."""
    total, gradient, by_shares = 0.0, np.zeros_like(coefficients), np.zeros_like(shares)
    free, progressed = np.empty(3), np.empty(3)
    for p in range(len(arms)):
        own, out = coefficients[arms[p]], gradient[arms[p]]
        progression = _accrued(own, terms[p], bounds, 0, step)
        early = _accrued(own, terms[p], bounds, 1, step)
        late = _accrued(own, terms[p], bounds, 2, step)
        if p >= len(later):
            tail = tails[p - len(later)]
            other = late if tail[2] else progression
            value, slope = _binomial(-2 * (early + other), tail[0], tail[1])
            total += value
            _spread(out, terms[p], bounds, 1, -2 * slope * early)
            _spread(out, terms[p], bounds, 2 if tail[2] else 0, -2 * slope * other)
            continue
        stays, lives, moves, by_progression, by_early, by_late = _step(progression, early, late)
        free[0], progressed[0] = shares[p, 0], shares[p, 1]
        for j in range(2):
            free[j + 1], progressed[j + 1] = (
                free[j] * stays,
                progressed[j] * lives + free[j] * moves,
            )
        by_free, by_progressed, staying, living, moving = 0.0, 0.0, 0.0, 0.0, 0.0
        for j in range(2, 0, -1):
            count = later[p, j - 1]
            first, second = max(free[j], 1e-300), max(progressed[j], 1e-300)
            dead = max(1 - first - second, LEAST)
            total += count[0] * log(first) + count[1] * log(second) + count[2] * log(dead)
            by_free += count[0] / first - count[2] / dead
            by_progressed += count[1] / second - count[2] / dead
            staying += by_free * free[j - 1]
            living += by_progressed * progressed[j - 1]
            moving += by_progressed * free[j - 1]
            by_free, by_progressed = by_free * stays + by_progressed * moves, by_progressed * lives
        by_shares[p, 0], by_shares[p, 1] = by_free, by_progressed
        _spread(out, terms[p], bounds, 0, (moving * by_progression - staying * stays) * progression)
        _spread(out, terms[p], bounds, 1, (moving * by_early - staying * stays) * early)
        _spread(out, terms[p], bounds, 2, (moving * by_late - living * lives) * late)
    return total, gradient, by_shares


@kernel
def logistic(coefficients: Array, shares: Array, counts: Array) -> tuple[float, Array, Array]:
    total, gradient = 0.0, np.zeros_like(coefficients)
    for arm in range(len(counts)):
        odds, size = coefficients[arm, 0], counts[arm, 0] + counts[arm, 1]
        softplus = max(odds, 0) + log1p(exp(-abs(odds)))
        total += counts[arm, 1] * odds - size * softplus
        gradient[arm, 0] = counts[arm, 1] - size * exp(odds - softplus)
    return total, gradient, np.zeros_like(shares)
