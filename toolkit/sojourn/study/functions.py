"""A researcher's own method: finding it, telling it from another, and reading its answer."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from pathlib import Path, PurePath
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn._utils.files import read_bytes
from sojourn.errors import InputError, suggest

#: What a method may give for each estimand.
FIELDS = ("estimate", "se", "lower", "upper")
_EXAMPLES = '{"os": 310} or {"os": {"estimate": 310, "se": 20}}', '{"os": {ARM: 310, ...}}'


@cache
def _module(source: bytes, path: str) -> ModuleType:
    module = ModuleType(f"sojourn_methods_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    # A worker cannot import this module, so the classes that it registers must travel whole.
    cloudpickle.register_pickle_by_value(module)
    exec(compile(source, path, "exec"), vars(module))
    return module


@dataclass(frozen=True)
class FileFunction:
    """A function in a researcher's file. It carries the source, so a worker needs no copy."""

    source: bytes
    path: str
    name: str

    def function(self) -> Callable:
        return getattr(_module(self.source, self.path), self.name)


def find_method(given: Any, folder: Path) -> Callable | FileFunction:
    """Find a method that is given as a function, or as FILE:NAME or MODULE:NAME."""
    if callable(given):
        return given
    place, _, name = str(given).rpartition(":")
    if not place or not name.isidentifier():
        raise InputError("Give a file or module and the function's name, as in methods.py:mine.")
    path = folder / place
    in_file = FileFunction(read_bytes(path), str(path), name) if place.endswith(".py") else None
    try:
        module = import_module(place) if in_file is None else _module(in_file.source, in_file.path)
    except Exception as error:
        raise InputError(f"{place} cannot be loaded: {describe_error(error)}") from None
    if not callable(function := getattr(module, name, None)):
        names = (key for key, value in vars(module).items() if inspect.isfunction(value))
        raise InputError(f"{place} has no function '{name}'. {suggest(name, names)}")
    return in_file or function


def describe_error(error: Exception) -> str:
    """Describe an error, with the last line of the researcher's code that led to it."""
    ours = (sys.prefix, sys.base_prefix, str(Path(__file__).parents[1]))
    frames = traceback.extract_tb(error.__traceback__)
    user_frames = [frame for frame in frames if not frame.filename.startswith((*ours, "<"))]
    text = f"{type(error).__name__}: {error}"[:300]
    if not user_frames:
        return text
    return f"{text} ({Path(user_frames[-1].filename).name}, line {user_frames[-1].lineno})"


def _text(value: Any) -> str:
    try:
        return inspect.getsource(value)
    except (OSError, TypeError):
        if (code := getattr(value, "__code__", None)) is None:
            return str(value.__qualname__)
        constants = [constant for constant in code.co_consts if not inspect.iscode(constant)]
        return repr((code.co_code, code.co_names, constants))


def global_names(code: CodeType) -> set[str]:
    """Collect the globals that code may use, with attributes, which it does not tell apart."""
    return set(code.co_names).union(*(global_names(c) for c in code.co_consts if inspect.iscode(c)))


def fingerprint(value: Any, within: tuple[Any, ...] = ()) -> Any:
    """Reduce a value to JSON that changes when the value does.

    A function gives its text, its values, and those of what it calls in its own module.
    """
    if isinstance(value, FileFunction):
        return [value.name, hashlib.sha256(value.source.replace(b"\r\n", b"\n")).hexdigest()]
    if isinstance(value, pd.DataFrame | pd.Series):
        return hashlib.sha256(value.to_csv(lineterminator="\n").encode()).hexdigest()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, PurePath):
        return value.as_posix()
    if len(within) > 12 or any(value is outer for outer in within) or inspect.ismodule(value):
        return type(value).__qualname__
    home = next((outer.__module__ for outer in within if inspect.isfunction(outer)), None)
    nested = partial(fingerprint, within=(*within, value))
    if isinstance(value, partial):
        return nested([value.func, value.args, value.keywords])
    if isinstance(value, list | tuple):
        return [nested(entry) for entry in value]
    if isinstance(value, set | frozenset):
        return sorted(str(nested(entry)) for entry in value)
    if isinstance(value, Mapping):
        return {str(key): nested(entry) for key, entry in value.items()}
    if inspect.ismethod(value):
        return nested([value.__func__, value.__self__])
    if inspect.isroutine(value) or inspect.isclass(value):
        if home not in (None, getattr(value, "__module__", "")) or not inspect.isfunction(value):
            is_ours = inspect.isclass(value) and home in (None, value.__module__)
            return _text(value) if is_ours else value.__name__
        used = global_names(value.__code__) & value.__globals__.keys()
        named = {name: value.__globals__[name] for name in used}
        given = dict(sorted((named | inspect.getclosurevars(value).nonlocals).items()))  # type: ignore[operator]
        return nested([_text(value), value.__defaults__, value.__kwdefaults__, given])
    if callable(value) or home in (None, type(value).__module__):
        return nested([type(value), getattr(value, "__dict__", None)])
    return type(value).__qualname__


def call(
    method: Callable | FileFunction, trial: pd.DataFrame, generator: np.random.Generator
) -> Any:
    """Call a method on a copy of a trial, with the `generator` if it takes one."""
    function = method.function() if isinstance(method, FileFunction) else method
    wants = "generator" in inspect.signature(function).parameters
    return function(trial.copy(), **({"generator": generator} if wants else {}))


def read_answer(
    given: Any, estimands: Sequence[str], arms: Sequence[str], count: int
) -> tuple[Array, bool]:
    """Read a method's answer as (field, estimand, arm), and say if every estimate is finite.

    `arms` are the `count` arms, and then their differences.
    """
    values = np.full((len(FIELDS), len(estimands), len(arms)), np.nan)
    is_given = np.zeros(values.shape[1:], bool)

    def named(entries: Any, known: Sequence[str], what: str) -> dict[int, Any]:
        if not isinstance(entries, Mapping | pd.Series):
            example = _EXAMPLES[count > 1]
            raise InputError(f"It must return its estimates by {what}, as in {example}.")
        for key in dict(entries):
            if key not in known:
                raise InputError(f"It returned '{key}', which is no {what}. {suggest(key, known)}")
        return {list(known).index(key): value for key, value in entries.items()}

    for estimand, by_arm in named(given, estimands, "estimand").items():
        is_by_arm = count > 1 or (isinstance(by_arm, Mapping | pd.Series) and arms[0] in by_arm)
        for arm, answer in (named(by_arm, arms, "arm") if is_by_arm else {0: by_arm}).items():
            is_given[estimand, arm] = True
            is_whole = isinstance(answer, Mapping | pd.Series)
            fields = named(answer, FIELDS, "field") if is_whole else {0: answer}
            for field, number in fields.items():
                try:
                    values[field, estimand, arm] = number
                except (TypeError, ValueError):
                    raise InputError(f"It returned {number!r:.60}, not a number.") from None
    estimate, error = values[:2]
    if (error < 0).any() or (values[2] > values[3]).any():
        raise InputError("It returned a negative `se`, or a `lower` above its `upper`.")
    is_finite = bool(is_given.any() and np.isfinite(estimate[is_given]).all())
    with np.errstate(invalid="ignore"):
        differences = estimate[:, 1:count] - estimate[:, :1]
        np.copyto(estimate[:, count:], differences, where=np.isnan(estimate[:, count:]))
        for limit, sign in zip(values[2:], (-1, 1), strict=True):
            np.copyto(limit, estimate + sign * 1.959964 * error, where=np.isnan(limit))
    return np.where(np.isfinite(values) & np.isfinite(estimate), values, np.nan), is_finite
