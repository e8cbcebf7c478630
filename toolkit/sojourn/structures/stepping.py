"""Survival curves in cycles, and with them any multi-state process."""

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
    """How much a curve's cumulative hazard rises in a cycle, with its time read from `clock`."""

    def __init__(self, curve: Curve, clock: Clock, steps: Cycles, from_start: bool) -> None:
        self.curve, self.clock, self.steps = curve, clock, steps
        self.on_both = clock != "step" and curve.uses_entry
        self.clocks = frozenset[Clock]([clock, "step"] if self.on_both else [clock])
        self._ends = np.arange(len(steps) + 1)[:, None, None] * steps.length
        if self.on_both and from_start:
            # This refuses a curve that needs a time of progression.
            curve.tail_index(0.0)

    def exit(self, source: int, target: int, carries: bool) -> CycleTransition:
        """Make the transition that has this hazard."""
        steps, nodes = len(self.steps), 0 if self.curve.has_formula else 1000
        if self.on_both:
            sizes = steps * (steps + nodes), nodes // 5
        else:
            sizes = steps + nodes, steps + nodes // 5
        return CycleTransition(source, target, "hazard", self, self.clocks, carries, *sizes)

    def _rises(self, ends: Array, entry: Value, level: int) -> Array:
        cumulative = cumulative_at(self.curve, ends, self._ends[-1].item(), entry, level)
        rises = np.diff(np.maximum.accumulate(cumulative, axis=0), axis=0)
        return np.fmin(rises, _CERTAIN)

    @cached_property
    def _table(self) -> Array:
        """The rises for a cohort, as (cycle on the clock, cycle of entry, draw)."""
        # A table for every entry time is costly, and errors at different entry times cancel.
        if self.on_both:
            return self._rises(self._ends, self._entry(self._ends[:-1, 0]), 2)
        return self._rises(self._ends, 0.0, 4)

    @cached_property
    def _patients_table(self) -> Array:
        """The rises for patients, as (cycle on the clock, draw, patient)."""
        # A coarse mesh is far inside Monte Carlo error.
        return self._rises(self._ends, 0.0, 1)

    @cached_property
    def _differs(self) -> bool:
        return self.curve.differs_by_patient

    def _entry(self, times: Array) -> Array:
        # If anyone does start here, the curve has been found not to mind.
        return np.maximum(times, 1e-12 * self.steps.length)

    def __call__(self, clocks: CycleClocks) -> Value:
        lag = np.asarray(getattr(clocks, self.clock))
        if not clocks.by_patient:
            rises = self._table[lag, np.clip(clocks.step - lag, 0, self._table.shape[1] - 1)]
            # The draws take the place of the clocks' last axis, which has length 1.
            return rises[..., 0, :] if rises.ndim > 1 else rises
        if self.on_both:
            lag = np.atleast_2d(lag)
            # Patients who are alike differ only in their clocks, which have few values.
            lags = lag if self._differs else np.arange(int(clocks.step) + 1)[None]
            ends = np.array([lags, lags + 1]) * self.steps.length
            rises = self._rises(ends, self._entry((clocks.step - lags) * self.steps.length), 1)[0]
            return rises if self._differs else np.take_along_axis(rises, lag, axis=1)
        if not lag.ndim:
            return self._patients_table[lag]
        return np.take_along_axis(self._patients_table, lag[None], axis=0)[0]


def in_steps(process: MultiState, steps: Cycles) -> MarkovChain:
    """Put a process in cycles, with at most one transition in each, as a spreadsheet would."""
    graph, transitions = process.graph, []
    for (source, target), curve in zip(graph.transitions, process.curves, strict=True):
        clock: Clock = "shared" if source in graph.restarted else "step"
        hazard = CycleHazard(curve, clock, steps, source in graph.phases[0].states)
        transitions.append(hazard.exit(source, target, carries=target not in graph.resets))
    return MarkovChain(process.states, transitions, process.start, steps)
