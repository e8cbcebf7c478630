"""What a structure is made of, as results record it for a reader."""

from typing import Any

from sojourn.simulation.strategy_model import StrategyModel
from sojourn.specification.curve_spec import BasedOn, Fitted, FromNetwork, Given, Implied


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
    states, transitions = parts.states, parts.transitions
    entered = {target for _, target in transitions} - {len(states) - 1}
    return {
        "type": parts.spec.type,
        "description": parts.spec.describe(),
        "transitions": [[states[source], states[target]] for source, target in transitions],
        "reset_at": [states[i] for i in sorted(parts.graph.resets & entered)]
        if parts.graph
        else [],
        "curves": {name: _curve(parts, name) for name in [*parts.built, *sorted(parts.joined)]},
    }
