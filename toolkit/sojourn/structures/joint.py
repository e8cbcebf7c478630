"""Structures that model progression and death together: Li's model, and Fu's copula."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn._utils.checks import require
from sojourn.errors import InputError, listing, suggest
from sojourn.language.clock import FROM_START
from sojourn.language.fields import Arms, Number
from sojourn.language.location import KeyPath, LocatedInputError, at
from sojourn.structures.base import Inputs, Structure, register_structure
from sojourn.structures.process import Coupling, MultiState, Process
from sojourn.survival.family import FAMILIES
from sojourn.survival.joint_models import TRANSITIONS
from sojourn.survival.ranking import STANDARD

#: The name of one of the model's curves, or the keys of a new one and where the structure has them.
Margin = str | tuple[dict[str, Any], KeyPath]


class Joint(Structure):
    """Has three states, and curves that are fitted by one likelihood."""

    arms: Arms | None = None
    #: This and Li's other keys are a curve's, and are checked as such.
    arm: Any = None

    @abstractmethod
    def margins(self, curves: Mapping[str, Any]) -> dict[str, Margin]:
        """By endpoint. `curves` are the model's."""

    @property
    def is_fitted(self) -> bool:
        return True

    def check(self, states: list[str], starts: list[int], clocks: Mapping[str, Any]) -> None:
        if len(states) != 3:
            raise InputError(
                f"This structure has three states (before progression, after it, and death), not "
                f"{listing(states)}. Give it its own `states`."
            )


@register_structure
class Li(Joint):
    type: str = "li"
    hazard_ratio: Any = None
    waning: Any = None
    background: Any = None

    def margins(self, curves: Mapping[str, Any]) -> dict[str, Margin]:
        shared = {"family": "weibull", "arms": self.arms, "arm": self.arm, "waning": self.waning}
        ratio, background = {"hazard_ratio": self.hazard_ratio}, {"background": self.background}
        own = (ratio, ratio | background, background)
        return {
            name: ({"fit": name, **shared, **keys}, ())
            for name, keys in zip(TRANSITIONS, own, strict=True)
        }

    def build(self, inputs: Inputs) -> Process:
        free, progressed, dead = inputs.states
        moves = [(free, progressed), (free, dead), (progressed, dead)]
        hazards = dict(zip(moves, map(inputs.margin, TRANSITIONS), strict=True))
        return MultiState(inputs.states, hazards, [progressed], inputs.start())


@register_structure
class Copula(Joint):
    type: str = "copula"
    ttp: Any = None
    os: Any = None
    correlation: Number | None = None

    @property
    def is_fitted(self) -> bool:
        return self.correlation is None

    def margins(self, curves: Mapping[str, Any]) -> dict[str, Margin]:
        found: dict[str, Margin] = {}
        for name, given in (("ttp", self.ttp), ("os", self.os)):
            if isinstance(given, str) and given in curves:
                found[name] = given
            elif isinstance(given, str) and given not in FAMILIES:
                hint = suggest(given, [*curves, *FAMILIES])
                raise LocatedInputError(f"'{given}' is neither a curve nor a family. {hint}", name)
            else:
                keys = given if isinstance(given, dict) else {"family": given or list(STANDARD)}
                found[name] = {"fit": name, "arms": self.arms, "arm": self.arm, **keys}, (name,)
        if self.arm is not None and all(isinstance(own, str) for own in found.values()):
            raise LocatedInputError(
                "Both margins are curves of the model. Give this on those.", "arm"
            )
        return found

    def check_engine(self, steps: int) -> None:
        self.refuse_other_engines("A copula is solved exactly")

    def check(self, states: list[str], starts: list[int], clocks: Mapping[str, Any]) -> None:
        super().check(states, starts, clocks)
        if starts != [0]:
            raise InputError("A copula's times run from the start, so nobody starts progressed.")
        if self.arms is not None and not self.is_fitted:
            raise LocatedInputError(
                "With a `correlation` nothing is fitted jointly. Remove this.", "arms"
            )
        for key, name in (("ttp", self.ttp), ("os", self.os)):
            if isinstance(name, str) and clocks.get(name) not in FROM_START:
                raise LocatedInputError(
                    f"'{name}' is on a reset clock. Name a curve that is not.", key
                )

    def build(self, inputs: Inputs) -> Process:
        if self.correlation is None:
            correlation = inputs.fitted_correlation()
        else:
            with at("correlation"):
                correlation = inputs.number(self.correlation)
                require(np.abs(correlation) < 1, correlation, "It must be between -1 and 1")
        return Coupling(inputs.margin("ttp"), inputs.margin("os"), correlation)
