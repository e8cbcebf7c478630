"""What a result records of the software and the keys that made it."""

import json
import platform
from functools import cache
from importlib.metadata import version
from typing import Any

from sojourn.version import __version__


@cache
def versions(*extra_libraries: str) -> dict[str, str]:
    names = ("numpy", "scipy", "numba", "pandas", "xarray", *extra_libraries)
    libraries = {name: version(name) for name in names}
    return {"sojourn": __version__, "python": platform.python_version(), **libraries}


def as_json(content: Any) -> str:
    """Write a model's keys as JSON. A DataFrame may be patient data, so only its type is kept."""
    return json.dumps(content, default=lambda value: f"<{type(value).__name__}>")
