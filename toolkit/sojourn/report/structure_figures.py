"""Figures of where structures differ, and of what that does to the decision."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from sojourn.decision import Comparison
from sojourn.decision.comparison import ALL_CHOICES, EVERYTHING, PARAMETERS
from sojourn.model.differences import TOTAL
from sojourn.model.results import Results
from sojourn.report.style import (
    GUIDE,
    against_threshold,
    look,
    panels,
    priced,
    rows_of,
    strategy_key,
    thousands,
    threshold_range,
)

_PERIODS: dict[str, dict[str, Any]] = {
    "trial": {"marker": "s", "markerfacecolor": "white"},
    "extrapolated": {"marker": "o"},
    TOTAL: {"marker": "o"},
}
_SOURCES: dict[str, dict[str, Any]] = {
    ALL_CHOICES: {"color": "black", "linestyle": ":"},
    PARAMETERS: {"color": "0.5", "linestyle": "--"},
    EVERYTHING: {"color": "black"},
}
_MOST_STATES = 5


def differences(results: Results, table: pd.DataFrame, label: str) -> Figure:
    """`table` is one strategy's and one outcome's rows of a summary of differences."""
    parts, structures = list(table.part.unique()), list(table.structure.unique())
    parts = parts if 1 < len(parts) - 1 <= _MOST_STATES else [TOTAL]
    periods = [name for name in table.period.unique() if name != TOTAL] or [TOTAL]
    names = {"trial": "Within follow-up", "extrapolated": "Extrapolated"}
    key = [(names[p], {**_PERIODS[p], "color": "0.3"}) for p in periods if p in names]
    titles = ["All states" if part == TOTAL else part for part in parts]
    figure, axes = rows_of(titles, structures, 0.2 + 0.07 * len(periods), key, sharex=True)
    for ax, part in zip(axes, parts, strict=True):
        for row in table[(table.part == part) & table.period.isin(periods)].itertuples():
            y = structures.index(row.structure) + 0.32 * (
                periods.index(row.period) - (len(periods) - 1) / 2
            )
            colour = look(results, row.structure)["color"]
            ax.plot([row.lower, row.upper], [y, y], color=colour, linewidth=1.5)
            ax.plot(row.mean, y, color=colour, markersize=5, **_PERIODS[row.period])
        ax.axvline(0, **GUIDE)
        ax.set_xlabel(label)
        thousands(ax.xaxis)
    return figure


def variance(shares: pd.DataFrame) -> Figure:
    strategies, sources = list(shares.strategy.unique()), list(shares.source.unique())
    figure, axes = rows_of(strategies, sources, 0.3, sharex=True)
    for ax, strategy in zip(axes, strategies, strict=True):
        own = shares.share[shares.strategy == strategy]
        bars = ax.barh(range(len(sources)), own, height=0.6, color="#4A5A70")
        ax.bar_label(bars, [f"{share:.1%}" for share in own], padding=3)
        ax.set(xlim=(0, 1.15), xticks=[0, 0.5, 1], xlabel="Share of the variance")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.grid(axis="y", visible=False)
    return figure


def regions(results: Results) -> Figure:
    """The best strategy in each structure, as willingness to pay rises."""
    top, names = threshold_range(results)[-1], list(results)
    colours = strategy_key(results)
    figure, (ax,) = rows_of([""], names, 0.26, list(colours.items()))
    for row, name in enumerate(names):
        table = Comparison(results.outcomes(name).assign(structure=name)).regions()
        for own in table[table.lower < top].itertuples():
            width = min(own.upper, top) - own.lower
            ax.barh(row, width, 0.8, own.lower, color=colours[own.strategy]["color"], linewidth=0)
    ax.grid(visible=False)
    against_threshold(results, [ax], top)
    return figure


def information(results: Results, comparison: Comparison) -> Figure:
    thresholds = threshold_range(results)
    table = comparison.value_of_information(thresholds)
    sources = [
        s for s in table.source.unique() if results.draws > 1 or s not in (PARAMETERS, EVERYTHING)
    ]
    colours = cycle(("#6A3D9A", "#1B9E9E", "#B2182B", "#A6761D"))
    styles: dict[str, dict[str, Any]] = {
        s: _SOURCES.get(s) or {"color": next(colours)} for s in sources
    }
    figure, (ax,) = panels([""], 2.4, list(styles.items()), left=1.15)
    for source, style in styles.items():
        ax.plot(thresholds, table.value[table.source == source], **style)
    ax.set_ylabel(priced(results, "Value per patient"))
    ax.set_ylim(bottom=0)
    thousands(ax.yaxis)
    against_threshold(results, [ax], thresholds[-1])
    return figure


def grid(results: Results) -> Figure:
    """Each cell's mean gain on the comparator, by structure."""
    data, price = results.grid, results.willingness_to_pay
    assert data is not None
    means = (data.qalys if price is None else price * data.qalys - data.cost).mean("draw")
    gains = means.isel(strategy=slice(1, None)) - means.isel(strategy=0, drop=True)
    names = [name for name in results if name in gains.structure]
    figure, axes = rows_of(results.strategies[1:], names, 0.28, sharex=True)
    for i, ax in enumerate(axes):
        for row, name in enumerate(names):
            own = gains.isel(strategy=i).sel(structure=name).values.ravel()
            ax.plot(own, np.full(len(own), row), "o", alpha=0.6, color=look(results, name)["color"])
        ax.axvline(0, **GUIDE)
        ax.set_xlabel("QALYs gained" if price is None else priced(results, "Net benefit gained"))
        thousands(ax.xaxis)
    return figure
