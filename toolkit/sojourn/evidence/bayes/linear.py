"""A model whose arms' coefficients are linear in normal parameters, some with unknown spreads.

A quantity is held as its row: the weight of each parameter in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import linalg

from sojourn._utils.arrays import Array
from sojourn.evidence.bayes.likelihoods import CountLikelihood
from sojourn.evidence.bayes.priors import PUBLISHED_SPREAD, Prior, Priors


@dataclass(frozen=True)
class StatedPrior:
    """A normal prior on one quantity. `weak` is the default, which guides the sampler's start."""

    name: str
    row: Array
    prior: Prior
    weak: Prior


@dataclass
class Spread:
    """The standard deviation of some parameters whose mean is 0."""

    name: str
    prior: Prior
    members: list[int] = field(default_factory=list)


class ParameterBuilder:
    """A model's parameters, added one group at a time with their priors.

    `room` is the length of every row, and at least as many parameters as there will be.
    """

    def __init__(self, priors: Priors, room: int) -> None:
        self._priors, self.room, self.size = priors, room, 0
        #: The normal priors, by parameter, for all but the members of a spread.
        self.stated_priors: dict[int, StatedPrior] = {}
        self.spreads: dict[str, Spread] = {}

    def _new(self, count: int) -> Array:
        self.size += count
        return np.eye(count, self.room, self.size - count)

    def normal(
        self,
        names: Sequence[str],
        weak: Sequence[Prior],
        published: Sequence[Prior],
        centring: Array | None = None,
    ) -> Array:
        """Add parameters with normal priors, and return the rows of their plain coefficients.

        The weak priors are on the centred coefficients.
        """
        centred = self._new(len(names))
        plain = centred if centring is None else centring @ centred
        rows = centred if self._priors.base == "weak" else plain
        for i, (name, row) in enumerate(zip(names, rows, strict=True)):
            prior = self._priors.of(name, weak[i], published[i])
            self.stated_priors[self.size - len(names) + i] = StatedPrior(name, row, prior, weak[i])
        return plain

    def random(self, name: str, weak: Prior, count: int) -> Array:
        """Add independent deviations whose standard deviation has this name; return their rows."""
        if count:
            if name not in self.spreads:
                self.spreads[name] = Spread(name, self._priors.of(name, weak, PUBLISHED_SPREAD))
            self.spreads[name].members += range(self.size, self.size + count)
        return self._new(count)

    def between_arms(self, name: str, weak: Prior, arms: int) -> Array:
        """Add a deviation for each arm of a study, such that any two differ with that spread."""
        return linalg.helmert(arms).T @ self.random(name, weak, arms - 1) / np.sqrt(2)

    def table(self) -> pd.DataFrame:
        """Tabulate the priors, and refuse any that the file gives for no parameter."""
        named: list[StatedPrior | Spread] = [*self.stated_priors.values(), *self.spreads.values()]
        self._priors.check_used([parameter.name for parameter in named])
        rows = [(parameter.name, str(parameter.prior)) for parameter in named]
        return pd.DataFrame(rows, columns=["parameter", "prior"])


class LinearModel:
    """Parameters, their priors and a likelihood. `design` is (arm, coefficient, parameter)."""

    def __init__(
        self, parameters: ParameterBuilder, design: Array, likelihood: CountLikelihood
    ) -> None:
        self.size, self.likelihood = parameters.size, likelihood
        self.design, self.priors = design[..., : self.size], parameters.table()
        self.stated_priors = parameters.stated_priors
        self.spreads = list(parameters.spreads.values())
        # Divided by its standard deviation, each stated quantity is a standard normal.
        means, sds = np.array([stated.prior.arguments for stated in self.stated_priors.values()]).T
        rows = np.array([stated.row[: self.size] for stated in self.stated_priors.values()])
        self.prior_rows, self.prior_means = rows / sds[:, None], means / sds

    def quantities(self, rows: Array, theta: Array) -> Array:
        """Evaluate rows at `theta`, whose last axis is parameters: (draws..., the rows' axes)."""
        return np.tensordot(theta, rows[..., : self.size], (-1, -1))
