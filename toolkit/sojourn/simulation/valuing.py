"""All of a model's line items, and the rewards that the engines total from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn._utils.arrays import Value
from sojourn.language.fields import expressions_in
from sojourn.language.scope import START_AGE, Scope
from sojourn.population.patients import Patients
from sojourn.specification.definition import Definition
from sojourn.valuation.adverse_events import burden
from sojourn.valuation.attributes import attribute_times
from sojourn.valuation.drugs import Dosing, drug_items
from sojourn.valuation.effects import discount_rate, disutility_items, utility_items
from sojourn.valuation.inputs import CostInputs, line_items_of
from sojourn.valuation.line_items import Factor, LineItem, priced
from sojourn.valuation.lines import Line
from sojourn.valuation.productivity import Retirement, lost_earnings
from sojourn.valuation.rewards import Reward, Rewards, merged


@dataclass(frozen=True)
class Valuation:
    """A strategy's line items, and the rewards that are totalled from them."""

    #: In one order for all the patients of a subgroup on a strategy.
    items: list[LineItem]
    rewards: Rewards


def value(
    definition: Definition,
    inputs: CostInputs,
    patients: Patients,
    lines: Sequence[Line],
    crowd: Scope | None,
    has_costs: bool,
) -> Valuation:
    """Value some patients. If doses are averaged over many body sizes, `crowd` holds those."""
    spec, treatments, scope = definition.spec, definition.treatments, inputs._scope
    items = list(utility_items(spec.utilities, spec.age_adjustment, inputs))
    items += disutility_items(spec.disutilities, inputs)
    qalys = [reward for item in items for reward in priced(item.quantity, item.price)]
    effect_rate = discount_rate(spec.discount, "effects", scope)
    cost_rate = discount_rate(spec.discount, "costs", scope)

    costs = list(_costs(definition, inputs, lines, crowd)) if has_costs else []
    tallies = []
    for name, event in spec.adverse_events.items():
        borne, count = burden(name, event, lines, scope, len(inputs.states) - 1)
        costs += [item for item in borne if has_costs or item._category is None]
        tallies.append(count)
    if has_costs and treatments.is_societal:
        costs += _societal_costs(definition, inputs, patients, cost_rate)
    tallies += attribute_times(spec.attributes, lines, treatments.regimens.members, scope)

    by_category: dict[str | None, list[Reward]] = {c: [] for c in (None, *treatments.categories)}
    for item in costs:
        by_category[item._category] += priced(item.quantity, item.price)
    losses, *categories = map(merged, by_category.values())
    rewards = Rewards(
        [*qalys, *losses],
        categories,
        effect_rate,
        cost_rate,
        scope.years_per_unit,
        inputs._jumps,
        definition.follow_up,
        tallies,
    )
    return Valuation([*items, *costs], rewards)


def _listed_costs(definition: Definition, key: str, inputs: CostInputs) -> Iterator[LineItem]:
    for category, costs in getattr(definition.spec, key).items():
        yield from line_items_of(
            key, category, costs, inputs, lambda cost, given: cost.line_items(given), category
        )


def _costs(
    definition: Definition, inputs: CostInputs, lines: Sequence[Line], crowd: Scope | None
) -> Iterator[LineItem]:
    yield from _listed_costs(definition, "costs", inputs)
    for line in lines:
        for prescription in definition.treatments.regimens.prescriptions.get(line.regimen, ()):
            dosing = Dosing(prescription, crowd or inputs._scope, crowd is not None)
            yield from drug_items(prescription, dosing, line, inputs._curve)


def _societal_costs(
    definition: Definition, inputs: CostInputs, patients: Patients, rate: Value
) -> Iterator[LineItem]:
    yield from _listed_costs(definition, "societal_costs", inputs)
    if (productivity := definition.spec.productivity) is None:
        return
    # A cohort may stand for many ages, each of which retires at its own time.
    ages, start_age = patients.ages, inputs._scope.start_age
    if ages is not None and START_AGE in definition.population.used:
        # Results then differ by age anyway, and the mix is split where retirement bends them.
        ages = np.array([start_age]), np.ones(1)
    years = definition.fixed(productivity.retirement_age) - (start_age if ages is None else ages[0])
    times, shares = np.maximum(years, 0) / definition.years_per_unit, ages and ages[1]
    yield lost_earnings(productivity, inputs, Retirement(times, shares, definition.horizon, rate))


@dataclass(frozen=True)
class SplitItem:
    """A line item as the workbook needs it, with a price that is one number."""

    item: LineItem
    #: The factors that are the same at all times and for every patient, and the others.
    fixed: list[Factor]
    changing: list[Factor]
    #: Whether the item's quantity is the same for every patient.
    is_common: bool

    @classmethod
    def of(cls, item: LineItem, definition: Definition, scope: Scope) -> "SplitItem":
        shared = definition.population.spec.shared.keys()
        fixed, changing = list[Factor](), list[Factor]()
        for factor in item.price:
            is_fixed = scope.variables_in(factor.number) <= shared and not factor.is_relative
            (fixed if is_fixed else changing).append(factor)
        prices = [factor.number[scope.case] for factor in item.price]
        is_common = item._source is not None and all(
            scope.variables_in(number) <= shared
            for number in expressions_in(item._source, scope.case)
            if not any(number is price for price in prices)
        )
        return cls(item, fixed, changing, is_common)


def with_quantities(
    valuation: Valuation, definition: Definition, scope: Scope, size: int
) -> Valuation:
    """Also tally each item's quantity. Every subgroup has `size` tallies, as prices may differ."""
    subgroups, rewards = definition.population.subgroups, valuation.rewards
    rows: list[tuple[Sequence[Reward], Value]] = [((), 0.0)] * (size * len(subgroups))
    for row, item in enumerate(valuation.items, size * subgroups.index(scope.case.subgroup)):
        rate = rewards.effect_rate if item._category is None else rewards.cost_rate
        rows[row] = priced(item.quantity, SplitItem.of(item, definition, scope).changing), rate
    return replace(valuation, rewards=replace(rewards, quantities=rows))
