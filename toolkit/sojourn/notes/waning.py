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
    """Warn of waning that changes nothing, or that improves a strategy."""
    if not runs or not any(spec.waning for spec in runs[0].definition.spec.curves.values()):
        return
    typical = {run: list(at_estimates(run)) for run in runs}
    for text in _idle_waning([patient for patients in typical.values() for patient in patients]):
        yield Note(text, warning=True)
    gains: dict[str, list[str]] = {}
    for run, patients in typical.items():
        for strategy in _improved(model, run, patients):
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
    built = (name for patient in patients for name in (*patient.built, *sorted(patient.joined)))
    idle = dict.fromkeys(owners.get(name, f"'{name}'") for name in built if curves[name].waning)
    for patient in patients:
        for waned in patient.wanings:
            label = owners.get(waned.name, f"'{waned.name}'")
            if label in idle and compare_curves(patient, *waned).differ:
                del idle[label]
    if idle:
        yield (
            f"The `waning` of {', '.join(idle)} changes nothing: within the horizon, each "
            "strategy wanes to the hazard that it already has. Put `waning` on the curve that "
            "holds the treatment's effect, and start it before the horizon."
        )


def _improved(
    model: FittedModel, run: StructureRun, patients: Sequence[StrategyModel]
) -> list[str]:
    """List the strategies whose QALYs waning raises. That is solved only if a curve lengthens."""
    gains = (
        compare_curves(patient, *waned).gain for patient in patients for waned in patient.wanings
    )
    if not any(gain > MATERIAL for gain in gains):
        return []
    content = run.definition.document.content
    keys = {
        key: _without_waning(content[key]) for key in ("curves", "structures") if key in content
    }
    waned, lasting = solved_with(model, run), solved_with(model, run, **keys)
    if waned is None or lasting is None:
        return []
    after, before = (headline(data)[1, :, 0] for data in (waned, lasting))
    return waned.strategy.values[after > before + MATERIAL * np.abs(before)].tolist()


def _without_waning(content: Any, has_names: bool = True) -> Any:
    """Copy keys without `waning`. The first level has names, and a curve may be called that."""
    if not isinstance(content, dict):
        return content
    kept = (key for key in content if has_names or key != "waning")
    return {key: _without_waning(content[key], False) for key in kept}
