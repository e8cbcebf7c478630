"""Penalised regression on a few inputs, with its smoothness chosen by cross-validation.

statsmodels' additive models have no products of splines, which a value of information needs.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np
from scipy import linalg

from sojourn._utils.arrays import Array

# Basis functions for each input of a tensor product, by the number of inputs.
_TENSOR = {1: 12, 2: 7, 3: 5}
_ADDITIVE, _MAX_CROSSED = 6, 12


def _spline(values: Array, size: int) -> tuple[Array, Array]:
    """Cubic B-splines with knots at quantiles, and a penalty that leaves straight lines alone."""
    from scipy.interpolate import BSpline

    levels = np.unique(values)
    if len(levels) <= size:
        basis, places = 1.0 * (values[:, None] == levels), levels
    else:
        inner = np.unique(np.quantile(values, np.linspace(0, 1, size - 2)))
        knots = np.r_[[inner[0]] * 3, inner, [inner[-1]] * 3]
        basis = BSpline.design_matrix(values, knots, 3).toarray()
        places = np.convolve(knots[1:-1], np.ones(3) / 3, "valid")
    gaps = np.diff(places) / (places[-1] - places[0])
    bends = np.diff(np.diff(np.eye(len(places)), axis=0) / gaps[:, None], axis=0)
    # Each bend counts alike, however near its knots are, so that a long tail is not held straight.
    bends /= np.linalg.norm(bends, axis=1, keepdims=True)
    return basis, bends.T @ bends


def _tensor(inputs: Array) -> tuple[Array, Array]:
    bases, penalties = zip(*(_spline(own, _TENSOR[len(inputs)]) for own in inputs), strict=True)
    basis = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), bases)
    units = [np.eye(len(own)) for own in penalties]
    along = ([*units[:i], own, *units[i + 1 :]] for i, own in enumerate(penalties))
    return basis, sum((reduce(np.kron, own) for own in along), start=np.zeros(()))


def _additive(inputs: Array) -> tuple[Array, Array]:
    """A spline for each input and, while they are few, a shrunken product for each pair."""
    parts = [_spline(own, _ADDITIVE) for own in inputs]
    if len(inputs) <= _MAX_CROSSED:
        products = np.transpose([a * b for a, b in combinations(inputs, 2)])
        parts.append((products, 50 * np.eye(products.shape[1])))
    bases, penalties = zip(*parts, strict=True)
    return np.hstack(bases), linalg.block_diag(*penalties)


@dataclass(frozen=True)
class Smoother:
    """`basis` is (draw, function) and orthonormal. `roughness` is each function's penalty."""

    basis: Array
    roughness: Array

    @classmethod
    def of(cls, inputs: Array) -> "Smoother":
        """`inputs` is (input, draw), and none is constant."""
        inputs = (inputs - inputs.mean(axis=1, keepdims=True)) / inputs.std(axis=1, keepdims=True)
        basis, penalty = _tensor(inputs) if len(inputs) in _TENSOR else _additive(inputs)
        gram = basis.T @ basis
        # Both forms are made diagonal at once, leaving out what neither sees.
        sizes, vectors = np.linalg.eigh(gram + penalty)
        vectors = (vectors / np.sqrt(np.abs(sizes) + 1e-300))[:, sizes > 1e-11 * sizes[-1]]
        seen, turn = np.linalg.eigh(vectors.T @ gram @ vectors)
        turn, seen = turn[:, seen > 1e-8], seen[seen > 1e-8]
        roughness = np.where(seen > 1 - 1e-9, 0, (1 - seen) / seen)
        return cls(basis @ (vectors @ turn / np.sqrt(seen)), roughness)

    def fit(self, values: Array) -> tuple[Array, Array]:
        """The coefficients, and their standard errors."""
        raw, count = self.basis.T @ values, len(values)
        kept = 1 / (1 + np.outer(np.geomspace(1e-4, 1e8, 73), self.roughness))
        squares = max(values @ values - raw @ raw, 0) + ((1 - kept) ** 2) @ raw**2
        # Counting each degree of freedom as 1.4 curbs GCV's occasional overfit.
        left = np.maximum(count - 1.4 * kept.sum(axis=1), 1e-6)
        best = np.argmin(squares / left**2)
        noise = squares[best] / max(count - kept[best].sum(), 1)
        return kept[best] * raw, np.sqrt(noise * kept[best])
