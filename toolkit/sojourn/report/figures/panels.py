"""Panels for a page. Each is an image of its own, so that on a narrow screen they stack."""

import base64
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from sojourn.report.figures.style import Panel, shortened, styled

# Widths in inches: of a letter, and of a panel that is alone, one of two, and one of three.
_LETTER, _WIDTHS = 0.076, (6.0, 4.9, 3.25)
_DASHES = {"--": (3.7, 1.6), ":": (1, 1.6), "-.": (6, 1.6, 1, 1.6)}

Drawing = Callable[..., Axes]


@dataclass(frozen=True)
class LegendEntry:
    """One entry of a legend, which the page draws in SVG."""

    name: str
    colour: str
    #: The line's width. With 0 there is no line.
    width: float
    dashes: str
    marker: str
    fill: str

    @classmethod
    def of(cls, name: str, style: Mapping[str, Any]) -> "LegendEntry":
        line, colour = style.get("linestyle", "-"), to_hex(style["color"])
        dashes = line[1] if isinstance(line, tuple) else _DASHES.get(line, ())
        width = min(max(1.3 * style.get("linewidth", 1.5), 1.5), 12) if line else 0.0
        fill = to_hex(style.get("markerfacecolor", colour))
        pattern = " ".join(f"{1.8 * length:.2g}" for length in dashes)
        return cls(name, colour, width, pattern, style.get("marker", ""), fill)


@dataclass(frozen=True)
class Picture:
    """A figure for a page: a legend, and an image of each panel."""

    legend: list[LegendEntry]
    #: Each panel's title, and its image as a data address.
    images: dict[str, str]


def _left_margin(ax: Axes) -> float:
    """Estimate the left margin, since measuring the labels would draw every figure twice."""
    if not ax.axison:
        return 0.1
    labels = ax.yaxis.get_major_formatter().format_ticks(list(ax.get_yticks()))
    longest = max((len(line) for label in labels for line in label.split("\n")), default=0)
    return 0.2 + _LETTER * longest + 0.25 * bool(ax.get_ylabel())


def _fit_ticks(ax: Axes, width: float) -> None:
    """Thin out the ticks of the x axis, where long numbers would touch."""
    locator, (low, high) = ax.xaxis.get_major_locator(), ax.get_xlim()
    if type(locator) is not MaxNLocator:
        return
    for bins in (3, 2):
        ticks = [tick for tick in ax.get_xticks() if low <= tick <= high]
        longest = max(map(len, ax.xaxis.get_major_formatter().format_ticks(ticks)), default=0)
        if len(ticks) < 2 or (ticks[1] - ticks[0]) / (high - low) * width > _LETTER * (longest + 1):
            return
        locator.set_params(nbins=bins)


def embedded(figure: Panel) -> str:
    """Return a figure as an SVG image in a data address."""
    buffer, no_metadata = io.BytesIO(), dict.fromkeys(("Date", "Creator", "Format", "Type"))
    figure.savefig(buffer, format="svg", dpi=150, metadata=no_metadata)
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _share_limits(axes: list[Axes], axis: str) -> None:
    limits = [end for ax in axes for end in getattr(ax, f"get_{axis}lim")()]
    for ax in axes:
        ax.set(**{f"{axis}lim": (min(limits), max(limits))})


def picture(
    drawings: Mapping[str, Drawing],
    height: float = 2.1,
    share: str = "",
    width: float | None = None,
    titled: bool = True,
) -> Picture:
    """Draw a panel under each title. `share` names the axes, x or y, that have common limits."""
    with styled():
        figures = {title: Panel() for title in drawings}
        axes = [draw(ax=figures[title].add_axes((0, 0, 1, 1))) for title, draw in drawings.items()]
        for axis in share if axes else "":
            _share_limits(axes, axis)
        left = max(map(_left_margin, axes), default=0.0)
        across = 1 if len(axes) == 1 else 2 if len(axes) in (2, 4) or left > 1.3 else 3
        for (title, figure), ax in zip(figures.items(), axes, strict=True):
            wide, top = width or _WIDTHS[across - 1], 0.34 if title and titled else 0.1
            tall, bottom = figure.height or height, 0.56 if ax.axison else 0.05
            figure.set_size_inches(wide, total := top + tall + bottom)
            ax.set_position((left / wide, bottom / total, (wide - left - 0.3) / wide, tall / total))
            _fit_ticks(ax, wide - left - 0.3)
            # Finding a title's height measures every tick, and only a scale like 1e6 can raise it.
            y = None if ax.yaxis.get_major_formatter().get_offset() else 1.0
            ax.set_title(shortened(title, int((wide - left) / 0.085)) if titled else "", y=y)
        legend = dict(entry for figure in figures.values() for entry in figure.entries.items())
        images = {title: embedded(figure) for title, figure in figures.items()}
    return Picture([LegendEntry.of(*entry) for entry in legend.items()], images)
