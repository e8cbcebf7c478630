"""Figures of curves and traces."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from sojourn.data.histories import THREE_STATES
from sojourn.model.results import Results
from sojourn.report.style import OBSERVED, look, panels, time_scale

_MODEL: dict[str, Any] = {"color": "#6A3D9A", "linewidth": 1.8}


def fitted_curve(results: Results, curve: str) -> Figure:
    unit, scale = time_scale(results)
    table = results.curves.query("curve == @curve")
    key = [("Kaplan\u2013Meier", OBSERVED), ("Model", _MODEL)]
    figure, axes = panels(results.strategies, 1.8, key, sharex=True, sharey=True)
    for ax, strategy in zip(axes, results.strategies, strict=True):
        own = table[table.strategy == strategy]
        model, observed = own[own.source == "model"], own[own.source == "observed"]
        ax.plot(model.time * scale, model.survival, **_MODEL)
        ax.step(observed.time * scale, observed.survival, where="post", **OBSERVED)
        ax.set_xlabel(unit.capitalize())
    end = min(2 * table.time[table.source == "observed"].max(), table.time.max()) * scale
    axes[0].set(xlim=(0, end), ylim=(0, 1.02), ylabel="Share event-free")
    return figure


def _in_trial(results: Results, state: str, structures: list[str]) -> pd.DataFrame:
    """The trial's states stand for a structure's by their order where there are as many.

    For a structure with three, more are grouped as PFS and OS group them.
    """
    observed = results.observed
    states = list(dict.fromkeys(observed.state))
    for name in structures:
        if len(own := list(results[name].state.values)) == len(states):
            return observed[
                observed.state == (state if state in states else states[own.index(state)])
            ]
    for own in (list(results[name].state.values) for name in structures):
        if len(own) == len(THREE_STATES):
            rows = observed[observed.stage == THREE_STATES[own.index(state)]]
            return rows.groupby(["strategy", "time"], as_index=False).probability.sum()
    return observed.iloc[:0]


def trace(results: Results, state: str) -> Figure:
    unit, scale = time_scale(results)
    holders = [name for name in results if state in results[name].state.values]
    observed = _in_trial(results, state, holders)
    key = [(name, look(results, name)) for name in holders] + [("Trial", OBSERVED)] * bool(
        len(observed)
    )
    figure, axes = panels(results.strategies, 2.1, key, sharex=True, sharey=True)
    for name in holders:
        # Stored results are summed in another order, and must still give the same figure.
        mean = results[name].trace.sel(state=state).mean("draw", skipna=False).round(9)
        for ax, shares in zip(axes, mean, strict=True):
            ax.plot(mean.time * scale, shares, **look(results, name))
            ax.set(xlabel=unit.capitalize(), xlim=(0, float(mean.time[-1]) * scale))
    for ax, strategy in zip(axes, results.strategies, strict=True):
        rows = observed[observed.strategy == strategy]
        ax.step(rows.time * scale, rows.probability, where="post", **OBSERVED)
    axes[0].set_ylim(bottom=0)
    axes[0].set_ylabel("Share of the cohort")
    return figure
