"""The checks on a model as it stands, and the running of every check."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from sojourn._utils.arrays import Array
from sojourn._utils.progress import Progress
from sojourn.analysis.model_run import ModelRun, RunOptions
from sojourn.analysis.requested import check_stated_weights, validate_scenarios
from sojourn.analysis.verification import experiments
from sojourn.analysis.verification.model_under_test import DRAWS, ModelUnderTest
from sojourn.errors import count, listing, suggest
from sojourn.estimation.fitted_model import FittedModel
from sojourn.language.cases import Case
from sojourn.language.location import LocatedInputError
from sojourn.language.scope import START_AGE
from sojourn.results import trace_checks
from sojourn.results.findings import DESCRIPTIONS, Finding, Findings, largest_by_strategy, table_of
from sojourn.results.summary import headline
from sojourn.specification.definition import Definition
from sojourn.specification.reach import unreached
from sojourn.survival import life_table_curve

MAX_DRIFT = 0.2


def curves_fit(tested: ModelUnderTest) -> Findings:
    """Check that each structure can be fitted, at the point estimates and in draws."""
    for name in tested.definition.spec.structures:
        why = tested.failures.get(name)
        yield Finding(name, why is None, why or "It runs, at the point estimates and in draws.")


def _general_survival(definition: Definition, strategy: str, times: Array) -> Array:
    """Find the life table's survival at the patients' ages, for women if no sex is given."""
    population = definition.population
    assert definition.life_table is not None
    scopes = {group: definition.estimates[Case(strategy, group)] for group in population.subgroups}
    survival, female = np.zeros(len(times)), population.mean("female")
    female = (1.0 if female is None else female) if definition.life_table.by_sex else None
    for group, share in zip(scopes, population.shares(scopes), strict=True):
        atoms = population.atoms(START_AGE, Case(strategy, group))
        assert atoms is not None
        ages, shares = np.maximum(atoms[0], definition.life_table.ages[0]), atoms[1]
        ages, index = np.unique(ages.round(1), return_inverse=True)
        general = life_table_curve(definition.life_table, ages, female, definition.unit)
        survival += share * np.bincount(index, shares) @ general.survival(times)
    return survival


def general_population(tested: ModelUnderTest) -> Findings:
    """Check that patients do not outlive the general population."""
    definition = tested.definition
    if definition.life_table is None or not definition.population.spec.has(START_AGE):
        yield Finding("", None, "The model has no life table, or no age.")
        return
    for name, data in tested.estimates.items():
        times = data.time.to_numpy()
        general = [_general_survival(definition, arm, times) for arm in definition.strategies]
        excess, strategy = largest_by_strategy(
            data, 1 - data.trace.to_numpy()[:, 0, :, -1] - np.array(general)
        )
        detail = (
            f"Survival on {strategy} is up to {100 * excess:.0f} points above the life table's."
        )
        yield Finding(name, excess <= 0.02, detail if excess > 0.02 else "Survival stays below it.")


def draws_centre(tested: ModelUnderTest) -> Findings:
    """Check that the draws' means are near the point estimates. A wild distribution's are not."""
    for name, sampled in tested.sampled.items():
        if (data := tested.estimates.get(name)) is None:
            continue
        point, values = headline(data)[..., 0], headline(sampled)
        size = np.maximum(np.abs(point).max(axis=1, keepdims=True), 1e-300)
        drift = np.abs(values.mean(axis=2) - point) / size
        outcome, strategy = np.unravel_index(drift.argmax(), drift.shape)
        detail = (
            f"The mean of {DRAWS} draws is up to {drift.max():.1%} from the point estimate, in "
            f"{('life-years', 'QALYs', 'cost')[outcome]} on '{data.strategy.values[strategy]}'."
        )
        yield Finding(name, bool(drift.max() <= MAX_DRIFT), detail)


def all_used(tested: ModelUnderTest, kind: str) -> Findings:
    """Check that each parameter, or each curve, is used, if only by a scenario or the grid."""
    definition = tested.definition
    idle = (
        unused for unused in unreached(definition) if unused.path not in definition.for_variants
    )
    names = sorted(unused.path[-1] for unused in idle if unused.kind == kind)
    total = len(tested.content.get(f"{kind}s") or ())
    detail = f"Nothing uses {listing(names)}." if names else f"All are: {count(total, kind)}."
    yield Finding("", not names, detail)


_OF_THE_MODEL: dict[str, Callable[[ModelUnderTest], Findings]] = {
    "fits": curves_fit,
    "parameters": partial(all_used, kind="parameter"),
    "curves": partial(all_used, kind="curve"),
    "utilities": experiments.utilities_of_one,
    "strategies": experiments.equal_strategies,
    "engines": experiments.engines,
    "mortality": general_population,
    "draws": draws_centre,
}


def check_waivers(definition: Definition) -> None:
    """Refuse a name under `waive` that is not a check."""
    for name in definition.spec.waive:
        if name not in DESCRIPTIONS:
            hint = suggest(name, DESCRIPTIONS)
            raise LocatedInputError(f"'{name}' is not a check. {hint}", "waive", name)


def _findings(name: str, tested: ModelUnderTest) -> Findings:
    if name in _OF_THE_MODEL:
        yield from _OF_THE_MODEL[name](tested)
        return
    for structure, data in tested.estimates.items():
        if name in trace_checks.ON_AVERAGE:
            yield Finding(structure, *trace_checks.ON_AVERAGE[name](data))
            continue
        kept = ["trace", "life_years", "discounted_life_years", "qalys"]
        both = xr.concat([data[kept], tested.sampled.get(structure, data)[kept]], "draw")
        yield Finding(structure, *trace_checks.IN_EVERY_DRAW[name](both))


def check_model(model: FittedModel, options: RunOptions, progress: Progress) -> pd.DataFrame:
    """Run every check on a model, and tabulate what they find."""
    check_stated_weights(ModelRun(model, options))
    validate_scenarios(model, options)
    progress(DESCRIPTIONS["fits"], 0)
    with np.errstate(all="ignore"):
        tested, findings = ModelUnderTest(model, options), {}
        for i, (name, description) in enumerate(DESCRIPTIONS.items()):
            progress(description, i / len(DESCRIPTIONS))
            findings[name] = list(_findings(name, tested))
    return table_of(findings, model.definition.spec.waive)
