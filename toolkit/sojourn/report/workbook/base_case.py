"""The sheet of results: totals from the items, and the incremental analysis."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sojourn.decision import icers
from sojourn.decision.rounding import MAX_ICER, ROUNDING
from sojourn.report.workbook.items import LIFE_YEARS, QALYS, RowRange
from sojourn.report.workbook.sheets import CellFormula, Worksheet

#: The rows of the sheet Items, by strategy and by the total that they count towards.
Totals = Mapping[str, Mapping[str, RowRange]]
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


def _outcomes(spans: Mapping[str, RowRange]) -> list[RowRange]:
    """Pick the rows of the life-years, of the QALYs, and of all the costs together."""
    costs = list(spans.values())[2:]
    sums = sum(span.stepwise for span in costs), sum(span.exact for span in costs)
    cost = RowRange(spans[QALYS].last + 1, (costs or [spans[QALYS]])[-1].last, *sums)
    return [spans[LIFE_YEARS], spans[QALYS], cost]


def _gap(span: RowRange) -> float:
    """Compute the relative error of the step-wise total."""
    return span.stepwise / span.exact - 1 if span.exact else 0.0


def _against_comparator(row: int, ranking: Any) -> CellFormula:
    qalys, cost = f"F{row}", f"G{row}"
    text = (
        f'IF(AND({qalys}>0,{cost}>0),{cost}/{qalys},IF(AND({qalys}=0,{cost}=0),"identical",'
        f'IF(AND({qalys}>=0,{cost}<=0),"dominant",'
        f'IF(AND({qalys}<0,{cost}<0),"cheaper, less effective","dominated"))))'
    )
    ratio = ranking.icer_vs_comparator
    return CellFormula(text, ranking.vs_comparator if np.isnan(ratio) else ratio)


def _increments(row: int, first: int, gain: float, extra: float) -> tuple[CellFormula, CellFormula]:
    """Write a strategy's gain in QALYs and its extra cost.

    Each total is that of the first strategy from which only rounding parts it.
    """
    qalys, costs = (f"{column}${first}:{column}{row}" for column in "DE")
    # Not every spreadsheet takes ABS of an array, so sizes are compared by their squares.
    gains, extras = f"({qalys}-D{row})^2", f"({costs}-E{row})^2"
    costs_same = f"({extras}<=({ROUNDING:.0E}*E{row})^2)"
    is_unpriced = f"({costs_same}+({extras}>{MAX_ICER**2:.0E}*{gains})>0)"
    gains_same = f"({gains}<=({ROUNDING:.0E}*D{row})^2)*{is_unpriced}"
    return (
        CellFormula(f"INDEX({qalys},MATCH(1,{gains_same},0))-D${first}", gain, is_array=True),
        CellFormula(f"INDEX({costs},MATCH(1,1*{costs_same},0))-E${first}", extra, is_array=True),
    )


def _fully_incremental(row: int, first: int, last: int, ranking: Any) -> CellFormula:
    """Write a strategy's fully incremental ICER, or why it has none.

    On the frontier, no ratio to a less effective strategy exceeds one to a more effective.
    """
    qalys, costs, q, c = f"F${first}:F${last}", f"G${first}:G${last}", f"F{row}", f"G{row}"
    ratios = f"({costs}-{c})/({qalys}-{q}+({qalys}={q}))"
    below, above = f"MAX(IF({qalys}<{q},{ratios},0))", f"MIN(IF({qalys}>{q},{ratios},1E+300))"
    beaten = f"SUM(({qalys}>={q})*({costs}<={c})*(({qalys}>{q})+({costs}<{c})))>0"
    text = (
        f'IF({beaten},"dominated",IF({c}=MIN({costs}),"cheapest",'
        f'IF({below}>{above}*(1+1E-12),"extendedly dominated",{below})))'
    )
    ratio = "cheapest" if np.isnan(ranking.icer) else ranking.icer
    return CellFormula(
        text, ratio if ranking.status == "frontier" else ranking.status, is_array=True
    )


def _structure(sheet: Worksheet, name: str, totals: Totals, price: CellFormula | None) -> None:
    outcomes = {strategy: _outcomes(spans) for strategy, spans in totals.items()}
    rows = [(s, spans[1].stepwise, spans[2].stepwise) for s, spans in outcomes.items()]
    ranked = icers(pd.DataFrame(rows, columns=["strategy", "qalys", "cost"])).set_index("strategy")
    first, last = sheet.row + 1, sheet.row + len(totals)
    comparator = ranked.loc[rows[0][0]]
    for row, strategy in enumerate(totals, first):
        ranking, spans, benefit = ranked.loc[strategy], outcomes[strategy], None
        gain, extra = ranking.effect - comparator.effect, ranking.cost - comparator.cost
        if price is not None:
            benefit = CellFormula(f"{price.text}*F{row}-G{row}", float(price.value) * gain - extra)
        cells = [
            *(name, strategy, *(span.formula() for span in spans)),
            *_increments(row, first, gain, extra),
            "comparator" if row == first else _against_comparator(row, ranking),
            *(_fully_incremental(row, first, last, ranking), benefit),
            *(span.formula(is_exact=True) for span in spans),
            *(
                CellFormula(f"IF({b}{row}=0,0,{a}{row}/{b}{row}-1)", _gap(span))
                for a, b, span in zip("CDE", "KLM", spans, strict=True)
            ),
            *(span.formula() for span in list(totals[strategy].values())[2:]),
        ]
        styles = ["bold", "", "years", "years", "money", "years", "money", *["money right"] * 2]
        styles += ["money", "years", "years", "money", *["gap"] * 3, *["money"] * len(cells)]
        sheet.add(cells, [f"{style} ruled" if row == first else style for style in styles])


def write_results(
    sheet: Worksheet,
    title: str,
    currency: str,
    totals: Mapping[str, Totals],
    price: CellFormula | None,
) -> None:
    all_outcomes = [
        _outcomes(spans) for by_strategy in totals.values() for spans in by_strategy.values()
    ]
    gaps = [f"{max(abs(_gap(spans[i])) for spans in all_outcomes):.3%}" for i in range(3)]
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
        sheet.paragraph(text, 10, 155)
    sheet.row += 1
    outcomes = ("life-years", "QALYs", "cost")
    headings = ["Structure", "Strategy", LIFE_YEARS, QALYS, "Cost", "QALYs gained", "Extra cost"]
    headings += ["Cost per QALY against the comparator", "Fully incremental ICER"]
    headings += ["Net benefit gained", *(f"Exact {outcome}" for outcome in outcomes)]
    headings += [f"Step-wise {outcome} less exact" for outcome in outcomes]
    sheet.head([*headings, *list(next(iter(next(iter(totals.values())).values())))[2:]], 3)
    for name, by_strategy in totals.items():
        _structure(sheet, name, by_strategy, price)
