"""A multi-state process, as the event times that a microsimulation asks for."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import count as counter

import numpy as np

from sojourn._numerics.mesh import Mesh
from sojourn._numerics.streams import key_of
from sojourn._utils.arrays import Array, Value
from sojourn.engines.microsim.random import CounterRNG
from sojourn.engines.microsim.risks import Risk, Table
from sojourn.engines.microsim.subsets import PatientSubset, everyone
from sojourn.structures.factoring import Factoring
from sojourn.structures.process import MultiState, Resolution
from sojourn.survival.curves import INSTANT, Curve

TOLERANCE, _MAX_LEVELS = 1e-4, 4
_HOPELESS = 0.02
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
        sampled = [_sampled_from(curve, factoring) for curve in curves]
        curves = [curve for curve, risks in sampled if _needs_mesh(risks)]
        from_zero = state in graph.resets or all(b != state for _, b in graph.transitions)
        tried = [] if curves else [Fineness()]
        for level in range(_MAX_LEVELS + 1 if curves else 0):
            coarse, fine = (_mesh(process, state, curves, horizon, n) for n in (level, level + 1))
            error = max(_distance(curve, entry, coarse, fine, from_zero) for curve in curves)
            tried.append(Fineness(level, error))
            if error <= TOLERANCE:
                break
        # Fine tables for each patient take minutes, and are wasted if they too are warned of.
        is_wasted = tried[-1].error > _HOPELESS and any(risks is None for _, risks in sampled)
        found[state] = tried[0 if is_wasted else -1]
    return found


def _sampled_from(curve: Curve, factoring: Factoring) -> tuple[Curve, list[Risk] | None]:
    """The curve and its risks or, if it has none and its envelope has, those."""
    if (risks := factoring.risks(curve)) is None and not len(curve.steps):
        envelope = curve.envelope()
        if (above := factoring.risks(envelope)) is not None:
            return envelope, above
    return curve, risks


def _needs_mesh(risks: list[Risk] | None) -> bool:
    return risks is None or any(isinstance(risk.baseline, Table) for risk in risks)


def _distance(curve: Curve, entry: Value, coarse: Mesh, fine: Mesh, from_zero: bool) -> float:
    """In survival or, for those who come in late, in the cumulative hazard beside its size."""
    first, second = (np.fmin(curve.cumulative_on(mesh, entry), 1e300) for mesh in (coarse, fine))
    shown = fine.shown if from_zero else slice(None)
    first, second = coarse.interpolate(first, fine.nodes[shown]), second[shown]
    if from_zero:
        apart = np.exp(-np.maximum(first, 0)) - np.exp(-second)
    else:
        apart = np.where(second < 1e4, np.clip((first - second) / (3 + 3 * second), -1, 1), 0)
    # A corner falls at a different place in each patient's panels, and those errors cancel.
    return float(np.abs(apart.mean(axis=(1, 2))).max())


@dataclass(frozen=True)
class _Leavers:
    """Those who are in a state. Each value is one for them all, or one for each."""

    lanes: PatientSubset
    clock: Value
    #: When the clock started, or None if it is the model's.
    began: Value | None
    repeats: Value

    def some(self, chosen: Array) -> "_Leavers":
        own = {name: v[chosen] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, lanes=self.lanes.some(chosen), **own)

    def entries(self, places: Array) -> Value:
        return 0.0 if self.began is None else np.broadcast_to(self.began, len(self.lanes))[places]


class Sampler:
    """The engine's `Exits`. `rebuild` gives the process for some draws and their patients."""

    def __init__(
        self,
        process: MultiState,
        rebuild: Callable[[Array, Array], MultiState],
        levels: Mapping[int, Fineness],
        horizon: float,
        dice: CounterRNG,
        seed: int,
    ) -> None:
        self.process, self.rebuild, self.levels = process, rebuild, levels
        self.horizon, self.dice, self.seed = horizon, dice, seed
        self._lasting: dict[int, tuple[Curve, list[Risk] | None]] = {}

    def __call__(
        self, state: int, lanes: PatientSubset, clock: Value, began: Value, repeats: Value
    ) -> Iterator[tuple[int, Array]]:
        process, restarted = self.process, state in self.process.graph.restarted
        who = _Leavers(lanes, clock, np.maximum(began, 1e-300) if restarted else None, repeats)
        times, thinned, individual = {}, {}, []
        for k in _exits(process, state):
            curve, risks = self._source(k, who)
            if risks is None:
                individual.append(k)
            elif curve is process.curves[k]:
                times[k] = self._first(k, risks, who)
            else:
                thinned[k] = risks
        if individual:
            times |= self._one_by_one(state, individual, who)
        if thinned:
            latest = reduce(np.fmin, times.values(), np.full(len(lanes), self.horizon) - began)
            times |= self._thinned(thinned, who, latest)
        return ((process.graph.transitions[k][1], own) for k, own in times.items())

    def _source(self, k: int, who: _Leavers) -> tuple[Curve, list[Risk] | None]:
        if k in self._lasting:
            return self._lasting[k]
        process = self.process
        curve, state = process.curves[k], process.graph.transitions[k][0]
        level = self.levels[state].level + _SHARED_LEVELS
        entry: Value = 0.0
        if who.began is not None and curve.uses_entry:
            entry = who.lanes.spread(who.began, self.horizon / 10)
        factoring = Factoring(entry, lambda own: _mesh(process, state, [own], self.horizon, level))
        found = _sampled_from(curve, factoring)
        if not np.ndim(entry):
            self._lasting[k] = found
        return found

    def _key(self, k: int, *purpose: str | int) -> int:
        """By name, so that no other transition or structure moves a transition's numbers."""
        names = (self.process.states[state] for state in self.process.graph.transitions[k])
        return key_of(self.seed, "transition", *names, *purpose)

    def _first(self, k: int, risks: list[Risk], who: _Leavers, attempt: int = 0) -> Array:
        keys = (self._key(k, part, attempt) for part in range(len(risks)))
        rises = (self.dice.exponentials(key, who.lanes, who.repeats) for key in keys)
        times = (
            risk.times(who.lanes, who.clock, own) for risk, own in zip(risks, rises, strict=True)
        )
        return reduce(np.fmin, times)

    def _thinned(
        self, risks: dict[int, list[Risk]], who: _Leavers, latest: Array
    ) -> dict[int, Array]:
        """Draw from a curve's envelope, and keep an event with the ratio of their hazards.

        This is exact (Lewis and Shedler 1979). Nothing after `latest` matters, and the exits take
        turns so that each one's events cut the others' work short.
        """
        count = len(who.lanes)
        times = {k: np.full(count, np.inf) for k in risks}
        waiting = dict.fromkeys(risks, (np.arange(count), who))
        for attempt in counter():
            for k, (places, own) in list(waiting.items()):
                tried = self._first(k, risks[k], own, attempt)
                # Under a huge hazard the clock can stand still, so a tie must end the attempts.
                is_sooner = np.less if attempt else np.less_equal
                chosen = np.flatnonzero(is_sooner(tried, latest[places]))
                places, tried, own = places[chosen], tried[chosen], own.some(chosen)
                u = self.dice.uniforms(self._key(k, "keep", attempt), own.lanes, own.repeats)
                passed = u > self._share_of_envelope(k, own, tried)
                times[k][places[~passed]] = latest[places[~passed]] = tried[~passed]
                waiting[k] = places[passed], replace(own, clock=tried).some(np.flatnonzero(passed))
                if not passed.any():
                    del waiting[k]
            if not waiting:
                break
        return times

    def _share_of_envelope(self, k: int, who: _Leavers, times: Array) -> Array:
        shares = np.empty(len(times))
        for draws, places in who.lanes.rectangles(_NUMBERS_AT_ONCE) if len(times) else ():
            curve = self.rebuild(draws, who.lanes.patients[places]).curves[k]
            at = np.maximum(times[places], INSTANT)[None], who.entries(places)
            shares[places] = (curve._hazard(*at) / curve.envelope()._hazard(*at))[0]
        return shares

    def _one_by_one(self, state: int, exits: list[int], who: _Leavers) -> dict[int, Array]:
        """With a table for each patient. That suits any curve, and is some fifty times slower."""
        process, lanes = self.process, who.lanes
        curves = [process.curves[k] for k in exits]
        mesh = _mesh(process, state, curves, self.horizon, self.levels[state].level)
        rises = {k: self.dice.exponentials(self._key(k, 0, 0), lanes, who.repeats) for k in exits}
        times = {k: np.empty(len(lanes)) for k in exits}
        for draws, places in lanes.rectangles(max(_NUMBERS_AT_ONCE // len(mesh.nodes), 1)):
            own, block = self.rebuild(draws, lanes.patients[places]), everyone(places.shape)
            flat, entry = places.ravel(), who.entries(places)
            clock = who.clock[flat] if isinstance(who.clock, np.ndarray) else who.clock
            for k in exits:
                risk = Risk(Table(mesh, own.curves[k].cumulative_on(mesh, entry)))
                times[k][flat] = risk.times(block, clock, rises[k][flat])
        return times
