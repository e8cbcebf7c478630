"""Sharing one exit curve's hazard among the ways out of a state."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from sojourn.arrays import Array, Value
from sojourn.survival.curves import Curve
from sojourn.survival.derived import Blend, Stepped
from sojourn.survival.family import require


def as_share(value: Value) -> Value:
    require(np.asarray((value >= 0) & (value <= 1)), value, "A share must be from 0 to 1")
    return value


def logistic_share(exit: Curve, intercept: Value, slope: Value) -> Curve:
    """The part of a hazard whose log odds are linear in log time."""

    def rule(t: Array, entry: Value, hazard: Array) -> Array:
        return special.expit(intercept + slope * np.log(t)) * hazard

    return Blend(rule, [exit], [intercept, slope])


def at_steps_of(exit: Curve, other: Curve) -> Curve:
    """A Kaplan-Meier curve has no hazard between its steps, so other exits wait for the next."""
    if not exit.stepped_until:
        return other
    return Stepped(exit.steps, None, exit.stepped_until, other)


def split(exit: Curve, others: Sequence[Curve]) -> tuple[Curve, list[Curve], Curve]:
    """What an exit curve leaves, the other exits scaled to fit within it, and their excess."""
    parts = [exit, *(at_steps_of(exit, other) for other in others)]

    def remainder(t: Array, entry: Value, total: Array, *asked: Array) -> Array:
        return np.maximum(total - sum(asked), 0)

    def excess(t: Array, entry: Value, total: Array, *asked: Array) -> Array:
        return np.maximum(sum(asked) - total, 0)

    def capped(own: int) -> Curve:
        def rule(t: Array, entry: Value, total: Array, *asked: Array) -> Array:
            if len(asked) == 1:
                return np.minimum(asked[0], total)
            return asked[own] / np.maximum(sum(asked), 1e-300) * np.minimum(sum(asked), total)

        return Blend(rule, parts)

    return Blend(remainder, parts), [capped(i) for i in range(len(others))], Blend(excess, parts)
