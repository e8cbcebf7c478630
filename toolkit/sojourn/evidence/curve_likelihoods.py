"""The likelihoods of counts from PFS and OS curves, given each arm's three hazards."""

import numpy as np
import pandas as pd
from scipy import special

from sojourn._utils.arrays import Array
from sojourn.evidence.bayes import gradients
from sojourn.evidence.bayes.gradients import MIN_PROBABILITY
from sojourn.evidence.bayes.likelihoods import CountLikelihood
from sojourn.evidence.polynomials import TRANSITIONS, Polynomials


def _binomial(log_survival: Array) -> Array:
    log_survival = np.clip(log_survival, -690, -MIN_PROBABILITY)
    return np.stack([np.exp(log_survival), -np.expm1(log_survival)], axis=-1)


def _log_mean_decay(x: Array) -> Array:
    """Compute the log of (1 - exp(-x)) / x. Where the two states' exit rates are equal, x is 0."""
    return np.log(special.exprel(-np.abs(x))) + np.maximum(-x, 0)


class _Hazards:
    """The polynomials' terms at some times."""

    def __init__(self, polynomials: Polynomials, times: Array, step: float) -> None:
        self._places, self.step = [polynomials.place(name) for name in TRANSITIONS], step
        terms = [polynomials.terms(name, times) for name in TRANSITIONS]
        self.terms = np.concatenate(terms).T.copy()
        bounds = np.array([0, *(place.stop for place in self._places)])
        self.data = (self.terms, bounds, float(step))

    def accrued(self, coefficients: Array) -> list[Array]:
        """Compute the hazard that each transition accrues in a step.

        The coefficients' last axes go with (time, coefficient).
        """
        logs = (
            np.einsum("...c,...c", coefficients[..., place], self.terms[:, place])
            for place in self._places
        )
        return [np.exp(np.clip(log_hazard, -200, 15)) * self.step for log_hazard in logs]


class ConditionalSurvival(CountLikelihood):
    """Binomial survival from one step to a later one, with occupancy carried on from time 0.

    `points` has arm, endpoint, start, end, at_risk and survivors, in order of arm and with times in
    steps. `hazard_times` has the time whose hazards hold in each step.
    """

    def __init__(
        self, points: pd.DataFrame, polynomials: Polynomials, step: float, hazard_times: Array
    ) -> None:
        self.points, self._hazards = points, _Hazards(polynomials, hazard_times, step)
        self.counts = np.column_stack([points.survivors, points.at_risk - points.survivors]) * 1.0
        columns = (points.arm, points.endpoint == "os", points.start, points.end)
        self._places = np.column_stack(columns).astype(np.int64)
        last = np.zeros(points.arm.max() + 1, np.int64)
        np.maximum.at(last, points.arm, points.end)
        self.kernel = gradients.conditional
        self.data = (*self._hazards.data, last, self._places, self.counts)

    def curves(self, coefficients: Array) -> Array:
        """Compute log PFS and log OS from time 0, as (..., arm, endpoint, step)."""
        progression, early, late = self._hazards.accrued(coefficients[..., None, :])
        # Divided by survival after progression, occupancy is a sum over the steps, not a recursion.
        excess = progression + early - late
        free, dying = -np.cumsum(excess, axis=-1), np.cumsum(late, axis=-1)
        entering = free + excess + np.log(progression) + _log_mean_decay(excess)
        alive = np.logaddexp(free, np.logaddexp.accumulate(entering, axis=-1))
        curves = np.stack([-np.cumsum(progression + early, axis=-1), alive - dying], axis=-2)
        return np.concatenate([np.zeros_like(curves[..., :1]), curves], axis=-1)

    def probabilities(self, coefficients: Array, shares: Array) -> Array:
        curves, (arm, endpoint, start, end) = self.curves(coefficients), self._places.T
        return _binomial(curves[..., arm, endpoint, end] - curves[..., arm, endpoint, start])


class StateCounts(CountLikelihood):
    """Incerti and Jansen's (2019) multinomial counts. Each interval starts from shares of its own.

    `intervals` has arm and start, and `counts` is (interval, its three times, state). `tails` has
    the columns of a `ConditionalSurvival`, for the intervals in which only one curve is known.
    """

    def __init__(
        self,
        intervals: pd.DataFrame,
        counts: Array,
        tails: pd.DataFrame,
        polynomials: Polynomials,
        step: float,
    ) -> None:
        by_time = [intervals.assign(endpoint="both", end=intervals.start + i) for i in range(3)]
        self.points = pd.concat([*by_time, tails], ignore_index=True)
        survivors, events = tails.survivors.to_numpy(), (tails.at_risk - tails.survivors).to_numpy()
        tail_counts = np.c_[survivors, events, 0.0 * events]
        self.counts = np.concatenate([*counts.swapaxes(0, 1), tail_counts])
        # An interval's first counts are conjugate to its prior, which is Jeffreys's.
        self.shares_prior = counts[:, 0] + 0.5
        self._arms = np.r_[intervals.arm, tails.arm].astype(np.int64)
        middles = (np.r_[intervals.start, tails.start] + 1.0) * step
        self._hazards = _Hazards(polynomials, middles, step)
        self._is_os = (tails.endpoint == "os").to_numpy()
        self.kernel = gradients.by_state
        later, ends = counts[:, 1:] * 1.0, np.column_stack([survivors, events, self._is_os]) * 1.0
        self.data = (*self._hazards.data, self._arms, later.copy(), ends.copy())

    def probabilities(self, coefficients: Array, shares: Array) -> Array:
        hazards = self._hazards.accrued(coefficients[..., self._arms, :])
        size = len(self.shares_prior)
        progression, early, late = (hazard[..., size:] for hazard in hazards)
        tails = _binomial(-2 * (early + np.where(self._is_os, late, progression)))
        progression, early, late = (hazard[..., :size] for hazard in hazards)
        enters = progression * np.exp(_log_mean_decay(progression + early - late) - late)
        states = [np.broadcast_to(shares, (*late.shape, 3))]
        for _ in range(2):
            free = states[-1][..., 0] * np.exp(-progression - early)
            progressed = states[-1][..., 1] * np.exp(-late) + states[-1][..., 0] * enters
            dead = np.maximum(1 - free - progressed, MIN_PROBABILITY)
            states.append(np.stack([free, progressed, dead], -1))
        return np.concatenate([*states, np.concatenate([tails, 0 * tails[..., :1]], -1)], axis=-2)
