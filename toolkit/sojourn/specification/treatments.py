"""A model's lines of treatment, with their regimens, adverse events and attributes."""

from collections.abc import Iterator

from sojourn.engines.graph import Graph
from sojourn.errors import InputError, count, listing
from sojourn.language.cases import Case
from sojourn.language.clock import place
from sojourn.language.fields import Context
from sojourn.language.location import LocatedInputError, at
from sojourn.specification.model_spec import ModelSpec
from sojourn.valuation import adverse_events, drugs, productivity
from sojourn.valuation.drug_spec import Regimens
from sojourn.valuation.lines import Line


class Treatments:
    """The lines, regimens and categories of cost that a model's keys come to."""

    def __init__(self, spec: ModelSpec, regimens: Regimens, context: Context) -> None:
        self.spec, self.regimens, self.sequences = spec, regimens, context.sequences
        self.is_societal = spec.perspective == "societal"
        self.has_productivity = self.is_societal and spec.productivity is not None
        state_lists = [spec.states_of(name) for name in spec.structures]
        #: The states of each line, if anything is valued by line.
        self.lines = (
            self._lines(state_lists) if spec.drugs or spec.adverse_events or spec.attributes else []
        )
        for name, event in spec.adverse_events.items():
            with at("adverse_events", name):
                event.check(self.sequences)
            lines = (line for i, line in enumerate(self.sequences.lines, 1) if event.is_on(i))
            given = [regimen for line in lines for regimen in line.values()]
            self.sequences.note_passed_over(event.probability, given)
        for name, attribute in spec.attributes.items():
            with at("attributes", name):
                attribute.check(self.sequences, regimens.members)
            if attribute.combine is None:
                given = [regimen for line in self.sequences.lines for regimen in line.values()]
                self.sequences.note_passed_over(attribute.values, given)
        with at("productivity", "work_lost"):
            for state in spec.productivity.work_lost if spec.productivity else ():
                place(state, [*spec.living_states, "default"])
        priced = any(event.cost is not None for event in spec.adverse_events.values())
        categories = [
            *(drugs.CATEGORIES if spec.drugs else ()),
            *spec.costs,
            *[adverse_events.CATEGORY] * priced,
            *(spec.societal_costs if self.is_societal else ()),
            *[productivity.CATEGORY] * self.has_productivity,
        ]
        self.categories = list(dict.fromkeys(categories))

    def _lines(self, state_lists: list[list[str]]) -> list[list[str]]:
        spec, needed = self.spec, len(self.sequences.lines)
        lines = spec.lines or [[state] for state in (spec.states or max(state_lists, key=len))[:-1]]
        if len(lines) < needed:
            raise LocatedInputError(
                f"A strategy has {count(needed, 'line')}, but there are states for {len(lines)}. "
                "Shorten it, or say in which state each is given with `lines`.",
                "lines" if spec.lines else "strategies",
            )
        living, seen = spec.living_states, set[str]()
        for i, states in enumerate(spec.lines or ()):
            with at("lines", i):
                for state in states:
                    place(state, [*living, *(spec.states or ())[:-1]])
                if twice := seen.intersection(states):
                    raise InputError(f"{listing(twice)} is in an earlier line. Keep one.")
                seen.update(states)
        return lines[:needed]

    def given(self, case: Case) -> Iterator[tuple[int, str]]:
        """Yield the number and the regimen of each of a case's lines."""
        lines = enumerate(self.sequences.lines, 1)
        return ((number, line[case]) for number, line in lines if case in line)

    def lines_in(self, states: list[str], graph: Graph, case: Case, horizon: float) -> list[Line]:
        """List a case's lines for which a structure has a state."""
        lines = []
        for number, regimen in self.given(case) if self.lines else ():
            places = tuple(
                states.index(state) for state in self.lines[number - 1] if state in states[:-1]
            )
            sources = {a for a, b in graph.transitions if b in places}
            at_first, is_joined = set(graph.starts) <= set(places), not sources <= set(places)
            if places:
                lines.append(
                    Line(number, regimen, places, bool(sources), horizon, at_first, is_joined)
                )
        return lines

    @property
    def tallies(self) -> int:
        """The number of tallies: each adverse event, time on any line, and each attribute."""
        spec = self.spec
        return len(spec.adverse_events) + bool(spec.attributes) + len(spec.attributes)

    @property
    def averaged_over_patients(self) -> dict[str, int]:
        """The attributes that are averaged over patients, and their rows among the tallies."""
        rows = enumerate(self.spec.attributes.items(), len(self.spec.adverse_events) + 1)
        return {name: row for row, (name, attribute) in rows if attribute.average == "patients"}
