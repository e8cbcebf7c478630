"""What a reader should be told about waning that does nothing, or that helps."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sojourn.errors import Note
from sojourn.estimation.fitted_model import FittedModel
from sojourn.notes.what_if import MATERIAL, at_estimates, compare_curves, solved_with
from sojourn.results.summary import headline
from sojourn.simulation.strategy_model import StrategyModel
from sojourn.simulation.structure_run import StructureRun


def about_waning(model: FittedModel, runs: Sequence[StructureRun]) -> Iterator[Note]:
    if not runs or not any(spec.waning for spec in runs[0].definition.spec.curves.values()):
        return
    typical = {run: list(at_estimates(run)) for run in runs}
    for text in _idle_waning([parts for each in typical.values() for parts in each]):
        yield Note(text, warning=True)
    gains: dict[str, list[str]] = {}
    for run, each in typical.items():
        for strategy in _improved(model, run, each):
            gains.setdefault(strategy, []).append(run.name)
    for strategy, names in gains.items():
        yield Note(
            f"Waning improves '{strategy}' (in {', '.join(names)}), since the strategy that it "
            "wanes to has the lower hazard. Unless that is meant, leave it out of the `strategies` "
            "under `waning`, or name another that it wanes `to`.",
            warning=True,
        )


def _idle_waning(patients: Sequence[StrategyModel]) -> Iterator[str]:
    definition = patients[0].definition
    # A structure may give one `waning` to all the curves that it fits together.
    owners = {
        curve: f"{name}'s curves"
        for name, structure in definition.spec.structures.items()
        if hasattr(structure, "waning")
        for curve in definition.margins(name).values()
    }
    curves = definition.spec.curves
    built = (name for parts in patients for name in (*parts.built, *sorted(parts.joined)))
    idle = dict.fromkeys(owners.get(name, f"'{name}'") for name in built if curves[name].waning)
    for parts in patients:
        for waned in parts.wanings:
            subject = owners.get(waned.name, f"'{waned.name}'")
            if subject in idle and compare_curves(parts, *waned).differ:
                del idle[subject]
    if idle:
        yield (
            f"The `waning` of {', '.join(idle)} changes nothing: within the horizon, each "
            "strategy wanes to the hazard that it already has. Put `waning` on the curve that "
            "holds the treatment's effect, and start it before the horizon."
        )


def _improved(
    model: FittedModel, run: StructureRun, patients: Sequence[StrategyModel]
) -> list[str]:
    """The strategies whose QALYs waning raises. It is solved for only if some curve lengthens."""
    gains = (compare_curves(parts, *waned).gain for parts in patients for waned in parts.wanings)
    if not any(gain > MATERIAL for gain in gains):
        return []
    content = run.definition.document.content
    keys = {
        key: _without_waning(content[key], 0) for key in ("curves", "structures") if key in content
    }
    waned, lasting = solved_with(model, run), solved_with(model, run, **keys)
    if waned is None or lasting is None:
        return []
    after, before = (headline(data)[1, :, 0] for data in (waned, lasting))
    return waned.strategy.values[after > before + MATERIAL * np.abs(before)].tolist()


def _without_waning(content: Any, depth: int) -> Any:
    """At depth 0 the keys are names, and a curve may be called `waning`."""
    if not isinstance(content, dict):
        return content
    return {
        key: _without_waning(value, depth + 1)
        for key, value in content.items()
        if key != "waning" or not depth
    }
