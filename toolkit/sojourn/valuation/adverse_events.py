"""Adverse events: their probabilities on each regimen, their costs and their disutilities."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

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
    as_part,
    checked_by,
    listed,
    parse,
)
from sojourn.language.location import LocatedInputError, at
from sojourn.language.scope import Scope
from sojourn.language.sequences import by_regimen
from sojourn.valuation.lines import Line
from sojourn.valuation.rewards import Reward

CATEGORY = "adverse_events"


def _as_part(name: str) -> str:
    return as_part(name).casefold()


def _probabilities(raw: Any, context: Context) -> dict[str, Number]:
    """By regimen, or as the start of the names of parameters that end in the regimens."""
    if isinstance(raw, str) and raw not in context.parameters:
        names = (own for own in context.parameters if own.startswith(f"{raw}."))
        if parts := {_as_part(own.removeprefix(f"{raw}.")): own for own in names}:
            regimens = context.sequences.regimens
            raw = {own: parts[_as_part(own)] for own in regimens if _as_part(own) in parts}
    return by_regimen(raw, context, lambda own: parse(Number, own, context))


class AdverseEvent(Spec):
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
            raise LocatedInputError(
                f"There is no probability for '{self.fallback}' either.", "fallback"
            )
        return self

    def is_on(self, line: int) -> bool:
        return self.lines is None or line in self.lines

    def on(self, regimen: str) -> Number | None:
        keys = (regimen, self.fallback, DEFAULT)
        return next((self.probability[key] for key in keys if key in self.probability), None)

    def falls_back(self, sequences: Sequences) -> list[str]:
        """The regimens that take the `fallback`'s probability."""
        lines = (own for i, own in enumerate(sequences.lines, 1) if self.is_on(i))
        given = dict.fromkeys(own for line in lines for own in line.values())
        return [own for own in given if self.fallback and own not in self.probability]

    def check(self, sequences: Sequences) -> None:
        count = len(sequences.lines)
        if self.lines is not None and not (
            self.lines and set(self.lines) <= {*range(1, count + 1)}
        ):
            raise LocatedInputError(f"List the numbers of lines, from 1 to {count}.", "lines")
        for number, line in enumerate(sequences.lines, 1):
            missing = [own for own in dict.fromkeys(line.values()) if self.on(own) is None]
            if missing and self.is_on(number):
                raise LocatedInputError(
                    f"There is none for {listing(missing)}, on line {number}. Add it or a "
                    "`default`, name a `fallback` regimen, or say which `lines` have the event.",
                    "probability",
                )


class Burden(NamedTuple):
    qalys: list[Reward]
    costs: list[Reward]
    #: For each event, how many there are.
    events: list[list[Reward]]


def _positive(scope: Scope, number: Number, key: str) -> Value:
    with at(key):
        value = scope.value(number)
        require(np.asarray(value > 0), value, "It must be above 0")
    return value


def borne(event: AdverseEvent, line: Line, scope: Scope, total: Value, living: int) -> list[Reward]:
    if not event.spread:
        return line.on_starting(total)
    assert event.duration is not None
    return line.spread(total, _positive(scope, event.duration, "duration"), living)


def burden(
    events: Mapping[str, AdverseEvent], lines: Sequence[Line], scope: Scope, living: int
) -> Burden:
    """Each patient bears what is expected. `living` is the number of living states."""
    found = Burden([], [], [])
    for name, event in events.items():
        found.events.append([])
        with at("adverse_events", name, rooted=True):
            for line in (own for own in lines if event.is_on(own.number)):
                with at("probability"):
                    number = event.on(line.regimen)
                    assert number is not None
                    chance = scope.value(number)
                    valid = np.asarray((chance >= 0) & (chance <= 1))
                    require(valid, chance, f"For '{line.regimen}' it must be from 0 to 1")
                found.events[-1].extend(line.on_starting(chance))
                if event.cost is not None:
                    cost = chance * scope.value(event.cost)
                    found.costs.extend(borne(event, line, scope, cost, living))
                if event.disutility is not None and event.duration is not None:
                    years = _positive(scope, event.duration, "duration") * scope.years_per_unit
                    loss = -chance * scope.value(event.disutility) * years
                    found.qalys.extend(borne(event, line, scope, loss, living))
    return found
