"""When doses are given."""

from dataclasses import dataclass

import numpy as np

from sojourn._numerics.mesh import JUST_BEFORE
from sojourn._utils.arrays import Array, Value


@dataclass(frozen=True)
class Schedule:
    """Doses at the `first` times, and again `every` so long, while time is short of `end`."""

    first: tuple[float, ...]
    every: float
    end: float

    def _count(self, first: float, time: Value) -> Value:
        span = np.minimum(time, self.end) * JUST_BEFORE - first
        return np.maximum(np.ceil(span / self.every), 0)

    def count(self, time: float) -> int:
        return int(sum(self._count(first, time) for first in self.first))

    def times(self, time: float) -> Array:
        """List the times of the doses before a time."""
        series = [t + self.every * np.arange(int(self._count(t, time))) for t in self.first]
        return np.sort(np.concatenate(series))

    def worth(self, time: Value, rate: Value) -> Value:
        """Count the doses before a time, each discounted to time 0: a geometric series."""
        step = -np.where(rate == 0, 1e-200, rate) * self.every
        return sum(
            np.exp(-rate * first) * np.expm1(step * self._count(first, time)) / np.expm1(step)
            for first in self.first
        )
