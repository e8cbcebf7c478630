"""The clock on which a hazard runs."""

from typing import Annotated, Any, TypeAlias

from sojourn.errors import InputError, suggest
from sojourn.language.fields import Context, Names, Spec, checked_by, parse

#: A network's curves run from the start of their line of treatment: from entering the state that
#: they lead out of or, for death after progression, from before then.
LINE_START, WITHIN_LINE = "line start", "within line"
#: The clocks of curves that may run from the start of the model.
FROM_START = (None, "forward", LINE_START)


class MixedClock(Spec):
    """A mixed clock: it restarts on entering the states in `reset_at`, and in no others."""

    reset_at: Names


def _clock(raw: Any, context: Context) -> Any:
    if isinstance(raw, dict):
        return parse(MixedClock, raw, context)
    if raw not in ("forward", "reset"):
        hint = suggest(raw, ["forward", "reset", "{reset_at: [STATE]}"])
        raise InputError(f"'{raw}' is not a clock. {hint}")
    return raw


Clock: TypeAlias = Annotated[str | MixedClock, checked_by(_clock)]


def resets(clock: str | MixedClock, states: list[str]) -> frozenset[int]:
    """Return the indices of the states whose entry restarts the clock."""
    if isinstance(clock, MixedClock):
        return frozenset(place(state, states) for state in clock.reset_at)
    return frozenset(range(len(states)) if clock == "reset" else ())


def place(state: str, states: list[str]) -> int:
    """Return the index of a state, refusing an unknown one."""
    if state not in states:
        raise InputError(f"'{state}' is not a state. {suggest(state, states)}")
    return states.index(state)


def ends(transition: str) -> tuple[str, str]:
    """Split a transition, written 'from -> to', into its two states."""
    states = [part.strip() for part in transition.replace("\u2192", "->").split("->")]
    if len(states) != 2 or not all(states):
        raise InputError(f"'{transition}' is not a transition. Write it as 'from -> to'.")
    return states[0], states[1]
