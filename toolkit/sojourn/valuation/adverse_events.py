"""Adverse events: their probabilities on each regimen, their costs and their disutilities."""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from sojourn._utils.arrays import Value
from sojourn._utils.checks import require
from sojourn.errors import InputError, listing
from sojourn.language.cases import DEFAULT, Sequences
from sojourn.language.fields import (
    Context,
    Name,
    Number,
    Span,
    Spec,
    as_identifier,
    checked_by,
    listed,
    parse,
)
from sojourn.language.location import LocatedInputError, at
from sojourn.language.scope import Scope
from sojourn.language.sequences import by_regimen
from sojourn.valuation.line_items import Factor, LineItem, placed
from sojourn.valuation.lines import Line
from sojourn.valuation.rewards import Reward

CATEGORY = "adverse_events"


def _as_part(name: str) -> str:
    return as_identifier(name).casefold()


def _probabilities(raw: Any, context: Context) -> dict[str, Number]:
    """Read probabilities by regimen, or as the prefix of parameters that end in the regimens."""
    if isinstance(raw, str) and raw not in context.parameters:
        names = (name for name in context.parameters if name.startswith(f"{raw}."))
        if parts := {_as_part(name.removeprefix(f"{raw}.")): name for name in names}:
            regimens = context.sequences.regimens
            raw = {r: parts[_as_part(r)] for r in regimens if _as_part(r) in parts}
    return by_regimen(raw, context, lambda entry: parse(Number, entry, context))


class AdverseEvent(Spec):
    """An adverse event: its probability on each regimen, and its cost and disutility."""

    elsewhere = {"for": "Say how long it lasts with `duration`."}

    probability: Annotated[dict[str, Number], checked_by(_probabilities)]
    fallback: Name | None = None
    lines: Annotated[list[int], listed] | None = None
    cost: Number | None = None
    disutility: Number | None = None
    duration: Span | None = None
    spread: bool = False

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.duration is None and (self.disutility is not None or self.spread):
            raise InputError("Say how long it lasts, as in `duration: 2 weeks`.")
        if self.fallback is not None and self.fallback not in self.probability:
            text = f"There is no probability for '{self.fallback}' either."
            raise LocatedInputError(text, "fallback")
        return self

    def is_on(self, line: int) -> bool:
        return self.lines is None or line in self.lines

    def on(self, regimen: str) -> Number | None:
        """Give the probability on a regimen: its own, the `fallback`'s or the default."""
        keys = (regimen, self.fallback, DEFAULT)
        return next((self.probability[key] for key in keys if key in self.probability), None)

    def falls_back(self, sequences: Sequences) -> list[str]:
        """List the regimens that take the `fallback`'s probability."""
        lines = (line for i, line in enumerate(sequences.lines, 1) if self.is_on(i))
        given = dict.fromkeys(regimen for line in lines for regimen in line.values())
        return [regimen for regimen in given if self.fallback and regimen not in self.probability]

    def check(self, sequences: Sequences) -> None:
        count = len(sequences.lines)
        numbers = set(range(1, count + 1))
        if self.lines is not None and not (self.lines and set(self.lines) <= numbers):
            raise LocatedInputError(f"List the numbers of lines, from 1 to {count}.", "lines")
        for number, line in enumerate(sequences.lines, 1):
            missing = [r for r in dict.fromkeys(line.values()) if self.on(r) is None]
            if missing and self.is_on(number):
                raise LocatedInputError(
                    f"There is none for {listing(missing)}, on line {number}. Add it or a "
                    "`default`, name a `fallback` regimen, or say which `lines` have the event.",
                    "probability",
                )


def _chance(event: AdverseEvent, name: str, line: Line, scope: Scope) -> Factor:
    number = event.on(line.regimen)
    assert number is not None
    with at("probability"):
        chance = scope.value(number)
        valid = np.asarray((chance >= 0) & (chance <= 1))
        require(valid, chance, f"For '{line.regimen}' it must be from 0 to 1")
    regimen = next(key for key, given in event.probability.items() if given is number)
    return Factor(("adverse_events", name, "probability", regimen), number, chance)


def burden(
    name: str, event: AdverseEvent, lines: Sequence[Line], scope: Scope, living: int
) -> tuple[list[LineItem], list[Reward]]:
    """Give an event's costs and disutilities, and its count. Each patient bears what is expected.

    `living` is the number of living states.
    """

    @cache
    def duration() -> Value:
        assert event.duration is not None
        with at("duration"):
            time = scope.value(event.duration)
            require(np.asarray(time > 0), time, "It must be above 0")
        return time

    def item(key: str, category: str | None, unit: str, size: Value) -> LineItem:
        number = getattr(event, key)
        price = [chance, Factor(("adverse_events", name, key), number, scope.value(number))]
        borne = line.spread(size, duration(), living) if event.spread else line.on_starting(size)
        return placed(LineItem(name, unit, price, borne), category, (event.duration,))

    items, count = [], []
    with at("adverse_events", name, rooted=True):
        for line in (line for line in lines if event.is_on(line.number)):
            chance = _chance(event, name, line, scope)
            count += line.on_starting(chance.amount)
            if event.cost is not None:
                items.append(item("cost", CATEGORY, "patients at risk", 1.0))
            if event.disutility is not None:
                years = duration() * scope.years_per_unit
                items.append(item("disutility", None, "years, if all had it", -years))
    return items, count
