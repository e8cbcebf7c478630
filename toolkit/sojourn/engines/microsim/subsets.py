"""Some of a block's patients, as a flat list in order of draw."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sojourn._numerics.compiled import kernel
from sojourn._utils.arrays import Array, Value

#: The state of someone who is not being simulated, or no longer.
NOBODY = -1


def plain(value: Value) -> Array:
    """Convert a value to the one form of array that the kernels are compiled for."""
    return np.require(np.atleast_1d(value), float, ["C", "W"])


def grid(value: Value) -> Array:
    """Convert a value to a (draw, patient) array for the kernels."""
    return plain(np.atleast_2d(value))


@kernel
def _select(states: Array, state: int) -> tuple[Array, Array]:
    draws, size = states.shape
    bounds, patients = np.zeros(draws + 1, np.uint32), np.empty(states.size + 1, np.uint32)
    count = np.uint32(0)
    for d in range(draws):
        for p in range(size):
            patients[count] = p
            count = np.uint32(count + (states[d, p] == state))
        bounds[d + 1] = count
    return bounds, patients[:count]


@kernel
def _take(values: Array, bounds: Array, patients: Array) -> Array:
    out = np.empty(len(patients))
    for d in range(len(bounds) - 1):
        row = values[min(d, len(values) - 1)]
        taken, who = out[bounds[d] : bounds[d + 1]], patients[bounds[d] : bounds[d + 1]]
        if len(row) == 1:
            taken.fill(row[0])
            continue
        for i in range(len(taken)):
            taken[i] = row[who[i]]
    return out


@kernel
def _add(out: Array, values: Array, factor: Array, bounds: Array, patients: Array) -> None:
    for d in range(len(bounds) - 1):
        row, scale = out[d], factor[min(d, len(factor) - 1), 0]
        amounts, who = values[bounds[d] : bounds[d + 1]], patients[bounds[d] : bounds[d + 1]]
        if len(amounts) == len(row):
            for i in range(len(amounts)):
                row[i] += scale * amounts[i]
        else:
            for i in range(len(amounts)):
                row[who[i]] += scale * amounts[i]


class PatientSubset:
    """Some patients of a block. Draw d has those from `bounds[d]` to `bounds[d + 1]`."""

    def __init__(self, shape: tuple[int, ...], bounds: Array, patients: Array) -> None:
        self.shape, self.bounds, self.patients = shape, bounds, patients

    @classmethod
    def where(cls, states: Array, state: int) -> "PatientSubset":
        """Select the patients who are in a state."""
        return cls(states.shape, *_select(states, state))

    def __len__(self) -> int:
        return len(self.patients)

    @cached_property
    def counts(self) -> Array:
        return np.diff(self.bounds).astype(int)

    @cached_property
    def draws(self) -> Array:
        return np.repeat(np.arange(self.shape[0]), self.counts)

    def select(self, chosen: Array) -> "PatientSubset":
        """Select the patients at these places in the list, which must be in order."""
        bounds = np.searchsorted(chosen, self.bounds).astype(np.uint32)
        return PatientSubset(self.shape, bounds, self.patients[chosen])

    def of(self, value: Value) -> Value:
        """Return each patient's value, which may be the block's memory and must not be changed."""
        if np.size(value) == 1:
            return float(np.ravel(value)[0])
        values = grid(value)
        if values.size == len(self) and values.shape == self.shape:
            return values.ravel()
        return _take(values, self.bounds, self.patients)

    def spread(self, values: Value, otherwise: float) -> Array:
        """Return a whole block with the subset's values in their places."""
        block = np.full(self.shape, otherwise)
        block[self.draws, self.patients] = values
        return block

    def add(self, block: Array, values: Array, factor: Value = 1.0) -> None:
        """Add the subset's values to a block, times a `factor` that may differ by draw."""
        _add(block, values, grid(factor), self.bounds, self.patients)

    def sums(self, values: Array) -> Array:
        """Sum the subset's values by draw."""
        sums, occupied = np.zeros(self.shape[0]), self.counts > 0
        sums[occupied] = np.add.reduceat(values, self.bounds[:-1][occupied].astype(int))
        return sums

    def rectangles(self, size: int) -> Iterator[tuple[Array, Array]]:
        """Yield some draws and their (draw, slot) places in this list, about `size` at a time.

        A draw with too few patients to fill its row repeats its last.
        """
        width = min(self.counts.max(), size)
        for first in range(0, self.counts.max(), width):
            draws = np.flatnonzero(self.counts > first)
            for low in range(0, len(draws), size // width):
                rows = draws[low : low + size // width]
                slots = np.arange(first, min(first + width, self.counts[rows].max()))
                last = self.counts[rows, None] - 1
                yield rows, self.bounds[rows, None] + np.minimum(slots, last)


def everyone(shape: tuple[int, ...]) -> PatientSubset:
    return PatientSubset.where(np.zeros(shape, np.int32), 0)
