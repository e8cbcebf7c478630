"""Figures of the comparison and the decision. Each draws on one Axes."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sojourn._utils.arrays import Array
from sojourn.decision import acceptability, evpi
from sojourn.errors import InputError
from sojourn.report.figures.style import (
    GUIDE,
    against_threshold,
    choice,
    drawing,
    key,
    looks,
    priced,
    rows,
    thousands,
    threshold_range,
)
from sojourn.report.verdict import leader
from sojourn.results.results import Results
from sojourn.results.summary import headline

_MAX_POINTS = 1000
GAINS = {"qalys": "QALYs gained", "cost": "Extra cost", "net_benefit": "Net benefit gained"}


def challenger(results: Results, strategy: str | None) -> str:
    """By default the one that gains most on the comparator."""
    if strategy is None and len(results.strategies) > 1:
        return leader(results, results.summary())
    return choice("strategy beside the comparator", strategy, results.strategies[1:])


def gain_label(results: Results, outcome: str) -> str:
    return GAINS[outcome] if outcome == "qalys" else priced(results, GAINS[outcome])


def _increments(results: Results, structure: str, strategy: str) -> tuple[Array, Array]:
    """By draw, the strategy's QALYs and costs less the comparator's."""
    data, i = results[structure], results.strategies.index(strategy)
    _, qalys, costs = headline(data)
    return qalys[i] - qalys[0], costs[i] - costs[0]


def plot_increments(
    results: Results, strategy: str | None = None, outcome: str = "qalys", *, ax: Axes | None = None
) -> Axes:
    """The gain on the comparator in each structure: in `qalys`, `cost` or `net_benefit`."""
    strategy, outcome = challenger(results, strategy), choice("outcome", outcome, list(GAINS))
    if (price := results.willingness_to_pay) is None and outcome == "net_benefit":
        raise InputError("Net benefit needs the model's `willingness_to_pay`. Add it.")
    with drawing(ax) as ax:
        for row, (structure, style) in enumerate(looks(results).items()):
            qalys, costs = _increments(results, structure, strategy)
            values = (qalys, costs, (price or 0) * qalys - costs)[list(GAINS).index(outcome)]
            ax.plot(np.quantile(values, [0.025, 0.975]), [row, row], color=style["color"], lw=2)
            ax.plot(values.mean(), row, "o", color=style["color"], markersize=7)
        rows(ax, list(results))
        ax.axvline(0, **GUIDE)
        ax.set_xlabel(gain_label(results, outcome))
        thousands(ax.xaxis)
    return ax


def plot_plane(results: Results, strategy: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The cost-effectiveness plane: the first 1,000 draws, and each structure's mean."""
    strategy, shown = challenger(results, strategy), slice(_MAX_POINTS)
    faint: dict[str, Any] = {"ms": 4.5, "mew": 0, "rasterized": True}
    faint["alpha"] = 0.25 if results.draws > 300 else 0.5
    with drawing(ax) as ax:
        for structure, style in looks(results).items():
            (qalys, costs), colour = _increments(results, structure, strategy), style["color"]
            if results.draws > 1:
                ax.plot(qalys[shown], costs[shown], ".", color=colour, **faint)
            ax.plot(qalys.mean(), costs.mean(), "o", color=colour, mec="k", mew=0.8, ms=7, zorder=5)
        ax.axhline(0, **GUIDE)
        ax.axvline(0, **GUIDE)
        if results.willingness_to_pay is not None:
            ax.axline((0, 0), slope=results.willingness_to_pay, linestyle="--", **GUIDE)
        ax.set(xlabel=gain_label(results, "qalys"), ylabel=gain_label(results, "cost"))
        thousands(ax.yaxis)
        key(ax, {n: s | {"linestyle": "", "marker": "o"} for n, s in looks(results).items()})
    return ax


def plot_acceptability(
    results: Results, strategy: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """A strategy's chance of being best. A line is shaded where it is also best on average."""
    is_given = strategy is not None or len(results.strategies) < 2
    strategy = (
        choice("strategy", strategy, results.strategies) if is_given else challenger(results, None)
    )
    thresholds = threshold_range(results)
    with drawing(ax) as ax:
        for structure, style in looks(results).items():
            make = partial(acceptability, results.outcomes(structure), thresholds)
            table = results._once(("acceptability", structure), make)
            own = table[table.strategy == strategy]
            ax.plot(thresholds, own.probability_best, linewidth=1.1, **style)
            frontier = own.probability_best.where(own.on_frontier)
            ax.plot(thresholds, frontier, linewidth=5, alpha=0.25, color=style["color"])
        ax.set(ylim=(-0.02, 1.02), ylabel="Probability of being best")
        against_threshold(results, ax, thresholds[-1])
        key(ax, looks(results))
    return ax


def plot_evpi(results: Results, *, ax: Axes | None = None) -> Axes:
    """The expected value of perfect information within each structure."""
    thresholds = threshold_range(results)
    with drawing(ax) as ax:
        for structure, style in looks(results).items():
            ax.plot(thresholds, evpi(results.outcomes(structure), thresholds).evpi, **style)
        ax.set(ylabel=priced(results, "EVPI per patient"), ylim=(0, None))
        thousands(ax.yaxis)
        against_threshold(results, ax, thresholds[-1])
        key(ax, looks(results))
    return ax
