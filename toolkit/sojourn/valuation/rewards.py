"""Utilities and costs as numbers, for one strategy, one structure's states and some draws."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.arrays import Value
from sojourn.language.fields import Changing, Duration
from sojourn.language.location import KeyPath, at
from sojourn.language.scope import Scope
from sojourn.survival.curves import Curve
from sojourn.survival.family import require
from sojourn.valuation.spec import Cost, Discount, Item, Period, Utility

#: A number, or a function of the model's time.
Amount = Value | Callable[[Value], Value]


def amount_at(amount: Amount, time: Value) -> Value:
    return amount(time) if callable(amount) else amount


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


@dataclass(frozen=True)
class Rewards:
    qalys: Sequence[Reward]
    costs: Sequence[Sequence[Reward]]
    #: Continuous discount rates, for each unit of the model's time.
    effect_rate: Value
    cost_rate: Value
    years_per_unit: float
    #: Times at which an amount jumps.
    jumps: Sequence[float]

    def all(self) -> list[Reward]:
        return [*self.qalys, *(reward for category in self.costs for reward in category)]

    @property
    def breakpoints(self) -> tuple[float, ...]:
        curves = (reward.treatment[1] for reward in self.all() if reward.treatment)
        return tuple(sorted({*self.jumps, *(t for curve in curves for t in curve.breakpoints())}))

    @property
    def has_sampled_durations(self) -> bool:
        return any(isinstance(t, np.ndarray) for r in self.all() for t in (r.after, r.duration))

    @property
    def durations(self) -> tuple[float, ...]:
        times = (t for reward in self.all() for t in (reward.after, reward.duration))
        return tuple(sorted({float(t) for t in times if t is not None and not np.ndim(t)}))


class Pricer:
    """Turns a model's valuation keys into rewards. States that a structure lacks are skipped."""

    def __init__(
        self,
        scope: Scope,
        states: list[str],
        curve: Callable[[str], Curve],
        jumps_in: Callable[[Changing], list[float]],
    ) -> None:
        self.scope, self.states, self.curve, self.jumps_in = scope, states, curve, jumps_in
        self.jumps: list[float] = []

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
                amount = _product(self._amount(utility.value, path), per_year)
                with at(*path, rooted=True):
                    qalys.append(Reward(self.states.index(state), amount, **self._period(utility)))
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

    def _amount(self, number: Changing, path: KeyPath) -> Amount:
        def value(scope: Scope) -> Value:
            with at(*path, rooted=True):
                return scope.value(number)

        if not self.scope.depends_on(number, "time", "age"):
            return value(self.scope)
        with at(*path, rooted=True):
            self.jumps += self.jumps_in(number)
        return lambda time: value(self.scope.at_time(time))

    def _ageing(self, norm: Changing | None) -> Amount:
        if norm is None:
            return 1.0
        amount = self._amount(norm, ("age_adjustment",))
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
        amount = _product(self._amount(item.amount, (*path, "amount")), factor)
        with at(*path, rooted=True):
            terms = self._period(item)
            if item.at is not None:
                terms["at"] = self._duration(item.at, "at")
        if item.on_treatment is not None:
            terms["treatment"] = (item.on_treatment, self.curve(item.on_treatment))
        return [
            Reward(self.states.index(state), amount, item.on_entry is not None, **terms)
            for state in item.on_entry or item.state or self.states[:-1]
            if state in self.states
        ]


def _product(first: Amount, second: Amount) -> Amount:
    if callable(first) or callable(second):
        return lambda time: amount_at(first, time) * amount_at(second, time)
    return first * second
