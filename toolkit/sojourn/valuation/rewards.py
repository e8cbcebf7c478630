"""Utilities and costs as numbers, for one strategy, one structure's states and some draws."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.arrays import Array, Value
from sojourn.checks import require
from sojourn.errors import InputError
from sojourn.language.fields import Changing, Duration, Stepwise
from sojourn.language.formulas import Formula
from sojourn.language.location import KeyPath, at
from sojourn.language.scope import Jumps, Scope
from sojourn.survival.curves import Curve
from sojourn.valuation.spec import Cost, Discount, Item, Period, Utility

#: A number, or a function of the model's time and of any times in a state that it names.
Amount = Value | Callable[..., Value]


def amount_at(amount: Amount, time: Value, **stays: Value) -> Value:
    return amount(time, **stays) if callable(amount) else amount


@dataclass(frozen=True)
class Reward:
    """An amount for each unit of time in a state, each entry to it, or each person there `at`."""

    state: int
    amount: Amount
    on_entry: bool = False
    at: Value | None = None
    start: Value = 0.0
    until: Value = np.inf
    after: Value | None = None
    duration: Value | None = None
    #: The name and curve of the time on treatment, if only those on it count.
    treatment: tuple[str, Curve] | None = None
    #: The state that an entry must be from, if it matters.
    source: int | None = None
    counted: bool = False
    #: The variables for time in a state that the amount depends on.
    stays: frozenset[str] = frozenset()

    @property
    def is_flow(self) -> bool:
        return not self.on_entry and self.at is None

    @property
    def by_stay(self) -> bool:
        return bool(self.stays) or self.after is not None or self.duration is not None

    @cached_property
    def is_limited(self) -> bool:
        """Whether it has a `from`, `until`, `after` or `for`."""
        timed = self.after is not None or self.duration is not None
        return timed or bool(np.any(self.start > 0) or np.any(self.until < np.inf))

    def is_due_on(self, source: int, target: int) -> bool:
        return self.on_entry and self.state == target and self.source in (None, source)

    def of_amount(self, amount: Amount) -> "Reward":
        return replace(self, amount=amount)


class Entry(NamedTuple):
    """A reward, the row of the totals that it goes to, and its discount rate."""

    total: str
    row: int
    reward: Reward
    rate: Value


def treated_share(treated: Array, held: Array, state: int) -> Array:
    """Those on treatment are taken to be in the earliest states that can hold them."""
    return np.clip(treated - held[:state].sum(axis=0), 0, held[state])


@dataclass(frozen=True)
class Rewards:
    qalys: Sequence[Reward]
    costs: Sequence[Sequence[Reward]]
    #: Continuous discount rates, for each unit of the model's time.
    effect_rate: Value
    cost_rate: Value
    years_per_unit: float
    jumps: Jumps

    def all(self) -> list[Reward]:
        return [*self.qalys, *(reward for category in self.costs for reward in category)]

    def entries(self, states: int) -> list[Entry]:
        """All that is totalled. Life-years are rewards like any other."""
        alive = [Reward(state, self.years_per_unit) for state in range(states - 1)]
        return [
            *(Entry("life_years", own.state, own, 0.0) for own in alive),
            *(Entry("discounted_life_years", own.state, own, self.effect_rate) for own in alive),
            *(Entry("qalys", own.state, own, self.effect_rate) for own in self.qalys),
            *(
                Entry("costs", category, own, self.cost_rate)
                for category, rewards in enumerate(self.costs)
                for own in rewards
            ),
        ]

    def treatments(self, states: list[str]) -> dict[str, Reward]:
        """For each time-on-treatment curve: its cap in words, and its last state's reward."""
        ordered = sorted(self.all(), key=lambda reward: reward.state)
        last = {reward.treatment[0]: reward for reward in ordered if reward.treatment}
        return {
            f"'{name}' outlasts the state '{states[reward.state]}' and is capped at it": reward
            for name, reward in last.items()
        }

    @property
    def breakpoints(self) -> tuple[float, ...]:
        curves = (reward.treatment[1] for reward in self.all() if reward.treatment)
        return tuple(
            sorted({*self.jumps.times, *(t for curve in curves for t in curve.breakpoints())})
        )

    @property
    def has_treatment(self) -> bool:
        return any(reward.treatment for reward in self.all())

    @property
    def has_sampled_durations(self) -> bool:
        return any(isinstance(t, np.ndarray) for r in self.all() for t in (r.after, r.duration))

    @property
    def durations(self) -> tuple[float, ...]:
        times = (t for reward in self.all() for t in (reward.after, reward.duration))
        return tuple(sorted({float(t) for t in times if t is not None and not np.ndim(t)}))


class Pricer:
    """Turns a model's valuation keys into rewards. States that a structure lacks are skipped.

    `stays` are the variables for time in a state that the structure's engine keeps.
    """

    def __init__(
        self,
        scope: Scope,
        states: list[str],
        curve: Callable[[str], Curve],
        formula: Callable[[Stepwise, KeyPath], Formula],
        jumps_in: Callable[[Changing], Jumps],
        stays: Collection[str],
    ) -> None:
        self.scope, self.states, self.curve = scope, states, curve
        self.formula, self.jumps_in, self.stays = formula, jumps_in, stays
        self.jumps = Jumps()

    def rewards(
        self,
        utilities: Mapping[str, Sequence[Utility]],
        age_adjustment: Changing | None,
        disutilities: Mapping[str, Sequence[Item]],
        costs: Mapping[str, Sequence[Cost]],
        discount: Discount | None,
    ) -> Rewards:
        years = self.scope.years_per_unit
        per_year = _product(years, self._ageing(age_adjustment))
        qalys = []
        for state in self.states[:-1]:
            if not utilities:
                qalys.append(Reward(self.states.index(state), per_year))
            for i, utility in enumerate(utilities.get(state, ())):
                path: KeyPath = ("utilities", state, i)[: 3 if len(utilities[state]) > 1 else 2]
                amount, stays = self._amount(utility.value, path, self.stays)
                with at(*path, rooted=True):
                    terms = {"stays": stays, **self._period(utility)}
                qalys.append(Reward(self.states.index(state), _product(amount, per_year), **terms))
        for name, items in disutilities.items():
            for i, item in enumerate(items):
                factor = -1.0 if item.is_one_off else -years
                qalys += self._item(item, factor, ("disutilities", name, i))
        by_category = [
            [r for i, cost in enumerate(items) for r in self._cost(cost, ("costs", name, i))]
            for name, items in costs.items()
        ]
        rates = (self._rate(discount, key) * years for key in ("effects", "costs"))
        return Rewards(qalys, by_category, next(rates), next(rates), years, self.jumps)

    def _rate(self, discount: Discount | None, key: str) -> Value:
        if discount is None:
            return 0.0
        with at("discount", key, rooted=True):
            rate = self.scope.value(getattr(discount, key))
            valid = np.asarray((rate > -0.1) & (rate < 1))
            require(valid, rate, "A yearly rate is a fraction, such as 0.035 for 3.5%")
        return rate if discount.continuous else np.log1p(rate)

    def _amount(
        self, number: Stepwise, path: KeyPath, kept: Collection[str]
    ) -> tuple[Amount, frozenset[str]]:
        formula = self.formula(number, path)
        formula.check_stays(kept)
        if formula.on_model_clock and not self.stays:
            with at(*path, rooted=True):
                self.jumps.add(self.jumps_in(number))
        return formula.at if formula.changes else formula.at(0.0), formula.stays

    def _ageing(self, norm: Changing | None) -> Amount:
        if norm is None:
            return 1.0
        amount = self._amount(norm, ("age_adjustment",), ())[0]
        with at("age_adjustment", rooted=True):
            first = amount_at(amount, 0.0)
            require(np.asarray(first > 0), first, "At the starting age this must be above 0")
        return _product(amount, 1 / first)

    def _duration(self, duration: Duration, key: str) -> Value:
        with at(key):
            value = self.scope.value(duration)
            require(np.asarray(value >= 0), value, "A time cannot be negative")
        return value

    def _period(self, period: Period) -> dict:
        keys = {"start": "from", "until": "until", "after": "after", "duration": "for"}
        times = {
            name: self._duration(getattr(period, name), key)
            for name, key in keys.items()
            if getattr(period, name) is not None
        }
        for first, last in (("start", "until"), ("after", "duration")):
            if first in times and last in times:
                rule = f"`{keys[last]}` counts from the same moment as `{keys[first]}`, "
                rule += "so must not be less"
                require(np.asarray(times[last] >= times[first]), times[last], rule)
        return times

    def _cost(self, cost: Cost, path: KeyPath) -> list[Reward]:
        with at(*path, "per", rooted=True):
            per = 1.0 if cost.per is None else self.scope.value(cost.per)
            require(np.asarray(per > 0), per, "The time between payments must be above 0")
        return self._item(cost, 1 / per, path)

    def _item(self, item: Item, factor: Value, path: KeyPath) -> list[Reward]:
        kept = () if item.is_one_off else self.stays
        amount, stays = self._amount(item.amount, (*path, "amount"), kept)
        amount = _product(amount, factor)
        with at(*path, rooted=True):
            if stays and item.on_treatment is not None:
                raise InputError(
                    "A time-on-treatment curve does not say who has been in a state how long."
                )
            terms = {"stays": stays, "counted": item.counted, **self._period(item)}
            if item.at is not None:
                terms["at"] = self._duration(item.at, "at")
        if item.on_treatment is not None:
            terms["treatment"] = (item.on_treatment, self.curve(item.on_treatment))
        if item.on_transition is not None:
            return [
                Reward(self.states.index(b), amount, True, source=self.states.index(a), **terms)
                for a, b in item.on_transition
                if a in self.states and b in self.states
            ]
        return [
            Reward(self.states.index(state), amount, item.on_entry is not None, **terms)
            for state in item.on_entry or item.state or self.states[:-1]
            if state in self.states
        ]


def _product(first: Amount, second: Amount) -> Amount:
    if callable(first) or callable(second):
        return lambda time, **stays: (
            amount_at(first, time, **stays) * amount_at(second, time, **stays)
        )
    return first * second
