"""A curve fitted on one clock is refused on another."""

from dataclasses import replace

from sojourn.engines.graph import Graph
from sojourn.errors import InputError
from sojourn.language.clock import Mixed, resets


def _origins(graph: Graph, source: int, states: list[str]) -> str:
    """The moments from which the hazards out of a state are timed."""
    if source in graph.resets and any(b == source for _, b in graph.transitions):
        return f"entering '{states[source]}'"
    found = (phase.origin for phase in graph.phases if source in phase.states)
    return " or ".join(
        sorted("the start" if o is None else f"entering '{states[o]}'" for o in found)
    )


def check_clock(
    curve: str, clock: str | Mixed | None, source: int, graph: Graph, states: list[str]
) -> None:
    """`clock` is the curve's own; None suits any."""
    if clock is None:
        return
    own = _origins(replace(graph, resets=resets(clock, states)), source, states)
    here = _origins(graph, source, states)
    if own != here:
        raise InputError(
            f"The curve '{curve}' is on the clock of time since {own}, but here the hazard out of "
            f"'{states[source]}' runs on time since {here}. Use a curve fitted from then, such "
            "as `fit: pps`, or change the `clock` of the curve or of the structure."
        )
