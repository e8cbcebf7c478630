"""Occupancy from survival curves alone."""

from functools import cached_property

import numpy as np

from sojourn.arrays import Array, Value
from sojourn.engines.occupancy import Occupancy, nest, partition
from sojourn.mesh import Mesh


class Partitioned(Occupancy):
    """The curves do not say who moves where, so flows into middle states rest on an assumption.

    Of those who fall off a curve, `death_share` die and the rest enter the next state.
    """

    def __init__(self, mesh: Mesh, cumulative_hazards: Array, death_share: Value = 0.0) -> None:
        super().__init__(mesh, np.exp(-cumulative_hazards))
        self.death_share = death_share

    @cached_property
    def holding(self) -> Array:
        curves = self.curves[:, 1:].copy()
        for k in range(len(curves) - 2, -1, -1):
            if (curves[k] > curves[k + 1]).any():
                gap = curves[k + 1] - curves[k]
                curves[k] += gap - self.mesh.positive(gap)
        return partition(curves)

    def entering(self, state: int) -> Array:
        leaving = -self.mesh.derivative(self.probability[:state].sum(axis=0))
        return leaving if state == len(self.curves) else leaving * (1 - self.death_share)

    def newly_in(self, state: int, duration: Value) -> Array:
        mesh, held = self.mesh, self.holding[state]
        if state == 0:
            so_far = mesh.integral(held)
            end = np.minimum(mesh.nodes[:, None], duration)
            return mesh.derivative(mesh.interpolate(so_far, end))
        # If leaving does not depend on time in the state, newcomers dilute the rest at this rate.
        dilution = np.maximum(self.entering(state), 0) / np.maximum(held, 1e-300)
        ceiling = 50 / np.repeat(mesh.widths, mesh.degree)[:, None]
        diluted = mesh.integral(np.minimum(dilution, ceiling))
        earlier = mesh.points[:, None] - duration
        since = np.maximum(diluted[1:] - mesh.interpolate(diluted, earlier), 0)
        return held * np.where(earlier > 0, -np.expm1(-since), 1)

    def capped(self) -> Array:
        """(endpoint, point, draw): how much of each curve but the last is lost to the cap."""
        return self.curves[:-1, 1:] - nest(self.curves[:, 1:].copy())[:-1]
