"""Counts of patients in each interval of a published curve (Jansen et al. 2023, appendix A)."""

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.data.published import PublishedCurve

#: How many steps make an interval.
STEPS = {"chained": 3, "published": 3, "multinomial": 2}


def _grid(curve: PublishedCurve, step: float) -> Array:
    """List the times of whole steps within a curve.

    A curve that ends at 0 is known to the end of its last step.
    """
    steps = curve.end / step
    last = np.ceil(steps - 1e-9) if curve.survival[-1] == 0 else np.floor(steps + 1e-9)
    return np.arange(int(last) + 1) * step


def uncensored(curve: PublishedCurve, time: Array) -> Array:
    """Estimate the number at risk over survival: the arm's size, less what censoring has taken.

    Between two reported numbers it is the lower of the forward rule, which has no censoring, and
    the backward rule, which has it all at once. The paper's forward rule divides by the survival
    ratio, where it must multiply.
    """
    survival = curve.at(curve.risk_time)
    usable = (curve.at_risk > 0) & (survival > 0)
    times, sizes = curve.risk_time[usable], curve.at_risk[usable] / survival[usable]
    before = np.searchsorted(times, time * (1 + 1e-9), "right") - 1
    after = np.minimum(np.searchsorted(times, time * (1 - 1e-9)), len(times) - 1)
    return np.minimum(sizes[before], sizes[after])


def _thinning(curve: PublishedCurve, time: Array) -> Array:
    """Give the share of the uncensored that is left, as follow-up ends after the last number.

    Without it, a drop that one patient makes in the tail would be counted for all who were at risk
    months before.
    """
    last = curve.risk_time[(curve.at_risk > 0) & (curve.risk_time <= curve.end)][-1]
    if len(curve.risk_time) == 1 or last >= curve.end:
        return np.ones(len(time))
    return np.clip((curve.end - time) / (curve.end - last), 0, 1)


def counted_share(curve: PublishedCurve) -> float:
    """Divide the events that appendix A counts by those if censoring were spread evenly."""
    time = np.linspace(0, curve.end, 201)
    drops, middles = -np.diff(curve.at(time)), (time[1:] + time[:-1]) / 2
    even = np.interp(middles, curve.risk_time, uncensored(curve, curve.risk_time))
    return float(uncensored(curve, middles) @ drops / (even @ drops)) if drops.any() else 1.0


def _table(start: Array, end: Array, at_risk: Array, survivors: Array) -> pd.DataFrame:
    columns = {"start": start, "end": end, "at_risk": at_risk, "survivors": survivors}
    return pd.DataFrame(columns).astype(int)[at_risk > 0]


def overlapping(curve: PublishedCurve, step: float, steps: int) -> pd.DataFrame:
    """Count survivors to each step of an interval, of those at risk at its start, in steps."""
    time = _grid(curve, step)
    survival, end = curve.at(time), np.arange(1, len(time))
    start = (end - 1) // steps * steps
    at_risk = np.round(uncensored(curve, time) * survival)[start]
    survivors = np.round(at_risk * survival[end] / np.maximum(survival[start], 1e-300))
    return _table(start, end, at_risk, survivors)


def chained(curve: PublishedCurve, step: float) -> pd.DataFrame:
    """Count the survivors of each step, out of those at risk at its start."""
    time = _grid(curve, step)
    survival, end = curve.at(time), np.arange(1, len(time))
    at_risk = np.round(uncensored(curve, time) * survival)[:-1]
    at_risk = np.minimum(at_risk, np.maximum(np.round(at_risk * _thinning(curve, time[1:])), 1))
    events = at_risk * (1 - survival[1:] / np.maximum(survival[:-1], 1e-300))
    # Rounding the running total keeps the many part-events that rounding each would lose.
    events = np.diff(np.floor(np.r_[0, np.cumsum(events)] + 0.5))
    return _table(end - 1, end, at_risk, np.maximum(at_risk - events, 0))


def by_state(pfs: PublishedCurve, os: PublishedCurve, step: float) -> Array:
    """Count the uncensored as (step, state), over the intervals that both curves span."""
    time = min(_grid(pfs, step), _grid(os, step), key=len)
    time = time[: len(time) - (len(time) - 1) % STEPS["multinomial"]]
    size, alive = np.round(uncensored(os, time)), os.at(time)
    free = np.round(size * np.minimum(pfs.at(time), alive))
    alive = np.round(size * alive)
    return np.column_stack([free, alive - free, size - alive]).astype(int)
