"""The look that all figures share."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from sojourn._utils.arrays import Array
from sojourn._utils.units import length
from sojourn.errors import InputError, suggest
from sojourn.results.results import Results

# Okabe and Ito's colours, which colour-blind readers can tell apart; dashes serve in print.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#8C6D31", "#7F7F7F")
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)), (0, (2.5, 1.5)))
# Strategies are pale, so as not to be taken for structures.
_TINTS = ("#D9D9D9", "#FDD9A0", "#9EC9E6", "#B7E0C3", "#E8BFDA", "#C9B8E8", "#F4F0A4", "#A0A0A0")
Style = dict[str, Any]
GUIDE: Style = {"color": "0.35", "linewidth": 0.8}
OBSERVED: Style = {"color": "black", "linewidth": 1.0}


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


class Panel(Figure):
    """A figure for a page, which draws the key itself and sets the size."""

    def __init__(self) -> None:
        super().__init__()
        self.key: dict[str, Style] = {}
        #: In inches, where the number of rows decides it.
        self.height = 0.0


@contextmanager
def drawing(ax: Axes | None) -> Iterator[Axes]:
    """The axes to draw on. New ones have Sojourn's look, and others keep their own."""
    with styled() if ax is None else mpl.rc_context({"text.parse_math": False}):
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=(7, 4.2), layout="constrained")[1]
        yield ax


def choice(what: str, given: Any, choices: Sequence[str], usual: int = 0) -> str:
    if given is None and len(choices):
        return choices[usual]
    if not isinstance(given, str) or given not in choices:
        named = "" if given is None else f" '{given}'"
        raise InputError(f"There is no {what}{named} to draw. {suggest(given or '', choices)}")
    return given


def look(results: Results, structure: str) -> Style:
    """By its place in the model, so that it is the same whichever others were run."""
    return line_style(results._record["levels"]["structure"].index(structure))


def looks(results: Results, structures: Iterable[str] | None = None) -> dict[str, Style]:
    return {name: look(results, name) for name in (results if structures is None else structures)}


def line_style(i: int) -> Style:
    return {"color": _COLOURS[i % len(_COLOURS)], "linestyle": _DASHES[i % len(_DASHES)]}


def key(ax: Axes, styles: Mapping[str, Style]) -> None:
    if isinstance(ax.figure, Panel):
        ax.figure.key |= styles
    elif styles:
        handles = [Line2D([], [], **style) for style in styles.values()]
        place: Style = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        drawn = ax.legend(handles, [" "] * len(handles), **place)
        # Given to `legend` itself, a name that starts with an underscore would be dropped.
        for text, name in zip(drawn.get_texts(), styles, strict=True):
            text.set_text(shortened(name))


def rows(ax: Axes, labels: Sequence[str], height: float = 0.26) -> None:
    """A row for each label, the first on top."""
    lines = ["\n".join(shortened(line, 26) for line in label.split("\n")) for label in labels]
    ax.set_yticks(range(len(labels)), lines)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    if isinstance(ax.figure, Panel):
        ax.figure.height = height * max(len(labels), 1.5)


def strategy_key(results: Results) -> dict[str, Style]:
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


def against_threshold(results: Results, ax: Axes, top: float) -> None:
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
