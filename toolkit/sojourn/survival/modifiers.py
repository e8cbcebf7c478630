"""Modifiers. Each takes any curve and gives another, so they compose."""

import numpy as np
from numpy.typing import ArrayLike

from sojourn._utils.arrays import Array, Value
from sojourn._utils.checks import require
from sojourn.data.times import just_after
from sojourn.errors import InputError, suggest
from sojourn.survival.curves import Curve, as_value
from sojourn.survival.derived import (
    Accelerated,
    Blend,
    Excess,
    Proportional,
    Remembered,
    Stepped,
    total,
)
from sojourn.survival.nonparametric import KaplanMeier

BACKGROUNDS = ("floor", "additive")


def _check_curves(*curves: object) -> None:
    for curve in curves:
        if not isinstance(curve, Curve):
            raise InputError(
                f"Expected a curve, not a {type(curve).__name__}. A fit gives one by its .curve(), "
                "and a life table by life_table_curve()."
            )


def with_hazard_ratio(curve: Curve, ratio: ArrayLike) -> Curve:
    """Multiply the hazard by `ratio`."""
    _check_curves(curve)
    value = as_value(ratio)
    require(np.isfinite(value) & (value >= 0), value, "hazard_ratio must be 0 or more")
    return Proportional(curve, value)


def with_acceleration(curve: Curve, factor: ArrayLike) -> Curve:
    """Multiply event times by `factor`: above 1, people last longer."""
    _check_curves(curve)
    value = as_value(factor)
    require(np.isfinite(value) & (value > 0), value, "acceleration_factor must be above 0")
    if np.ndim(value) and curve.stepped_until:
        raise InputError(
            "A sampled acceleration_factor would move every Kaplan-Meier step in every draw. "
            "Use a fixed factor, a hazard_ratio or a parametric curve."
        )
    return Accelerated(curve, value)


def with_waning(curve: Curve, comparator: Curve, start: ArrayLike, end: ArrayLike) -> Curve:
    """Move the hazard linearly to the comparator's, between two times on the model's clock."""
    _check_curves(curve, comparator)
    first, last = as_value(start), as_value(end)
    require(np.asarray(first >= 0), first, "Waning must start at time 0 or later")
    require(np.asarray(last >= first), last, "Waning's end must not be before its start")
    cuts = comparator.stepped_until, curve.stepped_until
    if max(cuts) > just_after(min(cuts)) and np.any(just_after(first) < comparator.stepped_until):
        raise InputError(
            f"The comparator is a Kaplan-Meier curve until {comparator.stepped_until:g}, and this "
            "strategy's curve is not. Start waning after that, or cut both at the same time."
        )

    def rule(t: Array, entry: Value, own: Array, other: Array) -> Array:
        waned = np.clip((t + entry - first) / np.maximum(last - first, 1e-200), 0, 1)
        return (1 - waned) * own + waned * other

    return Blend(rule, [curve, comparator], corners=[first, last], on_model_clock=True)


def with_background(curve: Curve, mortality: Curve, how: str = "floor") -> Curve:
    """Raise the hazard to at least the general population's, or add that to it.

    A Kaplan-Meier part already holds deaths from every cause, so only its tail is changed.
    """
    _check_curves(curve, mortality)
    if how not in BACKGROUNDS:
        raise InputError(f"'{how}' is not a way to use a life table. {suggest(how, BACKGROUNDS)}")
    if start := curve.stepped_until:
        mortality = Blend(lambda t, entry, hazard: hazard * (t > start), [mortality])
    if how == "additive":
        return total([curve, mortality])
    mortality = Remembered(mortality)
    return total([Excess(curve, mortality), mortality])


def with_tail(estimate: KaplanMeier, tail: Curve, cut: float) -> Curve:
    """Follow a Kaplan-Meier estimate up to `cut`, and the hazard of `tail` from there on."""
    _check_curves(tail)
    if not isinstance(estimate, KaplanMeier):
        raise InputError("The first argument must come from sojourn.kaplan_meier().")
    if not 0 < cut <= just_after(estimate.follow_up):
        raise InputError(
            f"The Kaplan-Meier estimate runs from 0 to {estimate.follow_up:.4g}, so it cannot be "
            f"followed until {cut:.4g}. Choose a time in that range."
        )
    used = estimate.times <= just_after(cut)
    levels = estimate.levels[used]
    if np.isinf(levels).any():
        raise InputError(
            f"The Kaplan-Meier estimate is 0 by {cut:.4g}, which leaves no tail. Cut it earlier."
        )
    levels = levels[:, None] if levels.ndim == 2 else levels
    return Stepped(np.minimum(estimate.times[used], cut), levels, float(cut), tail)
