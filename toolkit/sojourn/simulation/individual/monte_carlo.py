"""Monte Carlo error, from sums over patients that can be added block by block."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.results.outcomes import MEASURES
from sojourn.specification.definition import Definition
from sojourn.valuation.totals import BlockTotals


@dataclass
class Moments:
    """Sums, and sums of products, over patients, by draw.

    The rows of `paired` are every strategy's QALYs, and then every strategy's cost.
    """

    paired: Array
    products: Array
    #: (strategy, life-years and then each category, draw).
    single: Array
    squares: Array

    @classmethod
    def of(cls, blocks: Sequence[BlockTotals]) -> "Moments":
        rows = [block.qalys for block in blocks] + [block.costs.sum(axis=0) for block in blocks]
        products = np.empty((len(rows), len(rows), len(rows[0])))
        for i, first in enumerate(rows):
            for j, second in enumerate(rows[: i + 1]):
                products[i, j] = products[j, i] = _dot(first, second)
        singles = [[block.life_years, *block.costs] for block in blocks]
        return cls(
            np.array([row.sum(axis=1) for row in rows]),
            products,
            np.array([[row.sum(axis=1) for row in measures] for measures in singles]),
            np.array([[_dot(row, row) for row in measures] for measures in singles]),
        )

    def add(self, other: "Moments") -> None:
        for name, total in vars(self).items():
            total += getattr(other, name)


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("dp,dp->d", first, second)


class MonteCarloError:
    """The standard errors of a microsimulation's means, and of differences between strategies."""

    def __init__(self, definition: Definition, draws: int) -> None:
        strategies, categories = len(definition.strategies), len(definition.treatments.categories)
        price = definition.willingness_to_pay
        self.price = np.nan if price is None else price
        #: (strategy, measure, draw).
        self.errors = np.empty((strategies, len(MEASURES) + categories, draws))
        #: For QALYs and for cost, the variance of each two strategies' difference over all draws.
        self.between = np.zeros((2, strategies, strategies))

    def finish(self, moments: Moments, rows: slice, patients: int) -> None:
        """Work out the errors of some draws, once all their patients are in."""

        def of_mean(products: Array, first: Array, second: Array) -> Array:
            return (products - first * second / patients) / (patients * (patients - 1))

        size = len(self.errors)
        single = of_mean(moments.squares, moments.single, moments.single)
        both = of_mean(moments.products, moments.paired[:, None], moments.paired)
        qalys, costs, mixed = both[:size, :size], both[size:, size:], both[:size, size:]
        apart = [_of_differences(covariance) for covariance in (qalys, costs, mixed)]
        benefit = self.price**2 * apart[0] + apart[1] - 2 * self.price * apart[2]
        by_measure = [single[:, 0], qalys.diagonal().T, costs.diagonal().T]
        by_measure += [apart[0][0], apart[1][0], benefit[0]]
        variances = np.concatenate([np.stack(by_measure, axis=1), single[:, 1:]], axis=1)
        self.errors[..., rows] = np.sqrt(np.maximum(variances, 0))
        self.between += np.maximum(apart[:2], 0).sum(axis=-1) / self.errors.shape[-1] ** 2


def _of_differences(covariance: Array) -> Array:
    """Give the (co)variance of each two strategies' difference."""
    variance = covariance.diagonal().T
    return (variance[:, None] - covariance) + (variance[None] - covariance.swapaxes(0, 1))
