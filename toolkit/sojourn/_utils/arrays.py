"""The array types that the layers share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# A float is the same in every draw. An array has the draws on its last axis.
Value: TypeAlias = float | Array


def by_patient(value: Value) -> bool:
    """Tell whether a microsimulation's value, shaped (draw, patient), differs between patients."""
    return np.ndim(value) > 0 and np.shape(value)[-1] > 1


def with_axes(value: Value, count: int) -> Array:
    """Add leading axes of length 1, up to `count` axes in all."""
    return np.reshape(value, (1,) * (count - np.ndim(value)) + np.shape(value))
