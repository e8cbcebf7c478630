"""Lines of treatment, one after another."""

from collections.abc import Iterator
from typing import Any

from pydantic import Field

from sojourn.errors import InputError, count, listing
from sojourn.language.clock import MixedClock
from sojourn.language.fields import Spec
from sojourn.structures.base import register_structure
from sojourn.structures.kinds.msm import Hazard, HazardTransition, OnAGraph


class Exits(Spec):
    """The hazards of the two transitions out of a line of treatment."""

    progression: Hazard
    pre_progression_death: Hazard


@register_structure
class TreatmentSequence(OnAGraph):
    """A sequence of treatments. Progression starts the next line, which has its own hazards.

    It has a state for each line, one for progression after the last, and death.
    """

    type: str = "sequence"
    lines: list[Exits] = Field(min_length=1)
    post_progression_death: Hazard

    def clock_for(self, states: list[str]) -> Any:
        later = states[1 : len(self.lines)]
        return MixedClock.model_construct(reset_at=later) if later else "forward"

    def hazard_transitions(self, states: list[str]) -> Iterator[HazardTransition]:
        if len(states) != len(self.lines) + 2:
            raise InputError(
                f"A sequence of {count(len(self.lines), 'line')} has {len(self.lines) + 2} states: "
                f"one for each line, one after the last progression, and death. It was given "
                f"{listing(states)}. Give it its own `states`."
            )
        dead = states[-1]
        for i, line in enumerate(self.lines):
            for key, target in (("progression", states[i + 1]), ("pre_progression_death", dead)):
                yield HazardTransition(("lines", i, key), states[i], target, getattr(line, key))
        last = self.post_progression_death
        yield HazardTransition(("post_progression_death",), states[-2], dead, last)
