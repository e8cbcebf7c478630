"""What a reader should be told about numbers that are allowed, but are more often slips."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sojourn.arrays import Value
from sojourn.errors import Note, listing
from sojourn.language.cases import Case
from sojourn.language.expressions import Expression, Pointed
from sojourn.language.fields import TIME_IN_STATE, expressions_in
from sojourn.language.scope import Scope
from sojourn.mesh import graded
from sojourn.model.definition import Definition
from sojourn.model.draws import Draws
from sojourn.population.traits import Continuous

# No agency's guidance has a higher rate, and hardly any value set a lower utility.
MAX_DISCOUNT_RATE, MIN_UTILITY = 0.15, -1.0
# How far a median may lie from the middle of its limits on the log scale, as a share of each half.
MAX_LOPSIDEDNESS = 0.1


def about_values(draws: Draws) -> Iterator[Note]:
    definition = draws.definition
    texts = [*_lopsided(definition), *_pointed(definition), *_periods(definition)]
    times = graded(definition.horizon, (), 1).points[0]
    stays = dict.fromkeys((TIME_IN_STATE, *definition.parameters.context.stays), times)
    for case in definition.estimates:
        scope = draws.scope(definition.population.typical(case), slice(None))
        texts += _out_of_range(draws, scope.at_time(times, **stays))
    yield from (Note(text, warning=True) for text in dict.fromkeys(texts))


def _out_of_range(draws: Draws, scope: Scope) -> Iterator[str]:
    spec = draws.definition.spec
    where = " in some or all draws" * bool(draws.count)

    def central(value: Value) -> Value:
        """A tail of the draws may stray where no point estimate should."""
        return np.median(value) if draws.count else value

    utilities = {
        state: [scope.value(period.value) for period in periods]
        for state, periods in spec.utilities.items()
    }
    if above := [s for s, values in utilities.items() if any(np.any(v > 1) for v in values)]:
        yield (
            f"The utility of {listing(above)} is above 1{where}. Full health is 1, so check it"
            f"{', or draw it from a beta distribution' * bool(draws.count)}."
        )
    if below := [
        state
        for state, values in utilities.items()
        if any(np.any(central(value) < MIN_UTILITY) for value in values)
    ]:
        yield f"The utility of {listing(below)} is below -1. Death is 0, so check its scale."
    losses = [
        (name, item.amount)
        for name, items in spec.disutilities.items()
        for item in items
        if not item.is_one_off
    ]
    losses += [(name, e.disutility) for name, e in spec.adverse_events.items() if e.disutility]
    if large := [name for name, loss in losses if np.any(central(scope.value(loss)) > 1)]:
        yield f"The disutility of {listing(large)} is above 1, or all of full health. Check it."
    for key in ("costs", "effects") if spec.discount else ():
        rates = np.atleast_1d(central(scope.value(getattr(spec.discount, key))))
        yield from (
            doubt_of_rate(rate) for rate in rates[(rates < 0) | (rates > MAX_DISCOUNT_RATE)][:1]
        )


def doubt_of_rate(rate: float) -> str:
    if rate < 0:
        return (
            f"A `discount` rate is negative ({rate:g}), so the future counts for more than the "
            "present. Check its sign."
        )
    return f"A `discount` rate is {rate:.0%} a year ({rate:g}). For 3.5%, write 0.035."


def _decimals(value: float) -> int:
    return next((places for places in range(8) if round(value, places) == value), 8)


def _lopsided(definition: Definition) -> Iterator[str]:
    """A lognormal takes its spread from its limits' ratio alone, and centres it on the median."""
    traits = definition.population.spec.traits
    for case, scope in definition.estimates.items():
        given = definition.parameters.arguments(case)
        given |= {name: t.numbers for name, t in traits.items() if isinstance(t, Continuous)}
        for name, arguments in given.items():
            if "median" not in arguments:
                continue
            lower, median, upper = values = [
                float(scope.value(arguments[key])) for key in ("lower", "median", "upper")
            ]
            half = np.log(upper / lower) / 2
            places = max(map(_decimals, values))
            rounding = 0.5 * 10.0**-places * (1 / median + 0.5 / lower + 0.5 / upper)
            if abs(np.log(median / lower) - half) > max(MAX_LOPSIDEDNESS * half, rounding):
                used = (f"{median * np.exp(end):.{min(places, 4)}f}" for end in (-half, half))
                yield (
                    f"The limits of '{name}', {lower:g} to {upper:g}, are not symmetric about "
                    f"{median:g} on the log scale, so it is drawn with 95% limits of "
                    f"{' to '.join(used)}. Check them against their source, or use `intervals`, "
                    "which has a spread for each side."
                )


def _sums_of_money(definition: Definition) -> Iterator[Any]:
    spec = definition.spec
    yield from (item.amount for path, item in definition.items() if path[0] != "disutilities")
    yield from (event.cost for event in spec.adverse_events.values())
    for prescriptions in definition.treatments.regimens.prescriptions.values():
        yield from ((given.drug.packs, given.drug.administration_cost) for given in prescriptions)
    yield spec.productivity and spec.productivity.earnings


def _amounts_in(
    expression: Expression, definition: Definition, case: Case, seen: set[str]
) -> Iterator[Expression]:
    """The numbers that are the sum of money itself, and not a share or a count beside it."""
    parts, operation = list(expression.arguments), expression.operation
    if isinstance(name := expression.head, str):
        parts = [] if name in seen else definition.parameters.in_its_units(name, case)
        seen.add(name)
    elif not parts:
        yield expression
    elif operation == "*":
        scope = definition.estimates[case]
        known = [part for part in parts if not scope.variables_in(part)]
        parts = sorted(known, key=lambda part: abs(float(scope.unchecked(part))))[-1:]
    elif operation not in ("+", "-", "min", "max"):
        parts = {"/": parts[:1], "where": parts[1:]}.get(operation, [])
    for part in parts:
        yield from _amounts_in(part, definition, case, seen)


def _pointed(definition: Definition) -> Iterator[str]:
    """A price may well be 1.234, but hardly 1.200, and no willingness to pay is either."""
    found: set[float] = set()
    sums = list(dict.fromkeys(expressions_in(list(_sums_of_money(definition)))))
    thresholds = list(expressions_in(definition.spec.willingness_to_pay))
    for case in definition.estimates:
        seen: set[str] = set()
        for amount in (*thresholds, *sums):
            for number in _amounts_in(amount, definition, case, seen):
                if isinstance(number, Pointed) and isinstance(value := number.head, float):
                    found.update([value] * (amount in thresholds or _decimals(value) < 3))
    for value in sorted(found):
        yield (
            f"A sum of money is written `{value:.3f}`, which is read as {value:g}. If the point "
            f"marks thousands, write {1000 * value:.0f}."
        )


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
