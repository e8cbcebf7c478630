"""The power of time in an expression: 1 for a duration, -1 for a rate, 0 for a plain number."""

from collections.abc import Iterator, Mapping
from math import isnan
from typing import NamedTuple

from sojourn.language.expressions import Expression, UnitLength

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
#: Operations whose result is of the same kind as their arguments.
_ALIKE = ("+", "-", "min", "max", "abs", "floor", "ceil", "negative", "positive")


class Dimension(NamedTuple):
    """The kind of number that a key, or a place in an expression, takes."""

    power: float
    #: Whether it takes the log of such a number, as a lognormal's `meanlog` does.
    is_log: bool = False


TIME, RATE, PLAIN = Dimension(1), Dimension(-1), Dimension(0)
#: The kind of number that a family's parameter is, by its name, and the exceptions to that.
_DIMENSIONS = {
    "scale": TIME,
    **dict.fromkeys(("rate", "rates"), RATE),
    **dict.fromkeys(("meanlog", "mu"), Dimension(1, is_log=True)),
    **dict.fromkeys(("coefficients", "gamma"), Dimension(-1, is_log=True)),
    **dict.fromkeys(("shape", "sdlog", "sigma", "q", "cure_fraction"), PLAIN),
    **dict.fromkeys(("hazard_ratio", "acceleration_factor"), PLAIN),
    **dict.fromkeys(("cuts", "flat_below"), TIME),
}
_RATES = (("weibull_ph", "scale"), ("gompertz", "shape"))


def dimension_of(family: str, key: str) -> Dimension | None:
    """Return the kind of number that a curve's key takes, or None if it is not known."""
    return RATE if (family, key) in _RATES else _DIMENSIONS.get(key)


def _exponent(expression: Expression) -> float:
    """Return the value of a constant exponent. For any other, guess only its sign."""
    if not expression.names:
        return float(expression.evaluate(lambda name: 0.0))
    return -1.0 if expression.operation == "negative" else 1.0


def _shared_power(terms: tuple[Expression, ...], powers: Mapping[str, float]) -> float:
    """Return the power of time of terms that are added or compared.

    Plain terms take the others' power. Of terms that disagree, the least like a time counts.
    """
    timed = [power for term in terms if (power := power_of(term, powers)) != 0]
    known = [power for power in timed if not isnan(power)]
    return max(known or timed or [0.0], key=lambda power: abs(power - 1))


def power_of(expression: Expression, powers: Mapping[str, float]) -> float:
    """Return an expression's power of time, given each name's in `powers` (NaN if not known)."""
    operation, arguments = expression.operation, expression.arguments
    if isinstance(expression, UnitLength):
        return 1.0
    if isinstance(expression.head, str):
        return powers.get(expression.head, 0.0)
    if operation in (*_ALIKE, "where"):
        return _shared_power(arguments[1:] if operation == "where" else arguments, powers)
    if operation in ("*", "/"):
        first, second = (power_of(argument, powers) for argument in arguments)
        return first + second if operation == "*" else first - second
    if operation in ("^", "sqrt") and (base := power_of(arguments[0], powers)):
        return base * (0.5 if operation == "sqrt" else _exponent(arguments[1]))
    return 0.0


def _of_factors(
    expression: Expression, wanted: Dimension | None, powers: Mapping[str, float]
) -> list[Dimension | None]:
    """Return the dimension that each side of a product or quotient must have."""
    if wanted is None or wanted.is_log:
        return [None, None]
    first, second = (power_of(argument, powers) for argument in expression.arguments)
    sign = 1 if expression.operation == "*" else -1
    pairs = ((second, wanted.power - sign * second), (first, sign * (wanted.power - first)))
    # A plain factor of a plain product says nothing: it could be a price, a rate or a time.
    return [
        None if isnan(other) or other == wanted.power == 0 else Dimension(power)
        for other, power in pairs
    ]


def _of_arguments(
    expression: Expression, wanted: Dimension | None, powers: Mapping[str, float]
) -> list[Dimension | None]:
    """Return the dimension that each argument must have, for the result to be as `wanted`."""
    operation, arguments = expression.operation, expression.arguments
    if operation in ("*", "/"):
        return _of_factors(expression, wanted, powers)
    if operation in COMPARISONS or (operation in _ALIKE and wanted in (None, PLAIN)):
        shared = _shared_power(arguments, powers)
        otherwise = None if operation in COMPARISONS else wanted
        return [otherwise if shared == 0 or isnan(shared) else Dimension(shared)] * len(arguments)
    if wanted is None:
        return [PLAIN if operation == "exp" else None] * len(arguments)
    if operation in ("-", "negative") and wanted.is_log:
        inverse = Dimension(-wanted.power, True)
        return [wanted, inverse] if operation == "-" else [inverse]
    if operation in (*_ALIKE, "where"):
        return [PLAIN, wanted, wanted] if operation == "where" else [wanted] * len(arguments)
    if operation == "exp":
        return [Dimension(wanted.power, wanted.power != 0)]
    if operation == "log":
        return [Dimension(wanted.power) if wanted.is_log else None]
    if operation in ("^", "sqrt"):
        exponent = 0.5 if operation == "sqrt" else _exponent(arguments[1])
        is_known = wanted.power and exponent and not wanted.is_log
        return [Dimension(wanted.power / exponent) if is_known else None, PLAIN][: len(arguments)]
    return [PLAIN] * len(arguments)


def wanted_of_names(
    expression: Expression, wanted: Dimension | None, powers: Mapping[str, float]
) -> Iterator[tuple[str, Dimension | None]]:
    """Yield the dimension that each name must have for the result to be as `wanted`, or None."""
    if isinstance(expression, UnitLength):
        wanted = TIME
    if isinstance(expression.head, str):
        yield expression.head, wanted
    elif expression.names:
        dimensions = _of_arguments(expression, wanted, powers)
        for argument, dimension in zip(expression.arguments, dimensions, strict=True):
            yield from wanted_of_names(argument, dimension, powers)
