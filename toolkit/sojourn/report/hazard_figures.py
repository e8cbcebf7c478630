"""Figures of the trial's hazards, and of the hazard ratios that structures imply."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sojourn.model.results import Results
from sojourn.report.style import GUIDE, logarithmic, look, panels, time_scale

ENDPOINTS = {"pfs": "PFS", "os": "OS", "pps": "Survival after progression"}
_LINES = [("black", "-"), ("#8C6D31", "--"), ("#6A3D9A", "-"), ("0.55", "-."), ("#B2182B", ":")]


def _arms(results: Results, table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    lines = {s: _LINES[i % len(_LINES)] for i, s in enumerate(results.strategies)}
    return {s: {"color": lines[s][0], "linestyle": lines[s][1]} for s in table.strategy.unique()}


def log_cumulative(results: Results, table: pd.DataFrame) -> Figure:
    (unit, scale), arms = time_scale(results), _arms(results, table)
    endpoints = list(table.endpoint.unique())
    figure, axes = panels([ENDPOINTS[e] for e in endpoints], 2.1, list(arms.items()), sharey=True)
    for (endpoint, strategy), own in table.groupby(["endpoint", "strategy"], sort=False):
        ax = axes[endpoints.index(endpoint)]
        ax.step(own.time * scale, own.log_cumulative_hazard, where="post", **arms[strategy])
    for ax in axes:
        ax.set(xscale="log", xlabel=f"{unit.capitalize()}, on a log scale")
        logarithmic(ax.xaxis, (1,))
    axes[0].set_ylabel("Log cumulative hazard")
    return figure


def smoothed(results: Results, table: pd.DataFrame) -> Figure:
    (unit, scale), arms = time_scale(results), _arms(results, table)
    endpoints = list(table.endpoint.unique())
    figure, axes = panels([ENDPOINTS[e] for e in endpoints], 2.1, list(arms.items()))
    for (endpoint, strategy), own in table.groupby(["endpoint", "strategy"], sort=False):
        ax, style = axes[endpoints.index(endpoint)], arms[strategy]
        limits = (own[end] / scale for end in ("lower", "upper"))
        ax.fill_between(own.time * scale, *limits, color=style["color"], alpha=0.08, linewidth=0)
        ax.plot(own.time * scale, own.hazard / scale, **style)
    for ax in axes:
        ax.set(xlabel=unit.capitalize(), xlim=(0, None), ylim=(0, None))
    axes[0].set_ylabel(f"Hazard, per {unit[:-1]}")
    return figure


def implied_ratios(results: Results, table: pd.DataFrame) -> Figure:
    """`table` is one endpoint's."""
    (unit, scale), strategies = time_scale(results), list(table.strategy.unique())
    key = [(name, look(results, name)) for name in table.structure.unique()]
    titles = [f"{s} against {results.strategies[0]}" for s in strategies]
    figure, axes = panels(titles, 2.1, key, sharex=True, sharey=True)
    for (structure, strategy), own in table.groupby(["structure", "strategy"], sort=False):
        ratios = own["median"].clip(1e-3, 1e3)
        axes[strategies.index(strategy)].plot(own.time * scale, ratios, **look(results, structure))
    follow_up = next(iter(results.values())).attrs.get("follow_up")
    low, high = np.clip(
        [table["median"].min() / 1.2, table["median"].max() * 1.2], [0.05, 2], [0.5, 20]
    )
    for ax in axes:
        ax.axhline(1, **GUIDE)
        if follow_up is not None and follow_up < table.time.max():
            ax.axvline(follow_up * scale, linestyle=":", **GUIDE)
        ax.set(xlabel=unit.capitalize(), xlim=(0, None), yscale="log", ylim=(low, high))
        logarithmic(ax.yaxis, (1, 2, 5))
    axes[0].set_ylabel("Hazard ratio")
    return figure
