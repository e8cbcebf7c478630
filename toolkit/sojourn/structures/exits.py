"""Sharing one exit curve's hazard among the ways out of a state."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from sojourn._utils.arrays import Array, Value
from sojourn._utils.checks import require
from sojourn.errors import InputError
from sojourn.survival.curves import Curve
from sojourn.survival.derived import (
    Blend,
    Derived,
    Excess,
    Proportional,
    Remembered,
    Stepped,
    total,
)


def as_share(value: Value) -> Value:
    require(np.asarray((value >= 0) & (value <= 1)), value, "A share must be from 0 to 1")
    return value


def logistic_share(exit: Curve, intercept: Value, slope: Value) -> Curve:
    """The part of a hazard whose log odds are linear in log time."""

    def rule(t: Array, entry: Value, hazard: Array) -> Array:
        return special.expit(intercept + slope * np.log(t)) * hazard

    return Blend(rule, [exit], [intercept, slope])


def _rests_on(curve: Curve, base: Curve) -> bool:
    return curve is base or (
        isinstance(curve, Derived) and any(_rests_on(p, base) for p in curve.parts)
    )


def at_steps_of(exit: Curve, other: Curve) -> Curve:
    """A Kaplan-Meier curve has no hazard between its steps, so other exits wait for the next."""
    if other.stepped_until and not _rests_on(other, exit):
        raise InputError(
            "A Kaplan-Meier curve cannot be taken out of another exit curve: its steps would not "
            "fit within that curve's hazard. Use a parametric curve or a share for that transition."
        )
    if not exit.stepped_until:
        return other
    return Stepped(exit.steps, None, exit.stepped_until, other)


def split(exit: Curve, others: Sequence[Curve]) -> tuple[Curve, list[Curve], Curve]:
    """What an exit curve leaves, the other exits scaled to fit within it, and their excess."""
    if not others:
        return exit, [], Proportional(exit, 0.0)
    parts = [Remembered(at_steps_of(exit, other)) for other in others]
    asked = Remembered(total(parts))
    remainder = Remembered(Excess(exit, asked))

    def capped(
        t: Array, entry: Value, own: Array, wanted: Array, allowed: Array, left: Array
    ) -> Array:
        # Far from the corner `allowed - left` is `wanted`, but may have lost its digits.
        taken = np.maximum(allowed - left, 0)
        taken = taken if len(parts) == 1 else taken * (own / np.maximum(wanted, 1e-300))
        return np.where(wanted < 1e-6 * allowed, own, taken)

    excess = Blend(lambda t, entry, wanted, allowed: np.maximum(wanted - allowed, 0), [asked, exit])
    return (
        remainder,
        [Blend(capped, [part, asked, exit, remainder], bound=exit) for part in parts],
        excess,
    )
