"""The keys of a model file that give things their value."""

from typing import Annotated, Any, Self, TypeAlias

from pydantic import BeforeValidator, Field, model_validator

from sojourn.errors import InputError
from sojourn.language.fields import (
    Changing,
    Context,
    CurveName,
    Duration,
    Names,
    Number,
    Spec,
    checked_by,
    listed,
    parse,
)
from sojourn.language.location import Misplaced


class Discount(Spec):
    costs: Number
    effects: Number
    continuous: bool = False


class Period(Spec):
    """`from` and `until` are on the model's clock; `after` and `for` on time in the state."""

    start: Duration | None = Field(None, alias="from")
    until: Duration | None = None
    after: Duration | None = None
    duration: Duration | None = Field(None, alias="for")


class Utility(Period):
    value: Changing


def _utility(raw: Any, context: Context) -> list[Utility]:
    if isinstance(raw, list):
        return parse(list[Utility], raw, context)
    if isinstance(raw, dict) and "value" in raw and "value" not in context.strategies:
        return [parse(Utility, raw, context)]
    return [Utility.model_construct(value=parse(Changing, raw, context))]


def _per(raw: Any, context: Context) -> Any:
    return parse(Duration, f"1 {raw}" if _is_word(raw, context) else raw, context)


def _is_word(raw: Any, context: Context) -> bool:
    return isinstance(raw, str) and raw.isalpha() and raw not in context.parameters


class Item(Period):
    """An amount that flows while in a state, or falls due on entering one or at a set time."""

    amount: Changing
    state: Names | None = None
    on_treatment: CurveName | None = None
    on_entry: Names | None = None
    at: Annotated[Duration, BeforeValidator(lambda raw: 0 if raw == "start" else raw)] | None = None

    @property
    def is_one_off(self) -> bool:
        return self.on_entry is not None or self.at is not None

    def _refuse(self, given: str, **others: Any) -> None:
        for key, value in others.items():
            if value is not None:
                key = key.rstrip("_")
                raise Misplaced(f"`{key}` does not go with `{given}`. Remove one of them.", key)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        in_state = {"after": self.after, "for_": self.duration}
        if self.on_entry is not None:
            self._refuse(
                "on_entry", state=self.state, at=self.at, on_treatment=self.on_treatment, **in_state
            )
        elif self.at is not None:
            self._refuse("at", from_=self.start, until=self.until, **in_state)
        elif self.on_treatment is not None:
            self._refuse("on_treatment", **in_state)
        elif self.state is None:
            raise InputError("Say when this applies: `state`, `on_treatment`, `on_entry` or `at`.")
        return self


class Cost(Item):
    per: Annotated[Duration, checked_by(_per)] | None = None

    @model_validator(mode="after")
    def _has_a_period(self) -> Self:
        if self.is_one_off:
            self._refuse("at" if self.on_entry is None else "on_entry", per=self.per)
        elif self.per is None:
            raise InputError(
                "Say how often this is paid, as in `per: month`. For a one-off, such as the cost "
                "of a death, write `on_entry` in place of `state`."
            )
        return self


Utilities: TypeAlias = dict[str, Annotated[list[Utility], checked_by(_utility)]]
Costs: TypeAlias = dict[str, Annotated[list[Cost], listed]]
Disutilities: TypeAlias = dict[str, Annotated[list[Item], listed]]
