"""How kernels are compiled: once, to disk, and free to run on threads."""

from collections.abc import Callable

from numba import njit

kernel: Callable[[Callable], Callable] = njit(cache=True, nogil=True, error_model="numpy")
#: For a kernel's helper that takes arrays, whose references would be counted at every call.
inlined: Callable[[Callable], Callable] = njit(inline="always", error_model="numpy")
