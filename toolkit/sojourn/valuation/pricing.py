"""From a model's valuation keys to rewards."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from sojourn._utils.arrays import Value
from sojourn._utils.checks import require
from sojourn.errors import InputError
from sojourn.language.fields import Changing, Duration, Stepwise
from sojourn.language.formulas import Formula
from sojourn.language.location import KeyPath, at
from sojourn.language.scope import Jumps, Scope
from sojourn.survival.curves import Curve
from sojourn.valuation.rewards import Amount, Changes, Reward, Rewards, amount_at, product
from sojourn.valuation.spec import Cost, Discount, Item, Period, Utility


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

    def effects(
        self,
        utilities: Mapping[str, Sequence[Utility]],
        age_adjustment: Changing | None,
        disutilities: Mapping[str, Sequence[Item]],
        discount: Discount | None,
    ) -> Rewards:
        """Without any costs."""
        years = self.scope.years_per_unit
        per_year = product(years, self._ageing(age_adjustment))
        qalys = []
        for state in self.states[:-1]:
            if not utilities:
                qalys.append(Reward(self.states.index(state), per_year))
            for i, utility in enumerate(utilities.get(state, ())):
                path: KeyPath = ("utilities", state, i)[: 3 if len(utilities[state]) > 1 else 2]
                amount, stays = self._amount(utility.value, path, self.stays)
                with at(*path, rooted=True):
                    terms = {"stays": stays, **self._period(utility)}
                qalys.append(Reward(self.states.index(state), product(amount, per_year), **terms))
        for name, items in disutilities.items():
            for i, item in enumerate(items):
                qalys += self.loss(item, ("disutilities", name, i))
        rates = (self._rate(discount, key) * years for key in ("effects", "costs"))
        return Rewards(qalys, [], next(rates), next(rates), years, self.jumps)

    def costs(self, key: str, costs: Mapping[str, Sequence[Cost]]) -> dict[str, list[Reward]]:
        return {
            name: [r for i, cost in enumerate(items) for r in self.cost(cost, (key, name, i))]
            for name, items in costs.items()
        }

    def changing(self, number: Changing, path: KeyPath) -> Amount:
        return self._amount(number, path, ())[0]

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
        return Changes((formula.at,)) if formula.changes else formula.at(0.0), formula.stays

    def _ageing(self, norm: Changing | None) -> Amount:
        if norm is None:
            return 1.0
        amount = self.changing(norm, ("age_adjustment",))
        with at("age_adjustment", rooted=True):
            first = amount_at(amount, 0.0)
            require(np.asarray(first > 0), first, "At the starting age this must be above 0")
        return product(amount, 1 / first)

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
        if "after" in times and np.all(times["after"] == times.get("duration", np.inf)):
            raise InputError(
                "`for` counts from entering the state, as `after` does, so this period is empty. "
                "The second year is `after: 1 year, for: 2 years`."
            )
        return times

    def cost(self, cost: Cost, path: KeyPath) -> list[Reward]:
        with at(*path, "per", rooted=True):
            per = 1.0 if cost.per is None else self.scope.value(cost.per)
            require(np.asarray(per > 0), per, "The time between payments must be above 0")
        return self._item(cost, 1 / per, path)

    def loss(self, item: Item, path: KeyPath) -> list[Reward]:
        return self._item(item, -1.0 if item.is_one_off else -self.scope.years_per_unit, path)

    def _item(self, item: Item, factor: Value, path: KeyPath) -> list[Reward]:
        kept = () if item.is_one_off else self.stays
        amount, stays = self._amount(item.amount, (*path, "amount"), kept)
        amount = product(amount, factor)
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
