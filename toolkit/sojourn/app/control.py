"""One control of the app, and what it does to a model's keys."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sojourn.errors import InputError
from sojourn.language.location import KeyPath

Content = dict[str, Any]


@dataclass(frozen=True)
class Control:
    """One input of the app.

    Its value is a number or, with `choices`, the index of one of them or a tuple of indices.
    """

    group: str
    label: str
    start: Any
    #: Changes the keys, given the value and every control's value by label. Not called at `start`.
    apply: Callable[[Content, Any, dict[str, Any]], Content]
    #: The slider's ends and step. A number that is typed may go further, within `limits`.
    span: tuple[float, float, float] | None = None
    limits: tuple[float, float] = (-math.inf, math.inf)
    choices: Sequence[str] = ()
    is_optional: bool = False

    @property
    def is_multiple(self) -> bool:
        return isinstance(self.start, tuple)

    def read(self, raw: Any) -> Any:
        """Check a value from the browser, which may send anything."""
        if self.choices:
            indices = {str(i): i for i in range(len(self.choices))}
            given = raw or () if self.is_multiple else [raw]
            if not isinstance(given, list | tuple) or not set(map(str, given)) <= set(indices):
                raise InputError("Choose from the list.")
            chosen = tuple(sorted({indices[str(text)] for text in given}))
            return chosen if self.is_multiple else chosen[0]
        if raw is None and (self.is_optional or self.start is None):
            return None
        if isinstance(raw, bool) or not isinstance(raw, int | float) or not abs(raw) < 1e15:
            raise InputError("Enter a number.")
        low, high = self.limits
        if not low <= raw <= high:
            bounds = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
            raise InputError(f"It must be {f'{high:g} or less' if low == -math.inf else bounds}.")
        return raw


def put(content: Any, path: KeyPath, value: Any) -> Any:
    """Copy a model's keys with one value set. What is not on its path is shared."""
    if not path:
        return value
    if isinstance(content, list):
        return [put(old, path[1:], value) if i == path[0] else old for i, old in enumerate(content)]
    return {**(content or {}), path[0]: put((content or {}).get(path[0]), path[1:], value)}


def with_paths(path: KeyPath, raw: Any) -> list[tuple[KeyPath, Any]]:
    """Pair each entry of a list, or a lone value, with its path in the model."""
    if isinstance(raw, list):
        return [((*path, i), entry) for i, entry in enumerate(raw)]
    return [(path, raw)]


def unchanged(content: Content, *_: Any) -> Content:
    return content


def setting(path: KeyPath, form: Callable[[Any], Any] = lambda value: value) -> Callable:
    """Make a control's `apply`, which sets the key at `path` to the value, through `form`."""
    return lambda content, value, _: put(content, path, form(value))


def span_to(top: float) -> tuple[float, float, float]:
    """Give a slider's ends and step: from 0 to `top`, in a few hundred round steps."""
    step = 10.0 ** math.floor(math.log10(top / 50))
    return 0, step * math.ceil(top / step), step
