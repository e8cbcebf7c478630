"""Patients reconstructed from published curves, and how closely they give those curves back."""

from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.data.published import PublishedCurve, PublishedCurves, labelled
from sojourn.data.series import Key
from sojourn.data.tidying import JITTER
from sojourn.data.trial import SINGLE_ARM, Trial, read_trial
from sojourn.data.unlinked import LIMITS
from sojourn.errors import InputError, Note
from sojourn.evidence.guyot import patients_of
from sojourn.survival.nonparametric import kaplan_meier

# Beyond this, a miss is plain to the eye.
_FAR = 0.05


def _median(time: Array, survival: Array) -> float:
    below = survival <= 0.5 + 1e-9
    return float(time[np.argmax(below)]) if below.any() else np.nan


def _misses(curve: PublishedCurve, time: Array) -> Array:
    """How far the patients are from each number at risk."""
    # A tracing that stops a hair before a number's time was meant to reach it.
    is_near = (curve.at_risk > 0) & (curve.risk_time <= curve.end * (1 + JITTER))
    when = np.where(is_near, np.minimum(curve.risk_time, curve.end), curve.risk_time)
    return np.abs(len(time) - np.searchsorted(time, when) - curve.at_risk)


def _fit(curve: PublishedCurve, time: Array, event: Array) -> dict[str, Any]:
    estimate, points = kaplan_meier(time, event), np.unique(curve.time)
    errors = np.abs(estimate.survival(points) - curve.at(points))
    fine = np.union1d(points, np.linspace(0, curve.end, 2001))
    return {
        **curve.key._asdict(),
        "patients": len(time),
        "events": int(event.sum()),
        "median": _median(estimate.times, estimate.survival(estimate.times)),
        "curve_median": _median(fine, curve.at(fine)),
        "rms_error": float(np.sqrt(np.mean(errors**2))),
        "largest_error": float(errors.max()),
        "at_risk_error": int(_misses(curve, time).max()),
    }


def _doubts(curve: PublishedCurve, time: Array, fit: dict[str, Any]) -> list[str]:
    doubts = []
    if fit["largest_error"] > _FAR:
        doubts.append(f"the patients miss the curve by up to {fit['largest_error']:.2g}")
    misses = _misses(curve, time)
    if len(curve.times_beyond) > 1:  # Reading the curve has warned of those already.
        misses = misses[curve.risk_time <= curve.end]
    if misses.max() > 2 + 0.02 * fit["patients"]:
        when = curve.risk_time[misses.argmax()]
        where = f", at {when:g}, which is after the curve's last point" if when > curve.end else ""
        doubts.append(f"the patients miss a number at risk by {misses.max():g}{where}")
    if curve.total_events not in (None, fit["events"]):
        doubts.append(f"the curve gives {fit['events']} events, not {curve.total_events}")
    return doubts


class Reconstruction:
    """Times that give back each curve. Nothing links one curve's patients to another's."""

    def __init__(self, curves: PublishedCurves) -> None:
        self.curves = curves
        self._patients = {own.key: patients_of(own) for own in curves.curves}
        self._fits = [_fit(own, *self._patients[own.key]) for own in curves.curves]
        notes = list(curves.notes)
        for own, fit in zip(curves.curves, self._fits, strict=True):
            if doubts := _doubts(own, self._patients[own.key][0], fit):
                text = f"{own.key}: {'; '.join(doubts)}. Check its points and numbers at risk."
                notes.append(Note(text, warning=True))
        if not all(key.endpoint for key in self._patients):
            notes.append(
                Note("The curves are taken to be of OS. If they are not, give their `endpoint`.")
            )
        self.notes = (*notes, Note(LIMITS))

    def __repr__(self) -> str:
        return f"<Reconstruction of {len(self.curves)} curves>"

    def patients(self) -> pd.DataFrame:
        """A row for each patient and endpoint. Of several studies, `arm` names the study too."""
        several = len({key.study for key in self._patients}) > 1

        def arm(key: Key) -> str:
            return ": ".join(filter(None, (key.study * several, key.treatment))) or SINGLE_ARM

        table = labelled(
            {
                key: {"arm": arm(key), "time": time, "event": event.astype(int)}
                for key, (time, event) in self._patients.items()
            }
        )
        table["endpoint"] = table.endpoint.replace("", "os")
        return table[["study", "treatment", "arm", "endpoint", "time", "event"]]

    def summary(self) -> pd.DataFrame:
        """For each curve: its patients and events, and how far they are from it."""
        return pd.DataFrame(self._fits)

    def trial(self, unit: str | None = None) -> Trial:
        """The patients as a trial. `unit` is needed if the curves were read without one."""
        if (unit := self.curves.unit or unit) is None:
            raise InputError('Say what the times are in, as in trial(unit="months").')
        return read_trial(self.patients(), unit)


def reconstruct(curves: PublishedCurves) -> Reconstruction:
    """Patients' times by Guyot's method, for curves from `read_curves`."""
    if not isinstance(curves, PublishedCurves):
        raise InputError("Expected curves. Read them with read_curves(curves, at_risk).")
    return Reconstruction(curves)
