"""The sheet of inputs. A number gets its cell when a formula first needs it."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sojourn.language.cases import Case, Varying
from sojourn.language.expressions import NAME, Expression
from sojourn.language.fields import Spec
from sojourn.language.scope import Scope
from sojourn.model.definition import Definition
from sojourn.model.postings import Factor
from sojourn.model.variants.changes import value_at
from sojourn.report.inputs import written
from sojourn.report.workbook.formulas import NoFormula, formula
from sojourn.report.workbook.sheets import Formula, Sheet, literal

_FIRST_ROW = 4
#: The keys whose numbers bear on the base case, beside the drugs and the population.
_BASE_CASE = ["time", "start", "curves", "structures", "utilities", "age_adjustment", "costs"]
_BASE_CASE += ["disutilities", "adverse_events"]
_LIVE, _PARTLY = "Live", "Partly live: the trace or a pasted quantity rests on it too"


@dataclass(frozen=True)
class _Row:
    path: tuple[str, ...]
    #: None for a plain number.
    formula: str | None
    value: float


def _numbers_in(value: Any) -> Iterator[Varying | Expression]:
    if isinstance(value, Expression) or (
        isinstance(value, Varying) and isinstance(value.values()[0], Expression)
    ):
        yield value
    elif isinstance(value, Spec | Mapping | Varying | list | tuple):
        value = vars(value) if isinstance(value, Spec) else value
        for own in value if isinstance(value, list | tuple) else value.values():
            yield from _numbers_in(own)


class Inputs:
    def __init__(self, definition: Definition) -> None:
        self.definition, self._rows = definition, dict[_Row, tuple[int, Case]]()
        #: By identity, the model's numbers that formulas follow, and those that some do not.
        self.followed, self.pasted = set[int](), set[int]()
        self.has_pasted_items = False
        self.scopes = {
            case: definition.population.place(scope, definition.population.typical(case))
            for case, scope in definition.estimates.items()
        }
        self.first = next(iter(self.scopes.values()))

    def _cell(self, row: _Row, scope: Scope) -> str:
        place, _ = self._rows.setdefault(row, (_FIRST_ROW + len(self._rows), scope.case))
        return f"Inputs!$B${place}"

    def _name(self, name: str, scope: Scope, clock: Mapping[str, str]) -> str:
        shared = self.definition.population.spec.shared
        if name not in scope.formulas and name not in scope.sampled:
            if name not in (*clock, *shared):
                raise NoFormula
            return clock.get(name) or literal(float(scope.variables[name]))
        path = (name, *self.definition.parameters.keys_of(name, scope.case))
        if name in scope.sampled:
            return self._cell(_Row(path, None, float(scope.sampled[name])), scope)
        return self._expression(path, scope.formulas[name], scope, clock)

    def _expression(
        self, path: tuple[str, ...], own: Expression, scope: Scope, clock: Mapping[str, str]
    ) -> str:
        text = formula(own, lambda name: self._name(name, scope, clock)) if own.names else None
        if text and scope.depends_on(own, *clock):
            return text
        return self._cell(_Row(path, text, float(scope.value(own))), scope)

    def of(self, factor: Factor, case: Case, clock: Mapping[str, str] | None = None) -> str:
        """Its cell or, if it changes with the variables of `clock`, a formula in their cells."""
        scope, own, before = self.scopes[case], factor.number[case], dict(self._rows)
        try:
            if isinstance(own.head, str):
                text = self._name(own.head, scope, clock or {})
            else:
                path = (*factor.path, *factor.number.paths[case])
                text = self._expression(path, own, scope, clock or {})
        except NoFormula:
            # Nothing will follow the cells that it had taken so far.
            self._rows = before
            raise
        self.followed.add(id(factor.number))
        return f"(1-{text})" if factor.is_share_off else text

    def setting(self, key: str, own: Expression) -> str:
        return self._expression((key,), own, self.first, {})

    def _elsewhere(self) -> set[str]:
        """The names on which something that is pasted rests."""
        definition, treatments = self.definition, self.definition.treatments
        keys = [*_BASE_CASE, *["discount"] * self.has_pasted_items]
        keys += [*("societal_costs", "productivity") * treatments.is_societal]
        regimens = {own for line in treatments.sequences.lines for own in line.values()}
        given = [treatments.regimens.prescriptions.get(own, ()) for own in regimens]
        followed = self.followed - self.pasted - set(map(id, _numbers_in(definition.spec.discount)))
        parts = [getattr(definition.spec, key) for key in keys], given
        numbers = [own for own in _numbers_in(parts) if id(own) not in followed]
        words = re.findall(NAME, written(definition.document.content.get("population")))
        numbers += map(Expression, words)
        return {name for s in self.scopes.values() for own in numbers for name in s.names_in(own)}

    def _as_written(self, path: tuple[str, ...]) -> str:
        content, cases = self.definition.document.content, self.definition.strategies
        for start in (content.get("parameters"), content):
            if (found := value_at(start, ".".join(path), cases)) is not None:
                return written(found)
        return ""

    def write(self, sheet: Sheet) -> None:
        live, elsewhere = len(self._rows), self._elsewhere()
        elsewhere.update(["discount"] * self.has_pasted_items)
        for name in self.definition.parameters.owner:
            for scope in self.scopes.values():
                # One that differs over time or between patients has no one value.
                with suppress(NoFormula):
                    self._name(name, scope, {})
        sheet.add(["Inputs, at their point estimates"], "title")
        sheet.say(
            "Change the yellow cells. The sheet Model has every input as it was written.", 4, 140
        )
        sheet.head(["Input", "Value", "What follows it", "As written"], 1, 1)
        uses = Counter(row.path for row in self._rows)
        for i, (row, (_, case)) in enumerate(self._rows.items()):
            label = ".".join(row.path) + f" for {case}" * (uses[row.path] > 1)
            status = "Not live" if i >= live else _PARTLY if row.path[0] in elsewhere else _LIVE
            value = row.value if row.formula is None else Formula(row.formula, row.value)
            style = "pasted" if i >= live else "" if row.formula else "input"
            sheet.add(
                [label, value, status, self._as_written(row.path)], ["", style, "beside", "pasted"]
            )
