"""Whether a unit at the end of an expression belongs to its last term, or to the whole.

It belongs to the last term, as in `stop + 3 years` and `log(2) / 2 years`, unless a time is wanted
and all else is plain numbers, as in `18 / 12 years`. For a parameter, its uses say what is wanted.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from sojourn.errors import Note, listing
from sojourn.language.dimensions import (
    COMPARISONS,
    PLAIN,
    RATE,
    TIME,
    Dimension,
    power_of,
    wanted_of_names,
)
from sojourn.language.expressions import UNIT, Expression, UnitLength

_TRAILING = re.compile(rf"(.*?)\s*({UNIT})", re.DOTALL)
_REMEDY = "Give a unit only to a plain number, and bracket that number, as in (18 / 12) years."


@dataclass(frozen=True, kw_only=True)
class TwoReadings(Expression):
    """An ambiguous expression. Its unit is on the whole; `by_term` has it on the last term."""

    by_term: Expression
    text: str

    @property
    def whole(self) -> Expression:
        return Expression(self.head, self.arguments)

    @property
    def bracketed(self) -> str:
        return _TRAILING.sub(r"(\1) \2", self.text)


def _without_last_unit(expression: Expression) -> tuple[Expression, Expression]:
    *others, last = expression.arguments
    if isinstance(last, UnitLength):
        return others[0], last
    term, unit = _without_last_unit(last)
    return Expression(expression.head, (*others, term)), unit


def _scales_the_whole(expression: Expression) -> bool:
    while expression.operation in ("*", "negative", "positive"):
        if isinstance(expression := expression.arguments[-1], UnitLength):
            return True
    return False


def readings_of(expression: Expression, text: str) -> Expression:
    """Return the expression itself or, if its one unit is at its end, its possible readings."""
    units = sum(isinstance(part, UnitLength) for part in expression.walk(into_units=False))
    last = expression
    while last.arguments and not isinstance(last, UnitLength):
        last = last.arguments[-1]
    is_test = expression.operation in (*COMPARISONS, "and", "or", "not")
    if units != 1 or is_test or not isinstance(last, UnitLength) or not _TRAILING.fullmatch(text):
        return expression
    arguments = _without_last_unit(expression)
    if _scales_the_whole(expression):
        return Expression(np.multiply, arguments)
    return TwoReadings(np.multiply, arguments, by_term=expression, text=text)


class _Use(NamedTuple):
    """An expression, and the dimension that its key takes."""

    expression: Expression
    wanted: Dimension | None
    #: The expression's text, if its units are to be checked against `wanted`.
    text: str = ""


class UnitReader:
    """The judge of what each trailing unit in one model applies to, with its notes on them.

    `inherited` are the powers of time in a model that this one varies. A time that a variant sets
    to a plain number is still a time, so that no expression that uses it is read in another way.
    """

    def __init__(self, inherited: Mapping[str, float] | None = None) -> None:
        self._inherited = inherited or {}
        self.powers: dict[str, float] = dict.fromkeys(("time", "ttp", "time_in_state"), 1.0)
        self.notes: list[Note] = []
        #: The texts that count in the model's cycles.
        self.in_steps: list[str] = []
        self._uses: dict[int, _Use] = {}
        self._sums: list[TwoReadings] = []
        self._periods: list[tuple[Expression, Expression]] = []

    def use(self, expression: Expression, wanted: Dimension | None, text: str = "") -> Expression:
        """Record that a key takes the `wanted` dimension, and return the reading that suits it."""
        expression = self._reading(expression, {wanted})
        self._uses[id(expression)] = _Use(expression, wanted, text)
        return expression

    def use_as_rate(self, amount: Expression, per: Expression | None) -> None:
        """Record that an amount, read before its `per`, has turned out to be a flow or a rate."""
        self._uses[id(amount)] = _Use(amount, RATE)
        if per is not None:
            self._periods.append((amount, per))

    def define(self, name: str, formulas: Iterable[Expression]) -> None:
        """Record a parameter's power of time, after those of all that it rests on."""
        powers = [power for formula in formulas if (power := self._power(formula)) != 0]
        self.powers[name] = powers[0] if powers else self._inherited.get(name, 0.0)

    def _power(self, formula: Expression) -> float:
        if not isinstance(formula, TwoReadings):
            return power_of(formula, self.powers)
        power = power_of(formula.by_term, self.powers)
        return power if power == 1 or power_of(formula.arguments[0], self.powers) else nan

    def settle(self, parameters: Mapping[str, list[Expression]]) -> dict[Expression, Expression]:
        """Choose a reading for each formula that has two.

        In `parameters`, each comes after those that it rests on.
        """
        wanted: dict[str, set[Dimension | None]] = {}

        def pass_down(expression: Expression, dimension: Dimension | None) -> None:
            for name, needed in wanted_of_names(expression, dimension, self.powers):
                wanted.setdefault(name, set()).add(needed)

        for use in self._uses.values():
            pass_down(use.expression, use.wanted)
        readings = {}
        for name in reversed(list(parameters)):
            for formula in parameters[name]:
                dimensions = wanted.get(name, set())
                reading = self._reading(formula, dimensions, name)
                if reading is not formula:
                    readings[formula] = reading
                for dimension in dimensions:
                    pass_down(reading, dimension)
        for name, formulas in parameters.items():
            self.define(name, (readings.get(formula, formula) for formula in formulas))
        self._check_uses({name for name, dimensions in wanted.items() if TIME in dimensions})
        return readings

    def _reading(
        self, formula: Expression, wanted: Collection[Dimension | None], name: str = ""
    ) -> Expression:
        if not isinstance(formula, TwoReadings):
            return formula
        kinds = {dimension.power > 0 for dimension in wanted if dimension is not None}
        (terms, unit), by_term = formula.arguments, power_of(formula.by_term, self.powers)
        if power_of(terms, self.powers) != 0:
            # A reading that cannot be the time that is wanted is no better than the other.
            return formula.whole if True in kinds and abs(by_term - 1) > 0 else formula.by_term
        is_whole = by_term == 1 or kinds != {False}
        if unit.head != 1.0 and wanted:
            self._explain(formula, is_whole, by_term == 1, len(kinds) == 1, name)
        return formula.whole if is_whole else formula.by_term

    def _explain(
        self, formula: TwoReadings, is_whole: bool, is_sum: bool, is_clear: bool, name: str
    ) -> None:
        read = f"`{formula.text}` is read as `{formula.bracketed}`"
        if is_sum:
            self._sums.append(formula)
        elif not is_whole:
            text = f"In `{formula.text}` the unit goes with the last term, as no time is wanted."
            self.notes.append(Note(text))
        elif is_clear:
            self.notes.append(Note(f"{read}, as a time is wanted."))
        else:
            subject = f"the uses of '{name}' do" if name else "its key does"
            text = (
                f"{read}, but {subject} not show whether it is a time or a rate. Write it so or, "
                "for a rate, put the last term and its unit in brackets."
            )
            self.notes.append(Note(text, warning=True))

    def _check_uses(self, used_as_times: set[str]) -> None:
        for formula in self._sums:
            text = f"`{formula.text}` is read as `{formula.bracketed}`, as its terms have no units."
            if mixed := sorted(formula.arguments[0].names & used_as_times):
                text += (
                    f" Elsewhere {listing(mixed)} is a time in the model's unit. If it is one here "
                    "too, give it a unit where it is defined."
                )
            self.notes.append(Note(text, warning=bool(mixed)))
        for expression, wanted, text in self._uses.values():
            if text and (fault := self._fault(expression, wanted)):
                self.notes.append(Note(f"`{text}` {fault}", warning=True))

    def _fault(self, expression: Expression, wanted: Dimension | None) -> str | None:
        """Say what is wrong with a key's units, if anything."""
        if wanted is not None and wanted.is_log:
            if expression.operation == "log":
                return self._fault(expression.arguments[0], Dimension(wanted.power))
            wanted = PLAIN
        power = power_of(expression, self.powers)
        if isnan(power) or power == 0 or _is_in_model_unit(expression):
            return None
        if wanted == PLAIN:
            return "should be a plain number, but has a unit. Put the unit on the time inside it."
        if wanted == TIME and power != 1:
            return f"should be a time, but its units do not make one. {_REMEDY}"
        is_doubled = any(
            isinstance(part.arguments[-1], UnitLength)
            and abs(power_of(part.arguments[0], self.powers)) > 0
            for part in expression.walk(into_units=False)
            if part.operation == "*" and not _is_in_model_unit(part)
        )
        if wanted == RATE and (power > 0 or is_doubled):
            return (
                f"should be a rate, such as 0.2 / 1 year, but its units do not make one. {_REMEDY}"
            )
        return None

    def rates_with_periods(self) -> list[tuple[Expression, Expression]]:
        """List each amount that its units already make a rate, with the `per` that it was given."""
        return [pair for pair in self._periods if power_of(pair[0], self.powers) == -1]


def _is_in_model_unit(expression: Expression) -> bool:
    """Tell whether an expression only multiplies by the model's unit, which changes nothing."""
    return expression.operation == "*" and expression.arguments[1] == UnitLength(1.0)
