"""A structure's trace, and the columns that weigh its rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from xlsxwriter.utility import xl_col_to_name

from sojourn._utils.arrays import Array
from sojourn.analysis.itemised import ItemisedResults
from sojourn.language.scope import START_AGE
from sojourn.report.workbook.formulas import NoFormula
from sojourn.report.workbook.inputs import InputSheet
from sojourn.report.workbook.sheets import CellFormula, Worksheet, literal
from sojourn.simulation.strategy_model import StrategyModel
from sojourn.valuation.line_items import Factor
from sojourn.valuation.rewards import Reward

_FIRST_ROW = 4
#: In a formula, its own row, and those before and after it.
_HERE, _BEFORE, _AFTER = "#0", "#-", "#+"


@dataclass(frozen=True)
class _Column:
    """A column of a trace's sheet. Calling it gives its cell in a row."""

    letter: str
    heading: str
    values: Array
    #: Its formula in each row. It has none if it is pasted.
    formulas: Sequence[str] = ()

    def __call__(self, row: str = _HERE) -> str:
        return f"{self.letter}{row}"


class TraceSheet:
    """The sheet of a structure's trace. A row is a time, and also the step that starts then."""

    def __init__(self, itemised: ItemisedResults, inputs: InputSheet, sheet: Worksheet) -> None:
        self.itemised, self.inputs, self.sheet = itemised, inputs, sheet
        first = next(iter(itemised.typical.values()))
        self._columns: dict[object, _Column] = {}
        self.times, self.years = first.steps.times, first.definition.years_per_unit
        self.time = self._add("time", f"Time, {first.definition.unit}", self.times)
        trace = itemised.data.trace.isel(draw=0)
        self.shares = {
            (strategy, i): self._add((strategy, i), f"{strategy}\n{state}", shares[:, i])
            for strategy, shares in zip(first.definition.strategies, trace.values, strict=True)
            for i, state in enumerate(first.states)
        }
        self.is_discrete = first.is_discrete
        ending = np.r_[0, np.full(len(first.steps), 0.5)]
        starting = ending[::-1]
        if first.is_discrete:
            ending = first.correction.ending
            starting = first.correction.weights - ending
        # Weights that are given by hand may count a further step, from the horizon.
        ends = np.r_[self.times[1:], self.times[-1] + first.steps.length]
        self.end = self._add("end", "End of the step", ends)
        self.steps = len(ends) - (starting[-1] < 1e-12)
        self.starting = self._add("starting", "Weight in the step that starts", starting)
        self.ending = self._add("ending", "Weight in the step that ends", ending)

    def _add(
        self, key: object, heading: str, values: Array, formulas: Sequence[str] = ()
    ) -> _Column:
        column = _Column(xl_col_to_name(len(self._columns)), heading, values, formulas)
        return self._columns.setdefault(key, column)

    def _by_step(self, heading: str, text: str, values: Array) -> _Column:
        return self._add(text, heading, np.r_[values, 0][: len(self.times)], [text] * len(values))

    def _range(self, column: _Column, first: int = 0, dropped: int = 0) -> str:
        rows = _FIRST_ROW + first, _FIRST_ROW + len(self.times) - 1 - dropped
        return f"'{self.sheet.name}'!${column.letter}${rows[0]}:${column.letter}${rows[1]}"

    def _discount(self, model: StrategyModel, key: str | None) -> _Column | None:
        if key is None or (discount := model.definition.spec.discount) is None:
            return None
        rate = self.inputs.of(Factor(("discount", key), getattr(discount, key)), model.case)
        years = f"{self.time()}/{literal(1 / self.years)}"
        text = f"EXP(-{rate}*{years})" if discount.continuous else f"1/(1+{rate})^({years})"
        force = model.rewards.cost_rate if key == "costs" else model.rewards.effect_rate
        factors = np.exp(-force * self.times)
        return self._add(text, f"Discount on {key}", factors, [text] * len(self.times))

    def _changing(self, model: StrategyModel, factor: Factor) -> _Column:
        """Add a factor that changes with time.

        It is taken at the start of a cycle or, in continuous time, in the middle of a step."""
        when, times = self.time(), self.times[: self.steps]
        if not self.is_discrete:
            when, times = f"(({when}+{self.end()})/2)", (times + self.times[1:]) / 2
        scope, per_year = self.inputs.scopes[model.case], literal(1 / self.years)

        def at(time: str) -> str:
            clock = {"time": time}
            if START_AGE in model.definition.population.spec.shared:
                clock["age"] = f"({literal(float(scope.start_age))}+{time}/{per_year})"
            return self.inputs.of(factor, model.case, clock)

        text = at(when)
        values = scope.at_time(times).value(factor.number) + 0 * times
        if factor.is_relative:
            text, values = f"{text}/{at('0')}", values / scope.at_time(0.0).value(factor.number)
        return self._by_step(".".join(factor.path), text, values)

    def _window(self, reward: Reward, changing: Sequence[_Column], in_years: bool) -> _Column:
        """Add how much of each step a reward counts for, in years or as a share of the step."""
        start, until = float(reward.start), float(reward.until)
        times = np.r_[0, self.end.values[: self.steps]]
        low, high, lengths = self.time(), self.end(), np.diff(times)
        span, heading = f"({high}-{low})", "Years in the step" if in_years else "Share of the step"
        text, values = span, np.diff(np.clip(times, start, until))
        if start > 0 or until < np.inf:
            high = high if until == np.inf else f"MIN({high},{literal(until)})"
            text = f"MAX({high}-{f'MAX({low},{literal(start)})' if start else low},0)"
            heading += f" from {start:.4g}" * (start > 0) + f" until {until:.4g}" * (until < np.inf)
        text += f"/{literal(1 / self.years) if in_years else span}"
        values = values * self.years if in_years else values / lengths
        for factor in changing:
            text, heading = f"{text}*{factor()}", f"{heading} x {factor.letter}"
            values = values * factor.values[: self.steps]
        return self._by_step(heading, text, values)

    def _flow(self, window: _Column, discount: _Column | None) -> _Column:
        """Add the discounted years that each row stands for."""
        starts, ends = f"{self.starting()}*{window()}", f"{self.ending()}*{window(_BEFORE)}"
        texts = [starts, *[f"{starts}+{ends}"] * (len(self.times) - 1)]
        before = np.roll(window.values, 1)
        values = self.starting.values * window.values + self.ending.values * before
        heading = f"Years that this row stands for: {window.letter}"
        if discount is not None:
            texts, values = [f"({text})*{discount()}" for text in texts], values * discount.values
            heading += f" x {discount.letter}"
        return self._add(texts[-1], heading, values, texts)

    def _deaths(self, window: _Column, discount: _Column | None) -> _Column:
        """Add the weight of a death in each step. A discrete model books it at the cycle's end."""
        if discount is None:
            return window
        text, values = discount(_AFTER), discount.values[1:]
        if not self.is_discrete:
            text, values = f"SQRT({discount()}*{text})", np.sqrt(values * discount.values[:-1])
        heading = f"Weight of a death in the step: {window.letter} x {discount.letter}"
        return self._by_step(heading, f"{window()}*{text}", values * window.values[:-1])

    def _builder(
        self, model: StrategyModel, reward: Reward, is_changing: bool
    ) -> Callable[..., CellFormula]:
        """Choose the function that writes a reward's formula, or raise NoFormula."""
        share, amount = self.shares[model.strategy, reward.state], reward.amount
        if reward.by_stay or reward.treatment or reward.limit or reward.counted:
            raise NoFormula
        assert isinstance(amount, int | float | np.number | np.ndarray)
        scale = float(np.ravel(amount)[0]) / (self.years if reward.is_flow else 1)
        times = "" if abs(scale - 1) < 1e-14 else f"{literal(scale)}*"

        def flow(changing: Sequence[_Column], discount: _Column | None) -> CellFormula:
            weights = self._flow(self._window(reward, changing, True), discount)
            text = f"SUMPRODUCT({self._range(weights)},{self._range(share)})"
            return CellFormula(times + text, scale * float(weights.values @ share.values))

        def deaths(changing: Sequence[_Column], discount: _Column | None) -> CellFormula:
            weights = self._deaths(self._window(reward, changing, False), discount)
            dying = f"{self._range(share, 1)}-{self._range(share, 0, 1)}"
            text = f"SUMPRODUCT({self._range(weights, 0, 1)},{dying})"
            return CellFormula(
                times + text, scale * float(weights.values[:-1] @ np.diff(share.values))
            )

        def at_start(*_: object) -> CellFormula:
            return CellFormula(
                times + self._range(share).partition(":")[0], scale * share.values[0]
            )

        if reward.is_flow:
            return flow
        if reward.on_entry and reward.source is None and reward.state == len(model.states) - 1:
            return deaths
        if reward.at is not None and reward.at == 0 and not is_changing:
            return at_start
        raise NoFormula

    def quantity(
        self,
        model: StrategyModel,
        rewards: Sequence[Reward],
        changing: Sequence[Factor],
        key: str | None,
    ) -> CellFormula:
        """Write the formula for the rewards' total. `key` names the discount rate."""
        builders = [self._builder(model, reward, bool(changing)) for reward in rewards]
        columns = [self._changing(model, factor) for factor in changing]
        terms = [builder(columns, self._discount(model, key)) for builder in builders]
        if not 0 < len(text := "+".join(term.text for term in terms)) < 8000:
            raise NoFormula
        return CellFormula(text, sum(float(term.value) for term in terms))

    def write(self) -> None:
        sheet, data = self.sheet, self.itemised.data
        rule = f"Its counting rule is {data.attrs['counting']}." if self.is_discrete else ""
        rule = rule or "Each step counts the mean of the shares at its start and at its end."
        source = f", from {n:,} simulated patients" if (n := data.attrs.get("patients")) else ""
        sheet.cells.set_column(0, len(self._columns), 16)
        sheet.add([f"{self.itemised.structure}: the share of the cohort in each state"], "title")
        weigh = "The columns to their right weigh each row for the sheet Items."
        sheet.paragraph(f"The grey numbers are pasted{source}. {weigh} {rule}", 8, 135)
        sheet.head([column.heading for column in self._columns.values()], 4, 1)
        for place, column in enumerate(self._columns.values()):
            for i, value in enumerate(column.values.tolist()):
                row, cell = _FIRST_ROW + i, value
                if i < len(column.formulas):
                    text = column.formulas[i].replace(_HERE, str(row))
                    text = text.replace(_BEFORE, str(row - 1)).replace(_AFTER, str(row + 1))
                    cell = CellFormula(text, value)
                style = "share" if column.formulas else "pasted" + " share" * bool(place)
                sheet.put(row - 1, place, cell, style)
