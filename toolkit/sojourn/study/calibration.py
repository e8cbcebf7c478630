"""The follow-up and the scale of PPS at which a trial has the events that were asked for."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from sojourn._utils.units import length
from sojourn.language.location import LocatedInputError
from sojourn.study.lives import Lives, next_visit, observed
from sojourn.study.spec import Simulated

_ROUNDS, _CLOSE = 12, 1e-4


class Calibration:
    """On one large set of lives, so that each ratio moves one way with what is solved for."""

    def __init__(self, spec: Simulated, lives: Lives) -> None:
        self.spec, self.lives = spec, lives
        self._seen = next_visit(lives.ttp, spec.trial.visits)

    def ratios(self, follow_up: float, pps_factor: float) -> tuple[float, float]:
        """PFS events for each patient, and deaths for each PFS event."""
        lives, end = self.lives, self.spec.trial.accrual + follow_up
        own = observed(self._seen, lives.os(pps_factor), lives.lost, end - lives.entry)
        events, deaths = (int(np.count_nonzero(each)) for each in (own.pfs_event, own.os_event))
        return events / len(lives.ttp), deaths / max(events, 1)

    def solved(self) -> tuple[float, float]:
        """PPS hardly moves the first ratio, so taking the two in turn soon settles."""
        targets, follow_up, factor = self.spec.calibrate, self.spec.trial.follow_up or 0.0, 1.0
        years = np.array([1e-6, 1e3]) * length("years", self.spec.unit)
        for _ in range(_ROUNDS):
            if targets.pfs_events is not None:
                follow_up = _root(lambda x: self.ratios(x, factor)[0], targets.pfs_events, *years)  # noqa: B023
            if (wanted := targets.deaths_per_pfs_event) is not None:
                factor = _root(lambda x: self.ratios(follow_up, x)[1], wanted, 1e-8, 1e8)  # noqa: B023
            found = self.ratios(follow_up, factor)
            gaps = [0 if t is None else own - t for own, (_, t) in zip(found, targets, strict=True)]
            if max(map(abs, gaps)) < _CLOSE:
                break
        for own, gap, (key, _), remedies in zip(found, gaps, targets, _REMEDIES, strict=True):
            if abs(gap) > 20 * _CLOSE:
                text = f"The nearest that this trial can come is {own:.3f}. {remedies[gap > 0]}"
                raise LocatedInputError(text, "calibrate", key)
        return follow_up, factor


#: For each ratio, if it is too low and if it is too high.
_REMEDIES = (
    ("The rest are lost, or never have an event.", "Shorten `accrual`, or ask for more."),
    ("Ask for fewer.", "That many die before progression. Lower the mortality, or ask for more."),
)


def _root(ratio: Callable[[float], float], target: float, low: float, high: float) -> float:
    """Or the nearer end, if there is none."""
    gaps = [ratio(end) - target for end in (low, high)]
    if gaps[0] * gaps[1] > 0:
        return (low, high)[abs(gaps[1]) < abs(gaps[0])]
    ends = np.log(low), np.log(high)
    return float(np.exp(brentq(lambda x: ratio(np.exp(x)) - target, *ends, xtol=1e-5)))
