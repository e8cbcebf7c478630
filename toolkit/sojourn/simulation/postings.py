"""A model's QALYs and costs, line by line, each as a price times a quantity."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sojourn._utils.arrays import Value
from sojourn.language.cases import Varying
from sojourn.language.expressions import Expression
from sojourn.language.fields import Number
from sojourn.simulation.valuing import dosings, lines_of, lost_earnings
from sojourn.valuation import adverse_events, drugs, productivity
from sojourn.valuation.drug_spec import Prescription
from sojourn.valuation.rewards import Reward, Rewards
from sojourn.valuation.spec import Cost, Item, Period

if TYPE_CHECKING:
    from sojourn.simulation.strategy_model import StrategyModel


class Factor(NamedTuple):
    """One of the model's numbers, and the keys that lead to it."""

    path: tuple[str, ...]
    number: Number
    #: Whether one less it is meant, as of a rebate; and whether it is relative to its start.
    is_share_off: bool = False
    is_relative: bool = False
    #: Whether it is a price that also settles which size of pack is opened.
    has_rival: bool = False


@dataclass(frozen=True)
class LineItem:
    #: The category of cost, or None for QALYs.
    category: str | None
    label: str
    unit: str
    #: These are the same at all times and for every patient, and their product is the price.
    price: Sequence[Factor]
    #: At a price of 1, with the factors that change, and without them.
    rewards: Sequence[Reward]
    bare: Sequence[Reward]
    changing: Sequence[Factor] = ()
    #: Whether the bare rewards are the same for every patient.
    is_common: bool = True


def _place(key: str, name: str, items: Sequence[Any], i: int) -> tuple[str, ...]:
    return (key, name, str(i + 1))[: 3 if len(items) > 1 else 2]


def _key_of(given: Prescription, key: str) -> tuple[str, ...]:
    if key not in given.changed:
        return ("drugs", given.name, key)
    return (*(str(own + 1) if isinstance(own, int) else own for own in given.path), key)


def _times(period: Period) -> list[Number | None]:
    return [period.start, period.until, period.after, period.duration]


class _Poster:
    def __init__(self, parts: "StrategyModel") -> None:
        self.parts, self.pricer, self.spec = parts, parts.pricer, parts.definition.spec
        self.one = Varying({parts.case: Expression(1.0)}, {parts.case: ()})
        self.lines, self.shared = lines_of(parts), parts.definition.population.spec.shared.keys()

    def is_constant(self, *numbers: Number | None) -> bool:
        scope = self.parts.scope
        return all(scope.variables_in(own) <= self.shared for own in numbers if own is not None)

    def split(self, *factors: Factor) -> tuple[list[Factor], list[Factor]]:
        constant = [own for own in factors if self.is_constant(own.number) and not own.is_relative]
        return constant, [own for own in factors if not any(own is kept for kept in constant)]

    def utilities(self) -> Iterator[LineItem]:
        spec, effects = self.spec, self.pricer.effects
        norm = spec.age_adjustment
        ageing = [] if norm is None else [Factor(("age_adjustment",), norm, is_relative=True)]
        if not spec.utilities:
            rewards = (effects({}, own, {}, None).qalys for own in (norm, None))
            yield LineItem(None, "being alive", "years", [], next(rewards), next(rewards), ageing)
        for state in self.parts.states[:-1]:
            for i, utility in enumerate(each := spec.utilities.get(state, ())):
                path = _place("utilities", state, each, i)
                price, changing = self.split(Factor(path, utility.value), *ageing)
                bare = utility.model_copy(update={"value": self.one})
                yield LineItem(
                    None,
                    "utility",
                    "years" + ", adjusted for age" * bool(ageing),
                    price,
                    effects({state: [bare if price else utility]}, norm, {}, None).qalys,
                    effects({state: [bare]}, None, {}, None).qalys,
                    changing,
                    self.is_constant(*_times(utility)),
                )

    def items(self, key: str) -> Iterator[LineItem]:
        def value(item: Item) -> list[Reward]:
            own = self.pricer
            return own.cost(item, path) if isinstance(item, Cost) else own.loss(item, path)

        for name, each in getattr(self.spec, key).items():
            for i, item in enumerate(each):
                path, per = _place(key, name, each, i), getattr(item, "per", None)
                price, changing = self.split(Factor((*path, "amount"), item.amount))
                bare = value(item.model_copy(update={"amount": self.one}))
                yield LineItem(
                    name if isinstance(item, Cost) else None,
                    name,
                    "events" if item.is_one_off else "years" if per is None else "payments",
                    price,
                    bare if price else value(item),
                    bare,
                    changing,
                    self.is_constant(per, item.at, *_times(item)),
                )

    def drugs(self) -> Iterator[LineItem]:
        for line, given in dosings(self.parts, self.lines):
            for own, dosing in given:
                drug, value = own.drug, partial(dosing.rewards, line, curve=self.parts.curve)
                is_timed = self.is_constant(drug.every, drug.after, drug.duration)
                terms = [
                    Factor(_key_of(own, key), number, is_share_off=key == "rebate")
                    for key in ("dose_intensity", "rebate")
                    if (number := getattr(drug, key)) is not None
                ]
                for size, count in dosing.packs.items():
                    path, packs = (*_key_of(own, "packs"), f"{size:g}"), value(count)
                    price = [Factor(path, drug.packs[size], has_rival=len(drug.packs) > 1), *terms]
                    labels = drugs.CATEGORIES[0], own.name, f"packs of {size:g}"
                    is_common = is_timed and self.is_constant(own.dose)
                    yield LineItem(*labels, price, packs, packs, is_common=is_common)
                if (cost := drug.administration_cost) is not None:
                    price, doses = [Factor(_key_of(own, "administration_cost"), cost)], value(1.0)
                    labels = drugs.CATEGORIES[1], own.name, "doses"
                    yield LineItem(*labels, price, doses, doses, is_common=is_timed)

    def adverse_events(self) -> Iterator[LineItem]:
        scope, living = self.parts.scope, len(self.parts.states) - 1
        for name, event in self.spec.adverse_events.items():
            for line in (own for own in self.lines if event.is_on(own.number)):
                path, chance = ("adverse_events", name), event.on(line.regimen)
                assert chance is not None
                regimen = next(key for key, own in event.probability.items() if own is chance)
                for key in (key for key in ("cost", "disutility") if getattr(event, key)):
                    each: Value = 1.0
                    if key == "disutility" and event.duration is not None:
                        each = -scope.value(event.duration) * scope.years_per_unit
                    price, changing = self.split(
                        Factor((*path, "probability", regimen), chance),
                        Factor((*path, key), getattr(event, key)),
                    )
                    whole = each * np.prod(
                        np.broadcast_arrays(1.0, *(scope.value(own.number) for own in changing)), 0
                    )
                    yield LineItem(
                        adverse_events.CATEGORY if key == "cost" else None,
                        name,
                        "patients at risk" if key == "cost" else "years, if all had it",
                        price,
                        adverse_events.borne(event, line, scope, whole, living),
                        adverse_events.borne(event, line, scope, each, living),
                        changing,
                        self.is_constant(event.duration),
                    )


def postings(parts: "StrategyModel", rewards: Rewards) -> list[LineItem]:
    """In one order for all the patients of a subgroup on a strategy."""
    poster, treatments = _Poster(parts), parts.definition.treatments
    found = [*poster.utilities(), *poster.items("disutilities"), *poster.items("costs")]
    found += [*poster.drugs(), *poster.adverse_events()]
    found += poster.items("societal_costs") if treatments.is_societal else ()
    if treatments.has_productivity:
        lost = lost_earnings(parts, parts.pricer, rewards.cost_rate)
        found.append(
            LineItem(productivity.CATEGORY, "lost earnings", "in all", [], lost, lost, (), False)
        )
    return found


def with_quantities(parts: "StrategyModel", rewards: Rewards) -> Rewards:
    """Each subgroup has tallies of its own, since its prices may differ."""
    subgroups, size = parts.definition.population.subgroups, parts.job.postings
    rows: list[tuple[Sequence[Reward], Value]] = [((), 0.0)] * (size * len(subgroups))
    for row, own in enumerate(
        postings(parts, rewards), size * subgroups.index(parts.case.subgroup)
    ):
        rows[row] = own.rewards, rewards.effect_rate if own.category is None else rewards.cost_rate
    return replace(rewards, quantities=rows)
