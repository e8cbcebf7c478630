"""The pages of a reconstruction and of a network meta-analysis."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn.data.unlinked import LIMITS
from sojourn.errors import Note
from sojourn.evidence import AdverseEventPosterior, MultiStatePosterior, Posterior, Reconstruction
from sojourn.evidence.polynomials import ENDPOINTS
from sojourn.report import network_figures as plots
from sojourn.report import network_tables as tables
from sojourn.report.style import OBSERVED, WIDTH, embedded, line_style, panels, rows_of, styled
from sojourn.report.templating import environment

Key = Sequence[tuple[str, dict[str, Any]]]


def _grid(drawings: Mapping[str, Callable[..., Axes]], key: Key = (), height: float = 1.7) -> str:
    figure, axes = panels(list(drawings), height, key, sharey=True)
    for ax, draw in zip(axes, drawings.values(), strict=True):
        draw(ax=ax)
        if not ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            ax.set_ylabel("")
    return embedded(figure)


def render_reconstruction(reconstruction: Reconstruction) -> str:
    drawings = [
        (str(curve.key), partial(plots.plot_reconstruction, reconstruction, i))
        for i, curve in enumerate(reconstruction.curves.curves)
    ]
    key = [("Digitised", plots.DIGITISED), ("Reconstructed", OBSERVED)]
    with styled():
        figures = [_grid(dict(drawings[i : i + 12]), key) for i in range(0, len(drawings), 12)]
    return (
        environment()
        .get_template("reconstruction.html.jinja")
        .render(
            title="Patients reconstructed from published curves",
            limits=LIMITS,
            notes=[note for note in reconstruction.notes if note.text != LIMITS],
            summary=tables.reconstruction_table(reconstruction),
            figures=figures,
        )
    )


def _multi_state(posterior: MultiStatePosterior) -> dict[str, Any]:
    ratios = {
        tables.IN_WORDS[transition]: _grid(
            {
                name: partial(plots.plot_hazard_ratio, posterior, name, transition)
                for name in posterior.treatments[1:]
            }
        )
        for transition in tables.affected(posterior)
    }
    curves = {e.upper(): partial(plots.plot_treatment_survival, posterior, e) for e in ENDPOINTS}
    lines = [(name, line_style(i)) for i, name in enumerate(posterior.treatments)]
    key = [("Published", OBSERVED), *((f"Fitted {e.upper()}", plots.FITTED[e]) for e in ENDPOINTS)]
    headings = {
        "network": "Each arm, with its study's own hazards",
        "baseline": "The pooled baseline",
    }
    each = posterior.fitted()[["part", "study", "treatment"]].drop_duplicates()
    arms = {
        headings[part]: _grid(
            {
                f"{study}, {name}": partial(plots.plot_arm_fit, posterior, study, name, part)
                for _, study, name in own.itertuples(index=False)
            },
            key,
            1.5,
        )
        for part, own in each.groupby("part", sort=False)
    }
    return {"ratios": ratios, "survival": _grid(curves, lines, 2.6), "arms": arms}


def _adverse_events(posterior: AdverseEventPosterior) -> dict[str, Any]:
    events = list(posterior.probabilities().event.unique())
    figure, axes = rows_of(events, posterior.treatments, 0.2)
    for ax, event in zip(axes, events, strict=True):
        plots.plot_event_probability(posterior, event, ax)
    return {"probabilities": embedded(figure)}


def render_network(posterior: Posterior, statistics: pd.DataFrame, doubts: list[Note]) -> str:
    """`statistics` are the posterior's own, or a comparison of specifications with its `doubts`."""
    scale = "Effects are log odds ratios, and baselines are log odds."
    with styled():
        figure = Figure(figsize=(WIDTH, 3.4))
        plots.plot_network(posterior, figure.add_axes((0.1, 0, 0.8, 1)))
        figures = {"network": embedded(figure)}
        if isinstance(posterior, AdverseEventPosterior):
            figures |= _adverse_events(posterior)
        elif isinstance(posterior, MultiStatePosterior):
            figures |= _multi_state(posterior)
            scale = f"Coefficients of the log hazard, with time in {posterior.unit}."
    return (
        environment()
        .get_template("network.html.jinja")
        .render(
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
    )
