"""A maximum age, as the times at which shares of a cohort reach it."""

import numpy as np

from sojourn._numerics.mesh import JUST_BEFORE, RAMP, Mesh
from sojourn._utils.arrays import Array, Value

_MAX_EDGES = 100


class AgeLimit:
    """A maximum age: whoever is alive at their time dies then.

    The cohort is solved without the limit, and then scaled. The shares add up to 1, but are weights
    of a quadrature rule, so some may be negative.
    """

    def __init__(self, times: Array, shares: Array, horizon: float) -> None:
        order = np.argsort(times)
        self._times, self._shares = times[order], shares[order]
        reached = order[times[order] * JUST_BEFORE <= horizon]
        self.times, self.shares = np.minimum(times[reached], horizon), shares[reached]
        self._left = 1 - np.r_[0, np.cumsum(self.shares)]

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The mesh's edges: a sliver of a panel at each time, unless so many make a flow."""
        if len(self.times) > _MAX_EDGES:
            return (float(self.times[0]), float(self.times[-1]))
        return (*self.times.tolist(), *(self.times * (1 - RAMP)).tolist())

    def within(self, times: Value) -> Array:
        """Return the share who have not yet reached the maximum age."""
        return self._left[np.searchsorted(self.times * JUST_BEFORE, times, side="right")]

    def within_on(self, mesh: Mesh) -> Array:
        """Return `within` as the (point, 1) rate that integrates any polynomial as it would."""
        panel, position = mesh.locate(self.times)
        covered = np.polynomial.polynomial.polyint(mesh.rule.rate_basis)
        lost = 1 - np.polynomial.polynomial.polyval(position, covered).T / mesh.rule.integral[-1]
        before = self._left[np.searchsorted(panel, np.arange(len(mesh.widths)))]
        return np.repeat(before, mesh.degree)[:, None] - self._gathered(mesh, panel, lost)

    def reaching_on(self, mesh: Mesh) -> Array:
        """Return the rate at which people reach the maximum age, in the form of `within_on`."""
        first, weights = mesh.rate_weights(self.times)
        return self._gathered(mesh, first // mesh.degree, weights) / mesh.weights[:, None]

    def _gathered(self, mesh: Mesh, panel: Array, values: Array) -> Array:
        """Sum (time, point of its panel) values by panel, weighted by the shares, as (point, 1)."""
        sums = (np.bincount(panel, self.shares * column, len(mesh.widths)) for column in values.T)
        return np.column_stack(list(sums)).reshape(-1, 1)

    def apply(self, trace: Array, times: Array, is_spread: bool) -> None:
        """Apply the maximum age to a (state, time, draw) trace, in place.

        `is_spread` if the shares stand for a continuous spread of ages, which reaches it gradually.
        """
        within = self.within(times)
        if is_spread and len(self.times) > 1:
            inside = (times > self.times[0]) & (times < self._times[-1])
            gradual = np.interp(times, self._times, 1 - np.cumsum(self._shares) + self._shares / 2)
            within = np.where(inside, gradual, within)
        trace[:-1] *= within[:, None]
        trace[-1] = 1 - trace[:-1].sum(axis=0)
