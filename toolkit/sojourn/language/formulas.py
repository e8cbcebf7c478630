"""Numbers that change as a model runs."""

from collections.abc import Collection

from sojourn._utils.arrays import Value
from sojourn.errors import InputError
from sojourn.language.fields import TIME_IN, Stepwise
from sojourn.language.location import KeyPath, at
from sojourn.language.scope import Scope


class Formula:
    """A number of the model, to be evaluated at given times for one strategy and subgroup.

    `path` is where the model gives it. `known` are the model's variables for time in a state.
    """

    def __init__(self, scope: Scope, number: Stepwise, path: KeyPath, known: Collection[str]):
        self.scope, self.number, self.path = scope, number, path
        variables = scope.variables_in(number)
        self.on_model_clock = bool(variables & {"time", "age"})
        self.stays = frozenset(variables.intersection(["time_in_state", *known]))

    @property
    def changes(self) -> bool:
        """Whether the number depends on model time, age or time in a state."""
        return self.on_model_clock or bool(self.stays)

    def at(self, time: Value, **stays: Value) -> Value:
        """Evaluate the number at a model time, and at the times in state given by `stays`."""
        with at(*self.path, rooted=True):
            scope = self.scope.at_time(time, **stays) if self.changes else self.scope
            return scope.value(self.number)

    def check_stays(self, kept: Collection[str]) -> None:
        """Refuse a time in a state, or in a group, that the structure does not keep."""
        for name in sorted(self.stays.difference(kept)):
            with at(*self.path, rooted=True):
                if name != "time_in_state" and kept:
                    raise InputError(
                        f"This depends on `{name}`, so every structure needs the group "
                        f"'{name.removeprefix(TIME_IN)}'. Add it, or run only those that have it."
                    )
                raise InputError(
                    f"`{name}` is counted in steps, so it cannot go in a one-off, or in a "
                    "structure that runs in continuous time. Use `for` and `after` instead."
                )
