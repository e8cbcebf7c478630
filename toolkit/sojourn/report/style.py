"""The look that all figures share."""

import base64
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sojourn.model.results import Results
from sojourn.units import length

# Okabe and Ito's colours, which colour-blind readers can tell apart; dashes serve in print.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#8C6D31", "#7F7F7F")
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)), (0, (2.5, 1.5)))
OBSERVED: dict[str, Any] = {"color": "black", "linewidth": 1.0}
WIDTH = 9.6


@contextmanager
def styled() -> Iterator[None]:
    settings = {
        **sns.axes_style("whitegrid", {"grid.color": "0.92", "axes.edgecolor": "0.75"}),
        **sns.plotting_context("paper", font_scale=1.1),
        "font.sans-serif": ["DejaVu Sans", "Verdana", "sans-serif"],
        # Users' names are text, not mathematics, and the browser has fonts for any script.
        "text.parse_math": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "sojourn",
    }
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        yield


def look(results: Results, structure: str) -> dict[str, Any]:
    i = list(results).index(structure)
    return {"color": _COLOURS[i % len(_COLOURS)], "linestyle": _DASHES[i % len(_DASHES)]}


def panels(titles: Sequence[str], height: float = 2.7, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A panel for each title, up to three in a row."""
    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    rows = math.ceil(len(titles) / columns)
    width = WIDTH if columns > 1 else 0.7 * WIDTH
    figure = Figure(figsize=(width, height * rows + 0.4), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for ax, title in zip(axes, titles, strict=False):
        ax.set_title(shortened(title))
    for spare in axes[len(titles) :]:
        spare.remove()
    return figure, axes[: len(titles)]


def shortened(name: str) -> str:
    return name if len(name) <= 40 else name[:39] + "\u2026"


def legend(figure: Figure, entries: Sequence[tuple[str, dict[str, Any]]]) -> None:
    handles = [Line2D([], [], **style) for _, style in entries]
    drawn = figure.legend(
        handles,
        [" "] * len(entries),
        loc="outside upper center",
        ncols=min(len(entries), 6),
        frameon=False,
        handlelength=2.6,
    )
    # Given to `legend` itself, a name that starts with an underscore would be dropped.
    for text, (name, _) in zip(drawn.get_texts(), entries, strict=True):
        text.set_text(shortened(name))


def thousands(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(4))
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.10g}".replace("-", "\u2212")))


def time_scale(results: Results) -> tuple[str, float]:
    """The unit for time axes, which is years unless the model is short, and its size."""
    time = next(iter(results.values())).time
    unit = "years" if float(time[-1]) * length(time.unit, "years") >= 4 else time.unit
    return unit, length(time.unit, unit)


def embedded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
