"""The inner loops over a (steps in a state, draw) vector. A factor's axes may have length 1."""

import numpy as np

from sojourn._numerics.compiled import kernel
from sojourn._utils.arrays import Array


@kernel
def weighted_sum(held: Array, factor: Array, keep: bool) -> Array:
    """By draw. If `keep`, the products replace what is held."""
    total = np.zeros(held.shape[1])
    for i in range(len(held)):
        own, row = held[i], factor[min(i, len(factor) - 1)]
        if len(row) == 1:
            for d in range(len(own)):
                total[d] += own[d] * row[0]
            for d in range(len(own) if keep else 0):
                own[d] *= row[0]
        else:
            for d in range(len(own)):
                total[d] += own[d] * row[d]
            for d in range(len(own) if keep else 0):
                own[d] *= row[d]
    return total
