"""A few weighted values that stand for a distribution."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sojourn._utils.arrays import Array

_SKEWED = 0.5


class Node(NamedTuple):
    """A point of a quadrature rule, and the share of patients that it stands for."""

    value: float
    share: float
    #: How much of each of the distribution's values it stands for: its Lagrange polynomial. A
    #: maximum age cuts off part of those, and the rule would not survive that cut by itself.
    spread: Array


def _skew(x: Array, shares: Array) -> float:
    x = x - shares @ x
    return float(shares @ x**3 / (shares @ x**2) ** 1.5)


def _scale(values: Array, shares: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Put values on the scale where they are least skewed, and return its inverse too.

    Otherwise a long tail would take the nodes.
    """
    if _skew(values, shares) < _SKEWED:
        return values, np.asarray
    shift = 0.0 if values[0] > 0 else 2 * values[0] - values[1]
    x = values - shift
    power = min((0, 1 / 4, 1 / 2, 1), key=lambda p: abs(_skew(x**p if p else np.log(x), shares)))
    if power:
        return x**power, lambda y: y ** (1 / power) + shift
    return np.log(x), lambda y: np.exp(y) + shift


def gauss(values: Array, shares: Array, count: int) -> list[Node]:
    """Make a `count`-point Gauss rule for more rising values than that, by Lanczos's method."""
    total = shares.sum()
    scaled, back = _scale(values, shares / total)
    centre = scaled @ shares / total
    x, basis = scaled - centre, np.zeros((count, len(values)))
    basis[0] = np.sqrt(shares / total)
    for m in range(1, count):
        direction = x * basis[m - 1]
        for _ in range(2):
            direction -= (basis[:m] @ direction) @ basis[:m]
        basis[m] = direction / np.linalg.norm(direction)
    nodes, vectors = np.linalg.eigh((basis * x) @ basis.T)
    nodes = np.clip(back(np.clip(nodes + centre, scaled[0], scaled[-1])), values[0], values[-1])
    return [
        Node(float(node), total * vector[0] ** 2, basis[0] * (vector / vector[0] @ basis))
        for node, vector in zip(nodes, vectors.T, strict=True)
        if vector[0] ** 2 > 1e-14
    ]
