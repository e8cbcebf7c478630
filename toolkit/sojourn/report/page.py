"""The report: one HTML page that needs nothing else."""

from functools import partial
from typing import Any

from sojourn.model.outcomes import all_states
from sojourn.model.results import Results
from sojourn.report import (
    decision_figures,
    model_tables,
    sections,
    survival_figures,
    templating,
    wording,
)
from sojourn.report.style import embedded, look, styled, time_scale
from sojourn.report.verdict import verdict


def _figures(results: Results) -> dict[str, Any]:
    states = all_states(results.values())
    others = results.strategies[1:]
    figures: dict[str, Any] = {
        "comparison": {s: embedded(decision_figures.comparison(results, s)) for s in others},
        "traces": {s: embedded(survival_figures.trace(results, s)) for s in states},
        "fits": {
            c: embedded(survival_figures.fitted_curve(results, c))
            for c in results.curves.curve.unique()
        },
    }
    others = others * model_tables.has_costs(results)
    if others:
        figures["plane"] = embedded(decision_figures.plane(results))
    if others and results.draws > 1:
        figures["acceptability"] = embedded(decision_figures.acceptability_curves(results))
        figures["evpi"] = embedded(decision_figures.perfect_information(results))
    return figures


def _fit_tables(results: Results) -> dict[str, Any]:
    """For each curve, its candidates' AIC and BIC in each arm, and the chosen estimates."""
    tables, estimates = {}, results.estimates
    for curve in dict.fromkeys([*results.fits.curve, *estimates.curve]):
        fits = results.fits.query("curve == @curve")
        by_family = fits.groupby("family", sort=False)
        order = (
            by_family.aic.agg(lambda aic: aic.sum(skipna=False)).sort_values(kind="stable").index
        )
        tables[curve] = {
            "arms": list(fits.arm.unique()),
            "families": {
                f: {row.arm: row for row in by_family.get_group(f).itertuples()} for f in order
            },
            "estimates": list(estimates[estimates.curve == curve].itertuples()),
        }
    return tables


def render(results: Results) -> str:
    environment = templating.environment()
    for function in (wording.money, wording.icer, wording.against_comparator):
        environment.filters[function.__name__] = partial(function, currency=results.currency)
    environment.filters |= {"number": wording.number, "percent": wording.percent}
    summary, (unit, scale) = results.summary(), time_scale(results)
    with styled():
        figures = _figures(results)
        parts = {
            "structural": sections.structural(results, summary),
            "partial_values": sections.partial_values(results),
            "sensitivity": sections.sensitivity(results),
            "treatments": sections.treatments(results),
            "evidence": sections.evidence(results),
        }
    return environment.get_template("report.html.jinja").render(
        results=results,
        horizon=f"{float(next(iter(results.values())).time[-1]) * scale:.4g} {unit}",
        basis=wording.basis(results),
        verdict=list(verdict(results, summary)),
        rows={
            name: [row for _, row in own.iterrows()]
            for name, own in summary.groupby("structure", sort=False)
        },
        categories=[column for column in summary if column.startswith("cost:")],
        colours={name: look(results, name)["color"] for name in results},
        by_state=model_tables.states(results),
        figures=figures,
        fits=_fit_tables(results),
        unit=next(iter(results.values())).time.unit,
        **parts,
    )
