"""What a structure is, what it is given, and the register of structures."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Protocol, TypeVar

from sojourn.arrays import Value
from sojourn.errors import InputError, suggest
from sojourn.language.fields import Context, Names, Number, Spec, parse
from sojourn.language.location import Misplaced
from sojourn.structures.process import Process
from sojourn.survival.curves import Curve


class Inputs(Protocol):
    """One strategy's share of the model, for some of the draws."""

    strategy: str
    states: list[str]

    def curve(self, name: str) -> Curve:
        """One of the model's curves, with its modifiers."""

    def number(self, number: Number) -> Value:
        """A float, or an array over the draws."""

    def start(self) -> list[Value]:
        """The share of the cohort that starts in each state."""

    def mortality_in(self, name: str) -> Curve | None:
        """The general-population mortality that a curve includes, if it does."""

    def fitted_death_share(self, pfs: str, form: str, arms: str) -> tuple[Value, Value]:
        """The log odds that a PFS event is a death: its intercept, and its slope on log time."""


class Structure(Spec):
    """A way to turn curves into a cohort's passage through states. Its fields are its keys."""

    type: str
    states: Names | None = None
    start: dict[str, Number] | None = None

    def check(self, states: list[str], starts: list[int], clocks: Mapping[str, Any]) -> None:
        """Refuse what can be seen to be wrong before the run. `clocks` is each curve's, or None."""

    @abstractmethod
    def build(self, inputs: Inputs) -> Process: ...


STRUCTURES: dict[str, type[Structure]] = {}
S = TypeVar("S", bound=type[Structure])


def register_structure(structure: S) -> S:
    """Make a structure known to model files by the default of its `type` field."""
    kind: type[Structure] = structure
    name = kind.model_fields["type"].default
    if not isinstance(name, str):
        raise InputError(f'Give {structure.__name__} a name, as in `type: str = "mine"`.')
    known = STRUCTURES.get(name)
    if known is not None and known is not structure and known.__module__.startswith("sojourn."):
        raise InputError(f"'{name}' is a built-in structure. Give yours another type.")
    STRUCTURES[name] = structure
    return structure


def parse_structure(raw: Any, context: Context) -> Structure:
    if not isinstance(raw, dict) or "type" not in raw:
        raise InputError(f"A structure needs a `type`: {', '.join(STRUCTURES)}.")
    if not isinstance(raw["type"], str) or raw["type"] not in STRUCTURES:
        hint = suggest(raw["type"], STRUCTURES)
        raise Misplaced(f"'{raw['type']}' is not a type of structure. {hint}", "type")
    return parse(STRUCTURES[raw["type"]], raw, context)
