"""Figures of curves and traces."""

from typing import Any

from matplotlib.figure import Figure

from sojourn.model.results import Results
from sojourn.report.style import OBSERVED, legend, look, panels, time_scale

_MODEL: dict[str, Any] = {"color": "#6A3D9A", "linewidth": 1.8}


def fitted_curve(results: Results, curve: str) -> Figure:
    unit, scale = time_scale(results)
    table = results.curves.query("curve == @curve")
    figure, axes = panels(results.strategies, 2.3, sharex=True, sharey=True)
    for ax, strategy in zip(axes, results.strategies, strict=True):
        own = table[table.strategy == strategy]
        model, observed = own[own.source == "model"], own[own.source == "observed"]
        ax.plot(model.time * scale, model.survival, **_MODEL)
        ax.step(observed.time * scale, observed.survival, where="post", **OBSERVED)
        ax.set_xlabel(unit.capitalize())
    end = min(2 * table.time[table.source == "observed"].max(), table.time.max()) * scale
    axes[0].set(xlim=(0, end), ylim=(0, 1.02), ylabel="Share without the event")
    legend(figure, [("Kaplan\u2013Meier", OBSERVED), ("Model", _MODEL)])
    return figure


def trace(results: Results, state: str) -> Figure:
    unit, scale = time_scale(results)
    holders = [name for name in results if state in results[name].state.values]
    figure, axes = panels(results.strategies, 2.4, sharex=True, sharey=True)
    entries = [(name, look(results, name)) for name in holders]
    for name in holders:
        mean = results[name].trace.sel(state=state).mean("draw", skipna=False)
        for ax, shares in zip(axes, mean, strict=True):
            ax.plot(mean.time * scale, shares, **look(results, name))
            ax.set(xlabel=unit.capitalize(), xlim=(0, float(mean.time[-1]) * scale))
    observed = results.observed
    states = list(dict.fromkeys(observed.state))
    # The trial's states stand for a structure's by their order, where there are as many.
    alike = [own for name in holders if len(own := list(results[name].state.values)) == len(states)]
    if alike:
        same = state if state in states else states[alike[0].index(state)]
        observed = observed[observed.state == same]
        for ax, strategy in zip(axes, results.strategies, strict=True):
            rows = observed[observed.strategy == strategy]
            ax.step(rows.time * scale, rows.probability, where="post", **OBSERVED)
        entries.append(("Trial", OBSERVED))
    axes[0].set_ylim(bottom=0)
    axes[0].set_ylabel("Share of the cohort")
    legend(figure, entries)
    return figure
