"""The kinds of field in a model file, and how a part of one is checked."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, Generic, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from sojourn.data.text import tidy
from sojourn.errors import InputError, listing, suggest
from sojourn.language.expressions import Expression, parse_expression
from sojourn.language.location import Misplaced, at
from sojourn.units import length, unit_name

T = TypeVar("T")

#: Names that the run supplies. A parameter of the same name takes their place.
VARIABLES = ("time", "age", "ttp", "time_in_state")
#: Listed among the variables of a parameter that is sampled, or that rests on one.
CHANCE = "chance"


@dataclass(frozen=True)
class Context:
    """What a field may refer to."""

    strategies: tuple[str, ...] = ()
    unit: str = "years"
    #: Each parameter, with the variables on which it depends.
    parameters: Mapping[str, frozenset[str]] = field(default_factory=dict)
    curves: tuple[str, ...] = ()
    has_age: bool = True

    def variables_in(self, names: Collection[str]) -> frozenset[str]:
        return frozenset().union(*(self.parameters.get(name, {name}) for name in names))


class Spec(BaseModel):
    """A part of the model file. Unknown keys are errors, and an empty key is an absent one."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, defer_build=True)

    @classmethod
    def key_names(cls) -> list[str]:
        return [info.alias or name for name, info in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _before(cls, raw: Any) -> Any:
        return cls.known_keys(raw)

    @classmethod
    def known_keys(cls, raw: Any) -> dict[str, Any]:
        if not isinstance(raw, dict):
            raise InputError(f"Expected keys with values, from {listing(cls.key_names())}.")
        # Python cannot spell `for` or `from` as an argument, so it may add an underscore.
        raw = {key.removesuffix("_"): value for key, value in raw.items()}
        for key in raw:
            if key not in cls.key_names():
                raise Misplaced(f"'{key}' is not a key here. {suggest(key, cls.key_names())}", key)
        return {key: value for key, value in raw.items() if value is not None}


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def parse(kind: Any, raw: Any, context: Context) -> Any:
    """Check `raw` against a type, raising the first fault with its place."""
    try:
        return _adapter(kind).validate_python(raw, context=context)
    except ValidationError as failure:
        error = failure.errors()[0]
    path, cause = [key for key in error["loc"] if key != "[key]"], error.get("ctx", {}).get("error")
    if cause is not None:
        raise Misplaced(str(cause), *path, *getattr(cause, "path", ()))
    if error["type"] == "missing":
        raise Misplaced(f"`{path[-1]}` is missing. Add it.", *path[:-1])
    wanted = error["msg"].replace("Input should be", "Expected").replace("valid ", "")
    wanted = wanted.replace("a dictionary", "names with values").replace("a string", "text")
    raise Misplaced(
        f"{wanted.replace(' after validation', '')}; found {error['input']!r:.60}.", *path
    )


def checked_by(function: Callable[[Any, Context], Any]) -> PlainValidator:
    def validate(raw: Any, info: ValidationInfo) -> Any:
        assert isinstance(info.context, Context)
        return function(raw, info.context)

    return PlainValidator(validate)


@dataclass(frozen=True)
class Varying(Generic[T]):
    """A value that may differ by strategy."""

    by_strategy: Mapping[str, T]
    is_shared: bool

    def __getitem__(self, strategy: str) -> T:
        return self.by_strategy[strategy]


def varying(raw: Any, context: Context, read: Callable[[Any], T]) -> Varying[T]:
    if not isinstance(raw, dict):
        return Varying(dict.fromkeys(context.strategies, read(raw)), is_shared=True)
    values = {}
    for key, own in raw.items():
        if key != "default" and key not in context.strategies:
            hint = suggest(key, [*context.strategies, "default"])
            if isinstance(own, dict) or key in ("dist", "distribution", "mean", "se"):
                hint = (
                    "A distribution goes under `parameters`, as in "
                    "NAME: {beta: {mean: 0.8, se: 0.02}}, and is then used by that name."
                )
            raise Misplaced(f"'{key}' is not a strategy. {hint}", key)
        with at(key):
            values[key] = read(own)
    missing = [strategy for strategy in context.strategies if strategy not in values]
    if missing and "default" not in values:
        raise InputError(f"There is no value for {listing(missing)}. Add one, or a `default`.")
    picked = {s: values[s if s in values else "default"] for s in context.strategies}
    return Varying(picked, is_shared=False)


_WITH_UNIT = re.compile(r"(.*[\d\s)])((?:day|week|month|year)s?)", re.IGNORECASE)


def expression(
    raw: Any, context: Context, allowed: Collection[str], duration: bool = False
) -> Expression:
    if isinstance(raw, bool) or not isinstance(raw, int | float | str):
        raise InputError("Expected a number, a parameter's name or an expression.")
    if not isinstance(raw, str):
        return Expression(float(raw))
    text = tidy(raw)
    with_unit = _WITH_UNIT.fullmatch(text) if duration else None
    if with_unit and with_unit[1].rstrip()[-1] not in "+-*/":
        return expression(with_unit[1], context, allowed).times(length(with_unit[2], context.unit))
    try:
        parsed = parse_expression(text)
    except InputError:
        if duration and re.fullmatch(r"[\d.]+ ?[^\W\d]+", text):
            unit_name(text.lstrip("0123456789. "))
        raise
    for name in sorted(parsed.names):
        if name not in context.parameters and name not in VARIABLES:
            hint = suggest(name, [*context.parameters, *(v for v in allowed if v != CHANCE)])
            if duration and name.casefold() == "lifetime":
                hint = "Give a length of time, such as `40 years`."
            raise InputError(f"'{name}' is not a parameter. {hint}")
    for variable in sorted(context.variables_in(parsed.names)):
        if variable == CHANCE and CHANCE not in allowed:
            raise InputError("This must be the same in every draw, so it cannot be sampled.")
        if variable not in allowed:
            hint = " Use `for` and `after` instead." if variable == "time_in_state" else ""
            raise InputError(f"This cannot depend on `{variable}`.{hint}")
        if variable == "age" and not context.has_age:
            raise InputError("This depends on `age`, so give population: {age: ...}.")
    return parsed


def number(*allowed: str, duration: bool = False) -> Callable[[Any, Context], Varying[Expression]]:
    return lambda raw, context: varying(
        raw, context, lambda own: expression(own, context, allowed, duration)
    )


def name(raw: Any) -> str:
    if not isinstance(raw, str | int | float) or not tidy(str(raw)):
        raise InputError("Expected a name.")
    return tidy(str(raw))


def _distinct(names: list[str]) -> list[str]:
    for i, own in enumerate(names):
        if own in names[:i]:
            raise Misplaced(f"'{own}' is listed twice. Give each its own name.", i)
    if not names:
        raise InputError("The list is empty. Give at least one name.")
    return names


def curve_name(raw: Any, context: Context) -> str:
    if isinstance(raw, dict | list):
        raise InputError("Expected the name of a curve. Define it under `curves`.")
    if name(raw) not in context.curves:
        raise InputError(f"'{raw}' is not one of the `curves`. {suggest(raw, context.curves)}")
    return name(raw)


def one_of(*choices: str) -> PlainValidator:
    def choose(raw: Any) -> str:
        if not isinstance(raw, str) or raw not in choices:
            raise InputError(f"'{raw}' is not a choice here. {suggest(raw, choices)}")
        return raw

    return PlainValidator(choose)


listed = BeforeValidator(lambda raw: raw if isinstance(raw, list) else [raw])


def _bracketed(raw: Any) -> Any:
    if isinstance(raw, str) and "," in raw:
        raise InputError(f"Put a list in square brackets, as in [{raw}].")
    return raw


Name: TypeAlias = Annotated[str, PlainValidator(name)]
Names: TypeAlias = Annotated[
    list[Name], listed, BeforeValidator(_bracketed), AfterValidator(_distinct)
]
Unit: TypeAlias = Annotated[str, PlainValidator(unit_name)]
CurveName: TypeAlias = Annotated[str, checked_by(curve_name)]
Number: TypeAlias = Annotated[Varying[Expression], checked_by(number(CHANCE))]
Duration: TypeAlias = Annotated[Varying[Expression], checked_by(number(CHANCE, duration=True))]
#: A number that may change with the model's clock.
Changing: TypeAlias = Annotated[Varying[Expression], checked_by(number(CHANCE, "time", "age"))]
Arms: TypeAlias = Annotated[str, one_of("separate", "joint", "pooled")]
#: Numbers that are the same for every strategy and in every draw.
Fixed: TypeAlias = Annotated[Expression, checked_by(lambda raw, c: expression(raw, c, ()))]
FixedDuration: TypeAlias = Annotated[
    Expression, checked_by(lambda raw, c: expression(raw, c, (), duration=True))
]
