"""The sheet of items: each part of the life-years, QALYs and costs, as quantity times price."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from sojourn.analysis.itemised import TalliedItem
from sojourn.report.workbook.formulas import NoFormula
from sojourn.report.workbook.sheets import CellFormula, Worksheet
from sojourn.report.workbook.traces import TraceSheet
from sojourn.simulation.strategy_model import StrategyModel
from sojourn.valuation.line_items import Factor
from sojourn.valuation.rewards import Reward

LIFE_YEARS, QALYS = "Life-years", "QALYs"
_HEADINGS = ["Structure", "Strategy", "Counts towards", "Item", "Where", "Quantity", "Of"]
_HEADINGS += ["Price or utility", "Total", "The quantity is", "Exact quantity", "Exact total"]


@dataclass(frozen=True)
class _ItemRow:
    """One row of the sheet of items. `total` names what it counts towards."""

    total: str
    label: str
    where: str
    unit: str
    price: CellFormula | None
    #: None if the trace cannot give it.
    quantity: CellFormula | None
    exact: float
    changing: Sequence[Factor] = field(default=(), compare=False)


@dataclass(frozen=True)
class RowRange:
    """A range of the sheet's rows, numbered from 1, and their totals."""

    first: int
    last: int
    stepwise: float
    exact: float

    def formula(self, is_exact: bool = False) -> CellFormula:
        column, value = ("L", self.exact) if is_exact else ("I", self.stepwise)
        text = f"SUM(Items!{column}{self.first}:{column}{self.last})"
        return CellFormula(text if self.last >= self.first else "0", value)


def cost_of(category: str) -> str:
    return f"Cost: {category}"


def _item(trace: TraceSheet, model: StrategyModel, tallied: TalliedItem) -> _ItemRow:
    (split, exact), item = tallied, tallied.split.item
    values = [float(model.scope.value(factor.number)) for factor in split.fixed]
    values = [1 - v if f.is_share_off else v for f, v in zip(split.fixed, values, strict=True)]
    price, quantity = None, None
    try:
        if text := "*".join(trace.inputs.of(factor, model.case) for factor in split.fixed):
            price = CellFormula(text, float(np.prod(values)))
    except NoFormula:
        exact *= float(np.prod(values))
        split = replace(split, changing=split.fixed, is_common=False)
    total = QALYS if item._category is None else cost_of(item._category)
    key = "effects" if item._category is None else "costs"
    with suppress(NoFormula):
        if split.is_common:
            quantity = trace.quantity(model, item.quantity, split.changing, key)
    states = dict.fromkeys(
        "on entering " * reward.on_entry + model.states[reward.state] for reward in item.quantity
    )
    unit = "in all" if split.changing and not split.fixed else item.unit
    return _ItemRow(
        total, item.label, ", ".join(states), unit, price, quantity, exact, split.changing
    )


def _items(trace: TraceSheet, strategy: str) -> Iterator[_ItemRow]:
    """Yield a strategy's QALYs and costs, item by item.

    Subgroups share the trace, so only what they all have alike is worked out from it.
    """
    itemised, alike = trace.itemised, dict[tuple, dict[str, _ItemRow]]()
    subgroups = [case for case in itemised.items if case.strategy == strategy]
    rows = [(case, tallied) for case in subgroups for tallied in itemised.items[case]]
    for case, tallied in rows:
        if not tallied.split.item.quantity:
            continue
        item, subgroup, repeat = _item(trace, itemised.typical[case], tallied), case.subgroup, 0
        while subgroup in alike.setdefault(key := (replace(item, exact=0), repeat), {}):
            repeat += 1
        alike[key][subgroup] = item
    for (item, _), by_subgroup in alike.items():
        item = replace(item, exact=sum(part.exact for part in by_subgroup.values()))
        if len(by_subgroup) < len(subgroups):
            item = replace(item, label=f"{item.label} ({', '.join(by_subgroup)})", quantity=None)
        if item.quantity is None and item.exact:
            trace.inputs.has_pasted.add("effects" if item.total == QALYS else "costs")
            trace.inputs.pasted.update(id(factor.number) for factor in item.changing)
        yield item


def _life_years(trace: TraceSheet, strategy: str) -> Iterator[_ItemRow]:
    model = next(model for model in trace.itemised.typical.values() if model.strategy == strategy)
    exact = trace.itemised.data.life_years.sel(strategy=strategy).values[0].tolist()
    for i, state in enumerate(model.states[:-1]):
        quantity = trace.quantity(model, [Reward(i, trace.years)], (), None)
        yield _ItemRow(LIFE_YEARS, "being alive", state, "years", None, quantity, exact[i])


def head_items(sheet: Worksheet) -> None:
    sheet.add(["Each item, for one patient"], "title")
    text = (
        "Quantities are discounted, but for life-years. One is pasted if the trace cannot give it: "
        "it rests on time in a state or on treatment, on who moves, on single doses, or on which "
        "patients they are. Its price is still live."
    )
    sheet.paragraph(text, 9, 150)
    sheet.head(_HEADINGS, 2, 2)


def write_items(
    sheet: Worksheet, trace: TraceSheet, strategy: str, totals: list[str]
) -> dict[str, RowRange]:
    """Write a strategy's items, and return the rows that count towards each of the `totals`."""
    items, spans = [*_life_years(trace, strategy), *_items(trace, strategy)], {}
    for total in totals:
        first, sums = sheet.row + 1, np.zeros(2)
        amount = "years" if total in (LIFE_YEARS, QALYS) else "money"
        for item in (item for item in items if item.total == total):
            row, price = sheet.row + 1, float(item.price.value) if item.price else 1.0
            quantity = float(item.quantity.value) if item.quantity else item.exact
            sums += price * quantity, price * item.exact
            cells = [
                *(trace.itemised.structure, strategy, total, item.label, item.where),
                *(item.quantity or item.exact, item.unit, item.price or 1),
                CellFormula(f"F{row}*H{row}", price * quantity),
                *("from the trace" if item.quantity else "pasted", item.exact),
                CellFormula(f"K{row}*H{row}", price * item.exact),
            ]
            style = "years" if item.quantity else "years pasted"
            styles = [*[""] * 5, style, "beside", "", amount, "beside", "years pasted", amount]
            sheet.add(cells, styles)
        spans[total] = RowRange(first, sheet.row, *sums.tolist())
    return spans
