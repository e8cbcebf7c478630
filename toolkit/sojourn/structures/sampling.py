"""A multi-state process, as the event times that a microsimulation asks for."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import count

import numpy as np

from sojourn._numerics.mesh import Mesh
from sojourn._numerics.streams import key_of
from sojourn._utils.arrays import Array, Value
from sojourn.engines.microsim.random import CounterRNG
from sojourn.engines.microsim.risks import Risk, Table
from sojourn.engines.microsim.subsets import PatientSubset, everyone
from sojourn.structures.process import MultiState, Resolution
from sojourn.structures.splitter import RiskSplitter
from sojourn.survival.curves import INSTANT, Curve

TOLERANCE, _MAX_LEVELS = 1e-4, 4
_HOPELESS = 0.02
# A table that all of a draw's patients share is cheap, so it is made this much finer.
_SHARED_LEVELS = 2
_NUMBERS_AT_ONCE = 300_000


@dataclass(frozen=True)
class MeshChoice:
    """The level of mesh that a state's hazards need, and about how far it is from the next."""

    level: int = 0
    error: float = 0.0


def _outgoing(process: MultiState, state: int) -> list[int]:
    """List the indices of the transitions out of a state."""
    return [k for k, (source, _) in enumerate(process.graph.transitions) if source == state]


def _mesh(process: MultiState, state: int, curves: list[Curve], horizon: float, level: int) -> Mesh:
    return Resolution(horizon, level).mesh(curves, reset=state in process.graph.restarted)


def choose_meshes(process: MultiState, horizon: float, patients: int) -> dict[int, MeshChoice]:
    """Choose each state's mesh, for a process of this many patients at the point estimates."""
    graph, meshes = process.graph, {}
    for state in graph.reached:
        curves = [process.curves[k] for k in _outgoing(process, state)]
        entry: Value = 0.0
        if state in graph.restarted:
            entry = horizon * ((np.arange(patients)[None] + 0.5) / patients) ** 2
        if state in graph.phases[0].states:
            for curve in curves:
                # This refuses a curve that needs a time of progression.
                curve.tail_index(0.0)
        splitter = RiskSplitter(entry, lambda curve: Resolution(horizon).mesh([curve]))
        sampled = [_sampled_from(curve, splitter) for curve in curves]
        curves = [curve for curve, risks in sampled if _needs_mesh(risks)]
        from_zero = state in graph.resets or all(b != state for _, b in graph.transitions)
        tried = [] if curves else [MeshChoice()]
        for level in range(_MAX_LEVELS + 1 if curves else 0):
            coarse, fine = (_mesh(process, state, curves, horizon, n) for n in (level, level + 1))
            error = max(_distance(curve, entry, coarse, fine, from_zero) for curve in curves)
            tried.append(MeshChoice(level, error))
            if error <= TOLERANCE:
                break
        # Fine tables for each patient take minutes, and are wasted if they too are warned of.
        is_wasted = tried[-1].error > _HOPELESS and any(risks is None for _, risks in sampled)
        meshes[state] = tried[0 if is_wasted else -1]
    return meshes


def _sampled_from(curve: Curve, splitter: RiskSplitter) -> tuple[Curve, list[Risk] | None]:
    """Give a curve and its risks or, if only its envelope has risks, the envelope and those."""
    if (risks := splitter.risks(curve)) is None and not len(curve.steps):
        envelope = curve.envelope()
        if (above := splitter.risks(envelope)) is not None:
            return envelope, above
    return curve, risks


def _needs_mesh(risks: list[Risk] | None) -> bool:
    return risks is None or any(isinstance(risk.baseline, Table) for risk in risks)


def _distance(curve: Curve, entry: Value, coarse: Mesh, fine: Mesh, from_zero: bool) -> float:
    """Measure how far two meshes differ in survival or, for late entrants, in cumulative hazard.

    The cumulative hazard is compared beside its own size.
    """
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

    subset: PatientSubset
    clock: Value
    #: When the clock started, or None if it is the model's.
    began: Value | None
    repeats: Value

    def select(self, chosen: Array) -> "_Leavers":
        arrays = {name: v[chosen] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, subset=self.subset.select(chosen), **arrays)

    def entries(self, places: Array) -> Value:
        return 0.0 if self.began is None else np.broadcast_to(self.began, len(self.subset))[places]


@dataclass
class Sampler:
    """A source of each patient's next events, which the engine calls as its `NextEvents`."""

    process: MultiState
    #: Gives the process for some draws and their patients.
    rebuild: Callable[[Array, Array], MultiState]
    levels: Mapping[int, MeshChoice]
    horizon: float
    rng: CounterRNG
    seed: int
    _lasting: dict[int, tuple[Curve, list[Risk] | None]] = field(default_factory=dict)

    def __call__(
        self, state: int, subset: PatientSubset, clock: Value, began: Value, repeats: Value
    ) -> Iterator[tuple[int, Array]]:
        process, restarted = self.process, state in self.process.graph.restarted
        clock_start = np.maximum(began, 1e-300) if restarted else None
        leavers = _Leavers(subset, clock, clock_start, repeats)
        times, thinned, individual = {}, {}, []
        for k in _outgoing(process, state):
            curve, risks = self._source(k, leavers)
            if risks is None:
                individual.append(k)
            elif curve is process.curves[k]:
                times[k] = self._first(k, risks, leavers)
            else:
                thinned[k] = risks
        if individual:
            times |= self._one_by_one(state, individual, leavers)
        if thinned:
            latest = reduce(np.fmin, times.values(), np.full(len(subset), self.horizon) - began)
            times |= self._thinned(thinned, leavers, latest)
        return ((process.graph.transitions[k][1], time) for k, time in times.items())

    def _source(self, k: int, leavers: _Leavers) -> tuple[Curve, list[Risk] | None]:
        if k in self._lasting:
            return self._lasting[k]
        process = self.process
        curve, state = process.curves[k], process.graph.transitions[k][0]
        level = self.levels[state].level + _SHARED_LEVELS
        entry: Value = 0.0
        if leavers.began is not None and curve.uses_entry:
            entry = leavers.subset.spread(leavers.began, self.horizon / 10)
        splitter = RiskSplitter(entry, lambda c: _mesh(process, state, [c], self.horizon, level))
        source = _sampled_from(curve, splitter)
        if not np.ndim(entry):
            self._lasting[k] = source
        return source

    def _key(self, k: int, *purpose: str | int) -> int:
        """Key a transition's stream by name, so that no other transition or structure moves it."""
        names = (self.process.states[state] for state in self.process.graph.transitions[k])
        return key_of(self.seed, "transition", *names, *purpose)

    def _first(self, k: int, risks: list[Risk], leavers: _Leavers, attempt: int = 0) -> Array:
        """Draw the time of the first event among a transition's risks."""
        times = []
        for part, risk in enumerate(risks):
            key = self._key(k, part, attempt)
            rises = self.rng.exponentials(key, leavers.subset, leavers.repeats)
            times.append(risk.times(leavers.subset, leavers.clock, rises))
        return reduce(np.fmin, times)

    def _thinned(
        self, risks: dict[int, list[Risk]], leavers: _Leavers, latest: Array
    ) -> dict[int, Array]:
        """Draw from a curve's envelope, and keep an event with the ratio of their hazards.

        This is exact (Lewis and Shedler 1979). Nothing after `latest` matters, and transitions take
        turns so that each one's events cut the others' work short.
        """
        size = len(leavers.subset)
        times = {k: np.full(size, np.inf) for k in risks}
        waiting = dict.fromkeys(risks, (np.arange(size), leavers))
        for attempt in count():
            for k, (places, pending) in list(waiting.items()):
                tried = self._first(k, risks[k], pending, attempt)
                # Under a huge hazard the clock can stand still, so a tie must end the attempts.
                is_sooner = np.less if attempt else np.less_equal
                chosen = np.flatnonzero(is_sooner(tried, latest[places]))
                places, tried, pending = places[chosen], tried[chosen], pending.select(chosen)
                key = self._key(k, "keep", attempt)
                u = self.rng.uniforms(key, pending.subset, pending.repeats)
                passed = u > self._share_of_envelope(k, pending, tried)
                times[k][places[~passed]] = latest[places[~passed]] = tried[~passed]
                pending = replace(pending, clock=tried).select(np.flatnonzero(passed))
                waiting[k] = places[passed], pending
                if not passed.any():
                    del waiting[k]
            if not waiting:
                break
        return times

    def _share_of_envelope(self, k: int, leavers: _Leavers, times: Array) -> Array:
        shares = np.empty(len(times))
        for draws, places in leavers.subset.rectangles(_NUMBERS_AT_ONCE) if len(times) else ():
            curve = self.rebuild(draws, leavers.subset.patients[places]).curves[k]
            at = np.maximum(times[places], INSTANT)[None], leavers.entries(places)
            shares[places] = (curve._hazard(*at) / curve.envelope()._hazard(*at))[0]
        return shares

    def _one_by_one(self, state: int, outgoing: list[int], leavers: _Leavers) -> dict[int, Array]:
        """Draw with a table for each patient, which suits any curve and is fifty times slower."""
        process, subset = self.process, leavers.subset
        curves = [process.curves[k] for k in outgoing]
        mesh = _mesh(process, state, curves, self.horizon, self.levels[state].level)
        repeats = leavers.repeats
        rises = {k: self.rng.exponentials(self._key(k, 0, 0), subset, repeats) for k in outgoing}
        times = {k: np.empty(len(subset)) for k in outgoing}
        for draws, places in subset.rectangles(max(_NUMBERS_AT_ONCE // len(mesh.nodes), 1)):
            rebuilt, block = self.rebuild(draws, subset.patients[places]), everyone(places.shape)
            flat, entry = places.ravel(), leavers.entries(places)
            clock = leavers.clock[flat] if isinstance(leavers.clock, np.ndarray) else leavers.clock
            for k in outgoing:
                risk = Risk(Table(mesh, rebuilt.curves[k].cumulative_on(mesh, entry)))
                times[k][flat] = risk.times(block, clock, rises[k][flat])
        return times
