"""Refuse a curve that was fitted on one clock and is used on another."""

from dataclasses import replace

from sojourn.engines.graph import Graph
from sojourn.errors import InputError
from sojourn.language.clock import LINE_START, WITHIN_LINE, MixedClock, resets


def _origins(graph: Graph, source: int, states: list[str]) -> str:
    """Say in words from when the hazards out of a state are timed."""
    if source in graph.resets and any(b == source for _, b in graph.transitions):
        return f"entering '{states[source]}'"
    origins = (phase.origin for phase in graph.phases if source in phase.states)
    names = ("the start" if state is None else f"entering '{states[state]}'" for state in origins)
    return " or ".join(sorted(names))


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
    """Refuse a curve out of `source` whose own `clock` is not the graph's. None suits any."""
    if clock is None:
        return
    here = _origins(graph, source, states)
    if clock in (LINE_START, WITHIN_LINE):
        _check_line(curve, clock == LINE_START, source, graph, states, here)
        return
    fitted_from = _origins(replace(graph, resets=resets(clock, states)), source, states)
    if fitted_from != here:
        raise InputError(
            f"The curve '{curve}' is on the clock of time since {fitted_from}, but here the hazard "
            f"out of '{states[source]}' runs on time since {here}. Use a curve fitted from then, "
            "such as `fit: pps`, or change the `clock` of the curve or of the structure."
        )
