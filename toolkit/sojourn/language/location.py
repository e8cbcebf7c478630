"""Errors that know which key of the model they are about."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

from sojourn.errors import FitError, InputError

KeyPath: TypeAlias = tuple[str | int, ...]


class LocatedInputError(InputError):
    """An error at `path`. Once `rooted`, the path starts at the top of the model."""

    def __init__(self, message: str, *path: str | int, rooted: bool = False) -> None:
        super().__init__(message)
        self.path: KeyPath = path
        self.rooted = rooted


@contextmanager
def at(*path: str | int, rooted: bool = False) -> Iterator[None]:
    """Put errors raised in this block under a key. A failed fit is not the file's mistake."""
    try:
        yield
    except FitError:
        raise
    except InputError as error:
        if isinstance(error, LocatedInputError) and error.rooted:
            raise
        below = error.path if isinstance(error, LocatedInputError) else ()
        raise LocatedInputError(str(error), *path, *below, rooted=rooted) from None
