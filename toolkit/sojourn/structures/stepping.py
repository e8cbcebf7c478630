"""Survival curves in discrete steps, and with them any multi-state process."""

from functools import cached_property

import numpy as np

from sojourn._utils.arrays import Array, Value
from sojourn.engines.cycles import CycleClocks, Cycles
from sojourn.structures.chain import Clock, CycleTransition, MarkovChain
from sojourn.structures.process import MultiState
from sojourn.survival.curves import Curve
from sojourn.survival.grids import cumulative_at

# Nobody stays, yet competing hazards can still be added.
_CERTAIN = 1e30


class CycleHazard:
    """How much a curve's cumulative hazard rises in a step, with its time read from `clock`."""

    def __init__(self, curve: Curve, clock: Clock, steps: Cycles, from_start: bool) -> None:
        self.curve, self.clock, self.steps = curve, clock, steps
        self.on_both = clock != "step" and curve.uses_entry
        self.clocks = frozenset[Clock]([clock, "step"] if self.on_both else [clock])
        self._ends = np.arange(len(steps) + 1)[:, None, None] * steps.length
        if self.on_both and from_start:
            # This refuses a curve that needs a time of progression.
            curve.tail_index(0.0)

    def exit(self, source: int, target: int, carries: bool) -> CycleTransition:
        steps, nodes = len(self.steps), 0 if self.curve.has_formula else 1000
        sizes = (
            (steps * (steps + nodes), nodes // 5)
            if self.on_both
            else (steps + nodes, steps + nodes // 5)
        )
        return CycleTransition(source, target, "hazard", self, self.clocks, carries, *sizes)

    def _rises(self, ends: Array, entry: Value, level: int) -> Array:
        cumulative = cumulative_at(self.curve, ends, self._ends[-1].item(), entry, level)
        rises = np.diff(np.maximum.accumulate(cumulative, axis=0), axis=0)
        return np.fmin(rises, _CERTAIN)

    @cached_property
    def _table(self) -> Array:
        """(step on the clock, step of entry, draw)."""
        # A table for every entry time is costly, and errors at different entry times cancel.
        if self.on_both:
            return self._rises(self._ends, self._entry(self._ends[:-1, 0]), 2)
        return self._rises(self._ends, 0.0, 4)

    @cached_property
    def _patients_table(self) -> Array:
        """(step on the clock, draw, patient). A coarse mesh is far inside Monte Carlo error."""
        return self._rises(self._ends, 0.0, 1)

    @cached_property
    def _differs(self) -> bool:
        return self.curve.differs_by_patient

    def _entry(self, times: Array) -> Array:
        # If anyone does start here, the curve has been found not to mind.
        return np.maximum(times, 1e-12 * self.steps.length)

    def __call__(self, moment: CycleClocks) -> Value:
        lag = np.asarray(getattr(moment, self.clock))
        if not moment.by_patient:
            rises = self._table[lag, np.clip(moment.step - lag, 0, self._table.shape[1] - 1)]
            # The draws take the place of the clocks' last axis, which has length 1.
            return rises[..., 0, :] if rises.ndim > 1 else rises
        if self.on_both:
            lag = np.atleast_2d(lag)
            # Patients who are alike differ only in their clocks, which have few values.
            lags = lag if self._differs else np.arange(int(moment.step) + 1)[None]
            ends, entry = np.array([lags, lags + 1]), moment.step - lags
            rises = self._rises(
                ends * self.steps.length, self._entry(entry * self.steps.length), 1
            )[0]
            return rises if self._differs else np.take_along_axis(rises, lag, axis=1)
        if not lag.ndim:
            return self._patients_table[lag]
        return np.take_along_axis(self._patients_table, lag[None], axis=0)[0]


def in_steps(process: MultiState, steps: Cycles) -> MarkovChain:
    """At most one move a step, as a spreadsheet would have it."""
    graph, exits = process.graph, []
    for (source, target), curve in zip(graph.transitions, process.curves, strict=True):
        clock: Clock = "shared" if source in graph.restarted else "step"
        hazard = CycleHazard(curve, clock, steps, source in graph.phases[0].states)
        exits.append(hazard.exit(source, target, carries=target not in graph.resets))
    return MarkovChain(process.states, exits, process.start, steps)
