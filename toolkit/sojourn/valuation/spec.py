"""The keys of a model file that give things their value."""

from typing import Annotated, Any, Self, TypeAlias

from pydantic import BeforeValidator, Field, model_validator

from sojourn._utils.arrays import Value
from sojourn.errors import InputError
from sojourn.language.clock import ends
from sojourn.language.fields import (
    Common,
    Context,
    CurveName,
    Duration,
    Name,
    Names,
    Spec,
    Stepwise,
    checked_by,
    listed,
    parse,
)
from sojourn.language.location import LocatedInputError
from sojourn.valuation.inputs import CostInputs
from sojourn.valuation.rewards import Reward


class Discount(Spec):
    """The yearly discount rates for costs and for effects."""

    costs: Common
    effects: Common
    continuous: bool = False


class Period(Spec):
    """A span of time: `from` and `until` on the model's clock, `after` and `for` in the state."""

    start: Duration | None = Field(None, alias="from")
    until: Duration | None = None
    after: Duration | None = None
    duration: Duration | None = Field(None, alias="for")

    def limits(self, inputs: CostInputs) -> dict[str, Any]:
        """Work out those that are given, as the arguments of `CostInputs.while_in`."""
        given = {name: getattr(self, name) for name in Period.model_fields}
        return {name: inputs.number(time) for name, time in given.items() if time is not None}


class Utility(Period):
    """A state's utility in some period."""

    value: Stepwise


def _utility(raw: Any, context: Context) -> list[Utility]:
    if isinstance(raw, list):
        return parse(list[Utility], raw, context)
    if isinstance(raw, dict) and "value" in raw and "value" not in context.keys:
        return [parse(Utility, raw, context)]
    return [Utility.model_construct(value=parse(Stepwise, raw, context))]


def _transition(raw: Any, context: Context) -> tuple[str, str]:
    return ends(parse(Name, raw, context))


class Item(Period):
    """An amount that flows while in a state, or falls due on a transition or at a set time."""

    amount: Stepwise
    state: Names | None = None
    on_treatment: CurveName | None = None
    on_entry: Names | None = None
    on_transition: Annotated[list[Annotated[Any, checked_by(_transition)]], listed] | None = None
    at: Annotated[Duration, BeforeValidator(lambda raw: 0 if raw == "start" else raw)] | None = None
    #: Whether a discrete model's counting rule applies to this one-off.
    counted: bool = False

    @property
    def occasion(self) -> str | None:
        """The key that makes this a one-off."""
        keys = ("on_entry", "on_transition", "at")
        return next((key for key in keys if getattr(self, key) is not None), None)

    @property
    def is_one_off(self) -> bool:
        return self.occasion is not None

    def quantity(self, inputs: CostInputs, units: Value) -> list[Reward]:
        """Count so many `units` on each occasion of a one-off, or in each unit of a flow's time."""
        limits, counted, treatment = self.limits(inputs), self.counted, self.on_treatment
        if self.at is not None:
            time = inputs.number(self.at)
            return inputs.at(
                time, units, states=self.state, on_treatment=treatment, counted=counted
            )
        if not self.is_one_off:
            return inputs.while_in(self.state, units, on_treatment=treatment, **limits)
        return [
            reward
            for source, target in self.on_transition or [(None, self.on_entry or [])]
            for reward in inputs.on_entry(target, units, source=source, counted=counted, **limits)
        ]

    def _refuse(self, given: str, **others: Any) -> None:
        """Refuse any of the `others` that is given, since none goes with the key `given`."""
        for key, value in others.items():
            if value is not None:
                key = key.rstrip("_")
                text = f"`{key}` does not go with `{given}`. Remove one of them."
                raise LocatedInputError(text, key)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        in_state = {"after": self.after, "for_": self.duration}
        if self.counted and not self.is_one_off:
            raise LocatedInputError("A flow is always counted. This is for a one-off.", "counted")
        if self.on_entry is not None:
            self._refuse("on_entry", on_transition=self.on_transition)
        if self.on_transition is not None and (
            not self.on_transition
            or len(set(self.on_transition)) < len(self.on_transition)
            or any(source == target for source, target in self.on_transition)
        ):
            raise LocatedInputError("List each move between two states once.", "on_transition")
        if self.occasion in ("on_entry", "on_transition"):
            others = {"state": self.state, "at": self.at, "on_treatment": self.on_treatment}
            self._refuse(str(self.occasion), **others, **in_state)
        elif self.at is not None:
            self._refuse("at", from_=self.start, until=self.until, **in_state)
        elif self.on_treatment is not None:
            self._refuse("on_treatment", **in_state)
        elif self.state is None:
            raise InputError(
                "Say when this applies: `state`, `on_treatment`, `on_entry`, `on_transition` "
                "or `at`."
            )
        return self


Utilities: TypeAlias = dict[str, Annotated[list[Utility], checked_by(_utility)]]
Disutilities: TypeAlias = dict[str, Annotated[list[Item], listed]]
