"""Patients' times from a Kaplan-Meier curve and its numbers at risk (Guyot et al. 2012)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.data.published import PublishedCurve

# A sloped curve is cut into at least this many steps, so that its events spread along it.
_STEPS = 600
# About as close to a curve as a digitiser gets.
_CLOSE = 0.005


@dataclass(frozen=True)
class _Passage:
    """The patients who left in one interval, and how the estimate stands at its end."""

    left: int
    survival: float
    events: tuple[float, ...] = ()
    censored: tuple[float, ...] = ()
    #: The sum of squared distances from the curve.
    misfit: float = 0.0

    @property
    def reaches_the_end(self) -> bool:
        return bool(self.left) or self.survival == 0


def _steps(curve: PublishedCurve) -> tuple[Array, Array]:
    """The times at which the curve falls, and how far."""
    time = curve.time
    if curve.is_sloped:
        time = np.union1d(time, np.linspace(0, curve.end, _STEPS))
    time = np.unique(time)
    survival = curve.at(time)
    falls = np.r_[False, np.diff(survival) < 0]
    return time[falls], survival[falls]


class _Interval:
    """From one number at risk to the next. Censoring is spread evenly over it."""

    def __init__(self, start: float, end: float, time: Array, survival: Array, before: _Passage):
        self.start, self.end, self.before = start, end, before
        self.points = list(zip(time.tolist(), survival.tolist(), strict=True))

    def passage(self, censored: int) -> _Passage:
        when = self.start + np.arange(1, censored + 1) * (self.end - self.start) / (censored + 1)
        left, estimate, gone, misfit = self.before.left, self.before.survival, 0, 0.0
        events: list[float] = []
        so_far = np.searchsorted(when, [time for time, _ in self.points]).tolist()
        for (time, survival), due in zip(self.points, so_far, strict=True):
            leaving = min(due - gone, left)
            left, gone = left - leaving, gone + leaving
            if left and estimate > 0:
                number = min(max(round(left * (1 - survival / estimate)), 0), left)
                events += [time] * number
                estimate, left = estimate * (1 - number / left), left - number
            misfit += (estimate - survival) ** 2
        leaving = min(censored - gone, left)
        times = tuple(when[: gone + leaving].tolist())
        return _Passage(left - leaving, estimate, tuple(events), times, misfit)

    def _near(self, measure: str, target: int) -> list[_Passage]:
        """More censoring leaves fewer, and gives fewer events, but for rounding: so bisect."""
        low, high = 0, self.before.left
        while low < high:
            own = self.passage(middle := (low + high) // 2)
            found = own.left if measure == "left" else len(own.events)
            low, high = (middle + 1, high) if found > target else (low, middle)
        return [self.passage(n) for n in range(max(low - 3, 0), min(low + 3, self.before.left) + 1)]

    def leaving(self, at_risk: int) -> _Passage:
        """With the censoring that comes nearest to leaving this many, and then to the curve."""
        return min(self._near("left", at_risk), key=lambda p: (abs(p.left - at_risk), p.misfit))

    def most_censored(self) -> int:
        """That leaves anyone to be followed to the end."""
        low, high = 0, self.before.left
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (
                (middle, high) if self.passage(middle).reaches_the_end else (low, middle - 1)
            )
        return low

    def with_events(self, events: int) -> _Passage:
        options = self._near("events", events)
        return min(options, key=lambda p: (abs(len(p.events) - events), p.misfit))


def patients_of(curve: PublishedCurve) -> tuple[Array, Array]:
    """Each patient's time, in order, and whether it is an event."""
    time, survival = _steps(curve)
    # The last interval is open: no number says how many it leaves.
    reported = (curve.risk_time <= curve.end) & (curve.at_risk > 0)
    edges, at_risk = np.r_[curve.risk_time[reported], np.inf], curve.at_risk[reported].astype(int)
    passages = [_Passage(at_risk[0], 1.0)]
    for i, (start, end) in enumerate(pairwise(edges)):
        inside = (time >= start) & (time < end)
        interval = _Interval(
            start, min(end, curve.end), time[inside], survival[inside], passages[-1]
        )
        if np.isfinite(end):
            passages.append(interval.leaving(at_risk[i + 1]))
        elif curve.total_events is not None:
            so_far = sum(len(own.events) for own in passages)
            passages.append(interval.with_events(curve.total_events - so_far))
        else:
            passages.append(_last(interval, passages, curve.runs_out))
    events = [when for own in passages for when in own.events]
    censored = [when for own in passages for when in own.censored]
    times = np.array([*events, *censored, *[curve.end] * passages[-1].left])
    order = np.argsort(times, kind="stable")
    return times[order], order < len(events)


def _last(interval: _Interval, passages: list[_Passage], runs_out: bool) -> _Passage:
    """Censoring stays as near its average rate so far as lets the curve be followed to its end.

    If follow-up is known to run out with the curve, it is as near to leaving one patient.
    """
    left = interval.before.left
    rate = sum(len(own.censored) for own in passages) / interval.start if interval.start else 0
    usual = min(round(rate * (interval.end - interval.start)), left)
    usual = interval.most_censored() if runs_out else usual
    tried = {usual, *np.linspace(0, usual, 40).round().astype(int).tolist()}
    options = [interval.passage(censored) for censored in sorted(tried, reverse=True)]
    options = [own for own in options if own.reaches_the_end] or options[-1:]
    allowed = min(own.misfit for own in options) + len(interval.points) * _CLOSE**2
    return next(own for own in options if own.misfit <= allowed)
