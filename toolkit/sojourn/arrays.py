"""The array types that the layers share."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# A float is the same in every draw. An array has the draws on its last axis.
Value: TypeAlias = float | Array
