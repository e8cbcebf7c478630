"""A model whose arms' coefficients are linear in normal parameters, some with unknown spreads.

A quantity is held as its row: the weight of each parameter in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import linalg

from sojourn._utils.arrays import Array
from sojourn.evidence.bayes.likelihoods import Likelihood
from sojourn.evidence.bayes.priors import PUBLISHED_SPREAD, Prior, Priors


@dataclass(frozen=True)
class Statement:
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


class Parameters:
    """`room` is at least as many as there will be."""

    def __init__(self, priors: Priors, room: int) -> None:
        self._priors, self.room, self.size = priors, room, 0
        #: By parameter, for all but the members of a spread.
        self.statements: dict[int, Statement] = {}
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
        """New parameters, as plain coefficients. Weak priors are on the centred ones."""
        centred = self._new(len(names))
        plain = centred if centring is None else centring @ centred
        rows = centred if self._priors.base == "weak" else plain
        for i, (name, row) in enumerate(zip(names, rows, strict=True)):
            prior = self._priors.of(name, weak[i], published[i])
            self.statements[self.size - len(names) + i] = Statement(name, row, prior, weak[i])
        return plain

    def random(self, name: str, weak: Prior, count: int) -> Array:
        """Independent deviations, whose standard deviation has this name."""
        if count and name not in self.spreads:
            self.spreads[name] = Spread(name, self._priors.of(name, weak, PUBLISHED_SPREAD))
        if count:
            self.spreads[name].members += range(self.size, self.size + count)
        return self._new(count)

    def between_arms(self, name: str, weak: Prior, arms: int) -> Array:
        """A deviation for each arm of a study, such that any two differ with that spread."""
        return linalg.helmert(arms).T @ self.random(name, weak, arms - 1) / np.sqrt(2)

    def table(self) -> pd.DataFrame:
        named: list[Statement | Spread] = [*self.statements.values(), *self.spreads.values()]
        self._priors.check_used([own.name for own in named])
        return pd.DataFrame([(o.name, str(o.prior)) for o in named], columns=["parameter", "prior"])


class LinearModel:
    """`design` is (arm, coefficient, parameter)."""

    def __init__(self, parameters: Parameters, design: Array, likelihood: Likelihood) -> None:
        self.size, self.likelihood = parameters.size, likelihood
        self.design, self.priors = design[..., : self.size], parameters.table()
        self.statements, self.spreads = parameters.statements, list(parameters.spreads.values())
        # Divided by its standard deviation, each stated quantity is a standard normal.
        means, sds = np.array([own.prior.arguments for own in self.statements.values()]).T
        rows = np.array([own.row[: self.size] for own in self.statements.values()])
        self.prior_rows, self.prior_means = rows / sds[:, None], means / sds

    def quantities(self, rows: Array, theta: Array) -> Array:
        """(draw..., the rows' own axes), for parameters on the last axis of `theta`."""
        return np.tensordot(theta, rows[..., : self.size], (-1, -1))
