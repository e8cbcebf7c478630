"""The pages of a reconstruction and of a network meta-analysis."""

from functools import partial
from typing import Any

import pandas as pd

from sojourn.data.unlinked import LIMITS
from sojourn.errors import Note
from sojourn.evidence import AdverseEventPosterior, MultiStatePosterior, Posterior, Reconstruction
from sojourn.evidence.polynomials import ENDPOINTS
from sojourn.report import network_tables as tables
from sojourn.report.figures import network as plots
from sojourn.report.figures.panels import picture
from sojourn.report.templating import render_page


def render_reconstruction(reconstruction: Reconstruction) -> str:
    drawings = {
        str(curve.key): partial(plots.plot_reconstruction, reconstruction, i)
        for i, curve in enumerate(reconstruction.curves.curves)
    }
    return render_page(
        "reconstruction",
        title="Patients reconstructed from published curves",
        limits=LIMITS,
        notes=[note for note in reconstruction.notes if note.text != LIMITS],
        summary=tables.reconstruction_table(reconstruction),
        curves=picture(drawings, 1.7),
    )


def _multi_state(posterior: MultiStatePosterior) -> dict[str, Any]:
    ratios, arms = {}, {}
    for transition in tables.affected(posterior):
        plot = partial(plots.plot_hazard_ratio, posterior, transition=transition)
        drawings = {name: partial(plot, name) for name in posterior.treatments[1:]}
        ratios[tables.IN_WORDS[transition]] = picture(drawings)
    curves = {e.upper(): partial(plots.plot_treatment_survival, posterior, e) for e in ENDPOINTS}
    headings = {
        "network": "Each arm, with its study's own hazards",
        "baseline": "The pooled baseline",
    }
    fitted = posterior.fitted()[["part", "study", "treatment"]].drop_duplicates()
    for part, rows in fitted.groupby("part", sort=False):
        drawings = {
            f"{study}, {name}": partial(plots.plot_arm_fit, posterior, study, name, part)
            for _, study, name in rows.itertuples(index=False)
        }
        arms[headings[part]] = picture(drawings, 1.5)
    return {"ratios": ratios, "survival": picture(curves, 2.6), "arms": arms}


def _adverse_events(posterior: AdverseEventPosterior) -> dict[str, Any]:
    events = posterior.probabilities().event.unique()
    drawings = {event: partial(plots.plot_event_probability, posterior, event) for event in events}
    return {"probabilities": picture(drawings)}


def render_network(posterior: Posterior, statistics: pd.DataFrame, doubts: list[Note]) -> str:
    """Render the page of a network meta-analysis.

    `statistics` are the posterior's own, or a comparison of specifications with its `doubts`.
    """
    scale = "Effects are log odds ratios, and baselines are log odds."
    figures: dict[str, Any] = {"network": picture({"": partial(plots.plot_network, posterior)}, 3)}
    if isinstance(posterior, AdverseEventPosterior):
        figures |= _adverse_events(posterior)
    elif isinstance(posterior, MultiStatePosterior):
        figures |= _multi_state(posterior)
        scale = f"Coefficients of the log hazard, with time in {posterior.unit}."
    return render_page(
        "network",
        title=posterior.title,
        record=posterior.record,
        reference=posterior.treatments[0],
        basis=tables.basis(posterior),
        notes=[*doubts, *posterior.notes],
        figures=figures,
        estimates=tables.estimates_table(posterior),
        fit=tables.fit_table(statistics),
        parameters=tables.parameter_table(posterior),
        priors=tables.prior_table(posterior),
        scale=scale,
    )
