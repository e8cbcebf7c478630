"""The sheet of items: each part of the life-years, QALYs and costs, as quantity times price."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from sojourn.analysis.itemised import Posted
from sojourn.report.workbook.formulas import NoFormula
from sojourn.report.workbook.sheets import Formula, Sheet
from sojourn.report.workbook.traces import Trace
from sojourn.simulation.postings import Factor
from sojourn.valuation.rewards import Reward

LIFE_YEARS, QALYS = "Life-years", "QALYs"
_HEADINGS = ["Structure", "Strategy", "Counts towards", "Item", "Where", "Quantity", "Of"]
_HEADINGS += ["Price or utility", "Total", "The quantity is", "Exact quantity", "Exact total"]


@dataclass(frozen=True)
class _Item:
    total: str
    label: str
    where: str
    unit: str
    price: Formula | None
    #: None if the trace cannot give it.
    quantity: Formula | None
    exact: float
    changing: Sequence[Factor] = field(default=(), compare=False)


@dataclass(frozen=True)
class Span:
    """Some rows of the sheet, from 1, and their totals."""

    first: int
    last: int
    stepwise: float
    exact: float

    def formula(self, is_exact: bool = False) -> Formula:
        column, value = ("L", self.exact) if is_exact else ("I", self.stepwise)
        text = f"SUM(Items!{column}{self.first}:{column}{self.last})"
        return Formula(text if self.last >= self.first else "0", value)


def cost_of(category: str) -> str:
    return f"Cost: {category}"


def _item(trace: Trace, posted: Posted) -> _Item:
    (parts, own, exact), inputs = posted, trace.inputs
    values = [float(parts.scope.value(factor.number)) for factor in own.price]
    values = [1 - v if f.is_share_off else v for f, v in zip(own.price, values, strict=True)]
    price, quantity = None, None
    try:
        if text := "*".join(inputs.of(factor, parts.case) for factor in own.price):
            price = Formula(text, float(np.prod(values)))
    except NoFormula:
        exact *= float(np.prod(values))
        own = replace(own, changing=own.price, is_common=False)
    with suppress(NoFormula):
        if own.is_common:
            key = "effects" if own.category is None else "costs"
            quantity = trace.quantity(parts, own.bare, own.changing, key)
    states = dict.fromkeys("on entering " * r.on_entry + parts.states[r.state] for r in own.bare)
    total = QALYS if own.category is None else cost_of(own.category)
    unit = "in all" if own.changing and not own.price else own.unit
    return _Item(total, own.label, ", ".join(states), unit, price, quantity, exact, own.changing)


def _items(trace: Trace, strategy: str) -> Iterator[_Item]:
    """Subgroups share the trace, so only what they all have alike is worked out from it."""
    subgroups = trace.ledger.posted[strategy]
    alike: dict[tuple, dict[str, _Item]] = {}
    for posted in (own for each in subgroups for own in each if own.posting.bare):
        item, subgroup, repeat = _item(trace, posted), posted.parts.case.subgroup, 0
        while subgroup in alike.setdefault(key := (replace(item, exact=0), repeat), {}):
            repeat += 1
        alike[key][subgroup] = item
    for (item, _), each in alike.items():
        item = replace(item, exact=sum(own.exact for own in each.values()))
        if len(each) < len(subgroups):
            item = replace(item, label=f"{item.label} ({', '.join(each)})", quantity=None)
        if item.quantity is None and item.exact:
            trace.inputs.has_pasted.add("effects" if item.total == QALYS else "costs")
            trace.inputs.pasted.update(id(own.number) for own in item.changing)
        yield item


def _life_years(trace: Trace, strategy: str) -> Iterator[_Item]:
    parts = trace.ledger.first.job.assemble(trace.ledger.first.patients.on(strategy), slice(None))
    exact = trace.ledger.data.life_years.sel(strategy=strategy).values[0].tolist()
    for i, state in enumerate(parts.states[:-1]):
        quantity = trace.quantity(parts, [Reward(i, trace.years)], (), None)
        yield _Item(LIFE_YEARS, "being alive", state, "years", None, quantity, exact[i])


def head_items(sheet: Sheet) -> None:
    sheet.add(["Each item, for one patient"], "title")
    sheet.say(
        "Quantities are discounted, but for life-years. One is pasted if the trace cannot give it: "
        "it rests on time in a state or on treatment, on who moves, on single doses, or on which "
        "patients they are. Its price is still live.",
        9,
        150,
    )
    sheet.head(_HEADINGS, 2, 2)


def write_items(sheet: Sheet, trace: Trace, strategy: str, totals: list[str]) -> dict[str, Span]:
    items, spans = [*_life_years(trace, strategy), *_items(trace, strategy)], {}
    for total in totals:
        first, sums = sheet.row + 1, np.zeros(2)
        amount = "years" if total in (LIFE_YEARS, QALYS) else "money"
        for item in (own for own in items if own.total == total):
            row, price = sheet.row + 1, float(item.price.value) if item.price else 1.0
            quantity = float(item.quantity.value) if item.quantity else item.exact
            sums += price * quantity, price * item.exact
            cells = [
                *(trace.ledger.structure, strategy, total, item.label, item.where),
                *(item.quantity or item.exact, item.unit, item.price or 1),
                Formula(f"F{row}*H{row}", price * quantity),
                *("from the trace" if item.quantity else "pasted", item.exact),
                Formula(f"K{row}*H{row}", price * item.exact),
            ]
            style = "years" if item.quantity else "years pasted"
            sheet.add(
                cells, [*[""] * 5, style, "beside", "", amount, "beside", "years pasted", amount]
            )
        spans[total] = Span(first, sheet.row, *sums.tolist())
    return spans
