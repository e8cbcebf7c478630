"""Checks on the model as it stands, which need its definition as well as its results."""

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.analysis.verification.subject import DRAWS, ModelUnderTest
from sojourn.errors import count, listing
from sojourn.language.cases import Case
from sojourn.language.scope import START_AGE
from sojourn.results.findings import Finding, Findings, worst
from sojourn.results.summary import headline
from sojourn.specification.reach import unreached
from sojourn.survival import life_table_curve

MAX_DRIFT = 0.2


def curves_fit(subject: ModelUnderTest) -> Findings:
    for name in subject.definition.spec.structures:
        why = subject.failures.get(name)
        yield Finding(name, why is None, why or "It runs, at the point estimates and in draws.")


def _general_survival(subject: ModelUnderTest, strategy: str, times: Array) -> Array:
    """At the patients' ages. If their sex is not given, they are taken to be women."""
    definition, population = subject.definition, subject.definition.population
    assert definition.life_table is not None
    scopes = {group: definition.estimates[Case(strategy, group)] for group in population.subgroups}
    survival, female = np.zeros(len(times)), population.mean("female")
    female = (1.0 if female is None else female) if definition.life_table.by_sex else None
    for group, share in zip(scopes, population.shares(scopes), strict=True):
        atoms = population.atoms(START_AGE, Case(strategy, group))
        assert atoms is not None
        ages, shares = atoms
        ages, index = np.unique(
            np.maximum(ages, definition.life_table.ages[0]).round(1), return_inverse=True
        )
        general = life_table_curve(definition.life_table, ages, female, definition.unit)
        survival += share * np.bincount(index, shares) @ general.survival(times)
    return survival


def general_population(subject: ModelUnderTest) -> Findings:
    definition = subject.definition
    if definition.life_table is None or not definition.population.spec.has(START_AGE):
        yield Finding("", None, "The model has no life table, or no age.")
        return
    for name, data in subject.estimates.items():
        general = [
            _general_survival(subject, s, data.time.to_numpy()) for s in definition.strategies
        ]
        excess, strategy = worst(data, 1 - data.trace.to_numpy()[:, 0, :, -1] - np.array(general))
        detail = (
            f"Survival on {strategy} is up to {100 * excess:.0f} points above the life table's."
        )
        yield Finding(name, excess <= 0.02, detail if excess > 0.02 else "Survival stays below it.")


def draws_centre(subject: ModelUnderTest) -> Findings:
    """A mean that the draws move far, or that a few of them rule, points to a wild distribution."""
    for name, sampled in subject.sampled.items():
        if (data := subject.estimates.get(name)) is None:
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


def _unused(subject: ModelUnderTest, kind: str) -> Findings:
    """What only a scenario or the grid uses is used."""
    definition = subject.definition
    idle = (found for found in unreached(definition) if found.path not in definition.for_variants)
    names = sorted(found.path[-1] for found in idle if found.kind == kind)
    total = len(subject.content.get(f"{kind}s") or ())
    detail = f"Nothing uses {listing(names)}." if names else f"All are: {count(total, kind)}."
    yield Finding("", not names, detail)


def parameters_used(subject: ModelUnderTest) -> Findings:
    return _unused(subject, "parameter")


def curves_used(subject: ModelUnderTest) -> Findings:
    return _unused(subject, "curve")
