"""Checks on the results of the model as it stands."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from sojourn.arrays import Array
from sojourn.errors import count, listing
from sojourn.language.cases import Case
from sojourn.language.scope import START_AGE
from sojourn.model.checking.subject import DRAWS, Subject
from sojourn.model.summary import headline
from sojourn.model.variants.scenarios import single_changes
from sojourn.survival import life_table_curve

ROUNDING, MOST_ALIVE, MOST_CAPPED, MOST_DRIFT = 1e-6, 0.05, 0.02, 0.2


class Finding(NamedTuple):
    """`passed` is None where the check does not apply."""

    structure: str
    passed: bool | None
    detail: str


Findings = Iterator[Finding]


def worst(data: xr.Dataset, values: Array) -> tuple[float, str]:
    """The largest of some values whose first axis is the strategies, and its strategy."""
    largest = values.reshape(len(values), -1).max(axis=1)
    return float(largest.max()), f"'{data.strategy.values[largest.argmax()]}'"


def curves_fit(subject: Subject) -> Findings:
    for name in subject.definition.spec.structures:
        why = subject.failures.get(name)
        yield Finding(name, why is None, why or "It runs, at the point estimates and in draws.")


def _both(subject: Subject) -> Iterator[tuple[str, xr.Dataset]]:
    """The point estimates and the draws together."""
    for name, data in subject.estimates.items():
        parts = [
            own[["trace", "life_years", "discounted_life_years", "qalys"]]
            for own in (data, subject.sampled.get(name, data))
        ]
        yield name, xr.concat(parts, "draw")


def occupancy(subject: Subject) -> Findings:
    for name, data in _both(subject):
        trace = data.trace.to_numpy()
        gap, strategy = worst(data, np.maximum(np.abs(trace.sum(axis=-1) - 1), -trace.min(axis=-1)))
        yield Finding(
            name,
            gap <= ROUNDING,
            f"It is out by {gap:.1g} on {strategy}."
            if gap > ROUNDING
            else "It is, at every time and in every draw.",
        )


def death_is_final(subject: Subject) -> Findings:
    for name, data in _both(subject):
        dead = data.trace.to_numpy()[..., -1]
        fall, strategy = worst(data, np.maximum.accumulate(dead, axis=-1) - dead)
        detail = f"The share who are dead falls by {fall:.2g} on {strategy}."
        yield Finding(name, fall <= ROUNDING, detail if fall > ROUNDING else "It never falls.")


def life_years(subject: Subject) -> Findings:
    """Survival only falls, so its area lies between the sums at the steps' ends and starts."""
    for name, data in _both(subject):
        alive = 1 - data.trace.to_numpy()[..., -1]
        steps = np.diff(data.time) * subject.definition.years_per_unit
        low, high, found = (
            alive[..., 1:] @ steps,
            alive[..., :-1] @ steps,
            data.life_years.values.sum(axis=-1),
        )
        # Published weights can be a fraction of a step out where nobody dies.
        outside = (
            np.maximum(low - found, found - high)
            - 1e-4 * high
            - steps[0] / 2 * ("counting" in subject.estimates[name].attrs)
        )
        gap, strategy = worst(data, outside)
        detail = f"They are {gap:.3g} or more from the area under survival, on {strategy}."
        yield Finding(name, gap <= 0, detail if gap > 0 else "They match the area under survival.")


def qalys(subject: Subject) -> Findings:
    for name, data in _both(subject):
        years = data.discounted_life_years.to_numpy()
        excess, strategy = worst(
            data, data.qalys.to_numpy() - years - 1e-4 * years.sum(axis=-1, keepdims=True)
        )
        detail = (
            f"In some state they exceed them by {excess:.2g} on {strategy}. A utility is above 1."
        )
        yield Finding(name, excess <= 0, detail if excess > 0 else "They never exceed them.")


def horizon(subject: Subject) -> Findings:
    for name, data in subject.estimates.items():
        alive, strategy = worst(data, 1 - data.trace.to_numpy()[:, 0, -1, -1])
        detail = f"Up to {max(alive, 0):.1%} are alive, on {strategy}."
        remedy = (
            f" That is over {MOST_ALIVE:.0%}: lengthen the horizon, or add background mortality."
        )
        yield Finding(name, alive <= MOST_ALIVE, detail + remedy * (alive > MOST_ALIVE))


def caps(subject: Subject) -> Findings:
    for name, data in subject.estimates.items():
        if not data.sizes["cap"]:
            yield Finding(name, None, "It has no curve that could be capped.")
            continue
        years = data.life_years.to_numpy().sum(axis=-1, keepdims=True)
        in_years = data.cap_measure.to_numpy() == "years"
        shares = data.capped_amount.to_numpy() / np.where(in_years, np.maximum(years, 1e-300), 1)
        (share, strategy), cap = worst(data, shares), shares.max(axis=(0, 1)).argmax()
        what = "life-years" if in_years[cap] else "patients"
        detail = f"On {strategy}, {data.cap.values[cap]}, which affects {share:.1%} of {what}."
        yield Finding(name, share <= MOST_CAPPED, detail if share >= 5e-4 else "None is capped.")


def _general_survival(subject: Subject, strategy: str, times: Array) -> Array:
    """At the patients' ages. If their sex is not given, they are taken to be women."""
    definition, population = subject.definition, subject.definition.population
    assert definition.life_table is not None
    scopes = {group: definition.estimates[Case(strategy, group)] for group in population.subgroups}
    survival, female = np.zeros(len(times)), population.mean("female")
    for group, share in zip(scopes, population.shares(scopes), strict=True):
        atoms = population.atoms(START_AGE, Case(strategy, group))
        assert atoms is not None
        ages, shares = atoms
        ages, index = np.unique(
            np.maximum(ages, definition.life_table.ages[0]).round(1), return_inverse=True
        )
        general = life_table_curve(
            definition.life_table, ages, 1.0 if female is None else female, definition.unit
        )
        survival += share * np.bincount(index, shares) @ general.survival(times)
    return survival


def general_population(subject: Subject) -> Findings:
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


def draws_centre(subject: Subject) -> Findings:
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
        yield Finding(name, bool(drift.max() <= MOST_DRIFT), detail)


def _unused(subject: Subject, kind: str) -> Findings:
    """What only a scenario or the grid uses is used."""
    unused = subject.definition.unused()
    for own in single_changes(subject.estimation):
        unused &= own.definition.unused()
    names = sorted(name for own, name in unused if own == kind)
    total = len(subject.content.get(f"{kind}s") or ())
    detail = f"Nothing uses {listing(names)}." if names else f"All are: {count(total, kind)}."
    yield Finding("", not names, detail)


def parameters_used(subject: Subject) -> Findings:
    return _unused(subject, "parameter")


def curves_used(subject: Subject) -> Findings:
    return _unused(subject, "curve")
