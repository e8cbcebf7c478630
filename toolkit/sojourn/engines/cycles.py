"""What the two discrete-time engines share: the cycles, and the layout of a Markov chain."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sojourn._utils.arrays import Array, Value


@dataclass(frozen=True)
class Cycles:
    """The cycles of a discrete-time model."""

    #: The boundaries, from 0 to the horizon. The last cycle may be short.
    times: Array
    length: float

    def __len__(self) -> int:
        return len(self.times) - 1

    @cached_property
    def last_share(self) -> float:
        """The last cycle's length, as a share of a whole one."""
        share = float(self.times[-1] - self.times[-2]) / self.length
        return 1.0 if share > 1 - 1e-6 else share

    def stays(
        self, clocks: "CycleClocks", names: Collection[str], group: str | None
    ) -> dict[str, Value]:
        """Return the times in a state and in its group, by name. Time in any other group is 0."""
        cycles = {"time_in_state": clocks.in_state, group: clocks.shared}
        return {name: self.times[cycles.get(name, 0)] for name in names}


class CycleClocks(NamedTuple):
    """A cycle or boundary, and how many cycles someone has by then been on each of two clocks."""

    step: Array | int
    #: Cycles in the current state.
    in_state: Array | int = 0
    #: Cycles on the shared clock, which runs on through some transitions.
    shared: Array | int = 0
    #: Whether arrays are (draw, patient), and not a cohort's, with draws last.
    by_patient: bool = False


class TransitionProbabilities(NamedTuple):
    """The probabilities of each transition out of one state in one cycle, and of staying."""

    leaving: Sequence[Value]
    stay: Value


@dataclass(frozen=True)
class ChainLayout:
    """A Markov chain's states and transitions, and the clocks that each state must keep."""

    size: int
    transitions: tuple[tuple[int, int], ...]
    #: For each transition, whether the shared clock runs on through it.
    carries: tuple[bool, ...]
    #: For each state, how many lengths of stay must be told apart. The last takes all longer ones.
    stay_lengths: tuple[int, ...]
    #: The states in which the shared clock is read.
    shared: frozenset[int]

    @cached_property
    def outgoing(self) -> list[list[int]]:
        """For each state, the indices of the transitions out of it."""
        sources = [source for source, _ in self.transitions]
        return [[k for k, a in enumerate(sources) if a == state] for state in range(self.size)]
