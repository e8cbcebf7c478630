"""A multi-state process, as the event times that a microsimulation asks for."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from sojourn.arrays import Array, Value
from sojourn.engines.microsim.lanes import Lanes, everyone
from sojourn.engines.microsim.random import Dice
from sojourn.engines.microsim.risks import Risk, Table
from sojourn.mesh import Mesh
from sojourn.streams import key_of
from sojourn.structures.factoring import Factoring
from sojourn.structures.process import MultiState, Resolution
from sojourn.survival.curves import Curve

TOLERANCE, _MOST_LEVELS = 1e-4, 4
# A table that all of a draw's patients share is cheap, so it is made this much finer.
_SHARED_LEVELS = 2
_NUMBERS_AT_ONCE = 300_000


@dataclass(frozen=True)
class Fineness:
    """The mesh that a state's exits need, and about how far it is from the next."""

    level: int = 0
    error: float = 0.0


def _exits(process: MultiState, state: int) -> list[int]:
    return [k for k, (source, _) in enumerate(process.graph.transitions) if source == state]


def _mesh(process: MultiState, state: int, curves: list[Curve], horizon: float, level: int) -> Mesh:
    return Resolution(horizon, level).mesh(curves, reset=state in process.graph.restarted)


def fineness(process: MultiState, horizon: float, patients: int) -> dict[int, Fineness]:
    """By state, for a process of this many patients, at the point estimates."""
    graph, found = process.graph, {}
    for state in graph.reached:
        curves = [process.curves[k] for k in _exits(process, state)]
        entry: Value = 0.0
        if state in graph.restarted:
            entry = horizon * ((np.arange(patients)[None] + 0.5) / patients) ** 2
        if state in graph.phases[0].states:
            for curve in curves:
                # This refuses a curve that needs a time of progression.
                curve.tail_index(0.0)
        factoring = Factoring(entry, lambda curve: Resolution(horizon).mesh([curve]))
        curves = [curve for curve in curves if _needs_mesh(factoring.risks(curve))]
        from_zero = state in graph.resets or all(b != state for _, b in graph.transitions)
        found[state] = Fineness()
        for level in range(_MOST_LEVELS + 1 if curves else 0):
            coarse, fine = (_mesh(process, state, curves, horizon, n) for n in (level, level + 1))
            error = max(_distance(curve, entry, coarse, fine, from_zero) for curve in curves)
            found[state] = Fineness(level, error)
            if error <= TOLERANCE:
                break
    return found


def _needs_mesh(risks: list[Risk] | None) -> bool:
    return risks is None or any(isinstance(risk.baseline, Table) for risk in risks)


def _distance(curve: Curve, entry: Value, coarse: Mesh, fine: Mesh, from_zero: bool) -> float:
    """In survival or, for those who come in late, in the cumulative hazard beside its size."""
    first, second = (np.fmin(curve.cumulative_on(mesh, entry), 1e300) for mesh in (coarse, fine))
    first = coarse.interpolate(first, fine.nodes)
    if from_zero:
        apart = np.exp(-np.maximum(first, 0)) - np.exp(-second)
    else:
        apart = np.where(second < 1e4, np.clip((first - second) / (3 + 3 * second), -1, 1), 0)
    # A corner falls at a different place in each patient's panels, and those errors cancel.
    return float(np.abs(apart.mean(axis=(1, 2))).max())


class Sampler:
    """The engine's `Exits`. `rebuild` gives the process for some draws and their patients."""

    def __init__(
        self,
        process: MultiState,
        rebuild: Callable[[Array, Array], MultiState],
        levels: Mapping[int, Fineness],
        horizon: float,
        dice: Dice,
        seed: int,
    ) -> None:
        self.process, self.rebuild, self.levels = process, rebuild, levels
        self.horizon, self.dice, self.seed = horizon, dice, seed
        self._lasting: dict[int, list[Risk] | None] = {}

    def _risks(self, k: int, lanes: Lanes, began: Value) -> list[Risk] | None:
        if k in self._lasting:
            return self._lasting[k]
        process = self.process
        curve, state = process.curves[k], process.graph.transitions[k][0]
        level = self.levels[state].level + _SHARED_LEVELS
        passing = state in process.graph.restarted and curve.uses_entry
        entry = lanes.spread(_after_zero(began), self.horizon / 10) if passing else 0.0
        risks = Factoring(
            entry, lambda own: _mesh(process, state, [own], self.horizon, level)
        ).risks(curve)
        if not passing:
            self._lasting[k] = risks
        return risks

    def __call__(
        self, state: int, lanes: Lanes, clock: Value, began: Value, repeats: Value
    ) -> Iterator[tuple[int, Array]]:
        transitions, names = self.process.graph.transitions, self.process.states

        def rises(k: int, part: int) -> Array:
            # Keyed by name, so that no other transition or structure moves these numbers.
            key = key_of(self.seed, "transition", names[state], names[transitions[k][1]], part)
            return self.dice.exponentials(key, lanes, repeats)

        individual = {}
        for k in _exits(self.process, state):
            if (risks := self._risks(k, lanes, began)) is None:
                individual[k] = rises(k, 0)
            for part, risk in enumerate(risks or ()):
                yield transitions[k][1], risk.times(lanes, clock, rises(k, part))
        if individual:
            for k, times in self._one_by_one(state, lanes, clock, began, individual).items():
                yield transitions[k][1], times

    def _one_by_one(
        self, state: int, lanes: Lanes, clock: Value, began: Value, rises: dict[int, Array]
    ) -> dict[int, Array]:
        """With a table for each patient. That suits any curve, and is some fifty times slower."""
        process = self.process
        curves = [process.curves[k] for k in rises]
        mesh = _mesh(process, state, curves, self.horizon, self.levels[state].level)
        times = {k: np.empty(len(lanes)) for k in rises}
        for draws, places in lanes.rectangles(max(_NUMBERS_AT_ONCE // len(mesh.nodes), 1)):
            own, block = self.rebuild(draws, lanes.patients[places]), everyone(places.shape)
            entry: Value = 0.0
            if state in process.graph.restarted:
                entry = np.broadcast_to(_after_zero(began), len(lanes))[places]
            now = clock[places.ravel()] if isinstance(clock, np.ndarray) else clock
            for k, rise in rises.items():
                risk = Risk(Table(mesh, own.curves[k].cumulative_on(mesh, entry)))
                times[k][places.ravel()] = risk.times(block, now, rise[places.ravel()])
        return times


def _after_zero(entry: Value) -> Value:
    return np.maximum(entry, 1e-300)
