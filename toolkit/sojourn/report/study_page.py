"""The pages of a simulation study and of a back-test."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from sojourn.report import study_tables as tables
from sojourn.report.figures import study as plots
from sojourn.report.figures.panels import Picture, picture
from sojourn.report.templating import environment
from sojourn.study import Backtest, StudyResults

# More lines than this in one figure cannot be followed.
_TOGETHER = 4


def _nested_loops(
    results: StudyResults, rows: pd.DataFrame, trim: float, reference: str | None
) -> Iterator[tuple[str, list[Picture]]]:
    """For one estimand: each arm's bias, then the other measures of the last."""
    arms, estimand = rows.arm.unique().tolist(), rows.estimand.iloc[0]
    wanted = [*((arm, "percent_bias") for arm in arms), (arms[-1], "rmse"), (arms[-1], "coverage")]
    for arm, measure in wanted:
        own = rows[rows.arm == arm]
        # A true increment of 0 has no percentages.
        measure = "bias" if measure == "percent_bias" and own.percent_bias.isna().any() else measure
        methods, figures = own.method[own[measure].notna()].unique().tolist(), []
        for low in range(0, len(methods), _TOGETHER):
            some = methods[low : low + _TOGETHER]
            settings = {"arm": arm, "methods": some, "trim": trim, "reference": reference}
            draw = partial(plots.plot_nested_loop, results, measure, estimand, **settings)
            figures.append(picture({"": draw}, 3.4, width=9.6))
        if figures:
            yield tables.MEASURES[measure][0] + f": {arm}" * (len(arms) > 1), figures


def render_study(results: StudyResults, trim: float = 0.0, reference: str | None = None) -> str:
    summary, sections = results.summary(trim=trim, reference=reference), []
    first, is_grid = tables.headline(summary), summary.scenario.nunique() > 1
    for estimand in dict.fromkeys([first, *summary.estimand]):
        rows = summary[summary.estimand == estimand]
        figures = list(_nested_loops(results, rows, trim, reference)) if is_grid else []
        words = tables.estimand_in_words(estimand)
        sections.append(
            {
                "heading": words[0].upper() + words[1:],
                "overview": tables.overview(rows) if is_grid else None,
                "figures": figures,
                "measures": tables.measures(rows),
            }
        )
    return (
        environment()
        .get_template("study.html.jinja")
        .render(
            title=results.title,
            record=results.record,
            basis=tables.basis(results, trim),
            reference=reference or results.estimates.estimator.values[0],
            notes=results.notes,
            sections=sections,
            scenarios=tables.scenarios(results),
        )
    )


def render_backtest(backtest: Backtest) -> str:
    sections = []
    for cut, rows in backtest.table.groupby("cut", sort=False):
        outcome = "qalys" if rows.observed.notna().all() else "life_years"
        survival = {
            own: partial(plots.plot_backtest_survival, backtest, own, cut)
            for own in backtest.curves.strategy.unique()
        }
        totals = {
            own: partial(plots.plot_backtest, backtest, own, outcome, cut)
            for own in rows.strategy.unique()
        }
        sections.append((cut, picture(survival, 2.6), picture(totals), tables.predictions(rows)))
    return (
        environment()
        .get_template("backtest.html.jinja")
        .render(
            title=f"Back-test: {backtest.title}",
            basis=tables.backtest_basis(backtest),
            findings=list(tables.findings(backtest)),
            notes=backtest.notes,
            cuts=tables.cuts(backtest),
            errors=tables.errors(backtest),
            sections=sections,
        )
    )
