"""Patients' times from a Kaplan-Meier curve and its numbers at risk (Guyot et al. 2012)."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.data.published import PublishedCurve

# A sloped curve is cut into at least this many steps, so that its events spread along it.
_MIN_STEPS = 600
# About as close to a curve as a digitiser gets.
_DIGITISING_ERROR = 0.005


@dataclass(frozen=True)
class _Departures:
    """The events and censoring in one interval, with who remains and the estimate at its end."""

    remaining: int
    survival: float
    events: tuple[float, ...] = ()
    censored: tuple[float, ...] = ()
    #: The sum of squared distances from the curve.
    misfit: float = 0.0

    @property
    def reaches_the_end(self) -> bool:
        return bool(self.remaining) or self.survival == 0


def _falls(curve: PublishedCurve) -> tuple[Array, Array]:
    """Find the times at which a curve falls, and its survival after each fall."""
    time = curve.time
    if curve.is_sloped:
        time = np.union1d(time, np.linspace(0, curve.end, _MIN_STEPS))
    time = np.unique(time)
    survival = curve.at(time)
    falls = np.r_[False, np.diff(survival) < 0]
    return time[falls], survival[falls]


class _Interval:
    """The time from one number at risk to the next. Censoring is spread evenly over it."""

    def __init__(self, start: float, end: float, time: Array, survival: Array, before: _Departures):
        self.start, self.end, self.before = start, end, before
        self.points = list(zip(time.tolist(), survival.tolist(), strict=True))

    def departures(self, censored: int) -> _Departures:
        """Follow the curve through the interval, with this many patients censored."""
        width = self.end - self.start
        censor_at = self.start + np.arange(1, censored + 1) * width / (censored + 1)
        remaining, estimate, gone, misfit = self.before.remaining, self.before.survival, 0, 0.0
        events: list[float] = []
        so_far = np.searchsorted(censor_at, [time for time, _ in self.points]).tolist()
        for (time, survival), due in zip(self.points, so_far, strict=True):
            leaving = min(due - gone, remaining)
            remaining, gone = remaining - leaving, gone + leaving
            if remaining and estimate > 0:
                number = min(max(round(remaining * (1 - survival / estimate)), 0), remaining)
                events += [time] * number
                estimate, remaining = estimate * (1 - number / remaining), remaining - number
            misfit += (estimate - survival) ** 2
        leaving = min(censored - gone, remaining)
        times = tuple(censor_at[: gone + leaving].tolist())
        return _Departures(remaining - leaving, estimate, tuple(events), times, misfit)

    def nearest(self, measure: Callable[[_Departures], int], target: int) -> _Departures:
        """Choose the censoring whose `measure` is nearest to a target, and then to the curve.

        The measure counts those who remain, or the events. More censoring leaves fewer, and gives
        fewer events, but for rounding: so this bisects.
        """
        size = self.before.remaining
        least = bisect_left(range(size), True, key=lambda n: measure(self.departures(n)) <= target)
        amounts = range(max(least - 3, 0), min(least + 3, size) + 1)
        options = map(self.departures, amounts)
        return min(options, key=lambda option: (abs(measure(option) - target), option.misfit))

    def most_censored(self) -> int:
        """Find the most censoring that leaves anyone to be followed to the end."""
        amounts = range(self.before.remaining, 0, -1)
        too_many = bisect_left(amounts, True, key=lambda n: self.departures(n).reaches_the_end)
        return len(amounts) - too_many


def patients_of(curve: PublishedCurve) -> tuple[Array, Array]:
    """Reconstruct each patient's time, in order, and whether it is an event."""
    time, survival = _falls(curve)
    # The last interval is open: no number says how many it leaves.
    reported = (curve.risk_time <= curve.end) & (curve.at_risk > 0)
    edges, at_risk = np.r_[curve.risk_time[reported], np.inf], curve.at_risk[reported].astype(int)
    history = [_Departures(at_risk[0], 1.0)]
    for i, (start, end) in enumerate(pairwise(edges)):
        inside = (time >= start) & (time < end)
        stop = min(end, curve.end)
        interval = _Interval(start, stop, time[inside], survival[inside], history[-1])
        if np.isfinite(end):
            history.append(interval.nearest(lambda option: option.remaining, at_risk[i + 1]))
        elif curve.total_events is not None:
            so_far = sum(len(departures.events) for departures in history)
            events_left = curve.total_events - so_far
            history.append(interval.nearest(lambda option: len(option.events), events_left))
        else:
            history.append(_last_interval(interval, history, curve.runs_out))
    events = [event_time for departures in history for event_time in departures.events]
    censored = [censoring_time for departures in history for censoring_time in departures.censored]
    times = np.array([*events, *censored, *[curve.end] * history[-1].remaining])
    order = np.argsort(times, kind="stable")
    return times[order], order < len(events)


def _last_interval(interval: _Interval, history: list[_Departures], runs_out: bool) -> _Departures:
    """Choose the censoring in the last interval, where no number at risk fixes it.

    It stays as near its average rate so far as lets the curve be followed to its end. If follow-up
    is known to run out with the curve, it is as near to leaving one patient.
    """
    so_far = sum(len(departures.censored) for departures in history)
    rate = so_far / interval.start if interval.start else 0
    usual = min(round(rate * (interval.end - interval.start)), interval.before.remaining)
    usual = interval.most_censored() if runs_out else usual
    tried = {usual, *np.linspace(0, usual, 40).round().astype(int).tolist()}
    options = [interval.departures(censored) for censored in sorted(tried, reverse=True)]
    options = [option for option in options if option.reaches_the_end] or options[-1:]
    allowed = min(option.misfit for option in options) + len(interval.points) * _DIGITISING_ERROR**2
    return next(option for option in options if option.misfit <= allowed)
