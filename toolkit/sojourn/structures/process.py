"""What a structure hands to the engine: survival curves that partition, or hazards on a graph."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn._numerics.mesh import Mesh, graded, thinned
from sojourn._utils.arrays import Array, Value
from sojourn.engines.caps import Cap
from sojourn.engines.coupled import Coupled
from sojourn.engines.graph import Graph, Phase
from sojourn.engines.jumps import Jumps
from sojourn.engines.occupancy import Occupancy
from sojourn.engines.partitioned import Partitioned
from sojourn.errors import InputError
from sojourn.language.clock import place
from sojourn.survival.curves import Curve
from sojourn.survival.derived import Derived, Excess


@dataclass(frozen=True)
class Resolution:
    """How finely to solve, and what the valuation will ask of the solution."""

    horizon: float
    level: int = 0
    #: Times on the model's clock at which a value jumps.
    breakpoints: tuple[float, ...] = ()
    #: Times in a state at which a value starts or stops.
    durations: tuple[float, ...] = ()
    #: The level after a reset, where it is not `level`.
    later_level: int | None = None

    def level_of(self, reset: bool) -> int:
        return self.later_level if reset and self.later_level is not None else self.level

    def mesh(self, curves: Collection[Curve], reset: bool = False) -> Mesh:
        level = self.level_of(reset)
        times = set().union(*(curve.breakpoints(reset) for curve in curves))
        times.update(() if reset else self.breakpoints)
        for duration in self.durations:
            # What happens just after 0 is echoed just after each of these.
            times.update(duration * (1 + 4.0**-k) for k in range(1, 3 + 2 * level))
            times.add(duration)
        return graded(self.horizon, tuple(sorted(times)), level)


@dataclass(frozen=True)
class Endless:
    """A time that may have an infinite mean: that in one state or, with none, that alive."""

    description: str
    #: Whether it has, by draw.
    draws: Array
    state: int | None

    @classmethod
    def of(cls, description: str, tail_index: Array, state: int | None = None) -> "Endless":
        return cls(description, tail_index <= 1 + 1e-9, state)


class Process(ABC):
    @abstractmethod
    def solve(self, resolution: Resolution, draws: int) -> Occupancy: ...

    @abstractmethod
    def size(self, resolution: Resolution) -> int:
        """About how many numbers a solution holds for each draw."""

    @property
    def has_both_clocks(self) -> bool:
        """Whether a hazard after a reset also depends on when that was."""
        return False

    def work(self, resolution: Resolution) -> int:
        """About how many operations a solution takes for each draw."""
        return self.size(resolution)

    @abstractmethod
    def caps(self, occupancy: Occupancy) -> list[Cap]:
        """Each limit that had to be imposed on the curves."""

    @abstractmethod
    def endless(self, horizon: float) -> list[Endless]:
        """What may have an infinite mean."""


class Partition(Process):
    """(name, curve) pairs, from the earliest endpoint to overall survival."""

    def __init__(self, curves: Sequence[tuple[str, Curve]], death_share: Value = 0.0) -> None:
        self.names = [name for name, _ in curves]
        self.curves = [curve for _, curve in curves]
        self.death_share = death_share

    def size(self, resolution: Resolution) -> int:
        return len(resolution.mesh(self.curves).nodes) * (len(self.curves) + 1)

    def solve(self, resolution: Resolution, draws: int) -> Occupancy:
        mesh = resolution.mesh(self.curves)
        cumulative = np.empty((len(self.curves), len(mesh.nodes), draws))
        for own, curve in zip(cumulative, self.curves, strict=True):
            own[:] = curve.cumulative_on(mesh)[:, 0]
        return Partitioned(mesh, cumulative, self.death_share)

    def caps(self, occupancy: Occupancy) -> list[Cap]:
        assert isinstance(occupancy, Partitioned)
        names = self.names
        return [
            Cap.of(f"'{name}' crosses '{later}' and is capped at it", occupancy.mesh, excess)
            for name, later, excess in zip(names, names[1:], occupancy.capped(), strict=False)
        ]

    def endless(self, horizon: float) -> list[Endless]:
        return [Endless.of(f"the curve '{self.names[-1]}'", self.curves[-1].tail_index())]


class Coupling(Process):
    """The times to progression and to death, joined by a Gaussian copula."""

    transitions = ((0, 1), (0, 2), (1, 2))

    def __init__(self, progression: Curve, death: Curve, correlation: Value) -> None:
        self.curves, self.correlation = [progression, death], correlation

    def size(self, resolution: Resolution) -> int:
        return 5 * len(resolution.mesh(self.curves).nodes)

    def solve(self, resolution: Resolution, draws: int) -> Occupancy:
        mesh = resolution.mesh(self.curves)
        progression, death = (
            np.broadcast_to(curve.cumulative_on(mesh)[:, 0], (len(mesh.nodes), draws))
            for curve in self.curves
        )
        return Coupled(mesh, progression, death, self.correlation)

    def caps(self, occupancy: Occupancy) -> list[Cap]:
        return []

    def endless(self, horizon: float) -> list[Endless]:
        return [Endless.of("overall survival", self.curves[1].tail_index())]


@dataclass(frozen=True)
class Overflow:
    """A hazard that the other exits from a state ask for, beyond what its exit curve allows."""

    description: str
    state: int
    excess: Curve
    exit: Curve


class MultiState(Process):
    """Hazards for (from, to) pairs of states. The clock restarts on entering any of `reset_at`."""

    def __init__(
        self,
        states: Sequence[str],
        hazards: Mapping[tuple[str, str], Curve],
        reset_at: Collection[str] = (),
        start: Sequence[Value] | None = None,
        overflows: Sequence[Overflow] = (),
    ) -> None:
        self.states, self.overflows = list(states), overflows
        self.curves = list(hazards.values())
        self.start = [1.0] + [0.0] * (len(states) - 1) if start is None else start
        starts = [i for i, share in enumerate(self.start) if np.ndim(share) or share > 0]
        self.graph = graph_of(self.states, hazards, reset_at, starts)

    def check_solvable(self, remedy: str) -> None:
        if looped := self.graph.loops_through_a_reset():
            raise InputError(
                f"People can come back to '{self.states[looped[0]]}', where the clock restarts, "
                "and the cohort engine cannot follow that. " + remedy
            )

    def first_stay(self) -> "MultiState":
        """The same process, but nobody leaves any state other than the first."""
        moves = zip(self.graph.transitions, self.curves, strict=True)
        hazards = {(self.states[a], self.states[b]): curve for (a, b), curve in moves if a == 0}
        return MultiState(self.states, hazards, (), self.start)

    @property
    def has_both_clocks(self) -> bool:
        later = (k for phase in self.graph.phases[1:] for k in phase.transitions)
        return any(self.curves[k].uses_entry for k in later)

    def _meshes(self, resolution: Resolution, phase: Phase) -> tuple[Mesh, Mesh | None]:
        """The mesh of the phase's own clock, and of entry times if its hazards depend on them."""
        if phase.origin is None:
            return resolution.mesh(self.curves), None
        curves = [self.curves[k] for k in phase.transitions]
        own = resolution.mesh(curves, reset=True)
        if not any(curve.uses_entry for curve in curves):
            return own, None
        return own, thinned(resolution.horizon, resolution.level_of(reset=True))

    def size(self, resolution: Resolution) -> int:
        size = 0
        for phase in self.graph.phases:
            own, entries = self._meshes(resolution, phase)
            size += (
                len(own.nodes) * len(phase.transitions) * (len(entries.points) if entries else 2)
            )
        return max(size, 1)

    def work(self, resolution: Resolution) -> int:
        nodes = len(resolution.mesh(self.curves).nodes)
        lags = (len(self._meshes(resolution, phase)[0].nodes) for phase in self.graph.phases[1:])
        return self.size(resolution) + sum(nodes * (nodes + own) for own in lags)

    def solve(self, resolution: Resolution, draws: int) -> Occupancy:
        from sojourn.engines.cohort import Cohort, Hazards

        def hazards(phase: Phase) -> Hazards:
            mesh, entries = self._meshes(resolution, phase)
            entry: Value = 0.0 if entries is None else entries.points[:, None]
            values = np.empty((len(phase.transitions), len(mesh.points), np.size(entry), draws))
            for own, k in zip(values, phase.transitions, strict=True):
                own[:] = self.curves[k].hazard_on(mesh, entry)
            curves = [] if entries is None else [self.curves[k] for k in phase.transitions]
            jumps = (_jumps(curve, resolution.horizon) for curve in curves)
            return Hazards(values, mesh, entries, {k: at for k, at in enumerate(jumps) if at})

        start = np.array([np.broadcast_to(share, draws) for share in self.start], dtype=float)
        return Cohort(self.graph, start, resolution.mesh(self.curves), hazards)

    def _typical_entry(self, state: int, horizon: float) -> float:
        """Warnings about a state that follows a reset describe someone who enters it then."""
        return 0.0 if state in self.graph.phases[0].states else horizon / 10

    def caps(self, occupancy: Occupancy) -> list[Cap]:
        return self.caps_on(occupancy.mesh)

    def caps_on(self, mesh: Mesh) -> list[Cap]:
        """A cap affects those who, without it, would have left the state sooner."""
        return [
            Cap.of(overflow.description, mesh, self._held_back(overflow, mesh), in_time=False)
            for overflow in self.overflows
        ]

    def _held_back(self, overflow: Overflow, mesh: Mesh) -> Array:
        """(point, draw): the flow of those people. Each is counted once."""
        state, horizon = overflow.state, mesh.edges[-1]
        entry = self._typical_entry(state, horizon)
        excess = overflow.excess.hazard_on(mesh, entry)
        leaving = mesh.integral(overflow.exit.hazard_on(mesh, entry) + excess)
        flow = (excess * np.exp(-np.maximum(leaving[1:], 0)))[:, 0]
        if all(target != state for _, target in self.graph.transitions):
            return flow * self.start[state]
        if not flow.any() or self.graph.loops_through_a_reset():
            return flow
        # Only some people come to this state, so follow them, and lead the excess to a new one.
        states = [*self.states, ""]
        moves = [(states[a], states[b]) for a, b in self.graph.transitions]
        hazards = dict(zip(moves, self.curves, strict=True))
        hazards[states[state], ""] = overflow.excess
        resets = [states[reset] for reset in self.graph.resets]
        diverted = MultiState(states, hazards, resets, [*self.start, 0.0])
        sizes = [
            curve.hazard_on(graded(horizon, (), 0), horizon).shape[-1] for curve in self.curves
        ]
        draws = max(*sizes, *map(np.size, self.start))
        solved = diverted.solve(Resolution(horizon, 1), draws)
        flows = solved.mesh.integral(solved.entering(len(self.states)))
        return mesh.hazard(solved.mesh.interpolate(flows, mesh.nodes)) * flow.any(axis=0)

    def endless(self, horizon: float) -> list[Endless]:
        found = []
        for state in sorted(
            {a for a, _ in self.graph.transitions}.intersection(self.graph.reached)
        ):
            entry = self._typical_entry(state, horizon)
            exits = zip(self.graph.transitions, self.curves, strict=True)
            index = sum((c.tail_index(entry) for (a, _), c in exits if a == state), np.zeros(1))
            found.append(Endless.of(f"the stay in '{self.states[state]}'", index, state))
        return found


def _jumps(curve: Curve, horizon: float) -> Jumps | None:
    """Where a curve on a reset clock may jump on the model's, until a little past the horizon."""
    times = np.setdiff1d(curve.breakpoints(), curve.breakpoints(reset=True))
    times = times[(times > 0) & (times < 1.25 * horizon)]
    return Jumps(times, curve._hazard, _has_floor(curve)) if len(times) else None


def _has_floor(curve: Curve) -> bool:
    parts = curve.parts if isinstance(curve, Derived) else ()
    return isinstance(curve, Excess) or any(map(_has_floor, parts))


def graph_of(
    states: list[str],
    transitions: Collection[tuple[str, str]],
    reset_at: Collection[str],
    starts: Sequence[int],
) -> Graph:
    moves = tuple((place(a, states), place(b, states)) for a, b in transitions)
    return Graph(len(states), moves, frozenset(place(s, states) for s in reset_at), tuple(starts))
