"""The follow-up and the scale of PPS at which a trial has the events that were asked for."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from sojourn._utils.units import length
from sojourn.language.location import LocatedInputError
from sojourn.study.lives import Lives, next_visit, observed
from sojourn.study.spec import SimulatorSpec

_MAX_ROUNDS, _TOLERANCE = 12, 1e-4


class Calibration:
    """The search for the follow-up and the factor on PPS that give the target event ratios.

    It uses one large set of lives, so that each ratio is monotonic in what is solved for.
    """

    def __init__(self, spec: SimulatorSpec, lives: Lives) -> None:
        self.spec, self.lives = spec, lives
        self._seen = next_visit(lives.ttp, spec.trial.visits)

    def ratios(self, follow_up: float, pps_factor: float) -> tuple[float, float]:
        """Count the PFS events for each patient, and the deaths for each PFS event."""
        lives, end = self.lives, self.spec.trial.accrual + follow_up
        seen = observed(self._seen, lives.os(pps_factor), lives.lost, end - lives.entry)
        events, deaths = (int(np.count_nonzero(flags)) for flags in (seen.pfs_event, seen.os_event))
        return events / len(lives.ttp), deaths / max(events, 1)

    def solved(self) -> tuple[float, float]:
        """Solve for the follow-up and the factor on PPS.

        PPS hardly moves the first ratio, so taking the two in turn soon converges.
        """
        targets, follow_up, factor = self.spec.calibrate, self.spec.trial.follow_up or 0.0, 1.0
        years = np.array([1e-6, 1e3]) * length("years", self.spec.unit)
        for _ in range(_MAX_ROUNDS):
            if targets.pfs_events is not None:
                follow_up = _root(lambda x: self.ratios(x, factor)[0], targets.pfs_events, *years)  # noqa: B023
            if (wanted := targets.deaths_per_pfs_event) is not None:
                factor = _root(lambda x: self.ratios(follow_up, x)[1], wanted, 1e-8, 1e8)  # noqa: B023
            ratios = self.ratios(follow_up, factor)
            pairs = zip(ratios, targets, strict=True)
            gaps = [0 if target is None else ratio - target for ratio, (_, target) in pairs]
            if max(map(abs, gaps)) < _TOLERANCE:
                break
        for ratio, gap, (key, _), remedies in zip(ratios, gaps, targets, _REMEDIES, strict=True):
            if abs(gap) > 20 * _TOLERANCE:
                text = f"The nearest that this trial can come is {ratio:.3f}. {remedies[gap > 0]}"
                raise LocatedInputError(text, "calibrate", key)
        return follow_up, factor


#: The remedies for each ratio, if it is too low and if it is too high.
_REMEDIES = (
    ("The rest are lost, or never have an event.", "Shorten `accrual`, or ask for more."),
    ("Ask for fewer.", "That many die before progression. Lower the mortality, or ask for more."),
)


def _root(ratio: Callable[[float], float], target: float, low: float, high: float) -> float:
    """Find where `ratio` meets `target`, or else the nearer of `low` and `high`."""
    gaps = [ratio(end) - target for end in (low, high)]
    if gaps[0] * gaps[1] > 0:
        return (low, high)[abs(gaps[1]) < abs(gaps[0])]
    ends = np.log(low), np.log(high)
    return float(np.exp(brentq(lambda x: ratio(np.exp(x)) - target, *ends, xtol=1e-5)))
