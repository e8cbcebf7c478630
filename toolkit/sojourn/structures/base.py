"""What a structure is, what it is given, and the register of structures."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Protocol, TypeVar

from pydantic import Field

from sojourn._utils.arrays import Value
from sojourn.engines.cycles import Cycles
from sojourn.errors import InputError, suggest
from sojourn.language.clock import place
from sojourn.language.counting import Counting, boundary_weights
from sojourn.language.fields import (
    Context,
    FixedDuration,
    Names,
    Number,
    Spec,
    Stepwise,
    one_of,
    parse,
)
from sojourn.language.formulas import Formula
from sojourn.language.location import KeyPath, LocatedInputError, at
from sojourn.structures.chain import MarkovChain
from sojourn.structures.process import Process
from sojourn.survival.curves import Curve

ENGINES = ("cohort", "microsim", "markov")


class Inputs(Protocol):
    """One strategy's share of the model, for some of the draws."""

    strategy: str
    states: list[str]

    @property
    def steps(self) -> Cycles: ...

    def curve(self, name: str) -> Curve:
        """One of the model's curves, with its modifiers."""

    def number(self, number: Number) -> Value:
        """A float, or an array over the draws."""

    def formula(self, number: Stepwise, path: KeyPath) -> Formula:
        """A number that may change with time, given at `path` within the structure."""

    def clock_of(self, name: str) -> Any:
        """The clock that a curve is tied to, or None."""

    def start(self) -> list[Value]:
        """The share of the cohort that starts in each state."""

    def mortality_in(self, name: str) -> Curve | None:
        """The general-population mortality that a curve includes, if it does."""

    def fitted_death_share(self, pfs: str, form: str, arms: str) -> tuple[Value, Value]:
        """The log odds that a PFS event is a death: its intercept, and its slope on log time."""

    def margin(self, endpoint: str) -> Curve:
        """One of a joint structure's curves, from its joint fit if it has one."""

    def fitted_correlation(self) -> Value: ...


class Structure(Spec):
    """A way to turn curves into a cohort's passage through states. Its fields are its keys."""

    type: str
    states: Names | None = None
    start: dict[str, Number] | None = None
    engine: Annotated[str, one_of(*ENGINES)] | None = None
    patients: int | None = Field(None, ge=2)
    step: FixedDuration | None = None
    counting: Counting | None = None

    @property
    def is_discrete(self) -> bool:
        """Whether it runs in steps on every engine."""
        return False

    def check_engine(self, steps: int) -> None:
        if self.patients is not None and self.engine != "microsim":
            raise LocatedInputError(
                "This is for a microsimulation. Add `engine: microsim`.", "patients"
            )
        for key in ("step", "counting"):
            if getattr(self, key) is not None and not (self.is_discrete or self.engine == "markov"):
                raise LocatedInputError(
                    "This is for a structure that runs in discrete steps. Add `engine: markov`, or "
                    "remove it.",
                    key,
                )
        with at("counting"):
            boundary_weights(self.counting, steps)

    def refuse_other_engines(self, reason: str) -> None:
        for key in ("engine", "patients", "step", "counting"):
            if getattr(self, key) not in (None, "cohort"):
                raise LocatedInputError(
                    f"{reason}, so it runs on the cohort engine. Remove this.", key
                )

    def check(self, states: list[str], starts: list[int], clocks: Mapping[str, Any]) -> None:
        """Refuse what can be seen to be wrong before the run. `clocks` is each curve's, or None."""

    def curves_for_pfs(self, states: list[str]) -> list[str] | None:
        """Those that settle who is in the first state, if known. Selection takes them first."""
        return None

    def _curves_after_a_reset(self, clocks: Mapping[str, Any]) -> list[str]:
        """For a structure that builds a chain of steps: the curves whose clock restarts."""
        return []

    @abstractmethod
    def build(self, inputs: Inputs) -> Process | MarkovChain: ...


def check_moves(moves: Sequence[tuple[str, str, str]], states: list[str], may_stay: bool) -> None:
    """Each is its key under `transitions`, and its two states."""
    if not moves:
        raise LocatedInputError("Give at least one, as in 'well -> dead: ...'.", "transitions")
    for i, (key, source, target) in enumerate(moves):
        with at("transitions", key):
            a, b = place(source, states), place(target, states)
            if not may_stay if a == b else a == len(states) - 1:
                raise InputError(
                    "A transition must lead to another state, and none leaves the last state, "
                    "which is death. Remove it, or reorder `states`."
                )
            if any((source, target) == move[1:] for move in moves[:i]):
                raise InputError("This transition is already given. Keep one.")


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
        raise LocatedInputError(f"'{raw['type']}' is not a type of structure. {hint}", "type")
    return parse(STRUCTURES[raw["type"]], raw, context)
