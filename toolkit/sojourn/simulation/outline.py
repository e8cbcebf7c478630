"""What a structure is made of, as results record it for a reader."""

from typing import Any

from sojourn.simulation.strategy_model import StrategyModel
from sojourn.specification.curve_spec import BasedOn, Fitted, FromNetwork, Given, Implied
from sojourn.structures.process import Coupling


def _curve(parts: StrategyModel, name: str) -> str:
    spec = parts.definition.spec.curves[name]
    if isinstance(spec, Given):
        return spec.family
    if isinstance(spec, BasedOn):
        return f"based on {spec.based_on[parts.case]}"
    if isinstance(spec, FromNetwork):
        return f"from the network {spec.network}"
    if isinstance(spec, Implied):
        return "implied by the transitions"
    assert isinstance(spec, Fitted)
    if name not in parts.fits:
        return "fitted jointly"
    fitted = parts.fits[name]
    family = " or ".join(dict.fromkeys(fitted.fit(own).family.label for own in fitted.groups))
    covariates = ", ".join(dict.fromkeys(c for own in spec.covariates.values() for c in own))
    return family + f", by {covariates}" * bool(covariates)


def outline(parts: StrategyModel) -> dict[str, Any]:
    states, graph = parts.states, getattr(parts.process, "graph", None)
    moves = ((0, 1), (0, 2), (1, 2)) if isinstance(parts.process, Coupling) else ()
    resets = sorted(graph.resets - {len(states) - 1}) if graph else []
    entered = {target for _, target in graph.transitions} if graph else set()
    return {
        "type": parts.definition.spec.structures[parts.structure].type,
        "transitions": [[states[a], states[b]] for a, b in (graph.transitions if graph else moves)],
        "reset_at": [states[state] for state in resets if state in entered],
        "curves": {name: _curve(parts, name) for name in [*parts.built, *sorted(parts.joined)]},
    }
