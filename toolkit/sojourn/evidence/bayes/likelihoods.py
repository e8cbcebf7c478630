"""The probability of each count, given the arms' coefficients as (..., arm, coefficient)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sojourn._utils.arrays import Array
from sojourn.evidence.bayes import gradients


class CountLikelihood(ABC):
    """The counts of a network, and their probabilities in numpy and in a compiled kernel."""

    #: A row for each data point, whose `arm` is its place among the coefficients.
    points: pd.DataFrame
    #: The counts, as (point, outcome).
    counts: Array
    #: One of `gradients`, and its arguments after the coefficients and the shares.
    kernel: Callable
    data: tuple[Any, ...]
    #: Where intervals start from unknown shares in each state: their Dirichlets' parameters.
    shares_prior: Array = np.empty((0, 3))

    @property
    def usual_shares(self) -> Array:
        """The prior means of the shares in each state."""
        return self.shares_prior / self.shares_prior.sum(axis=1, keepdims=True)

    @abstractmethod
    def probabilities(self, coefficients: Array, shares: Array) -> Array:
        """Compute the probability of each outcome, as (..., point, outcome)."""


class Logistic(CountLikelihood):
    """Binomial counts of patients with an event. Each arm has one coefficient, its log odds."""

    def __init__(self, points: pd.DataFrame) -> None:
        self.points = points.assign(arm=np.arange(len(points)))
        self.counts = np.column_stack([points.patients - points.events, points.events]) * 1.0
        self.kernel, self.data = gradients.logistic, (self.counts,)

    def probabilities(self, coefficients: Array, shares: Array) -> Array:
        return special.expit(coefficients * [-1, 1])
