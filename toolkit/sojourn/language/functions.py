"""A Python function of time and parameters, as a model built in Python may have one."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import product
from types import CodeType
from typing import Any

import numpy as np

from sojourn._utils.arrays import Array, Value
from sojourn._utils.provenance import PythonObject, digest_of
from sojourn.errors import InputError, suggest
from sojourn.language.fields import CHANCE, PATIENT, VARIABLES, Context, Number, Spec, parse

_USUAL_NAMES = ("p", "params", "parameters", "pars", "theta", "_")
_PLAIN = str | int | float | list | tuple | dict | np.ndarray


class _Values(dict[str, Any]):
    """The parameters that a function is given in one argument, by key or by attribute."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(
                f"'{name}' is not among the model's `parameters`, or has parts, as in p['a.b']"
            )
        return self[name]


class _Probe(_Values):
    """Stand-in values, with a record of which a function reads."""

    def __init__(self, values: Mapping[str, float], read: set[str]) -> None:
        super().__init__(values)
        self._read = read

    def __getitem__(self, name: str) -> Any:
        self._read.add(name)
        return super().__getitem__(name)

    def __iter__(self) -> Iterator[str]:
        self._read.update(self.keys())
        return super().__iter__()

    def get(self, name: str, default: Any = None) -> Any:
        self._read.add(name)
        return super().get(name, default)

    def items(self) -> Any:
        return {name: self[name] for name in self}.items()

    def values(self) -> Any:
        return [self[name] for name in self]


def _words(code: CodeType | None) -> Iterator[Any]:
    """Yield the names and constants that some code holds, with those of its inner functions."""
    for word in (*code.co_names, *code.co_consts) if code else ():
        yield from _words(word) if isinstance(word, CodeType) else [word]


def _fingerprint(function: Any) -> list[Any]:
    """List what tells a function from another: its code, and the numbers that it has captured."""
    if isinstance(function, partial):
        return [_fingerprint(function.func), function.args, function.keywords]
    if not inspect.isfunction(function):
        owner = getattr(function, "__self__", function)
        state = (
            part for part in getattr(owner, "__dict__", {}).values() if isinstance(part, _PLAIN)
        )
        return [getattr(function, "__qualname__", type(function).__qualname__), *state]
    code, captured = function.__code__, inspect.getclosurevars(function)
    values = (*_words(code), *captured.nonlocals.values(), *captured.globals.values())
    kept = (v for v in (*values, function.__defaults__) if isinstance(v, _PLAIN))
    return [code.co_code, *kept]


def function_digest(function: Any) -> str:
    return digest_of(_fingerprint(function))


class Function(Spec):
    """A user's function of time, and the model's numbers that it takes."""

    source: PythonObject
    arguments: dict[str, Any]
    #: Whether it takes them together, as its second argument, and not each by its name.
    takes_together: bool

    @classmethod
    def read(cls, source: PythonObject, context: Context) -> "Function":
        """Find from a function's signature which parameters it takes, and how."""
        known = [*context.parameters, *sorted(context.traits)]
        usable = [
            name
            for name in known
            if {*map(context.kind_of, context.variables_in([name]))} <= {CHANCE, PATIENT}
        ]
        try:
            first, *others = inspect.signature(source.value).parameters.values()
        except (TypeError, ValueError):
            raise InputError(f"The {source.description} must take the time first.") from None
        if first.name not in ("t", "time") and first.name in (*known, *VARIABLES, *context.stays):
            raise InputError(
                f"The {source.description} takes '{first.name}' first, but its first argument is "
                "always the time: on the curve's clock for a hazard, and since the start for a "
                "matrix. Put `t` first. For `age` or `time_in_state`, write an expression instead."
            )
        bound = getattr(source.value, "keywords", ())
        names = [other.name for other in others if other.name in known and other.name not in bound]
        named = [o for o in others if o.kind not in (o.VAR_KEYWORD, o.VAR_POSITIONAL)]
        unknown = [o.name for o in named if o.name not in known and o.default is o.empty]
        if any(other.kind == other.VAR_KEYWORD for other in others):
            names += [name for name in usable if name in context.parameters and name not in bound]
        together = len(unknown) == 1 and not names
        if together:
            read = _probed(source.value, usable)
            together = bool(read) or unknown[0] in _USUAL_NAMES
            # A branch that the probe missed still has its names in the code.
            words = list(_words(getattr(source.value, "__code__", None)))
            names = [name for name in usable if name in read or name in words]
        if unknown and not together:
            raise InputError(
                f"The {source.description} takes '{unknown[0]}', which is not one of the model's "
                f"`parameters`. {suggest(unknown[0], usable)} What differs by strategy must be a "
                "parameter too."
            )
        arguments = {name: parse(Number, name, context) for name in names}
        function = cls(source=source, arguments=arguments, takes_together=together)
        if function._is_random():
            raise InputError(
                f"The {source.description} gives different answers for the same arguments. Put "
                "whatever is uncertain under `parameters`, and take it as an argument."
            )
        return function

    def _is_random(self) -> bool:
        with suppress(Exception), np.errstate(all="ignore"):
            numbers = [0.5] * len(self.arguments)
            first, second = (np.array(self._call(1.0, *numbers), float) for _ in range(2))
            return not np.array_equal(first, second, equal_nan=True)
        return False

    def __call__(
        self,
        time: Value,
        values: Mapping[str, Value],
        read: Callable[[Any], Array] = lambda result: np.asarray(result, dtype=float),
        core: tuple[int, ...] = (),
    ) -> Array:
        """Evaluate the function over all times and draws, at once if it can take arrays.

        `read` turns what it returns into an array. One result has the shape `core`, and those
        axes come first.
        """
        given = (time, *values.values())
        shape = np.broadcast_shapes(*map(np.shape, given))
        size = int(np.prod(shape))

        def flat() -> list[Any]:
            """Copy the arguments, which the function may change in place."""
            return [np.broadcast_to(v, shape).flatten() if np.ndim(v) else v for v in given]

        def singly(places: Array) -> Array:
            columns = (v[places].tolist() if np.ndim(v) else [v] * len(places) for v in flat())
            return self._singly(list(zip(*columns, strict=True)), read, core)

        with np.errstate(all="ignore"):
            with suppress(Exception):
                if size > 1:
                    whole = read(self._call(*flat()))
                    whole = whole[..., None] if whole.shape == core else whole
                    whole, agrees = np.broadcast_to(whole, (*core, size)), True
                    # A function that takes a mean or a maximum over an array errs this way.
                    with suppress(InputError):
                        places = np.linspace(0, size - 1, 4).astype(int)
                        agrees = np.allclose(whole[..., places], singly(places), 1e-9, 0, True)
                    if agrees:
                        return whole.reshape(core + shape)
            return singly(np.arange(size)).reshape(core + shape)

    def _call(self, time: Value, *numbers: Value) -> Any:
        named = zip(self.arguments, numbers, strict=False)
        if self.takes_together:
            return self.source.value(time, _Values(named))
        return self.source.value(time, **dict(named))

    def _singly(
        self, rows: list[Any], read: Callable[[Any], Array], core: tuple[int, ...]
    ) -> Array:
        """Call the function with each row of plain numbers, which become the last axis."""
        results, call = [], self._call
        try:
            for row in rows:
                result = call(*row)
                if not isinstance(result, np.ndarray if core else float):
                    result = read(result)
                # A function may fill and return the same array each time.
                results.append(result.copy() if core else result)
                if getattr(result, "shape", ()) != core:
                    read(result)
                    raise InputError(f"It must return {'one matrix' if core else 'one number'}.")
            return np.moveaxis(np.array(results, dtype=float), 0, -1)
        except Exception as error:
            cause = error if isinstance(error, InputError) else repr(error)
            text = f"The {self.source.description} failed at time {row[0]:.4g}: {cause}"
            raise InputError(text) from error


def _probed(function: Callable[..., Any], names: list[str]) -> set[str]:
    """Find which of these names a function reads from its second argument, by trying it."""
    read: set[str] = set()
    for time, value in product(np.geomspace(1e-3, 1e5, 17).tolist(), (0.5, 1.0, 2.0)):
        with suppress(Exception), np.errstate(all="ignore"):
            function(time, _Probe(dict.fromkeys(names, value), read))
    return read
