"""General-population mortality as a survival curve."""

import numpy as np
from numpy.typing import ArrayLike

from sojourn.arrays import Array, Value
from sojourn.checks import require
from sojourn.data.life_table import LifeTable
from sojourn.errors import InputError
from sojourn.survival.curves import Curve, as_value
from sojourn.units import length


class Mortality(Curve):
    """A cohort of one starting age. Women outlive men, so its mix of sexes drifts."""

    def __init__(self, table: LifeTable, age: Value, female: Value, unit: str) -> None:
        self.table, self.age, self.female = table, age, female
        self.years = length(unit, "years")

    @property
    def sampled(self) -> bool:
        return bool(np.ndim(self.age) or np.ndim(self.female))

    @property
    def uses_entry(self) -> bool:
        return True

    def breakpoints(self, reset: bool = False) -> tuple[float, ...]:
        if reset or np.ndim(self.age):
            return ()
        return tuple(((self.table.ages - self.age) / self.years).tolist())

    def _log_alive(self, time: Value) -> list[Array]:
        """For men and for women, the log of the share of the cohort that is alive."""
        now = self.age + time * self.years
        return [
            np.log(share) + self.table.cumulative(self.age, sex) - self.table.cumulative(now, sex)
            for sex, share in enumerate((1 - self.female, self.female))
        ]

    def _cumulative(self, t: Array, entry: Value) -> Array:
        return np.logaddexp(*self._log_alive(entry)) - np.logaddexp(*self._log_alive(entry + t))

    def share_female(self, time: Value) -> Array:
        men, women = self._log_alive(time)
        return 1 / (1 + np.exp(men - women))

    def _hazard(self, t: Array, entry: Value) -> Array:
        female = self.share_female(entry + t)
        return self.table.rate(self.age + (entry + t) * self.years, female) * self.years


def life_table_curve(
    table: LifeTable, age: ArrayLike, female: ArrayLike | None = None, unit: str = "years"
) -> Curve:
    """Survival in the general population from `age`, with time in `unit`."""
    if female is None and table.by_sex:
        raise InputError("The life table is by sex, so give `female`, the share who are women.")
    start, share = as_value(age), as_value(0.0 if female is None else female)
    first = table.ages[0]
    require(np.asarray(start >= first), start, f"age must be at least the life table's {first:g}")
    require(np.asarray((share >= 0) & (share <= 1)), share, "female must be between 0 and 1")
    return Mortality(table, start, share, unit)
