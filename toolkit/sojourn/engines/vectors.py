"""The inner loops over a (cycles in a state, draw) vector. A factor's axes may have length 1."""

import numpy as np

from sojourn._numerics.compiled import kernel
from sojourn._utils.arrays import Array


@kernel
def weighted_sum(held: Array, factor: Array, keep: bool) -> Array:
    """Sum `held` times `factor`, by draw. If `keep`, the products replace what is held."""
    total = np.zeros(held.shape[1])
    for i in range(len(held)):
        members, row = held[i], factor[min(i, len(factor) - 1)]
        if len(row) == 1:
            for d in range(len(members)):
                total[d] += members[d] * row[0]
            for d in range(len(members) if keep else 0):
                members[d] *= row[0]
        else:
            for d in range(len(members)):
                total[d] += members[d] * row[d]
            for d in range(len(members) if keep else 0):
                members[d] *= row[d]
    return total
