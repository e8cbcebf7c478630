"""Multi-state models on any graph of states."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from sojourn.errors import InputError
from sojourn.language.clock import Clock, ends, resets
from sojourn.language.fields import Context, CurveName, Number, Spec, checked_by, curve_name, parse
from sojourn.language.location import at
from sojourn.structures.base import Inputs, Structure, check_moves, register_structure
from sojourn.structures.clocks import check_clock
from sojourn.structures.exits import as_share, split
from sojourn.structures.process import MultiState, Overflow, Process, graph_of
from sojourn.survival.curves import Curve
from sojourn.survival.derived import Proportional


class Remainder(Spec):
    """What an exit curve leaves after the state's other transitions."""

    remainder_of: CurveName


class Share(Spec):
    share: Number
    of: CurveName


def _hazard(raw: Any, context: Context) -> Any:
    if not isinstance(raw, dict) or "family" in raw or "fit" in raw:
        return curve_name(raw, context)
    return parse(Share if {"share", "of"} & raw.keys() else Remainder, raw, context)


def _curve_in(hazard: str | Remainder | Share) -> str:
    if isinstance(hazard, str):
        return hazard
    return hazard.of if isinstance(hazard, Share) else hazard.remainder_of


def multi_state(
    inputs: Inputs,
    hazards: Mapping[tuple[str, str], Curve],
    remainders: Mapping[tuple[str, str], str],
    reset_at: Sequence[str],
) -> MultiState:
    """The process in which each of `remainders` takes what the named exit curve leaves."""
    hazards, overflows = dict(hazards), []
    for (source, target), name in remainders.items():
        others = [move for move in hazards if move[0] == source]
        exit = inputs.curve(name)
        hazards[source, target], capped, excess = split(exit, [hazards[move] for move in others])
        hazards.update(zip(others, capped, strict=True))
        if others:
            moves = " plus ".join(f"'{a} -> {b}'" for a, b in others)
            description = f"the hazard of {moves} exceeds that of '{name}' and is capped at it"
            overflows.append(Overflow(description, inputs.states.index(source), excess, exit))
    return MultiState(inputs.states, hazards, reset_at, inputs.start(), overflows)


@register_structure
class MultiStateModel(Structure):
    type: str = "msm"
    clock: Clock
    transitions: dict[str, Annotated[str | Remainder | Share, checked_by(_hazard)]]

    def _reset_at(self, states: list[str]) -> list[str]:
        return [states[i] for i in sorted(resets(self.clock, states))]

    def check(self, states: list[str], starts: list[int], clocks: Mapping[str, Any]) -> None:
        moves, with_remainder = [], set()
        for key, hazard in self.transitions.items():
            with at("transitions", key):
                moves.append(ends(key))
                if isinstance(hazard, Remainder):
                    if (source := ends(key)[0]) in with_remainder:
                        raise InputError(f"Only one exit from '{source}' can be a remainder.")
                    with_remainder.add(source)
        check_moves([(key, *ends(key)) for key in self.transitions], states, may_stay=False)
        with at("clock"):
            graph = graph_of(states, moves, self._reset_at(states), starts)
        for (key, hazard), (origin, _) in zip(
            self.transitions.items(), graph.transitions, strict=True
        ):
            with at("transitions", key):
                check_clock(_curve_in(hazard), clocks[_curve_in(hazard)], origin, graph, states)

    def curves_for_pfs(self, states: list[str]) -> list[str]:
        exits = [own for key, own in self.transitions.items() if ends(key)[0] == states[0]]
        return list(map(_curve_in, [own for own in exits if isinstance(own, Remainder)] or exits))

    def build(self, inputs: Inputs) -> Process:
        hazards, remainders = {}, {}
        for key, hazard in self.transitions.items():
            if isinstance(hazard, Remainder):
                remainders[ends(key)] = hazard.remainder_of
                continue
            hazards[ends(key)] = inputs.curve(_curve_in(hazard))
            if isinstance(hazard, Share):
                with at("transitions", key, "share"):
                    share = as_share(inputs.number(hazard.share))
                hazards[ends(key)] = Proportional(hazards[ends(key)], share)
        return multi_state(inputs, hazards, remainders, self._reset_at(inputs.states))
