"""A curve fitted on one clock is refused on another."""

from dataclasses import replace

from sojourn.engines.graph import Graph
from sojourn.errors import InputError
from sojourn.language.clock import LINE_START, WITHIN_LINE, MixedClock, resets


def _origins(graph: Graph, source: int, states: list[str]) -> str:
    """The moments from which the hazards out of a state are timed."""
    if source in graph.resets and any(b == source for _, b in graph.transitions):
        return f"entering '{states[source]}'"
    found = (phase.origin for phase in graph.phases if source in phase.states)
    return " or ".join(
        sorted("the start" if o is None else f"entering '{states[o]}'" for o in found)
    )


def _check_line(
    curve: str, at_start: bool, source: int, graph: Graph, states: list[str], here: str
) -> None:
    state, is_entered = states[source], any(b == source for _, b in graph.transitions)
    if at_start and is_entered and source not in (*graph.resets, *graph.starts):
        raise InputError(
            f"The network's curve '{curve}' runs from the start of a line of treatment, but here "
            f"the hazard out of '{state}' runs on time since {here}. If a line starts there, use "
            f"clock: {{reset_at: [{state}]}}; if not, give the curve that `clock` too."
        )
    if not at_start and (not is_entered or source in graph.resets):
        raise InputError(
            f"The network's curve '{curve}' is for those who have progressed, on time since their "
            f"line of treatment started, but here the hazard out of '{state}' runs on time since "
            f"{here}. Use `clock: forward`, or restart the clock only where a line starts."
        )


def check_clock(
    curve: str, clock: str | MixedClock | None, source: int, graph: Graph, states: list[str]
) -> None:
    """`clock` is the curve's own; None suits any."""
    if clock is None:
        return
    here = _origins(graph, source, states)
    if clock in (LINE_START, WITHIN_LINE):
        _check_line(curve, clock == LINE_START, source, graph, states, here)
        return
    own = _origins(replace(graph, resets=resets(clock, states)), source, states)
    if own != here:
        raise InputError(
            f"The curve '{curve}' is on the clock of time since {own}, but here the hazard out of "
            f"'{states[source]}' runs on time since {here}. Use a curve fitted from then, such "
            "as `fit: pps`, or change the `clock` of the curve or of the structure."
        )
