"""What a reader should be told where a number with a unit of time meets a key with its own."""

from collections.abc import Iterator

import numpy as np

from sojourn.errors import Note, listing
from sojourn.language.dimensions import COMPARISONS, power_of
from sojourn.language.expressions import Expression, UnitLength
from sojourn.language.fields import expressions_in
from sojourn.language.scope import START_AGE
from sojourn.specification.definition import Definition


def about_units(definition: Definition) -> Iterator[Note]:
    yield from definition.parameters.context.units.notes
    texts = (*_periods(definition), *_not_in_years(definition))
    yield from (Note(text, warning=True) for text in dict.fromkeys(texts))


def _periods(definition: Definition) -> Iterator[str]:
    """An amount over a time is one for each of the model's units, whatever its `per` says."""
    scope = next(iter(definition.estimates.values()))
    for _, per in definition.parameters.context.units.rates_with_periods():
        if not scope.variables_in(per) and not np.isclose(scope.unchecked(per), 1):
            unit = definition.unit.removesuffix("s")
            yield (
                f"An amount or a rate is divided by a time, which makes it one for each {unit}, "
                f"and also has a `per` of another length. Write `per: {unit}`, or do not divide it."
            )


def _in_years(definition: Definition) -> Iterator[tuple[str, Expression]]:
    """Each number that is in years, or for a year, whatever the model's unit."""
    spec, population = definition.spec, definition.population.spec
    one_offs = [
        item.amount for items in spec.disutilities.values() for item in items if item.is_one_off
    ]
    keys = {
        "`population.age`": population.shared.get(START_AGE),
        "`max_age`": population.max_age,
        "`discount`": spec.discount,
        "`retirement_age`": spec.productivity and spec.productivity.retirement_age,
        "`earnings`": spec.productivity and spec.productivity.earnings,
        "`severity`": spec.severity,
        "a one-off disutility": one_offs,
    }
    for key, value in keys.items():
        yield from ((key, expression) for expression in expressions_in(value))
    context = definition.parameters.context
    for condition in (test for test in context.conditions if test.operation in COMPARISONS):
        for side, other in (condition.arguments, condition.arguments[::-1]):
            variables = context.variables_in(other.names)
            if variables & {"age", START_AGE} and not power_of(other, definition.powers):
                yield "a comparison with age", side


def _not_in_years(definition: Definition) -> Iterator[str]:
    if definition.unit == "years":
        return
    powers, factor = definition.powers, definition.years_per_unit
    found: dict[str, set[str]] = {}
    for key, expression in _in_years(definition):
        if not abs(power_of(expression, powers)) > 0:
            continue
        for scope in definition.estimates.values():
            parts = [part for formula in scope.formulas_in(expression) for part in formula.walk()]
            numbers = [
                p.head for p in parts if isinstance(p.head, float) and not isinstance(p, UnitLength)
            ]
            is_converted = np.isclose(np.c_[numbers], [factor, 1 / factor], rtol=0.01).any()
            if not is_converted and not scope.depends_on(expression, "time"):
                found.setdefault(key, set()).update(n for n in expression.names if powers.get(n))
    for key, names in sorted(found.items()):
        yield (
            f"The unit in {listing(sorted(names))} puts it in the model's unit, {definition.unit}, "
            f"but {key} counts in years. Give the number in years, with no unit."
        )
