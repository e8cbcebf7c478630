"""Event times on the cumulative-hazard scale.

An event comes when the cumulative hazard has risen, from where the patient's clock stands, by an
exponential random number. No survival probability is formed, so the far tail is as good as any.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from sojourn._numerics.compiled import inlined, kernel
from sojourn._numerics.mesh import Mesh
from sojourn._utils.arrays import Array, Value
from sojourn.engines.microsim.subsets import PatientSubset, plain

_HUGE = 1e300
_ROWS = 6


class Baseline(ABC):
    """A cumulative hazard and its inverse."""

    @abstractmethod
    def cumulative(self, subset: PatientSubset, times: Value) -> Value: ...

    @abstractmethod
    def inverse(self, subset: PatientSubset, levels: Array) -> Array:
        """Return the times of reaching `levels`, infinite if never. `levels` may be overwritten."""


@dataclass(frozen=True)
class Risk:
    """The cumulative hazard `ratio` x baseline(t / `stretch`)."""

    baseline: Baseline
    ratio: Value = 1.0
    stretch: Value = 1.0

    def times(self, subset: PatientSubset, clock: Value, rises: Array) -> Array:
        """Return when each patient's cumulative hazard has risen by `rises` since `clock`."""
        ratio, stretch = subset.of(self.ratio), subset.of(self.stretch)
        if np.ndim(ratio) or ratio != 1:
            rises /= ratio
        if np.ndim(clock) == 0 and clock == 0:
            times = self.baseline.inverse(subset, rises)
        else:
            so_far = self.baseline.cumulative(subset, clock / stretch)
            times = self.baseline.inverse(subset, np.add(rises, so_far, out=rises))
            if np.max(so_far) >= _HUGE:
                times[(so_far >= _HUGE) & (ratio > 0)] = 0
        return np.multiply(times, stretch, out=times)


@dataclass(frozen=True)
class Power(Baseline):
    """The Weibull baseline, t^shape."""

    shape: Value

    def _raised(
        self, subset: PatientSubset, values: Array, power: Value, out: Array | None
    ) -> Array:
        if np.ndim(power) == 0 and power == 1:
            return values
        logs = np.log(values, out=out)
        logs *= subset.of(power)
        return np.exp(logs, out=logs)

    def cumulative(self, subset: PatientSubset, times: Value) -> Value:
        return self._raised(subset, np.broadcast_to(times, len(subset)), self.shape, None)

    def inverse(self, subset: PatientSubset, levels: Array) -> Array:
        return self._raised(subset, levels, 1 / self.shape, levels)


@inlined
def _fit(column: Array, first: int, basis: Array, powers: Array) -> None:
    """Fill `powers` with one panel's polynomial, less its first value."""
    powers[:] = 0
    for j in range(1, len(basis)):
        rise = column[first + j] - column[first]
        for i in range(len(basis)):
            powers[i] += basis[i, j] * rise


@inlined
def _horner(c: Array, x: float) -> float:
    return x * (c[1] + x * (c[2] + x * (c[3] + x * (c[4] + x * c[5]))))


@inlined
def first_at_least(values: Array, level: float) -> int:
    """Find by bisection the first value that is at least `level`. The last one must be."""
    low, size = 0, len(values)
    while size > 1:
        half = size // 2
        low += half * (values[low + half - 1] < level)
        size -= half
    return low


@kernel
def _read(
    table: Array,
    nodes: Array,
    basis: Array,
    times: Array,
    bounds: Array,
    patients: Array,
    rises: bool,
) -> Array:
    """Interpolate each patient's column of the table at their time."""
    out, powers, degree = np.empty(len(times)), np.empty(_ROWS), len(basis) - 1
    for d in range(len(bounds) - 1):
        for i in range(bounds[d], bounds[d + 1]):
            column = table[:, min(d, table.shape[1] - 1), min(patients[i], table.shape[2] - 1)]
            time = min(times[i], nodes[-1])
            node = max(first_at_least(nodes, time), 1)
            first = (node - 1) // degree * degree
            _fit(column, first, basis, powers)
            x = (time - nodes[first]) / (nodes[first + degree] - nodes[first])
            value = column[first] + _horner(powers, x)
            # Where the table is steep or flat a polynomial strays, and the nodes bound it.
            bounded = min(value, column[node]) if value > column[node - 1] else column[node - 1]
            out[i] = bounded if rises else value
    return out


@kernel
def _invert(
    table: Array, nodes: Array, basis: Array, levels: Array, bounds: Array, patients: Array
) -> Array:
    """Replace each level by the time at which the patient's column of the table reaches it."""
    c, degree = np.empty(_ROWS), len(basis) - 1
    for d in range(len(bounds) - 1):
        for i in range(bounds[d], bounds[d + 1]):
            column = table[:, min(d, table.shape[1] - 1), min(patients[i], table.shape[2] - 1)]
            level = levels[i]
            if not column[-1] >= level:
                levels[i] = np.inf
                continue
            node = max(first_at_least(column, level), 1)
            first = (node - 1) // degree * degree
            left, width = nodes[first], nodes[first + degree] - nodes[first]
            low, high = (nodes[node - 1] - left) / width, (nodes[node] - left) / width
            x = low + (high - low) * (level - column[node - 1]) / (column[node] - column[node - 1])
            _fit(column, first, basis, c)
            for _ in range(30):
                over = _horner(c, x) - (level - column[first])
                low, high = (low, x) if over > 0 else (x, high)
                step = over / (
                    c[1] + x * (2 * c[2] + x * (3 * c[3] + x * (4 * c[4] + x * 5 * c[5])))
                )
                if not low <= x - step <= high:
                    x = (low + high) / 2
                    continue
                x -= step
                # Newton's method doubles the digits, so the next step would be below rounding.
                if abs(step) < 1e-5:
                    break
            levels[i] = left + width * x
    return levels


class Table(Baseline):
    """A baseline interpolated from (node, draw, patient) values on a mesh, and level after it."""

    def __init__(self, mesh: Mesh, values: Array, rises: bool = True) -> None:
        self.rises = rises
        table = plain(np.fmin(values, _HUGE))
        self._arrays = (table, mesh.nodes, np.ascontiguousarray(mesh.rule.cumulative_basis))

    def cumulative(self, subset: PatientSubset, times: Value) -> Array:
        times = plain(np.broadcast_to(times, len(subset)))
        return _read(*self._arrays, times, subset.bounds, subset.patients, self.rises)

    def inverse(self, subset: PatientSubset, levels: Array) -> Array:
        return _invert(*self._arrays, levels, subset.bounds, subset.patients)
