"""Figures of the comparison and the decision."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sojourn.arrays import Array
from sojourn.decision import acceptability, evpi
from sojourn.model.results import Results
from sojourn.report.style import LETTER, look, panels, shortened, thousands

_MOST_POINTS = 1000
_GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8}


def _in(results: Results, label: str) -> str:
    return f"{label} ({results.currency})" if results.currency else label


def _key(results: Results) -> list[tuple[str, dict[str, Any]]]:
    return [(name, look(results, name)) for name in results]


def _increments(results: Results, structure: str, strategy: str) -> tuple[Array, Array]:
    """By draw, the strategy's QALYs and costs less the comparator's."""
    data, i = results[structure], results.strategies.index(strategy)
    qalys, costs = data.qalys.values.sum(axis=-1), data.costs.values.sum(axis=-1)
    return qalys[i] - qalys[0], costs[i] - costs[0]


def _thresholds(results: Results) -> Array:
    """Up to three times the willingness to pay, or far enough to show the ICERs."""
    top = 3 * (results.willingness_to_pay or 0) or 2 * results.summary().icer.max()
    return np.linspace(0, top if top > 0 else 100_000, 121)


def comparison(results: Results, strategy: str) -> Figure:
    price = results.willingness_to_pay
    titles = ["QALYs gained", _in(results, "Extra cost")]
    titles += [] if price is None else [_in(results, "Net benefit gained")]
    height, left = 0.28 * len(results), 0.4 + LETTER * max(len(shortened(n)) for n in results)
    figure, axes = panels(titles, height, left=left, sharey=True)
    for row, structure in enumerate(results):
        qalys, costs = _increments(results, structure, strategy)
        colour = look(results, structure)["color"]
        for ax, values in zip(axes, (qalys, costs, (price or 0) * qalys - costs), strict=False):
            ax.plot(np.quantile(values, [0.025, 0.975]), [row, row], color=colour, linewidth=2)
            ax.plot(values.mean(), row, "o", color=colour, markersize=7)
    for ax in axes:
        ax.axvline(0, **_GUIDE)
        thousands(ax.xaxis)
    axes[0].set_yticks(range(len(results)), [shortened(name) for name in results])
    axes[0].set_ylim(len(results) - 0.4, -0.6)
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
        ax.axhline(0, **_GUIDE)
        ax.axvline(0, **_GUIDE)
        if results.willingness_to_pay is not None:
            ax.axline((0, 0), slope=results.willingness_to_pay, linestyle="--", **_GUIDE)
        ax.set_xlabel("Difference in QALYs")
        thousands(ax.yaxis)
    axes[0].set_ylabel(_in(results, "Difference in cost"))
    return figure


def _against_threshold(results: Results, axes: list, top: float) -> None:
    for ax in axes:
        ax.set(xlabel=_in(results, "Willingness to pay per QALY"), xlim=(0, top))
        thousands(ax.xaxis)
        if results.willingness_to_pay is not None:
            ax.axvline(results.willingness_to_pay, **_GUIDE)


def acceptability_curves(results: Results) -> Figure:
    thresholds = _thresholds(results)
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
    _against_threshold(results, axes, thresholds[-1])
    return figure


def perfect_information(results: Results) -> Figure:
    thresholds = _thresholds(results)
    figure, axes = panels([""], 2.4, _key(results), left=1.15)
    for structure in results:
        values = evpi(results.outcomes(structure), thresholds).evpi
        axes[0].plot(thresholds, values, **look(results, structure))
    axes[0].set_ylabel(_in(results, "EVPI per patient"))
    axes[0].set_ylim(bottom=0)
    thousands(axes[0].yaxis)
    _against_threshold(results, axes, thresholds[-1])
    return figure
