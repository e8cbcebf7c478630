"""Utilities and disutilities as line items, and the rates at which values are discounted."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sojourn._utils.arrays import Value
from sojourn._utils.checks import require
from sojourn.language.fields import Changing
from sojourn.language.location import at
from sojourn.language.scope import Scope
from sojourn.valuation.inputs import CostInputs, line_items_of
from sojourn.valuation.line_items import Factor, LineItem, placed
from sojourn.valuation.rewards import amount_at, product
from sojourn.valuation.spec import Discount, Item, Utility


def discount_rate(discount: Discount | None, key: str, scope: Scope) -> Value:
    """Give the continuous rate for `costs` or `effects`, for each unit of the model's time."""
    if discount is None:
        return 0.0
    with at("discount", key, rooted=True):
        rate = scope.value(getattr(discount, key))
        valid = np.asarray((rate > -0.1) & (rate < 1))
        require(valid, rate, "A yearly rate is a fraction, such as 0.035 for 3.5%")
    return (rate if discount.continuous else np.log1p(rate)) * scope.years_per_unit


def _ageing(norm: Changing, inputs: CostInputs) -> Factor:
    """Make a factor of the general population's utility, relative to that at the starting age."""
    factor = inputs._factor(norm, ("age_adjustment",), ("age_adjustment",))
    with at("age_adjustment", rooted=True):
        first = amount_at(factor.amount, 0.0)
        require(np.asarray(first > 0), first, "At the starting age this must be above 0")
    return factor._replace(amount=product(factor.amount, 1 / first), is_relative=True)


def utility_items(
    utilities: Mapping[str, Sequence[Utility]], norm: Changing | None, inputs: CostInputs
) -> Iterator[LineItem]:
    """Yield an item for each period of each state. Without `utilities`, QALYs are life-years."""
    ageing, years = [] if norm is None else [_ageing(norm, inputs)], inputs._scope.years_per_unit
    if not utilities:
        alive = inputs.while_in(None, years)
        yield placed(LineItem("being alive", "years", ageing, alive), None, ())
    unit = "years, adjusted for age" if ageing else "years"
    for state in inputs.states[:-1]:
        for i, period in enumerate(periods := utilities.get(state, ())):
            depth = 3 if len(periods) > 1 else 2
            path, shown = ("utilities", state, i)[:depth], ("utilities", state, str(i + 1))[:depth]
            price = [inputs._factor(period.value, path, shown), *ageing]
            with at(*path, rooted=True):
                quantity = inputs.while_in(state, years, **period.limits(inputs))
            yield placed(LineItem("utility", unit, price, quantity), None, period)


def _loss(item: Item, inputs: CostInputs) -> Iterator[LineItem]:
    unit, size = ("events", 1.0) if item.is_one_off else ("years", inputs._scope.years_per_unit)
    yield LineItem("", unit, inputs.price("amount"), item.quantity(inputs, -size))


def disutility_items(
    disutilities: Mapping[str, Sequence[Item]], inputs: CostInputs
) -> Iterator[LineItem]:
    for name, items in disutilities.items():
        yield from line_items_of("disutilities", name, items, inputs, _loss)
