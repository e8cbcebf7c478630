"""Monte Carlo error, from sums over patients that can be added block by block."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.results.outcomes import MEASURES
from sojourn.valuation.tally import Tally


@dataclass
class Moments:
    """Each is by draw. `paired` rows are every strategy's QALYs, and then every strategy's cost."""

    paired: Array
    products: Array
    #: (strategy, life-years and then each category, draw).
    single: Array
    squares: Array

    @classmethod
    def of(cls, tallies: Sequence[Tally]) -> "Moments":
        rows = [own.qalys for own in tallies] + [own.costs.sum(axis=0) for own in tallies]
        products = np.empty((len(rows), len(rows), len(rows[0])))
        for i, first in enumerate(rows):
            for j, second in enumerate(rows[: i + 1]):
                products[i, j] = products[j, i] = _dot(first, second)
        singles = [[own.life_years, *own.costs] for own in tallies]
        return cls(
            np.array([row.sum(axis=1) for row in rows]),
            products,
            np.array([[row.sum(axis=1) for row in own] for own in singles]),
            np.array([[_dot(row, row) for row in own] for own in singles]),
        )

    def add(self, other: "Moments") -> None:
        for name, own in vars(self).items():
            own += getattr(other, name)


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("dp,dp->d", first, second)


class MonteCarloError:
    def __init__(self, strategies: int, categories: int, draws: int, price: float | None) -> None:
        self.price = np.nan if price is None else price
        #: (strategy, measure, draw).
        self.errors = np.empty((strategies, len(MEASURES) + categories, draws))
        #: For QALYs and for cost, the variance of each two strategies' difference over all draws.
        self.between = np.zeros((2, strategies, strategies))

    def finish(self, moments: Moments, rows: slice, patients: int) -> None:
        """For some draws, once all their patients are in."""

        def of_mean(products: Array, first: Array, second: Array) -> Array:
            return (products - first * second / patients) / (patients * (patients - 1))

        size = len(self.errors)
        single = of_mean(moments.squares, moments.single, moments.single)
        both = of_mean(moments.products, moments.paired[:, None], moments.paired)
        qalys, costs, mixed = both[:size, :size], both[size:, size:], both[:size, size:]
        apart = [_of_differences(own) for own in (qalys, costs, mixed)]
        benefit = self.price**2 * apart[0] + apart[1] - 2 * self.price * apart[2]
        own = [single[:, 0], qalys.diagonal().T, costs.diagonal().T]
        own += [apart[0][0], apart[1][0], benefit[0]]
        variances = np.concatenate([np.stack(own, axis=1), single[:, 1:]], axis=1)
        self.errors[..., rows] = np.sqrt(np.maximum(variances, 0))
        self.between += np.maximum(apart[:2], 0).sum(axis=-1) / self.errors.shape[-1] ** 2


def _of_differences(covariance: Array) -> Array:
    own = covariance.diagonal().T
    return (own[:, None] - covariance) + (own[None] - covariance.swapaxes(0, 1))
