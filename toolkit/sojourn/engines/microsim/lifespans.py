"""Each patient's own life table, which is a broken line and needs no mesh."""

import numpy as np

from sojourn._numerics.compiled import inlined, kernel
from sojourn._utils.arrays import Array, Value
from sojourn.engines.microsim.risks import Baseline, first_at_least
from sojourn.engines.microsim.subsets import PatientSubset, plain

_NEVER = 1e4


class Lifespan(Baseline):
    """A life table, from the age at which each patient's clock started.

    `cumulative` is each sex's at the `ages`, between which it is linear. `female` is the chance
    that someone alive at the clock's start is a woman, and `years` is the length of a unit of time.
    """

    def __init__(self, ages: Array, cumulative: Array, age: Value, female: Value, years: float):
        self.table, self.age, self.female, self.years = (ages, cumulative), age, female, years

    def _by_patient(self, subset: PatientSubset, values: Value, inverse: bool) -> Array:
        given = (subset.of(self.age), subset.of(self.female), values)
        columns = (plain(np.broadcast_to(column, len(subset))) for column in given)
        return _lifespans(*self.table, *columns, inverse)

    def cumulative(self, subset: PatientSubset, times: Value) -> Array:
        return self._by_patient(subset, times * self.years, inverse=False)

    def inverse(self, subset: PatientSubset, levels: Array) -> Array:
        return self._by_patient(subset, levels, inverse=True) / self.years


@inlined
def _at_age(age: float, ages: Array, table: Array) -> tuple[float, float, float, float]:
    """Return men's and women's cumulative hazards and rates. The last rates hold for ever."""
    # Most tables go by single years, and then this guess is right.
    k = int(min(max(age - ages[0], 0), len(ages) - 2))
    if not ages[k] <= age <= ages[k + 1]:
        k = max(first_at_least(ages, min(age, ages[-1])), 1) - 1
    per_year, past = 1 / (ages[k + 1] - ages[k]), age - ages[k]
    man = (table[0, k + 1] - table[0, k]) * per_year
    woman = (table[1, k + 1] - table[1, k]) * per_year
    return table[0, k] + man * past, table[1, k] + woman * past, man, woman


@inlined
def _age_at(level: float, ages: Array, cumulative: Array) -> float:
    """Return the age at which one sex's cumulative hazard reaches `level`."""
    k = len(cumulative) - 1 if level > cumulative[-1] else max(first_at_least(cumulative, level), 1)
    return ages[k - 1] + (ages[k] - ages[k - 1]) * (level - cumulative[k - 1]) / (
        cumulative[k] - cumulative[k - 1]
    )


@kernel
def _blended(men: float, women: float, female: float) -> tuple[float, float]:
    """Mix the sexes' cumulative hazards, and give the share of survivors who are women."""
    if female == 0 or female == 1:
        return women if female else men, female
    gap = np.exp(-abs(men - women))
    male, female = ((1 - female) * gap, female) if men > women else (1 - female, female * gap)
    return min(men, women) - np.log(male + female), female / (male + female)


@kernel
def _lifespans(
    ages: Array, table: Array, age: Array, female: Array, values: Array, inverse: bool
) -> Array:
    """Return cumulative hazards over `values` years or, if `inverse`, the years to reach them."""
    out, men, women = np.empty(len(values)), table[0], table[1]
    for i in range(len(out)):
        first, second, _, _ = _at_age(age[i], ages, table)
        if not inverse:
            a, b, _, _ = _at_age(age[i] + values[i], ages, table)
            out[i] = _blended(a - first, b - second, female[i])[0]
            continue
        # The cohort reaches a level between the ages at which the two sexes do.
        man = _age_at(first + values[i], ages, men)
        woman = _age_at(second + values[i], ages, women)
        now, low, high = woman if female[i] == 1 else man, min(man, woman), max(man, woman)
        if 0 < female[i] < 1 and low < min(high, _NEVER):
            high = min(high, _NEVER)
            now = (low + high) / 2
            for _ in range(60):
                a, b, male_rate, female_rate = _at_age(now, ages, table)
                level, share = _blended(a - first, b - second, female[i])
                low, high = (low, now) if level > values[i] else (now, high)
                step = (level - values[i]) / (male_rate + share * (female_rate - male_rate))
                now = now - step if low <= now - step <= high else (low + high) / 2
                if abs(step) < 1e-6:
                    break
        out[i] = now - age[i] if now < _NEVER else np.inf
    return out
