"""Figures of sensitivity analysis and of the grid. Each draws on one Axes."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from sojourn.errors import InputError
from sojourn.report.figures.decision import challenger, gain_label
from sojourn.report.figures.style import (
    GUIDE,
    add_legend,
    choose,
    drawing_on,
    label_rows,
    number_ticks,
    shortened,
    strategy_styles,
    structure_styles,
)
from sojourn.report.wording import number
from sojourn.results.axes import BASE_CASE
from sojourn.results.results import Results

_MAX_INPUTS, _MAX_TICKS = 10, 5


def required(table: Any, keys: str) -> Any:
    """Return a table of results, or say which `keys` the model needs in order to give it."""
    if table is None:
        raise InputError(f"These results have nothing to draw. Give the model {keys}, and run it.")
    return table


def _outcome(results: Results) -> str:
    """Name the outcome that gains are shown in: net benefit, or QALYs if they have no price."""
    return "qalys" if results.willingness_to_pay is None else "net_benefit"


def plot_tornado(results: Results, strategy: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The ten inputs that move the gain most, each with a line for every structure."""
    table, outcome = required(results.one_way, "`sensitivity: {}`"), _outcome(results)
    table = table[table.strategy == challenger(results, strategy)]
    table = table.assign(gain=table[f"incremental_{outcome}"])
    base = table[table.input == BASE_CASE].set_index("structure").gain
    varied = table[table.input != BASE_CASE]
    # An input with one value, as when its other limit is invalid, runs from the base case to that.
    lone = varied[varied.groupby("input").value.transform("nunique") == 1]
    ends = pd.concat([varied, lone.assign(gain=lone.structure.map(base))])
    spans = ends.groupby(["input", "structure"], sort=False).gain.agg(["min", "max"])
    widths = (spans["max"] - spans["min"]).groupby("input", sort=False).mean()
    widths = widths[widths >= 1e-3 * widths.max()]
    inputs = list(widths.sort_values(ascending=False, kind="stable").index[:_MAX_INPUTS])
    values = [varied.value[varied.input == name] for name in inputs]
    labels = [
        f"{name}\n{number(tried.iloc[0]) if tried.nunique() > 1 else 'base case'} to "
        f"{number(tried.iloc[-1])}"
        for name, tried in zip(inputs, values, strict=True)
    ]
    styles = {
        name: {"color": style["color"], "linewidth": 3}
        for name, style in structure_styles(results, base.index).items()
    }
    with drawing_on(ax) as ax:
        for k, (structure, style) in enumerate(styles.items()):
            for row, name in enumerate(inputs):
                if (name, structure) in spans.index:
                    y = row + 0.75 * ((k + 0.5) / len(base) - 0.5)
                    ax.plot(spans.loc[name, structure], [y, y], solid_capstyle="butt", **style)
                    ax.plot(base[structure], y, "|", color="black", markersize=4)
        label_rows(ax, labels, 0.36 + 0.03 * len(base))
        ax.axvline(0, **GUIDE)
        ax.grid(axis="y", visible=False)
        ax.set_xlabel(gain_label(results, outcome))
        number_ticks(ax.xaxis)
        add_legend(ax, styles)
    return ax


def plot_two_way(results: Results, structure: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The best strategy at each pair of values."""
    table = required(results.two_way, "`sensitivity: {two_way: ...}`")
    structure = choose("structure", structure, table.structure.unique().tolist())
    across, up = (list(table[name].unique()) for name in ("value_1", "value_2"))
    best = table[table.best & (table.structure == structure)]
    best = best.drop_duplicates(["value_1", "value_2"])
    best = best.assign(place=best.strategy.map(results.strategies.index))
    cells = best.pivot(index="value_2", columns="value_1", values="place")
    styles = strategy_styles(results)
    palette = ListedColormap([style["color"] for style in styles.values()])
    scale: dict[str, Any] = {"cmap": palette, "vmin": -0.5, "vmax": len(styles) - 0.5}
    with drawing_on(ax) as ax:
        ax.pcolormesh(cells.reindex(index=up, columns=across), edgecolors="w", lw=0.3, **scale)
        for axis, values in ((ax.xaxis, across), (ax.yaxis, up)):
            ticks = range(0, len(values), -(-len(values) // _MAX_TICKS))
            axis.set_ticks([i + 0.5 for i in ticks], [number(values[i]) for i in ticks])
        ax.grid(visible=False)
        ax.set(xlabel=shortened(table.input_1.iloc[0]), ylabel=shortened(table.input_2.iloc[0], 24))
        add_legend(ax, styles)
    return ax


def plot_grid(results: Results, strategy: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each cell's mean gain on the comparator, by structure."""
    grid, price = required(results.grid, "a `grid`"), results.willingness_to_pay
    means = (grid.qalys if price is None else price * grid.qalys - grid.cost).mean("draw")
    gains = means.sel(strategy=challenger(results, strategy)) - means.isel(strategy=0, drop=True)
    styles = structure_styles(results, (name for name in results if name in gains.structure))
    with drawing_on(ax) as ax:
        for row, (name, style) in enumerate(styles.items()):
            cells = gains.sel(structure=name).values.ravel()
            ax.plot(cells, np.full(len(cells), row), "o", alpha=0.6, color=style["color"])
        label_rows(ax, list(styles))
        ax.axvline(0, **GUIDE)
        ax.set_xlabel(gain_label(results, _outcome(results)))
        number_ticks(ax.xaxis)
    return ax
