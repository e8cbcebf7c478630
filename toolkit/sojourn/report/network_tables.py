"""A reconstruction and a posterior as formatted tables, for the terminal and the page alike."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sojourn.errors import count
from sojourn.evidence import AdverseEventPosterior, MultiStatePosterior, Posterior, Reconstruction
from sojourn.evidence.polynomials import TRANSITIONS
from sojourn.report.tables import TextTable, text_table
from sojourn.report.wording import number

_WORDS = ("Progression", "Death before progression", "Death after progression")
IN_WORDS = dict(zip(TRANSITIONS, _WORDS, strict=True))


def _intervals(table: pd.DataFrame, form: Callable[[float], str]) -> list[str]:
    limits = zip(table["median"], table.lower, table.upper, strict=True)
    return [f"{form(median)} ({form(low)}\u2013{form(high)})" for median, low, high in limits]


def _ratio(value: float) -> str:
    if 100 <= value < 1e6:
        return f"{value:,.0f}"
    return f"{value:.2f}" if 0.005 <= value < 100 else f"{value:.1g}"


def reconstruction_table(reconstruction: Reconstruction) -> TextTable:
    numbers = {
        "patients": ("Patients", ","),
        "events": ("Events", ","),
        "median": ("Median", ".4g"),
        "rms_error": ("RMS error", ".3f"),
        "largest_error": ("Largest error", ".3f"),
        "at_risk_error": ("Error at risk", ","),
    }
    labels = {"study": "Study", "treatment": "Treatment", "endpoint": "Endpoint"}
    return text_table(reconstruction.summary(), labels, numbers)


def affected(posterior: MultiStatePosterior) -> list[str]:
    """List the transitions that have treatment effects."""
    labels = posterior.summary().query("variable == 'effect'").label
    transitions = {label.rpartition(", ")[2].partition(".")[0] for label in labels}
    return [name for name in TRANSITIONS if name in transitions]


def _round_times(follow_up: float, unit: str) -> list[float]:
    """Choose three round times, within the stretch where most events fall."""
    marks = np.array([1, 3, 6, 12, 24, 36, 60, 120, 240])
    if unit != "months" or follow_up < 12:
        marks = np.outer(10.0 ** np.arange(-3, 6), [1, 2, 5]).ravel()
    return marks[marks <= follow_up / 2][-3:].tolist()


def estimates_table(posterior: Posterior) -> TextTable:
    """Tabulate hazard ratios at three times, or adverse events' probabilities and odds ratios."""
    if isinstance(posterior, AdverseEventPosterior):
        table, ratios = posterior.probabilities(), posterior.odds_ratios()
        table["probability"] = _intervals(table, lambda share: f"{number(round(100 * share, 2))}%")
        table["mean"] = [f"{number(round(100 * share, 2))}%" for share in table["mean"]]
        ratios["ratio"] = _intervals(ratios, _ratio)
        table = table.merge(ratios[["event", "treatment", "ratio"]], how="left")
        numbers = {
            "probability": ("Probability", ""),
            "mean": ("Mean", ""),
            "ratio": ("Odds ratio", ""),
        }
        return text_table(table, {"event": "Event", "treatment": "Treatment"}, numbers)
    assert isinstance(posterior, MultiStatePosterior)
    times = _round_times(posterior.record["follow_up"], posterior.unit)
    table = posterior.hazard_ratios(times)
    rows = []
    for transition in affected(posterior):
        ratios = table[table.transition == transition]
        for treatment, by_time in ratios.groupby("treatment", sort=False):
            rows.append([IN_WORDS[transition], str(treatment), *_intervals(by_time, _ratio)])
    unit = posterior.unit
    headings = [f"{time:g} {unit.removesuffix('s') if time == 1 else unit}" for time in times]
    return TextTable(["Transition", "Treatment", *headings], rows, 2)


def fit_table(statistics: pd.DataFrame) -> TextTable:
    numbers = {
        "data_points": ("Points", ","),
        "residual_deviance": ("Residual deviance", ",.1f"),
        "effective_parameters": ("pD", ".1f"),
        "dic": ("DIC", ",.1f"),
        "elpd_loo": ("LOO", ",.1f"),
        "gap": ("Behind (SE)", ""),
    }
    if "elpd_difference" in statistics:
        pairs = zip(statistics.elpd_difference, statistics.difference_se, strict=True)
        gaps = [f"{abs(gap):.1f} ({se:.1f})" if se else "" for gap, se in pairs]
        statistics = statistics.assign(gap=gaps)
    return text_table(statistics, {"part": "Data", "specification": "Specification"}, numbers)


def parameter_table(posterior: Posterior) -> TextTable:
    numbers = {
        **{name: (name.capitalize(), ".3f") for name in ("median", "lower", "upper")},
        "r_hat": ("R-hat", ".3f"),
        "ess_bulk": ("Effective draws", ",.0f"),
    }
    table = posterior.summary().query("variable != 'study_baseline'")
    return text_table(table, {"variable": "Variable", "label": "Of"}, numbers)


def prior_table(posterior: Posterior) -> TextTable:
    return text_table(posterior.priors(), {"parameter": "Parameter", "prior": "Prior"}, {})


def basis(posterior: Posterior) -> str:
    """Describe a network's size, its model, and how well the sampler converged."""
    record, summary = posterior.record, posterior.summary()
    sampler, studies = record["sampler"], posterior.counts().study.nunique()
    thinned = f", thinned from {sampler['thin']} times as many" if sampler["thin"] > 1 else ""
    return (
        f"{studies} {'study' if studies == 1 else 'studies'} of "
        f"{count(len(posterior.treatments), 'treatment')}, with "
        f"{record['network'].get('heterogeneity') or 'fixed'} effects and the "
        f"{record['likelihood']} likelihood. {sampler['chains']} chains of "
        f"{count(sampler['draws'], 'draw')}{thinned}, seed {sampler['seed']}: R-hat is at most "
        f"{summary.r_hat.max():.3f}, every parameter has {summary.ess_bulk.min():,.0f} or more "
        f"effective draws, and {sampler['divergent']:.1%} diverged."
    )
