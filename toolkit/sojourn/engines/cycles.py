"""What the two discrete-time engines share: the steps, and a chain's shape."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sojourn._utils.arrays import Array, Value


@dataclass(frozen=True)
class Cycles:
    #: The boundaries, from 0 to the horizon. The last step may be short.
    times: Array
    length: float

    def __len__(self) -> int:
        return len(self.times) - 1

    @cached_property
    def last_share(self) -> float:
        """How much of a whole step the last one is."""
        share = float(self.times[-1] - self.times[-2]) / self.length
        return 1.0 if share > 1 - 1e-6 else share

    def stays(
        self, moment: "CycleClocks", names: Collection[str], group: str | None
    ) -> dict[str, Value]:
        """The times in a state and in its group. Time in any other group is 0."""
        clocks = {"time_in_state": moment.own, group: moment.shared}
        return {name: self.times[clocks.get(name, 0)] for name in names}


class CycleClocks(NamedTuple):
    """A step or boundary, and how many steps someone has by then been on each of two clocks."""

    step: Array | int
    #: In their state.
    own: Array | int = 0
    #: On the clock that runs on through some moves.
    shared: Array | int = 0
    #: Whether arrays are (draw, patient), and not a cohort's, with draws last.
    by_patient: bool = False


class TransitionProbabilities(NamedTuple):
    """For one state in one step: the probability of each move out of it, and of staying."""

    moves: Sequence[Value]
    stay: Value


@dataclass(frozen=True)
class ChainLayout:
    size: int
    moves: tuple[tuple[int, int], ...]
    #: For each move, whether the shared clock runs on through it.
    carries: tuple[bool, ...]
    #: For each state, how many lengths of stay must be told apart. The last takes all longer ones.
    own: tuple[int, ...]
    #: The states in which the shared clock is read.
    shared: frozenset[int]

    @cached_property
    def exits(self) -> list[list[int]]:
        return [[k for k, (a, _) in enumerate(self.moves) if a == s] for s in range(self.size)]
