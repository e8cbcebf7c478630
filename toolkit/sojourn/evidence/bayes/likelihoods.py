"""The chance of each count, given the arms' coefficients, which are (..., arm, coefficient)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sojourn._utils.arrays import Array
from sojourn.evidence.bayes import gradients
from sojourn.evidence.bayes.gradients import LEAST
from sojourn.evidence.polynomials import TRANSITIONS, Polynomials


class Likelihood(ABC):
    #: A row for each data point, whose `arm` is its place among the coefficients.
    points: pd.DataFrame
    #: (point, outcome).
    counts: Array
    #: One of `gradients`, and its arguments after the coefficients and the shares.
    kernel: Callable
    data: tuple[Any, ...]
    #: Where intervals start from unknown shares in each state: their Dirichlets' parameters.
    shares_prior: Array = np.empty((0, 3))

    @property
    def usual_shares(self) -> Array:
        return self.shares_prior / self.shares_prior.sum(axis=1, keepdims=True)

    @abstractmethod
    def probabilities(self, coefficients: Array, shares: Array) -> Array:
        """(..., point, outcome)."""


def _binomial(log_survival: Array) -> Array:
    log_survival = np.clip(log_survival, -690, -LEAST)
    return np.stack([np.exp(log_survival), -np.expm1(log_survival)], axis=-1)


def _log_mean_decay(x: Array) -> Array:
    """The log of (1 - exp(-x)) / x. Where the two states' exit rates are equal, x is 0."""
    return np.log(special.exprel(-np.abs(x))) + np.maximum(-x, 0)


class _Hazards:
    """The polynomials' terms at some times."""

    def __init__(self, polynomials: Polynomials, times: Array, step: float) -> None:
        self._places, self.step = [polynomials.place(name) for name in TRANSITIONS], step
        self.terms = np.concatenate([polynomials.terms(t, times) for t in TRANSITIONS]).T.copy()
        self.data = (self.terms, np.array([0, *(own.stop for own in self._places)]), float(step))

    def accrued(self, coefficients: Array) -> list[Array]:
        """In a step, by transition. The coefficients' last axes go with (time, coefficient)."""
        logs = (
            np.einsum("...c,...c", coefficients[..., p], self.terms[:, p]) for p in self._places
        )
        return [np.exp(np.clip(own, -200, 15)) * self.step for own in logs]


class Conditional(Likelihood):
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
        """(..., arm, endpoint, step): log PFS and log OS, from time 0."""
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


class ByState(Likelihood):
    """Incerti and Jansen's (2019) multinomial counts. Each interval starts from shares of its own.

    `intervals` has arm and start, and `counts` is (interval, its three times, state). `tails` has
    the columns of a `Conditional`, for the intervals in which only one curve is known.
    """

    def __init__(
        self,
        intervals: pd.DataFrame,
        counts: Array,
        tails: pd.DataFrame,
        polynomials: Polynomials,
        step: float,
    ) -> None:
        each = [intervals.assign(endpoint="both", end=intervals.start + i) for i in range(3)]
        self.points = pd.concat([*each, tails], ignore_index=True)
        survivors, events = tails.survivors.to_numpy(), (tails.at_risk - tails.survivors).to_numpy()
        self.counts = np.concatenate(
            [*counts.swapaxes(0, 1), np.c_[survivors, events, 0.0 * events]]
        )
        # An interval's first counts are conjugate to its prior, which is Jeffreys's.
        self.shares_prior = counts[:, 0] + 0.5
        self._arms = np.r_[intervals.arm, tails.arm].astype(np.int64)
        self._hazards = _Hazards(
            polynomials, (np.r_[intervals.start, tails.start] + 1.0) * step, step
        )
        self._is_os = (tails.endpoint == "os").to_numpy()
        self.kernel = gradients.by_state
        later, ends = counts[:, 1:] * 1.0, np.column_stack([survivors, events, self._is_os]) * 1.0
        self.data = (*self._hazards.data, self._arms, later.copy(), ends.copy())

    def probabilities(self, coefficients: Array, shares: Array) -> Array:
        hazards, size = (
            self._hazards.accrued(coefficients[..., self._arms, :]),
            len(self.shares_prior),
        )
        progression, early, late = (own[..., size:] for own in hazards)
        tails = _binomial(-2 * (early + np.where(self._is_os, late, progression)))
        progression, early, late = (own[..., :size] for own in hazards)
        moves = progression * np.exp(_log_mean_decay(progression + early - late) - late)
        states = [np.broadcast_to(shares, (*late.shape, 3))]
        for _ in range(2):
            free = states[-1][..., 0] * np.exp(-progression - early)
            progressed = states[-1][..., 1] * np.exp(-late) + states[-1][..., 0] * moves
            states.append(
                np.stack([free, progressed, np.maximum(1 - free - progressed, LEAST)], -1)
            )
        return np.concatenate([*states, np.concatenate([tails, 0 * tails[..., :1]], -1)], axis=-2)


class Logistic(Likelihood):
    """Patients with an event, out of an arm's. Each arm has one coefficient, its log odds."""

    def __init__(self, points: pd.DataFrame) -> None:
        self.points = points.assign(arm=np.arange(len(points)))
        self.counts = np.column_stack([points.patients - points.events, points.events]) * 1.0
        self.kernel, self.data = gradients.logistic, (self.counts,)

    def probabilities(self, coefficients: Array, shares: Array) -> Array:
        return special.expit(coefficients * [-1, 1])
