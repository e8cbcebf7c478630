"""Figures of ranks under an MCDA, and of the balance after matching."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from sojourn.data.matching import IMBALANCE
from sojourn.report.style import GUIDE, rows_of


def ranks(table: pd.DataFrame) -> Figure:
    structures, strategies = (list(table[name].unique()) for name in ("structure", "strategy"))
    figure, axes = rows_of(structures, strategies, 0.32)
    for ax, structure in zip(axes, structures, strict=True):
        shares = table.probability[table.structure == structure].to_numpy()
        shares = shares.reshape(len(strategies), -1)
        extent = (0.5, len(strategies) + 0.5, len(strategies) - 0.5, -0.5)
        ax.imshow(shares, cmap="Greys", vmin=0, vmax=1.15, aspect="auto", extent=extent)
        for row, own in enumerate(shares if len(strategies) <= 10 else ()):
            for rank, share in enumerate(own, 1):
                colour = "white" if share > 0.6 else "black"
                ax.text(rank, row, f"{share:.0%}", ha="center", va="center", color=colour)
        ax.set(xticks=range(1, len(strategies) + 1), xlabel="Rank")
        ax.grid(False)
    return figure


def balance(table: pd.DataFrame) -> Figure:
    table = table[table.level == ""]
    marks: dict[str, dict[str, Any]] = {
        "before": {"marker": "o", "mfc": "white", "color": "0.2", "linestyle": ""},
        "after": {"marker": "o", "color": "0.2", "linestyle": ""},
    }
    key = [(f"{when.capitalize()} matching", style) for when, style in marks.items()]
    figure, (ax,) = rows_of([""], list(table.covariate), 0.26, key)
    for when, style in marks.items():
        ax.plot(table[f"smd_{when}"].abs(), range(len(table)), clip_on=False, **style)
    ax.axvline(IMBALANCE, linestyle="--", **GUIDE)
    ax.set(xlabel="Absolute standardised mean difference", xlim=(0, None))
    return figure
