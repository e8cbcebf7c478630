"""Telling a caller how far some long work has come."""

from collections.abc import Callable

from sojourn.errors import InputError

#: A function that is told what is being worked on, and the share of the work that is done.
Progress = Callable[[str, float], None]


def quiet(task: str, share: float) -> None:
    pass


def stretch(progress: Progress, start: float, end: float) -> Progress:
    """Report a part of the work as the stretch from `start` to `end` of the whole."""
    return lambda task, share: progress(task, start + (end - start) * share)


def reporter(given: Progress | None) -> Progress:
    """Check a user's `progress` argument, and return `quiet` in place of None."""
    if given is not None and not callable(given):
        raise InputError("progress must be a function of a label and the share done.")
    return given or quiet
