"""The pages of a simulation study and of a back-test."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from sojourn.report import study_figures as plots
from sojourn.report import study_tables as tables
from sojourn.report.style import OBSERVED, WIDTH, embedded, line_style, panels, rows_of, styled
from sojourn.report.templating import environment
from sojourn.study import Backtest, StudyResults

# More lines than this in one figure cannot be followed.
_TOGETHER = 4


def _nested_loops(
    results: StudyResults, rows: pd.DataFrame, trim: float, reference: str | None
) -> Iterator[tuple[str, list[str]]]:
    """For one estimand: each arm's bias, then the other measures of the last."""
    arms, estimand = rows.arm.unique().tolist(), rows.estimand.iloc[0]
    wanted = [*((arm, "percent_bias") for arm in arms), (arms[-1], "rmse"), (arms[-1], "coverage")]
    for arm, measure in wanted:
        own = rows[rows.arm == arm]
        # A true increment of 0 has no percentages.
        measure = "bias" if measure == "percent_bias" and own.percent_bias.isna().any() else measure
        methods, figures = own.method[own[measure].notna()].unique().tolist(), []
        for low in range(0, len(methods), _TOGETHER):
            figure = Figure(figsize=(WIDTH, 4.2))
            settings = {"arm": arm, "trim": trim, "reference": reference}
            plots.plot_nested_loop(
                results,
                measure,
                estimand,
                methods=methods[low : low + _TOGETHER],
                ax=figure.add_axes((0.085, 0.11, 0.9, 0.81)),
                **settings,
            )
            figures.append(embedded(figure))
        if figures:
            yield tables.MEASURES[measure][0] + f": {arm}" * (len(arms) > 1), figures


def render_study(results: StudyResults, trim: float = 0.0, reference: str | None = None) -> str:
    summary, sections = results.summary(trim=trim, reference=reference), []
    first, is_grid = tables.headline(summary), summary.scenario.nunique() > 1
    for estimand in dict.fromkeys([first, *summary.estimand]):
        rows = summary[summary.estimand == estimand]
        with styled():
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


def survival_figure(backtest: Backtest, cut: str) -> Figure:
    strategies = backtest.curves.strategy.unique().tolist()
    key = [("At the cut", plots.AT_THE_CUT), ("Full follow-up", OBSERVED)]
    fitted = set(backtest.table.structure[backtest.table.cut == cut])
    key += [(own, line_style(i)) for i, own in enumerate(backtest.structures) if own in fitted]
    figure, axes = panels(strategies, 2.8, key, sharey=True)
    for ax, strategy in zip(axes, strategies, strict=True):
        plots.plot_backtest_survival(backtest, strategy, cut, ax)
        ax.label_outer()
        ax.tick_params(labelbottom=True)
    return figure


def totals_figure(backtest: Backtest, cut: str, outcome: str) -> Figure:
    strategies = backtest.table.strategy.unique().tolist()
    figure, axes = rows_of(strategies, backtest.structures, 0.22)
    for ax, strategy in zip(axes, strategies, strict=True):
        plots.plot_backtest(backtest, outcome, strategy, cut, ax)
    return figure


def render_backtest(backtest: Backtest) -> str:
    sections = []
    for cut, rows in backtest.table.groupby("cut", sort=False):
        outcome = "qalys" if rows.observed.notna().all() else "life_years"
        with styled():
            figures = survival_figure(backtest, cut), totals_figure(backtest, cut, outcome)
            sections.append((cut, *map(embedded, figures), tables.predictions(rows)))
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
