"""Comparisons of times that do not turn on rounding.

Day 196 and week 28 differ in their last digit once both are in months, as do 5.3 - 2.3 and 3.
"""

import numpy as np
from numpy.typing import ArrayLike

from sojourn._utils.arrays import Array

#: Times that differ by less than this share of their size are one time.
ROUNDING = 1e-12


def just_after(time: ArrayLike) -> Array:
    """Return the latest time that equals `time`, so `t <= just_after(cut)` includes the cut."""
    return np.asarray(time, dtype=float) * (1 + ROUNDING)


def tied(times: Array) -> Array:
    """Give times that differ only by rounding the value of the earliest of them."""
    distinct, inverse = np.unique(times, return_inverse=True)
    is_new = distinct > just_after(np.r_[-np.inf, distinct[:-1]])
    return distinct[is_new][np.cumsum(is_new) - 1][inverse]
