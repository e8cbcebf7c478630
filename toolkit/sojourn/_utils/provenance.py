"""What a result records of the software and the keys that made it."""

import hashlib
import json
import platform
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from sojourn.version import __version__


@cache
def versions(*extra_libraries: str) -> dict[str, str]:
    names = ("numpy", "scipy", "numba", "pandas", "xarray", *extra_libraries)
    libraries = {name: version(name) for name in names}
    return {"sojourn": __version__, "python": platform.python_version(), **libraries}


@dataclass(frozen=True, eq=False, repr=False)
class PythonObject:
    """An object among a model's keys. Results keep its description and hash, and nothing else."""

    kind: str
    value: Any
    description: str
    #: Its hash or, if it can change after the model is made, a function of it that gives that.
    hashed: str | Callable[[Any], str]

    @property
    def digest(self) -> str:
        return self.hashed if isinstance(self.hashed, str) else self.hashed(self.value)

    def __repr__(self) -> str:
        return f"<{self.description}, {self.digest[:8]}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PythonObject) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


class CoinedName(str):
    """A name that was made up for an object. Its entry is dropped once nothing names it."""


def objects_in(content: Any) -> Iterator[PythonObject]:
    """Yield the objects at any depth of some keys."""
    if isinstance(content, PythonObject):
        yield content
    elif isinstance(content, dict | list):
        for part in content.values() if isinstance(content, dict) else content:
            yield from objects_in(part)


def digest_of(*parts: Any) -> str:
    """Hash arrays and plain values, with SHA-256."""

    def plain(value: Any) -> str:
        if isinstance(value, np.ndarray) and value.dtype != object:
            return hashlib.sha256(value.tobytes()).hexdigest()
        return repr(value)

    return hashlib.sha256(json.dumps(parts, default=plain, skipkeys=True).encode()).hexdigest()


def as_json(content: Any) -> str:
    """Write a model's keys as JSON. A DataFrame may be patient data, so only its type is kept."""

    def described(value: Any) -> str:
        return repr(value) if isinstance(value, PythonObject) else f"<{type(value).__name__}>"

    return json.dumps(content, default=described)
