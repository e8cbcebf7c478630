"""What a reader should be told where a number with a unit of time meets a key with its own."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from sojourn.errors import Note, listing
from sojourn.language.dimensions import COMPARISONS, power_of
from sojourn.language.expressions import Expression, UnitLength
from sojourn.language.fields import expressions_in
from sojourn.language.scope import START_AGE
from sojourn.notes.phrases import as_warnings
from sojourn.specification.definition import Definition


def about_units(definition: Definition) -> Iterator[Note]:
    """Yield the notes on units of time, with warnings where two of them conflict."""
    yield from definition.parameters.context.units.notes
    yield from as_warnings([*_periods(definition), *_not_in_years(definition)])


def _periods(definition: Definition) -> Iterator[str]:
    """Find amounts that are divided by a time and also have a `per`.

    Such an amount is one for each of the model's units, whatever its `per` says.
    """
    scope = next(iter(definition.estimates.values()))
    for _, per in definition.parameters.context.units.rates_with_periods():
        if not scope.variables_in(per) and not np.isclose(scope.unchecked(per), 1):
            unit = definition.unit.removesuffix("s")
            yield (
                f"An amount or a rate is divided by a time, which makes it one for each {unit}, "
                f"and also has a `per` of another length. Write `per: {unit}`, or do not divide it."
            )


def _in_years(definition: Definition) -> Iterator[tuple[str, Expression]]:
    """Yield each number that is in years, or for a year, whatever the model's unit."""
    spec, population = definition.spec, definition.population.spec
    one_offs = [loss.amount for loss in chain(*spec.disutilities.values()) if loss.is_one_off]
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
    """Find the numbers that should be in years, but whose unit converts them to the model's."""
    if definition.unit == "years":
        return
    powers, factor = definition.powers, definition.years_per_unit
    suspects: dict[str, set[str]] = {}
    for key, expression in _in_years(definition):
        if not abs(power_of(expression, powers)) > 0:
            continue
        for scope in definition.estimates.values():
            terms = (term for formula in scope.formulas_in(expression) for term in formula.walk())
            heads = (term.head for term in terms if not isinstance(term, UnitLength))
            numbers = [head for head in heads if isinstance(head, float)]
            is_converted = np.isclose(np.c_[numbers], [factor, 1 / factor], rtol=0.01).any()
            if not is_converted and not scope.depends_on(expression, "time"):
                suspects.setdefault(key, set()).update(n for n in expression.names if powers.get(n))
    for key, names in sorted(suspects.items()):
        yield (
            f"The unit in {listing(sorted(names))} puts it in the model's unit, {definition.unit}, "
            f"but {key} counts in years. Give the number in years, with no unit."
        )
