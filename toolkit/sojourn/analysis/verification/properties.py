"""Checks on the model as it stands, which need its definition as well as its results."""

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.analysis.verification.model_under_test import DRAWS, ModelUnderTest
from sojourn.errors import count, listing
from sojourn.language.cases import Case
from sojourn.language.scope import START_AGE
from sojourn.results.findings import Finding, Findings, largest_by_strategy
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
