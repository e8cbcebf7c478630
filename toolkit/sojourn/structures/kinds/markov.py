"""Markov models: probabilities for each step, given or made from rates and curves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from sojourn._utils.arrays import Value
from sojourn._utils.checks import require
from sojourn.engines.cycles import CycleClocks
from sojourn.errors import InputError, listing, suggest
from sojourn.language.clock import MixedClock, place
from sojourn.language.fields import (
    TIME_IN,
    Names,
    Spec,
    check_name,
    checked_by,
)
from sojourn.language.location import LocatedInputError, at
from sojourn.structures.base import Inputs, Structure, check_moves, register_structure
from sojourn.structures.chain import Clock, CycleTransition, MarkovChain
from sojourn.structures.cycle_entries import (
    REST,
    CycleEntry,
    FromCurve,
    OtherPeriod,
    Rate,
    transitions,
)
from sojourn.structures.stepping import CycleHazard


@register_structure
class Markov(Structure):
    """Markov. In each step, people move between states with the given probabilities."""

    type: str = "markov"
    groups: dict[str, Names] = {}
    transitions: Annotated[dict[str, Any], checked_by(transitions)]

    @property
    def is_discrete(self) -> bool:
        return True

    def _cycle_entries(self) -> list[CycleEntry]:
        return [CycleEntry(key, *entry) for key, row in self.transitions.items() for entry in row]

    def _group_of(self, state: str) -> str | None:
        return next((name for name, own in self.groups.items() if state in own), None)

    def check(self, states: list[str], starts: list[int], clocks: Mapping[str, Any]) -> None:
        for name, members in self.groups.items():
            with at("groups", name):
                check_name(name, ["state", "forward", "reset"])
                for state in members:
                    if place(state, states) == len(states) - 1 or self._group_of(state) != name:
                        raise InputError(f"'{state}' is death, or in another group. Leave it out.")
        ways = self._cycle_entries()
        check_moves([way[:3] for way in ways], states, may_stay=True)
        for key, source, target, way in ways:
            others = [(b, own) for _, a, b, own in ways if a == source and b != target]
            with at("transitions", key):
                if way == REST and any(own == REST for _, own in others):
                    raise InputError(f"Only one way out of '{source}' can take the rest.")
                if source == target and way != REST:
                    if any(isinstance(own, Spec) for own in (way, *(own for _, own in others))):
                        raise InputError(
                            "With rates or curves, staying takes the rest. Leave it out, and take "
                            "a Dirichlet's other parts singly, as in 'well -> ill: row.ill'."
                        )
                elif isinstance(way, FromCurve):
                    self._clock(source, way, clocks[way.curve])

    def _clock(self, source: str, way: FromCurve, own: str | MixedClock | None) -> Clock:
        """The clock that a curve is read on. `own` is the one that it is tied to, if any."""
        group = self._group_of(source)
        choices: dict[str, Clock] = {"forward": "step", "reset": "in_state"}
        choices |= {} if group is None else {group: "shared"}
        if way.clock is not None and way.clock not in choices:
            raise LocatedInputError(
                f"'{way.clock}' is not a clock here. {suggest(way.clock, choices)}", "clock"
            )
        if not any(b == source != a for _, a, b, _ in self._cycle_entries()):
            return "step"
        tied = group if isinstance(own, MixedClock) else own
        if own is not None and (tied is None or way.clock not in (None, tied)):
            needed = (
                f"`clock: {tied}`" if tied else "a group of the states that its clock runs through"
            )
            raise InputError(f"The curve '{way.curve}' is tied to its clock, and needs {needed}.")
        if (chosen := way.clock or tied) is None:
            raise InputError(
                f"People enter '{source}' at different times, so give the curve's clock, with "
                f"{{curve: {way.curve}, clock: ...}}. The choices are {listing(choices)}."
            )
        return choices[chosen]

    def _curves_after_a_reset(self, clocks: Mapping[str, Any]) -> list[str]:
        ways = (
            (source, way)
            for _, source, _, way in self._cycle_entries()
            if isinstance(way, FromCurve)
        )
        return [
            way.curve
            for source, way in ways
            if self._clock(source, way, clocks[way.curve]) != "step"
        ]

    def build(self, inputs: Inputs) -> MarkovChain:
        states, exits = inputs.states, []
        groups = {states.index(s): TIME_IN + name for name, own in self.groups.items() for s in own}
        for key, source, target, way in self._cycle_entries():
            a, b = states.index(source), states.index(target)
            exit = CycleTransition(a, b, "rest", carries=a in groups and groups[a] == groups.get(b))
            if isinstance(way, FromCurve):
                clock = self._clock(source, way, inputs.clock_of(way.curve))
                starts_here = bool(np.any(inputs.start()[a]))
                hazard = CycleHazard(inputs.curve(way.curve), clock, inputs.steps, starts_here)
                exit = hazard.exit(a, b, exit.carries)
            elif way != REST:
                exit = _from_formula(exit, way, inputs, groups, ("transitions", key))
            if a != len(states) - 1 and not (a == b and way == REST):
                exits.append(replace(exit, key=key))
        return MarkovChain(states, exits, inputs.start(), inputs.steps, groups)


def _from_formula(
    exit: CycleTransition,
    way: Any,
    inputs: Inputs,
    groups: Mapping[int, str],
    path: tuple[str, str],
) -> CycleTransition:
    steps, group = inputs.steps, groups.get(exit.source)
    key = "rate" if isinstance(way, Rate) else "probability"
    formula = inputs.formula(getattr(way, key, way), path)
    with at(*path):
        formula.check_stays({"time_in_state", *groups.values()})
        per = 1.0 if getattr(way, "per", None) is None else inputs.number(way.per)
        require(np.asarray(per > 0), per, "`per` must be above 0")

    def value(moment: CycleClocks) -> Value:
        stays = steps.stays(moment, formula.stays, group)
        found = formula.at(steps.times[moment.step], **stays)
        if isinstance(way, OtherPeriod):
            # A negative hazard stands for a probability above 1, and is refused with the others.
            found = np.where(found > 1, -found, np.minimum(-np.log1p(-np.minimum(found, 1)), 1e30))
        return found * (steps.length / per) if isinstance(way, Spec) else found

    named: dict[Clock, bool] = {
        "step": formula.on_model_clock,
        "in_state": "time_in_state" in formula.stays,
        "shared": group in formula.stays,
    }
    clocks = frozenset(clock for clock, used in named.items() if used)
    kind: Any = "hazard" if isinstance(way, Spec) else "probability"
    return replace(exit, kind=kind, value=value, clocks=clocks)
