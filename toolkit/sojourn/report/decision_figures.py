"""Figures of the comparison and the decision."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sojourn.arrays import Array
from sojourn.decision import acceptability, evpi
from sojourn.model.results import Results
from sojourn.model.summary import headline
from sojourn.report.model_tables import has_costs
from sojourn.report.style import (
    GUIDE,
    against_threshold,
    look,
    panels,
    priced,
    rows_of,
    thousands,
    threshold_range,
)

_MOST_POINTS = 1000


def _key(results: Results) -> list[tuple[str, dict[str, Any]]]:
    return [(name, look(results, name)) for name in results]


def _increments(results: Results, structure: str, strategy: str) -> tuple[Array, Array]:
    """By draw, the strategy's QALYs and costs less the comparator's."""
    data, i = results[structure], results.strategies.index(strategy)
    _, qalys, costs = headline(data)
    return qalys[i] - qalys[0], costs[i] - costs[0]


def comparison(results: Results, strategy: str) -> Figure:
    price = results.willingness_to_pay
    titles = ["QALYs gained", priced(results, "Extra cost")]
    titles += [] if price is None else [priced(results, "Net benefit gained")]
    titles = titles if has_costs(results) else titles[:1]
    figure, axes = rows_of(titles, list(results), 0.28)
    for row, structure in enumerate(results):
        qalys, costs = _increments(results, structure, strategy)
        colour = look(results, structure)["color"]
        for ax, values in zip(axes, (qalys, costs, (price or 0) * qalys - costs), strict=False):
            ax.plot(np.quantile(values, [0.025, 0.975]), [row, row], color=colour, linewidth=2)
            ax.plot(values.mean(), row, "o", color=colour, markersize=7)
    for ax in axes:
        ax.axvline(0, **GUIDE)
        thousands(ax.xaxis)
    return figure


def plane(results: Results) -> Figure:
    comparator, *others = results.strategies
    dots = [(name, {**style, "linestyle": "", "marker": "o"}) for name, style in _key(results)]
    figure, axes = panels(
        [f"{s} against {comparator}" for s in others],
        3.2,
        dots,
        left=1.15,
        sharex=True,
        sharey=True,
    )
    for ax, strategy in zip(axes, others, strict=True):
        for structure in results:
            qalys, costs = _increments(results, structure, strategy)
            colour = look(results, structure)["color"]
            shown = slice(_MOST_POINTS)
            ax.plot(
                qalys[shown],
                costs[shown],
                ".",
                color=colour,
                alpha=0.25,
                ms=3.5,
                mew=0,
                rasterized=True,
            )
            ax.plot(
                qalys.mean(), costs.mean(), "o", color=colour, mec="black", mew=0.8, ms=7, zorder=5
            )
        ax.axhline(0, **GUIDE)
        ax.axvline(0, **GUIDE)
        if results.willingness_to_pay is not None:
            ax.axline((0, 0), slope=results.willingness_to_pay, linestyle="--", **GUIDE)
        ax.set_xlabel("Difference in QALYs")
        thousands(ax.yaxis)
    axes[0].set_ylabel(priced(results, "Difference in cost"))
    return figure


def acceptability_curves(results: Results) -> Figure:
    thresholds = threshold_range(results)
    figure, axes = panels(results.strategies, 2.2, _key(results), sharey=True)
    for structure in results:
        table, style = (
            acceptability(results.outcomes(structure), thresholds),
            look(results, structure),
        )
        for ax, strategy in zip(axes, results.strategies, strict=True):
            own = table[table.strategy == strategy]
            ax.plot(thresholds, own.probability_best, linewidth=1.1, **style)
            frontier = own.probability_best.where(own.on_frontier)
            ax.plot(thresholds, frontier, linewidth=5, alpha=0.25, color=style["color"])
    axes[0].set(ylim=(-0.02, 1.02), ylabel="Probability of being best")
    against_threshold(results, axes, thresholds[-1])
    return figure


def perfect_information(results: Results) -> Figure:
    thresholds = threshold_range(results)
    figure, axes = panels([""], 2.4, _key(results), left=1.15)
    for structure in results:
        values = evpi(results.outcomes(structure), thresholds).evpi
        axes[0].plot(thresholds, values, **look(results, structure))
    axes[0].set_ylabel(priced(results, "EVPI per patient"))
    axes[0].set_ylim(bottom=0)
    thousands(axes[0].yaxis)
    against_threshold(results, axes, thresholds[-1])
    return figure
