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
from sojourn.report.inputs import written
from sojourn.report.workbook.formulas import NoFormula, formula
from sojourn.report.workbook.sheets import CellFormula, Worksheet, literal
from sojourn.specification.changes import value_at
from sojourn.specification.definition import Definition
from sojourn.valuation.line_items import Factor

_FIRST_ROW = 4
#: The keys whose numbers bear on the base case, beside the drugs and the population.
_BASE_CASE = ["time", "start", "curves", "structures", "utilities", "age_adjustment", "costs"]
_BASE_CASE += ["disutilities", "adverse_events"]
_PARTLY = "Partly live: the trace or a pasted number rests on it too"
_RIVAL = "Partly live: which packs are opened does not follow it"


@dataclass(frozen=True)
class _InputRow:
    """One number on the sheet of inputs."""

    path: tuple[str, ...]
    #: None for a plain number.
    formula: str | None
    value: float
    is_parameter: bool = False


def _numbers_in(value: Any) -> Iterator[Varying | Expression]:
    if isinstance(value, Expression) or (
        isinstance(value, Varying) and isinstance(value.values()[0], Expression)
    ):
        yield value
    elif isinstance(value, Spec | Mapping | Varying | list | tuple):
        value = vars(value) if isinstance(value, Spec) else value
        for part in value if isinstance(value, list | tuple) else value.values():
            yield from _numbers_in(part)


class InputSheet:
    """The sheet of inputs, which gathers its rows as other sheets' formulas ask for them."""

    def __init__(self, definition: Definition) -> None:
        self.definition, self._rows = definition, dict[_InputRow, tuple[int, dict[Case, None]]]()
        #: By identity, the model's numbers that formulas follow, and those that some do not.
        self.followed, self.pasted = set[int](), set[int]()
        #: The discount rates that a pasted quantity rests on; and the cells of rival packs.
        self.has_pasted, self._rivals = set[str](), set[str]()
        self.scopes = {case: definition.typical_scope(case) for case in definition.estimates}
        self.first = next(iter(self.scopes.values()))

    def _cell(self, row: _InputRow, scope: Scope) -> str:
        place, cases = self._rows.setdefault(row, (_FIRST_ROW + len(self._rows), {}))
        cases[scope.case] = None
        return f"Inputs!$B${place}"

    def _name(self, name: str, scope: Scope, clock: Mapping[str, str]) -> str:
        shared = self.definition.population.spec.shared
        if name not in scope.formulas and name not in scope.sampled:
            if name not in (*clock, *shared):
                raise NoFormula
            return clock.get(name) or literal(float(scope.variables[name]))
        path = (name, *self.definition.parameters.keys_of(name, scope.case))
        if name in scope.sampled:
            return self._cell(_InputRow(path, None, float(scope.sampled[name]), True), scope)
        return self._expression(path, scope.formulas[name], scope, clock, True)

    def _expression(
        self,
        path: tuple[str, ...],
        expression: Expression,
        scope: Scope,
        clock: Mapping[str, str],
        is_parameter: bool = False,
    ) -> str:
        text = (
            formula(expression, lambda name: self._name(name, scope, clock))
            if expression.names
            else None
        )
        if text and scope.depends_on(expression, *clock):
            return text
        return self._cell(
            _InputRow(path, text, float(scope.value(expression)), is_parameter), scope
        )

    def of(self, factor: Factor, case: Case, clock: Mapping[str, str] | None = None) -> str:
        """Return a factor's cell, or a formula in the cells of `clock` if it changes with them."""
        scope, expression, before = self.scopes[case], factor.number[case], dict(self._rows)
        try:
            if isinstance(expression.head, str):
                text = self._name(expression.head, scope, clock or {})
            else:
                path = (*factor.path, *factor.number.paths[case])
                text = self._expression(path, expression, scope, clock or {})
        except NoFormula:
            # Nothing will follow the cells that it had taken so far.
            self._rows = before
            raise
        self.followed.add(id(factor.number))
        if factor.has_rival:
            self._rivals.add(text)
        return f"(1-{text})" if factor.is_share_off else text

    def setting(self, key: str, expression: Expression) -> str:
        return self._expression((key,), expression, self.first, {})

    def _elsewhere(self) -> set[str]:
        """Collect the names on which something that is pasted rests."""
        definition, treatments = self.definition, self.definition.treatments
        spec, parameters = definition.spec, definition.parameters
        keys = [*_BASE_CASE, *("societal_costs", "productivity") * treatments.is_societal]
        regimens = {regimen for line in treatments.sequences.lines for regimen in line.values()}
        given = [treatments.regimens.prescriptions.get(name, ()) for name in regimens]
        parts, followed = ([getattr(spec, key) for key in keys], given), self.followed - self.pasted
        numbers = [number for number in _numbers_in(parts) if id(number) not in followed]
        numbers += [getattr(spec.discount, key) for key in self.has_pasted if spec.discount]
        population = written(definition.document.content.get("population"))
        numbers += map(Expression, re.findall(NAME, population))
        names = {name for s in self.scopes.values() for n in numbers for name in s.names_in(n)}
        # A distribution's point estimate is pasted, whatever its arguments are.
        for name in {name for scope in self.scopes.values() for name in scope.sampled}:
            names |= parameters.behind([name]) - {parameters.owner[name]}
        return names

    def _as_written(self, row: _InputRow) -> str:
        content, cases = self.definition.document.content, self.definition.strategies
        start = content["parameters"] if row.is_parameter else content
        entry = value_at(start, ".".join(row.path), cases)
        is_one_rate = entry is None and row.path[0] == "discount"
        return written(content["discount"] if is_one_rate else entry)

    def _status(self, row: _InputRow, place: int, elsewhere: set[str]) -> str:
        if row.is_parameter:
            is_partly = row.path[0] in elsewhere
        else:
            is_partly = row.path[0] == "discount" and row.path[1] in self.has_pasted
        return _PARTLY if is_partly else _RIVAL if f"Inputs!$B${place}" in self._rivals else "Live"

    def write(self, sheet: Worksheet) -> None:
        live, elsewhere = len(self._rows), self._elsewhere()
        for name in self.definition.parameters.owner:
            for scope in self.scopes.values():
                # One that differs over time or between patients has no one value.
                with suppress(NoFormula):
                    self._name(name, scope, {})
        sheet.add(["Inputs, at their point estimates"], "title")
        text = "Change the yellow cells. The sheet Model has every input as it was written."
        sheet.paragraph(text, 4, 140)
        sheet.head(["Input", "Value", "What follows it", "As written"], 1, 1)
        uses = Counter(row.path for row in self._rows)
        for i, (row, (place, cases)) in enumerate(self._rows.items()):
            label = ".".join(row.path) + f" for {', '.join(map(str, cases))}" * (uses[row.path] > 1)
            status = "Not live" if i >= live else self._status(row, place, elsewhere)
            value = row.value if row.formula is None else CellFormula(row.formula, row.value)
            style = "pasted" if i >= live else "" if row.formula else "input"
            cells = [label, value, status, self._as_written(row)]
            sheet.add(cells, ["", style, "beside", "pasted"])
