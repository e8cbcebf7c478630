"""The sheet of results: totals from the items, and the incremental analysis."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sojourn.decision import icers
from sojourn.decision.rounding import MAX_ICER, ROUNDING
from sojourn.report.workbook.items import LIFE_YEARS, QALYS, Span
from sojourn.report.workbook.sheets import Formula, Sheet

#: By strategy, and by total.
Totals = Mapping[str, Mapping[str, Span]]
WIDTHS = (18, 18, *[13] * 5, 22, 22, *[14] * 40)
_LIVE = (
    "Live: change a utility, a price, a discount rate or the willingness to pay on the sheet "
    "Inputs, and these results follow. They are sums over the steps of each trace, by way of the "
    "sheet Items."
)
_NOT_LIVE = (
    "Not live: the traces, and so the curves, transitions, population and horizon; the times at "
    "which costs start and stop; doses, and which packs are opened; the quantities marked pasted "
    "under Items, which also keep their discounting; and all later sheets. For those, change the "
    "model file and run it again."
)


def _outcomes(spans: Mapping[str, Span]) -> list[Span]:
    """Life-years, QALYs, and the costs together."""
    costs = list(spans.values())[2:]
    sums = sum(own.stepwise for own in costs), sum(own.exact for own in costs)
    cost = Span(spans[QALYS].last + 1, (costs or [spans[QALYS]])[-1].last, *sums)
    return [spans[LIFE_YEARS], spans[QALYS], cost]


def _gap(span: Span) -> float:
    return span.stepwise / span.exact - 1 if span.exact else 0.0


def _against_comparator(row: int, own: Any) -> Formula:
    qalys, cost = f"F{row}", f"G{row}"
    text = (
        f'IF(AND({qalys}>0,{cost}>0),{cost}/{qalys},IF(AND({qalys}=0,{cost}=0),"identical",'
        f'IF(AND({qalys}>=0,{cost}<=0),"dominant",'
        f'IF(AND({qalys}<0,{cost}<0),"cheaper, less effective","dominated"))))'
    )
    ratio = own.icer_vs_comparator
    return Formula(text, own.vs_comparator if np.isnan(ratio) else ratio)


def _increments(row: int, first: int, gain: float, extra: float) -> tuple[Formula, Formula]:
    """Each total is that of the first strategy from which only rounding parts it."""
    qalys, costs = (f"{column}${first}:{column}{row}" for column in "DE")
    # Not every spreadsheet takes ABS of an array, so sizes are compared by their squares.
    gains, extras = f"({qalys}-D{row})^2", f"({costs}-E{row})^2"
    costs_same = f"({extras}<=({ROUNDING:.0E}*E{row})^2)"
    is_unpriced = f"({costs_same}+({extras}>{MAX_ICER**2:.0E}*{gains})>0)"
    gains_same = f"({gains}<=({ROUNDING:.0E}*D{row})^2)*{is_unpriced}"
    return (
        Formula(f"INDEX({qalys},MATCH(1,{gains_same},0))-D${first}", gain, is_array=True),
        Formula(f"INDEX({costs},MATCH(1,1*{costs_same},0))-E${first}", extra, is_array=True),
    )


def _fully_incremental(row: int, first: int, last: int, own: Any) -> Formula:
    """On the frontier, no ratio to a less effective strategy exceeds one to a more effective."""
    qalys, costs, q, c = f"F${first}:F${last}", f"G${first}:G${last}", f"F{row}", f"G{row}"
    ratios = f"({costs}-{c})/({qalys}-{q}+({qalys}={q}))"
    below, above = f"MAX(IF({qalys}<{q},{ratios},0))", f"MIN(IF({qalys}>{q},{ratios},1E+300))"
    beaten = f"SUM(({qalys}>={q})*({costs}<={c})*(({qalys}>{q})+({costs}<{c})))>0"
    text = (
        f'IF({beaten},"dominated",IF({c}=MIN({costs}),"cheapest",'
        f'IF({below}>{above}*(1+1E-12),"extendedly dominated",{below})))'
    )
    value = (
        own.status if own.status != "frontier" else "cheapest" if np.isnan(own.icer) else own.icer
    )
    return Formula(text, value, is_array=True)


def _structure(sheet: Sheet, name: str, totals: Totals, price: Formula | None) -> None:
    outcomes = {strategy: _outcomes(own) for strategy, own in totals.items()}
    rows = [(s, own[1].stepwise, own[2].stepwise) for s, own in outcomes.items()]
    ranked = icers(pd.DataFrame(rows, columns=["strategy", "qalys", "cost"])).set_index("strategy")
    first, last = sheet.row + 1, sheet.row + len(totals)
    comparator = ranked.loc[rows[0][0]]
    for row, strategy in enumerate(totals, first):
        own, spans, benefit = ranked.loc[strategy], outcomes[strategy], None
        gain, extra = own.effect - comparator.effect, own.cost - comparator.cost
        if price is not None:
            benefit = Formula(f"{price.text}*F{row}-G{row}", float(price.value) * gain - extra)
        cells = [
            *(name, strategy, *(span.formula() for span in spans)),
            *_increments(row, first, gain, extra),
            "comparator" if row == first else _against_comparator(row, own),
            *(_fully_incremental(row, first, last, own), benefit),
            *(span.formula(is_exact=True) for span in spans),
            *(
                Formula(f"IF({b}{row}=0,0,{a}{row}/{b}{row}-1)", _gap(span))
                for a, b, span in zip("CDE", "KLM", spans, strict=True)
            ),
            *(span.formula() for span in list(totals[strategy].values())[2:]),
        ]
        styles = ["bold", "", "years", "years", "money", "years", "money", *["money right"] * 2]
        styles += ["money", "years", "years", "money", *["gap"] * 3, *["money"] * len(cells)]
        sheet.add(cells, [f"{own} ruled" if row == first else own for own in styles])


def write_results(
    sheet: Sheet, title: str, currency: str, totals: Mapping[str, Totals], price: Formula | None
) -> None:
    each = [_outcomes(spans) for own in totals.values() for spans in own.values()]
    gaps = [f"{max(abs(_gap(own[i])) for own in each):.3%}" for i in range(3)]
    sheet.add([title], "title")
    for text in (
        "The base case, at the point estimates. Life-years are undiscounted, and QALYs and costs"
        f"{f' ({currency})' * bool(currency)} are discounted at the model's rates, if it has any.",
        _LIVE,
        _NOT_LIVE,
        f"As written, the step-wise totals are within {gaps[0]} of the exact life-years, {gaps[1]} "
        f"of the QALYs and {gaps[2]} of the costs. In continuous time a shorter step narrows any "
        "gap. The exact totals, to the right, follow prices and utilities, but not discount rates "
        "or amounts that change with time.",
    ):
        sheet.say(text, 10, 155)
    sheet.row += 1
    outcomes = ("life-years", "QALYs", "cost")
    headings = ["Structure", "Strategy", LIFE_YEARS, QALYS, "Cost", "QALYs gained", "Extra cost"]
    headings += ["Cost per QALY against the comparator", "Fully incremental ICER"]
    headings += ["Net benefit gained", *(f"Exact {own}" for own in outcomes)]
    headings += [f"Step-wise {own} less exact" for own in outcomes]
    sheet.head([*headings, *list(next(iter(next(iter(totals.values())).values())))[2:]], 3)
    for name, own in totals.items():
        _structure(sheet, name, own, price)
