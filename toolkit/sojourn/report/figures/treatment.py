"""Figures of ranks under an MCDA, and of the balance after matching."""

from matplotlib.axes import Axes

from sojourn.data.matching import IMBALANCE
from sojourn.report.figures.sensitivity import asked_for
from sojourn.report.figures.style import GUIDE, Style, choice, drawing, key, rows
from sojourn.results.results import Results

_MARKS: dict[str, Style] = {
    "before": {"marker": "o", "markerfacecolor": "white", "color": "0.2", "linestyle": ""},
    "after": {"marker": "o", "color": "0.2", "linestyle": ""},
}


def plot_ranks(results: Results, structure: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The probability of each rank, under the model's MCDA."""
    table, strategies = results._once("ranks", lambda: results.mcda().ranks), results.strategies
    structure = choice("structure", structure, table.structure.unique().tolist())
    shares = table.probability[table.structure == structure].to_numpy().reshape(len(strategies), -1)
    extent = (0.5, len(strategies) + 0.5, len(strategies) - 0.5, -0.5)
    with drawing(ax) as ax:
        ax.imshow(shares, cmap="Greys", vmin=0, vmax=1.15, aspect="auto", extent=extent)
        for row, own in enumerate(shares if len(strategies) <= 10 else ()):
            for rank, share in enumerate(own, 1):
                colour = "white" if share > 0.6 else "black"
                ax.text(rank, row, f"{share:.0%}", ha="center", va="center", color=colour)
        rows(ax, strategies, 0.32)
        ax.set(xticks=range(1, len(strategies) + 1), xlabel="Rank")
        ax.grid(False)
    return ax


def plot_balance(results: Results, *, ax: Axes | None = None) -> Axes:
    """Each covariate's standardised mean difference, before matching and after."""
    table = asked_for(results.balance, "a `trial` with `match`")
    table = table[table.level == ""]
    with drawing(ax) as ax:
        for when, style in _MARKS.items():
            ax.plot(table[f"smd_{when}"].abs(), range(len(table)), clip_on=False, **style)
        rows(ax, list(table.covariate))
        ax.axvline(IMBALANCE, linestyle="--", **GUIDE)
        ax.set(xlabel="Absolute standardised mean difference", xlim=(0, None))
        key(ax, {f"{when.capitalize()} matching": style for when, style in _MARKS.items()})
    return ax
