"""How kernels are compiled: once, to disk, and free to run on threads."""

from collections.abc import Callable

from numba import njit

kernel: Callable[[Callable], Callable] = njit(cache=True, nogil=True, error_model="numpy")
