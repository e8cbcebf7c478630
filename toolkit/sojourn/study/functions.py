"""A researcher's own method: finding it, telling it from another, and reading its answer."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from sojourn.arrays import Array
from sojourn.errors import InputError, suggest
from sojourn.files import read_bytes

#: What a method may give for each estimand.
FIELDS = ("estimate", "se", "lower", "upper")
_EXAMPLE = 'as in {"os": 310}, {"os": {"estimate": 310, "se": 20}} or {"os": {ARM: 310, ...}}'


@cache
def _module(source: bytes, path: str) -> ModuleType:
    module = ModuleType(f"sojourn_methods_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    exec(compile(source, path, "exec"), vars(module))
    return module


@dataclass(frozen=True)
class InFile:
    """Carries its source, so that a worker needs no copy of the file."""

    source: bytes
    path: str
    name: str

    def function(self) -> Callable:
        return getattr(_module(self.source, self.path), self.name)


def found(given: Any, folder: Path) -> Callable | InFile:
    if callable(given):
        return given
    place, _, name = str(given).rpartition(":")
    if not place or not name.isidentifier():
        raise InputError("Give a file or module and the function's name, as in methods.py:mine.")
    path = folder / place
    own = InFile(read_bytes(path), str(path), name) if place.endswith(".py") else None
    try:
        module = import_module(place) if own is None else _module(own.source, own.path)
    except Exception as error:
        raise InputError(f"{place} cannot be loaded: {described(error)}") from None
    if not callable(function := getattr(module, name, None)):
        names = (key for key, value in vars(module).items() if inspect.isfunction(value))
        raise InputError(f"{place} has no function '{name}'. {suggest(name, names)}")
    return own or function


def described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:300]


def fingerprint(value: Any, depth: int = 0) -> Any:
    """A function's text, and the plain values that it was made with. Not what it calls."""
    if isinstance(value, InFile):
        return [value.name, hashlib.sha256(value.source.replace(b"\r\n", b"\n")).hexdigest()]
    if isinstance(value, pd.DataFrame):
        return hashlib.sha256(value.to_csv(index=False, lineterminator="\n").encode()).hexdigest()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, str | int | float | None):
        return value
    if depth < 8 and isinstance(value, partial):
        return fingerprint([value.func, value.args, value.keywords], depth + 1)
    if depth < 8 and isinstance(value, list | tuple):
        return [fingerprint(own, depth + 1) for own in value]
    if depth < 8 and isinstance(value, Mapping):
        return {str(key): fingerprint(own, depth + 1) for key, own in value.items()}
    if depth < 8 and inspect.isfunction(value):
        try:
            text = inspect.getsource(value)
        except OSError:
            constants = [own for own in value.__code__.co_consts if not inspect.iscode(own)]
            text = repr((value.__code__.co_code, value.__code__.co_names, constants))
        names = inspect.getclosurevars(value)
        given = {**names.globals, **names.nonlocals}
        plain = {k: own for k, own in given.items() if isinstance(own, str | int | float | tuple)}
        return fingerprint([text, value.__defaults__, value.__kwdefaults__, plain], depth + 1)
    return type(value).__qualname__


def call(method: Callable | InFile, trial: pd.DataFrame, generator: np.random.Generator) -> Any:
    function = method.function() if isinstance(method, InFile) else method
    wants = "generator" in inspect.signature(function).parameters
    return function(trial.copy(), **({"generator": generator} if wants else {}))


def answers(given: Any, estimands: Sequence[str], arms: Sequence[str], count: int) -> Array:
    """(field, estimand, arm). `arms` are the `count` arms, and then their differences."""
    values = np.full((len(FIELDS), len(estimands), len(arms)), np.nan)

    def named(own: Any, known: Sequence[str], what: str) -> dict[int, Any]:
        if not isinstance(own, Mapping | pd.Series):
            raise InputError(f"It must return its estimates by {what}, {_EXAMPLE}.")
        for key in (key for key, _ in own.items() if key not in known):
            raise InputError(f"It returned '{key}', which is no {what}. {suggest(key, known)}")
        return {list(known).index(key): value for key, value in own.items()}

    for estimand, each in named(given, estimands, "estimand").items():
        is_by_arm = count > 1 or (isinstance(each, Mapping | pd.Series) and arms[0] in each)
        for arm, own in (named(each, arms, "arm") if is_by_arm else {0: each}).items():
            is_whole = isinstance(own, Mapping | pd.Series)
            for field, number in (named(own, FIELDS, "field") if is_whole else {0: own}).items():
                try:
                    values[field, estimand, arm] = number
                except (TypeError, ValueError):
                    raise InputError(f"It returned {number!r:.60}, not a number.") from None
    estimate, error = values[:2]
    with np.errstate(invalid="ignore"):
        differences = estimate[:, 1:count] - estimate[:, :1]
        np.copyto(estimate[:, count:], differences, where=np.isnan(estimate[:, count:]))
        for limit, sign in zip(values[2:], (-1, 1), strict=True):
            np.copyto(limit, estimate + sign * 1.959964 * error, where=np.isnan(limit))
    return np.where(np.isfinite(values) & np.isfinite(estimate), values, np.nan)
