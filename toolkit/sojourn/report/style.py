"""The look that all figures share."""

import base64
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from sojourn.arrays import Array
from sojourn.model.results import Results
from sojourn.units import length

# Okabe and Ito's colours, which colour-blind readers can tell apart; dashes serve in print.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#8C6D31", "#7F7F7F")
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)), (0, (2.5, 1.5)))
# Strategies are pale, so as not to be taken for structures.
_TINTS = ("#D9D9D9", "#FDD9A0", "#9EC9E6", "#B7E0C3", "#E8BFDA", "#C9B8E8", "#F4F0A4", "#A0A0A0")
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8}
OBSERVED: dict[str, Any] = {"color": "black", "linewidth": 1.0}
# Inches: of every figure, and of a letter in one.
WIDTH, LETTER = 9.6, 0.08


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
        yield


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    with styled():
        return pyplot.subplots(layout="constrained")[1]


def look(results: Results, structure: str) -> dict[str, Any]:
    return line_style(list(results).index(structure))


def line_style(i: int) -> dict[str, Any]:
    return {"color": _COLOURS[i % len(_COLOURS)], "linestyle": _DASHES[i % len(_DASHES)]}


def panels(
    titles: Sequence[str],
    height: float,
    key: Sequence[tuple[str, dict[str, Any]]] = (),
    left: float = 0.95,
    **sharing: Any,
) -> tuple[Figure, list[Axes]]:
    """A panel for each title, up to three in a row, under a key of names and their line styles.

    Sizes are in inches. Margins are fixed because measuring them would draw every figure twice.
    """
    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    rows = math.ceil(len(titles) / columns)
    names = [shortened(name) for name, _ in key]
    widths = sorted((0.7 + LETTER * len(name) for name in names), reverse=True)
    across = max(sum(used < WIDTH - left for used in accumulate(widths)), 1)
    top, bottom, gap = 0.35 + 0.24 * math.ceil(len(key) / across), 0.55, 0.9
    total = top + rows * height + (rows - 1) * gap + bottom
    figure = Figure(figsize=(WIDTH, total))
    margins = {
        "left": left / WIDTH,
        "right": 0.965 if columns > 1 else 0.75,
        "top": 1 - top / total,
        "bottom": bottom / total,
        "hspace": gap / height,
        "wspace": 0.14 if sharing.get("sharey") else 0.24,
    }
    axes = list(figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins, **sharing).flat)
    for ax, title in zip(axes, titles, strict=False):
        ax.set_title(shortened(title, 84 // columns))
        ax.tick_params(labelbottom=True)
    for spare in axes[len(titles) :]:
        spare.remove()
    if key:
        handles = [Line2D([], [], **style) for _, style in key]
        place: dict[str, Any] = {
            "loc": "upper left",
            "bbox_to_anchor": (left / WIDTH - 0.02, 1),
            "borderpad": 0,
        }
        legend(figure, handles, names, ncols=across, **place)
    return figure, axes[: len(titles)]


def legend(
    owner: Axes | Figure, handles: Sequence[Any], names: Sequence[str], **place: Any
) -> None:
    drawn = owner.legend(handles, [" "] * len(names), frameon=False, **place)
    # Given to `legend` itself, a name that starts with an underscore would be dropped.
    for text, name in zip(drawn.get_texts(), names, strict=True):
        text.set(text=shortened(name), parse_math=False)


def rows_of(
    titles: Sequence[str],
    labels: Sequence[str],
    height: float,
    key: Sequence[tuple[str, dict[str, Any]]] = (),
    **sharing: Any,
) -> tuple[Figure, list[Axes]]:
    """Panels with a row of this height for each label, the first on top."""
    lines = [[shortened(line) for line in label.split("\n")] for label in labels]
    left = 0.4 + LETTER * max(len(line) for own in lines for line in own)
    figure, axes = panels(titles, height * max(len(labels), 1.5), key, left, sharey=True, **sharing)
    axes[0].set_yticks(range(len(labels)), ["\n".join(own) for own in lines])
    axes[0].set_ylim(len(labels) - 0.4, -0.6)
    return figure, axes


def strategy_key(results: Results) -> dict[str, dict[str, Any]]:
    return {
        name: {"color": _TINTS[i % len(_TINTS)], "linewidth": 8, "solid_capstyle": "butt"}
        for i, name in enumerate(results.strategies)
    }


def priced(results: Results, label: str) -> str:
    return f"{label} ({results.currency})" if results.currency else label


def threshold_range(results: Results) -> Array:
    """Up to three times the willingness to pay, or far enough to show the ICERs."""
    top = 3 * (results.willingness_to_pay or 0) or 2 * results.summary().icer.max()
    return np.linspace(0, top if top > 0 else 100_000, 121)


def against_threshold(results: Results, axes: Sequence[Axes], top: float) -> None:
    for ax in axes:
        ax.set(xlabel=priced(results, "Willingness to pay per QALY"), xlim=(0, top))
        thousands(ax.xaxis)
        if results.willingness_to_pay is not None:
            ax.axvline(results.willingness_to_pay, **GUIDE)


def shortened(name: str, most: int = 32) -> str:
    return name if len(name) <= most else name[: most - 1] + "\u2026"


def thousands(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(4))
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.10g}".replace("-", "\u2212")))


def logarithmic(axis: Any, marks: tuple[float, ...]) -> None:
    axis.set_major_locator(LogLocator(subs=marks))
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    axis.set_minor_formatter(NullFormatter())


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
