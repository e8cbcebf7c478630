"""Figures of ranks under an MCDA, and of the balance after matching."""

import numpy as np
from matplotlib.axes import Axes

from sojourn.data.matching import IMBALANCE
from sojourn.report.figures.sensitivity import required
from sojourn.report.figures.style import GUIDE, Style, add_legend, choose, drawing_on, label_rows
from sojourn.results.results import Results

_MARKS: dict[str, Style] = {
    "before": {"marker": "o", "markerfacecolor": "white", "color": "0.2", "linestyle": ""},
    "after": {"marker": "o", "color": "0.2", "linestyle": ""},
}


def plot_ranks(results: Results, structure: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The probability of each rank, under the model's MCDA."""
    table, strategies = results._once("ranks", lambda: results.mcda().ranks), results.strategies
    structure = choose("structure", structure, table.structure.unique().tolist())
    shares = table.probability[table.structure == structure].to_numpy().reshape(len(strategies), -1)
    extent = (0.5, len(strategies) + 0.5, len(strategies) - 0.5, -0.5)
    with drawing_on(ax) as ax:
        ax.imshow(shares, cmap="Greys", vmin=0, vmax=1.15, aspect="auto", extent=extent)
        if len(strategies) <= 10:
            for (row, column), share in np.ndenumerate(shares):
                colour = "white" if share > 0.6 else "black"
                ax.text(column + 1, row, f"{share:.0%}", ha="center", va="center", color=colour)
        label_rows(ax, strategies, 0.32)
        ax.set(xticks=range(1, len(strategies) + 1), xlabel="Rank")
        ax.grid(False)
    return ax


def plot_balance(results: Results, *, ax: Axes | None = None) -> Axes:
    """Each covariate's standardised mean difference, before matching and after."""
    table = required(results.balance, "a `trial` with `match`")
    table = table[table.level == ""]
    with drawing_on(ax) as ax:
        for when, style in _MARKS.items():
            ax.plot(table[f"smd_{when}"].abs(), range(len(table)), clip_on=False, **style)
        label_rows(ax, list(table.covariate))
        ax.axvline(IMBALANCE, linestyle="--", **GUIDE)
        ax.set(xlabel="Absolute standardised mean difference", xlim=(0, None))
        add_legend(ax, {f"{when.capitalize()} matching": style for when, style in _MARKS.items()})
    return ax
