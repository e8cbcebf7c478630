"""A line of treatment within one structure, and amounts that are timed from its start."""

from dataclasses import dataclass

import numpy as np

from sojourn._utils.arrays import Value
from sojourn.errors import InputError
from sojourn.survival.curves import Curve
from sojourn.valuation.rewards import Amount, Reward
from sojourn.valuation.schedules import Schedule

_MAX_DOSES = 20_000


@dataclass(frozen=True)
class Line:
    """A line of treatment: its regimen, and the states in which that is given."""

    #: Counted from 1.
    number: int
    regimen: str
    #: Those of its states that the structure has.
    states: tuple[int, ...]
    #: Whether anyone can move into one of them.
    is_entered: bool
    horizon: float
    #: Whether all start in it, and whether anyone can come to it from a state outside it.
    holds_all_at_first: bool
    is_joined: bool

    def _starts_with_the_model(self, treatment: tuple[str, Curve] | None = None) -> bool:
        """Tell whether the line is timed on the model's clock, and not by time in its one state."""
        if treatment is not None and self.number > 1:
            raise InputError(
                f"Time on treatment runs from the start of the model, but '{self.regimen}' is "
                f"given on line {self.number}. There, use `for`."
            )
        if len(self.states) > 1 and self.number > 1:
            raise InputError(
                f"This is timed from the start of line {self.number}, which has several states. "
                "Only the first line may, so give it one."
            )
        on_model_clock = treatment is not None or len(self.states) > 1
        if on_model_clock and self.is_joined and not self.holds_all_at_first:
            cause = "has several states" if treatment is None else "has a time on treatment"
            raise InputError(
                f"Line 1 {cause}, so it is timed from the start of the model, but people can "
                "begin it later. Give it one state and use `for`, or write this under `costs`."
            )
        return on_model_clock or not self.is_entered

    def flow(
        self,
        amount: Value,
        after: Value | None = None,
        duration: Value | None = None,
        treatment: tuple[str, Curve] | None = None,
    ) -> list[Reward]:
        """Give rewards for an amount in each unit of time on the line, within any limits."""
        if after is None and duration is None and treatment is None:
            return [Reward(state, amount) for state in self.states]
        if not self._starts_with_the_model(treatment):
            return [Reward(self.states[0], amount, after=after, duration=duration)]
        start, until = 0.0 if after is None else after, np.inf if duration is None else duration
        return [
            Reward(state, amount, start=start, until=until, treatment=treatment)
            for state in self.states
        ]

    def on_starting(self, amount: Amount) -> list[Reward]:
        """Give rewards for an amount that is due once, on starting the line."""
        rewards = [Reward(state, amount, at=0.0) for state in self.states]
        if self._starts_with_the_model():
            return rewards
        return [*rewards, Reward(self.states[0], amount, on_entry=True)]

    def spread(self, amount: Value, duration: Value, living: int) -> list[Reward]:
        """Spread an amount over a time from the line's start. `living` counts the living states."""
        if self.holds_all_at_first and not (self.is_joined and len(self.states) == 1):
            return [Reward(state, amount / duration, until=duration) for state in range(living)]
        return self.flow(amount / duration, duration=duration)

    def doses(self, schedule: Schedule, treatment: tuple[str, Curve] | None) -> list[Reward]:
        """Give rewards that count the doses of a schedule."""
        on_model_clock = self._starts_with_the_model(treatment)
        one_by_one = on_model_clock and (treatment is not None or len(self.states) > 1)
        most = _MAX_DOSES // 10 if one_by_one else _MAX_DOSES
        if (count := schedule.count(self.horizon)) > most:
            raise InputError(
                f"That is {count:,} doses, and {most:,} can be costed one by one. Use "
                "`costing: flow`, or cost each supply as one dose."
            )
        if not one_by_one:
            return [Reward(self.states[0], 1.0, schedule=schedule)]
        times = schedule.times(self.horizon).tolist()
        return [Reward(s, 1.0, at=time, treatment=treatment) for time in times for s in self.states]
