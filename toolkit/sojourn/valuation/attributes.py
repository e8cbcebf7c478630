"""Attributes of regimens, such as being oral, averaged over the time on each."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Annotated, Any

import numpy as np

from sojourn._utils.arrays import Value
from sojourn.errors import listing
from sojourn.language.cases import DEFAULT, Sequences
from sojourn.language.fields import Common, Context, Spec, checked_by, one_of, parse
from sojourn.language.location import LocatedInputError, at
from sojourn.language.scope import Scope
from sojourn.language.sequences import by_regimen
from sojourn.valuation.lines import Line
from sojourn.valuation.rewards import Reward

_COMBINE: dict[str, Callable[[Value, Value], Value]] = {
    "min": np.minimum,
    "max": np.maximum,
    "sum": np.add,
}

#: The drugs and regimens that each regimen lists.
Members = Mapping[str, Sequence[str]]


def _values(raw: Any, context: Context) -> dict[str, Common]:
    return by_regimen(raw, context, lambda entry: parse(Common, entry, context))


class Attribute(Spec):
    """An attribute's value for each drug or regimen, and how to combine and average them."""

    values: Annotated[dict[str, Common], checked_by(_values)]
    combine: Annotated[str, one_of(*_COMBINE)] | None = None
    average: Annotated[str, one_of("time", "patients")] = "time"

    def _sources(self, regimen: str, members: Members) -> list[str]:
        """List the drugs or regimens whose values make up a regimen's."""
        if regimen in self.values or not (self.combine and members.get(regimen)):
            return [regimen]
        parts = (name for member in members[regimen] for name in self._sources(member, members))
        return list(dict.fromkeys(parts))

    def check(self, sequences: Sequences, members: Members) -> None:
        given = dict.fromkeys(regimen for line in sequences.lines for regimen in line.values())
        needed = dict.fromkeys(n for regimen in given for n in self._sources(regimen, members))
        if DEFAULT not in self.values and (missing := [n for n in needed if n not in self.values]):
            hint = ", or say how to `combine` those of its drugs" if self.combine is None else ""
            raise LocatedInputError(
                f"There is none for {listing(missing)}. Add it or a `default`{hint}.", "values"
            )

    def value(self, regimen: str, members: Members, scope: Scope) -> Value:
        keys = (n if n in self.values else DEFAULT for n in self._sources(regimen, members))
        return reduce(_COMBINE[self.combine or "sum"], (scope.value(self.values[k]) for k in keys))


def attribute_times(
    attributes: Mapping[str, Attribute], lines: Sequence[Line], members: Members, scope: Scope
) -> list[list[Reward]]:
    """Give rewards for the time on any line, and then for that time weighted by each attribute."""
    times = [[reward for line in lines for reward in line.flow(1.0)]] if attributes else []
    for name, attribute in attributes.items():
        with at("attributes", name, rooted=True):
            flows = (line.flow(attribute.value(line.regimen, members, scope)) for line in lines)
            times.append([reward for rewards in flows for reward in rewards])
    return times
