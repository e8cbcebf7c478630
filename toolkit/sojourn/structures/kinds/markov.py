"""Markov models: probabilities for each step, given or made from rates and curves."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from sojourn._utils.arrays import Value
from sojourn._utils.checks import require
from sojourn.engines.cycles import CycleClocks
from sojourn.errors import InputError, listing, suggest
from sojourn.language.cases import Varying
from sojourn.language.clock import MixedClock, place
from sojourn.language.fields import (
    TIME_IN,
    Names,
    Spec,
    check_name,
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
from sojourn.structures.matrix import TransitionMatrix, as_array
from sojourn.structures.stepping import CycleHazard


@register_structure
class Markov(Structure):
    """Markov. In each step, people move between states with the given probabilities."""

    type: str = "markov"
    groups: dict[str, Names] = {}
    transitions: Annotated[dict[str, Any], PlainValidator(transitions)]

    @property
    def is_discrete(self) -> bool:
        return True

    def _cycle_entries(self) -> list[CycleEntry]:
        if isinstance(self.transitions, Varying):
            return []
        return [CycleEntry(key, *entry) for key, row in self.transitions.items() for entry in row]

    def _group_of(self, state: str) -> str | None:
        return next((name for name, members in self.groups.items() if state in members), None)

    def check(self, states: list[str], starts: list[int], clocks: Mapping[str, Any]) -> None:
        for name, members in self.groups.items():
            with at("groups", name):
                check_name(name, ["state", "forward", "reset"])
                for state in members:
                    if place(state, states) == len(states) - 1 or self._group_of(state) != name:
                        raise InputError(f"'{state}' is death, or in another group. Leave it out.")
        if isinstance(self.transitions, Varying):
            if self.groups:
                raise LocatedInputError("A function's matrix keeps no time in a group.", "groups")
            return
        entries = self._cycle_entries()
        check_moves([way[:3] for way in entries], states, may_stay=True)
        for key, source, target, given in entries:
            others = [(b, other) for _, a, b, other in entries if a == source and b != target]
            with at("transitions", key):
                if given == REST and any(other == REST for _, other in others):
                    raise InputError(f"Only one way out of '{source}' can take the rest.")
                if source == target and given != REST:
                    if any(
                        isinstance(entry, Spec)
                        for entry in (given, *(other for _, other in others))
                    ):
                        raise InputError(
                            "With rates or curves, staying takes the rest. Leave it out, and take "
                            "a Dirichlet's other parts singly, as in 'well -> ill: row.ill'."
                        )
                elif isinstance(given, FromCurve):
                    self._clock(source, given, clocks[given.curve])

    def _clock(self, source: str, given: FromCurve, curve_clock: str | MixedClock | None) -> Clock:
        """Choose the clock that a curve is read on. `curve_clock` is any that it is tied to."""
        group = self._group_of(source)
        choices: dict[str, Clock] = {"forward": "step", "reset": "in_state"}
        choices |= {} if group is None else {group: "shared"}
        if given.clock is not None and given.clock not in choices:
            raise LocatedInputError(
                f"'{given.clock}' is not a clock here. {suggest(given.clock, choices)}", "clock"
            )
        if not any(b == source != a for _, a, b, _ in self._cycle_entries()):
            return "step"
        tied = group if isinstance(curve_clock, MixedClock) else curve_clock
        if curve_clock is not None and (tied is None or given.clock not in (None, tied)):
            needed = (
                f"`clock: {tied}`" if tied else "a group of the states that its clock runs through"
            )
            raise InputError(f"The curve '{given.curve}' is tied to its clock, and needs {needed}.")
        if (chosen := given.clock or tied) is None:
            raise InputError(
                f"People enter '{source}' at different times, so give the curve's clock, with "
                f"{{curve: {given.curve}, clock: ...}}. The choices are {listing(choices)}."
            )
        return choices[chosen]

    def _curves_after_a_reset(self, clocks: Mapping[str, Any]) -> list[str]:
        return [
            given.curve
            for _, source, _, given in self._cycle_entries()
            if isinstance(given, FromCurve)
            and self._clock(source, given, clocks[given.curve]) != "step"
        ]

    def build(self, inputs: Inputs) -> MarkovChain | TransitionMatrix:
        if isinstance(self.transitions, Varying):
            function = self.transitions[inputs.strategy]
            values = {name: inputs.number(number) for name, number in function.arguments.items()}
            read = partial(as_array, states=inputs.states)
            return TransitionMatrix(
                partial(function, values=values, read=read, core=(len(inputs.states),) * 2)
            )
        states, cycle_transitions = inputs.states, []
        groups = {
            states.index(s): TIME_IN + name
            for name, members in self.groups.items()
            for s in members
        }
        for key, source, target, given in self._cycle_entries():
            a, b = states.index(source), states.index(target)
            transition = CycleTransition(
                a, b, "rest", carries=a in groups and groups[a] == groups.get(b)
            )
            if isinstance(given, FromCurve):
                clock = self._clock(source, given, inputs.clock_of(given.curve))
                starts_here = bool(np.any(inputs.start()[a]))
                hazard = CycleHazard(inputs.curve(given.curve), clock, inputs.steps, starts_here)
                transition = hazard.exit(a, b, transition.carries)
            elif given != REST:
                transition = _from_formula(transition, given, inputs, groups, ("transitions", key))
            if a != len(states) - 1 and not (a == b and given == REST):
                cycle_transitions.append(replace(transition, key=key))
        return MarkovChain(states, cycle_transitions, inputs.start(), inputs.steps, groups)


def _from_formula(
    transition: CycleTransition,
    given: Any,
    inputs: Inputs,
    groups: Mapping[int, str],
    path: tuple[str, str],
) -> CycleTransition:
    """Give a transition the rate or the probability that its formula has in each cycle."""
    cycles, group = inputs.steps, groups.get(transition.source)
    key = "rate" if isinstance(given, Rate) else "probability"
    formula = inputs.formula(getattr(given, key, given), path)
    with at(*path):
        formula.check_stays({"time_in_state", *groups.values()})
        per = 1.0 if getattr(given, "per", None) is None else inputs.number(given.per)
        require(np.asarray(per > 0), per, "`per` must be above 0")

    def value(now: CycleClocks) -> Value:
        stays = cycles.stays(now, formula.stays, group)
        number = formula.at(cycles.times[now.step], **stays)
        if isinstance(given, OtherPeriod):
            # A negative hazard stands for a probability above 1, and is refused with the others.
            number = np.where(
                number > 1, -number, np.minimum(-np.log1p(-np.minimum(number, 1)), 1e30)
            )
        return number * (cycles.length / per) if isinstance(given, Spec) else number

    named: dict[Clock, bool] = {
        "step": formula.on_model_clock,
        "in_state": "time_in_state" in formula.stays,
        "shared": group in formula.stays,
    }
    clocks = frozenset(clock for clock, used in named.items() if used)
    kind: Any = "hazard" if isinstance(given, Spec) else "probability"
    return replace(transition, kind=kind, value=value, clocks=clocks)
