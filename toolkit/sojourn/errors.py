"""What users are told: errors, warnings and notes."""

import difflib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass


class InputError(ValueError):
    """A mistake in a model, a data file or an argument. The message gives the remedy."""


class FitError(InputError):
    """The data do not support the curve that was asked for."""


class ModelWarning(UserWarning):
    """A result stands, but its reader should know something about it."""


@dataclass(frozen=True)
class Note:
    """An assumption made, or a rule applied, on the way to a result."""

    text: str
    warning: bool = False

    def __str__(self) -> str:
        return self.text


def warn_of(notes: Iterable[Note], callers: int = 1) -> None:
    """Raise each warning at the user's own line, which is that many calls above the caller."""
    for note in notes:
        if note.warning:
            warnings.warn(note.text, ModelWarning, stacklevel=2 + callers)


# What R, Excel and the textbooks call things.
_OTHER_WORDS = {
    **dict.fromkeys(("model_time", "markov_cycle", "cycle", "t"), "time"),
    **dict.fromkeys(("state_time", "state_cycle"), "time_in_state"),
    **dict.fromkeys(("ifelse", "if"), "where"),
    **dict.fromkeys(("life-table", "trapezoid", "hcc"), "half_cycle"),
    **{"ln": "log", "pmin": "min", "pmax": "max", "plogis": "expit", "qlogis": "logit"},
    **{"pps": "post_progression_death", "ttp": "progression"},
    **{"beginning": "start", "cycle_length": "step", "cycles": "horizon"},
}


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [f"'{name}'" for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def suggest(name: object, known: Iterable[str]) -> str:
    """The sentence that follows 'unknown name': the nearest known one, or all of them."""
    by_folded = {option.casefold(): option for option in known}
    if (ours := _OTHER_WORDS.get(str(name).casefold())) in by_folded:
        return f"Did you mean '{ours}'?"
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from {listing(by_folded.values(), 20)}." if by_folded else "None is defined."


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
