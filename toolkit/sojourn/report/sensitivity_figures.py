"""Figures of one-way and two-way sensitivity analysis."""

import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from sojourn.model.results import Results
from sojourn.model.variants.scenarios import BASE_CASE
from sojourn.report.style import (
    GUIDE,
    look,
    panels,
    priced,
    rows_of,
    shortened,
    strategy_key,
    thousands,
)
from sojourn.report.wording import number

_MOST_INPUTS, _MOST_TICKS = 10, 6


def tornado(results: Results, table: pd.DataFrame, strategy: str) -> Figure:
    """The inputs that move the gain most, each with a line for every structure."""
    is_priced = results.willingness_to_pay is not None
    table = table[table.strategy == strategy]
    table = table.assign(
        gain=table.incremental_net_benefit if is_priced else table.incremental_qalys
    )
    base = table[table.input == BASE_CASE].set_index("structure").gain
    varied = table[table.input != BASE_CASE]
    spans = varied.groupby(["input", "structure"], sort=False).gain.agg(["min", "max"])
    widths = (spans["max"] - spans["min"]).groupby("input", sort=False).mean()
    widths = widths[widths >= 1e-3 * widths.max()]
    inputs = list(widths.sort_values(ascending=False, kind="stable").index[:_MOST_INPUTS])
    values = [varied.value[varied.input == name] for name in inputs]
    labels = [
        f"{shortened(name)}\n{number(own.iloc[0])} to {number(own.iloc[-1])}"
        for name, own in zip(inputs, values, strict=True)
    ]
    key = [(name, {"color": look(results, name)["color"], "linewidth": 3}) for name in base.index]
    figure, (ax,) = rows_of([""], labels, 0.36 + 0.03 * len(base), key)
    for k, (structure, style) in enumerate(key):
        for row, name in enumerate(inputs):
            if (name, structure) in spans.index:
                y = row + 0.75 * ((k + 0.5) / len(base) - 0.5)
                ax.plot(spans.loc[name, structure], [y, y], solid_capstyle="butt", **style)
                ax.plot(base[structure], y, "|", color="black", markersize=4)
    ax.axvline(0, **GUIDE)
    ax.grid(axis="y", visible=False)
    ax.set_xlabel(priced(results, "Net benefit gained") if is_priced else "QALYs gained")
    thousands(ax.xaxis)
    return figure


def two_way(results: Results, table: pd.DataFrame) -> Figure:
    """The best strategy at each pair of values."""
    colours, best = strategy_key(results), table[table.best]
    structures = list(table.structure.unique())
    across, up = (list(table[name].unique()) for name in ("value_1", "value_2"))
    figure, axes = panels(
        structures, 1.4, list(colours.items()), left=1.15, sharex=True, sharey=True
    )
    palette = ListedColormap([style["color"] for style in colours.values()])
    for ax, structure in zip(axes, structures, strict=True):
        own = best[best.structure == structure].drop_duplicates(["value_1", "value_2"])
        own = own.assign(place=own.strategy.map(results.strategies.index))
        cells = own.pivot(index="value_2", columns="value_1", values="place").reindex(
            index=up, columns=across
        )
        ax.pcolormesh(
            cells,
            cmap=palette,
            vmin=-0.5,
            vmax=len(colours) - 0.5,
            edgecolors="white",
            linewidth=0.3,
        )
        for axis, values in ((ax.xaxis, across), (ax.yaxis, up)):
            places = range(0, len(values), -(-len(values) // _MOST_TICKS))
            axis.set_ticks([i + 0.5 for i in places], [number(values[i]) for i in places])
        ax.grid(visible=False)
        ax.set_xlabel(shortened(table.input_1.iloc[0]))
    figure.supylabel(shortened(table.input_2.iloc[0]), fontsize="medium")
    return figure
