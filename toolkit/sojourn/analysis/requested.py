"""All that a model file asks for beyond its base case."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import pandas as pd
import xarray as xr

from sojourn._utils.progress import Progress
from sojourn.analysis.model_run import ModelRun, RunOptions
from sojourn.analysis.selection.selector import settings
from sojourn.analysis.sensitivity import deterministic
from sojourn.analysis.variants import scenarios
from sojourn.analysis.variants.new_warnings import VariantWarnings
from sojourn.analysis.variants.repeats import idle_axes, repeats_base_case
from sojourn.analysis.variants.totals import VariantSolver
from sojourn.errors import InputError, Note, suggest
from sojourn.estimation.fitted_model import FittedModel
from sojourn.language.location import at
from sojourn.results.variant_results import on_axes
from sojourn.results.weights import check_weights, model_weights
from sojourn.simulation import likelihoods
from sojourn.specification.definition import Definition
from sojourn.specification.reach import reached_by_variants


def levels_of(definition: Definition) -> dict[str, list[str]]:
    """Of the structures, and of each axis of the grid."""
    axes = {axis.name: list(axis.levels) for axis in scenarios.axes_of(definition)}
    return {"structure": list(definition.spec.structures), **axes}


def check_variants(estimation: FittedModel) -> None:
    """Find mistakes when the model is read, and not after its base case has run."""
    definition, spec = estimation.definition, estimation.definition.spec
    settings(definition)
    changes = [change.definition for change in scenarios.single_changes(estimation)]
    definition.for_variants = reached_by_variants(definition, changes)
    for kind, inputs in spec.sensitivity or ():
        with at("sensitivity", kind):
            if inputs is not None:
                deterministic.checked(estimation, inputs, kind)
    if spec.comparison is None:
        return
    with at("comparison", "reference"):
        if (name := spec.comparison.reference) not in (None, *spec.structures):
            raise InputError(f"'{name}' is not a structure. {suggest(name, spec.structures)}")
    with at("comparison", "weights"):
        check_weights(spec.comparison.weights, levels_of(definition))


def validate_scenarios(estimation: FittedModel, options: RunOptions) -> None:
    """Put each single change together, so that a bad value stops a run before the long work."""
    for changed in scenarios.single_changes(estimation):
        ModelRun(changed, replace(options, draws=0))


def check_stated_weights(model_run: ModelRun) -> None:
    """Whether likelihoods compare is known once the curves are fitted, before the long work."""
    definition = model_run.definition
    if definition.spec.comparison is not None and model_run.structures:
        models = likelihoods.likelihood_table(model_run.structures)
        with at("comparison", "weights"):
            axes = {"structure": ["structure"]}
            model_weights(models, definition.spec.comparison.weights, axes, levels_of(definition))


def variant_work(definition: Definition) -> float:
    """About how many times the base case's."""
    sizes = [len(axis.levels) for axis in scenarios.axes_of(definition)]
    return (
        len(definition.spec.scenarios)
        + (prod(sizes) if sizes else 0)
        + 0.3 * bool(definition.spec.sensitivity)
    )


@dataclass
class VariantResults:
    tables: dict[str, pd.DataFrame | xr.Dataset] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)


def run_variants(
    model_run: ModelRun,
    datasets: Mapping[str, xr.Dataset],
    warnings: VariantWarnings,
    options: RunOptions,
    progress: Progress,
) -> VariantResults:
    """`datasets` are the base case's, by structure, and `warnings` knows what it was warned of."""
    estimation, definition = model_run.model, model_run.definition
    found, totals, work = (
        VariantResults(),
        VariantSolver(options, warnings),
        variant_work(definition),
    )
    base = {own.name: totals.add_base(own, datasets[own.name]) for own in model_run.structures}
    named, cells = [(definition, base)], []
    for i, name in enumerate(definition.spec.scenarios):
        progress(f"Scenario {name}", i / work)
        own = scenarios.scenario(estimation, name)
        named.append((own.definition, totals.of(own, f"the scenario '{name}'")))
        if repeats_base_case(named[0], named[-1], bool(options.draws)):
            warnings.say(
                f"The scenario '{name}' gives the same results as the base case, so its changes "
                "reach none of them. Check its keys."
            )
    if definition.spec.scenarios:
        found.tables["scenarios"] = scenarios.stacked(named, model_run.draws.size)
        names = [scenarios.BASE_CASE, *definition.spec.scenarios]
        found.record["scenarios"] = [
            {
                "name": name,
                "strategies": own.strategies,
                "willingness_to_pay": own.willingness_to_pay,
            }
            for name, (own, _) in zip(names, named, strict=True)
        ]
    if is_remote := options.executor.is_remote:
        each = (own for _, own in scenarios.cells(estimation))
        totals.solve_ahead(each, lambda i: progress("The grid", (len(named) - 1 + i) / work))
    for i, (label, own) in enumerate(scenarios.cells(estimation), len(named) - 1):
        if not is_remote:
            progress("The grid", i / work)
        cells.append((own.definition, totals.of(own, label, is_cell=True)))
    if cells:
        found.tables["grid"] = grid = scenarios.stacked(cells, model_run.draws.size)
        found.notes += idle_axes(
            on_axes(grid, levels_of(definition)), estimation, bool(options.draws)
        )
        rows = [
            {"variant": i, **own.likelihood}
            for i, (_, each) in enumerate(cells)
            for own in each.values()
        ]
        found.tables["grid_likelihoods"] = pd.DataFrame(
            rows, columns=["variant", *likelihoods.COLUMNS]
        )
    if (spec := definition.spec.sensitivity) is not None:
        progress("Sensitivity analysis", 1 - 0.3 / work)
        fixed = replace(options, draws=0, structures=list(datasets))
        found.tables["one_way"] = deterministic.one_way(
            estimation, fixed, spec.one_way or {}, True, warnings
        )
        if spec.two_way is not None:
            found.tables["two_way"] = deterministic.two_way(
                estimation, fixed, spec.two_way, warnings
            )
        if spec.threshold is not None:
            found.tables["thresholds"] = deterministic.threshold(
                estimation, fixed, spec.threshold, warnings
            )
    found.notes += warnings.notes()
    return found
