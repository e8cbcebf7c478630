"""Jumps on the model's clock, in a hazard that runs on a reset clock.

A birthday in a life table comes at a different lag for each entry time, so no edge of a mesh can
meet it. Polynomials round off the corner that it leaves, and coarse meshes agree with each other in
doing so. A ripple is a small function of model time with those same corners. The engine takes it
out of the cumulative hazard before the convolution and puts it back after, which is exact whatever
the ripple is, and leaves something smooth to interpolate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._numerics.mesh import Mesh
from sojourn._utils.arrays import Array

# Corners that move a state's probability by less than this are left to the meshes.
MIN_RIPPLE = 1.5e-5
# A floor cuts off half of a polynomial's swings about a jump, which biases coarse meshes alike. A
# corner of this size, for each person who starts the phase, can move a total by 2e-5 that way.
MIN_ROUGH_FLOOR = 5e-5
# A jump times the time over which its corner is spread. This keeps a ripple well below 1.
MAX_SPREAD = 4.0


@dataclass(frozen=True)
class Jumps:
    """The times on the model's clock at which one transition's hazard jumps."""

    #: Rising times on the model's clock.
    times: Array
    #: The hazard at (lag, 1, 1) for (lag, jump, 1) entry times.
    hazard: Callable[[Array, Array], Array]
    #: Whether the hazard is in part the larger or smaller of two.
    has_floor: bool

    def sizes(self, lags: Array) -> Array:
        """Return each jump's rise for someone a lag into the phase, as (lag, jump, draw)."""
        lags, times = lags[:, None, None], self.times[:, None]
        sides = np.concatenate([times * (1 - 1e-8), times * (1 + 1e-8)])
        hazards = self.hazard(lags, np.maximum(sides - lags, 1e-9 * sides))
        before, after = np.split(hazards + 0 * sides, 2, axis=1)
        return np.nan_to_num(after - before, posinf=0, neginf=0)


class Ripple:
    """A function of model time with the jumps' corners.

    `held` is (lag, jump, draw): who is at risk at each jump.
    """

    def __init__(self, jumps: Jumps, lags: Array, held: Array) -> None:
        self._times = times = jumps.times
        # Python's sum adds in one order, however many draws there are.
        flow = sum(held * jumps.sizes(lags), start=np.zeros(()))
        gaps = np.diff(times, prepend=2 * times[0] - times[1] if len(times) > 1 else 0)
        #: By draw, how far the largest corner moves a state's probability.
        self.height = (np.abs(flow) * gaps[:, None] / 12).max(axis=0)
        self.is_needed = self.height > MIN_RIPPLE
        self._sizes = (flow / np.maximum(sum(held), 1e-12))[:, self.is_needed]

    @cached_property
    def _table(self) -> tuple[Mesh, Array]:
        times = self._times
        ends = np.r_[times[0] * np.linspace(0, 2, 5), times[-1] * np.linspace(0, 2, 17)]
        mesh = Mesh(np.union1d(times, ends), 5)
        corners = (_corner(mesh.nodes, *jump) for jump in zip(times, self._sizes, strict=True))
        return mesh, sum(corners, start=np.zeros(()))

    def at(self, times: Array) -> Array:
        """Evaluate the ripple at times of any shape, with the draws that need it on a last axis."""
        mesh, values = self._table
        return mesh.interpolate(values, times.ravel()).reshape(*times.shape, -1)


def _corner(nodes: Array, time: float, size: Array) -> Array:
    """Evaluate a function of integral 0 whose slope rises by `size` at `time`, its only corner."""
    width = np.minimum(time, MAX_SPREAD / np.maximum(np.abs(size), 1e-300))
    away = np.minimum(np.abs(nodes[:, None] - time) / width, 1)
    return size * width * np.square(np.square(1 - away)) * (6 * away - 1) / 20
