"""Patients reconstructed from published curves, and how closely they give those curves back."""

from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.data.published import PublishedCurve, PublishedCurves, labelled
from sojourn.data.series import CurveKey
from sojourn.data.tidying import JITTER
from sojourn.data.trial import SINGLE_ARM, Trial, read_trial
from sojourn.data.unlinked import LIMITS
from sojourn.errors import InputError, Note
from sojourn.evidence.guyot import patients_of
from sojourn.survival.nonparametric import kaplan_meier

# Beyond this gap in survival, a miss is plain to the eye.
_MAX_ERROR = 0.05


def _median(time: Array, survival: Array) -> float:
    below = survival <= 0.5 + 1e-9
    return float(time[np.argmax(below)]) if below.any() else np.nan


def _at_risk_errors(curve: PublishedCurve, time: Array) -> Array:
    """Measure how far the reconstructed patients are from each number at risk."""
    # A tracing that stops a hair before a number's time was meant to reach it.
    is_near = (curve.at_risk > 0) & (curve.risk_time <= curve.end * (1 + JITTER))
    when = np.where(is_near, np.minimum(curve.risk_time, curve.end), curve.risk_time)
    return np.abs(len(time) - np.searchsorted(time, when) - curve.at_risk)


def _accuracy(curve: PublishedCurve, time: Array, event: Array) -> dict[str, Any]:
    """Measure how closely the reconstructed patients give a curve back, as a row of `summary`."""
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
        "at_risk_error": int(_at_risk_errors(curve, time).max()),
    }


def _doubts(curve: PublishedCurve, time: Array, accuracy: dict[str, Any]) -> list[str]:
    doubts = []
    if accuracy["largest_error"] > _MAX_ERROR:
        doubts.append(f"the patients miss the curve by up to {accuracy['largest_error']:.2g}")
    misses = _at_risk_errors(curve, time)
    if len(curve.times_beyond) > 1:  # Reading the curve has warned of those already.
        misses = misses[curve.risk_time <= curve.end]
    if misses.max() > 2 + 0.02 * accuracy["patients"]:
        when = curve.risk_time[misses.argmax()]
        where = f", at {when:g}, which is after the curve's last point" if when > curve.end else ""
        doubts.append(f"the patients miss a number at risk by {misses.max():g}{where}")
    if curve.total_events not in (None, accuracy["events"]):
        doubts.append(f"the curve gives {accuracy['events']} events, not {curve.total_events}")
    return doubts


class Reconstruction:
    """Patients' times that give back some published curves, as `reconstruct` returns them.

    Nothing links one curve's patients to another's, so a patient's PFS and OS are not paired.

    Attributes
    ----------
    curves : PublishedCurves
        The curves that the patients were reconstructed from.
    notes : tuple of Note
        What was changed in reading the curves, and warnings of any that the patients miss.

    Examples
    --------
    >>> import pandas as pd
    >>> from sojourn.evidence import read_curves, reconstruct
    >>> points = pd.DataFrame({"time": [0, 3, 6, 9, 12], "survival": [1, 0.8, 0.6, 0.5, 0.4]})
    >>> at_risk = pd.DataFrame({"time": [0, 6, 12], "at_risk": [100, 55, 30]})
    >>> curves = read_curves(points, at_risk, "months", endpoint="os")
    >>> reconstruct(curves).summary()[["patients", "events", "at_risk_error"]]
       patients  events  at_risk_error
    0       100      55              0
    """

    def __init__(self, curves: PublishedCurves) -> None:
        self.curves = curves
        self._patients = {curve.key: patients_of(curve) for curve in curves.curves}
        self._accuracies = [_accuracy(curve, *self._patients[curve.key]) for curve in curves.curves]
        notes = list(curves.notes)
        for curve, accuracy in zip(curves.curves, self._accuracies, strict=True):
            if doubts := _doubts(curve, self._patients[curve.key][0], accuracy):
                text = f"{curve.key}: {'; '.join(doubts)}. Check its points and numbers at risk."
                notes.append(Note(text, warning=True))
        if not all(key.endpoint for key in self._patients):
            text = "The curves are taken to be of OS. If they are not, give their `endpoint`."
            notes.append(Note(text))
        self.notes = (*notes, Note(LIMITS))

    def __repr__(self) -> str:
        return f"<Reconstruction of {len(self.curves)} curves>"

    def patients(self) -> pd.DataFrame:
        """Tabulate the reconstructed patients.

        Returns
        -------
        DataFrame
            A row for each patient and endpoint, with `study`, `treatment`, `arm`, `endpoint`,
            `time` and `event`. If there are several studies, `arm` names the study too.
        """
        several = len({key.study for key in self._patients}) > 1

        def arm(key: CurveKey) -> str:
            names = (key.study, key.treatment) if several else (key.treatment,)
            return ": ".join(filter(None, names)) or SINGLE_ARM

        columns = {
            key: {"arm": arm(key), "time": time, "event": event.astype(int)}
            for key, (time, event) in self._patients.items()
        }
        table = labelled(columns)
        table["endpoint"] = table.endpoint.replace("", "os")
        return table[["study", "treatment", "arm", "endpoint", "time", "event"]]

    def summary(self) -> pd.DataFrame:
        """Tabulate how closely the patients give back each curve.

        Returns
        -------
        DataFrame
            For each curve: its `patients` and `events`, their `median` beside the `curve_median`,
            the `rms_error` and `largest_error` in survival, and the largest `at_risk_error`.
        """
        return pd.DataFrame(self._accuracies)

    def trial(self, unit: str | None = None) -> Trial:
        """Make a trial of the patients, to fit curves to.

        Parameters
        ----------
        unit : str, optional
            The unit of time. It is needed only if the curves were read without one.

        Returns
        -------
        Trial
            The patients, as `read_trial` would read them.
        """
        if (unit := self.curves.unit or unit) is None:
            raise InputError('Say what the times are in, as in trial(unit="months").')
        return read_trial(self.patients(), unit)


def reconstruct(curves: PublishedCurves) -> Reconstruction:
    """Reconstruct patients' times from published Kaplan-Meier curves (Guyot et al. 2012).

    Parameters
    ----------
    curves : PublishedCurves
        Digitised curves and their numbers at risk, from `read_curves`.

    Returns
    -------
    Reconstruction
        The patients, and how closely they give each curve back.

    Examples
    --------
    >>> import pandas as pd
    >>> from sojourn.evidence import read_curves, reconstruct
    >>> points = pd.DataFrame({"time": [0, 3, 6, 9, 12], "survival": [1, 0.8, 0.6, 0.5, 0.4]})
    >>> at_risk = pd.DataFrame({"time": [0, 6, 12], "at_risk": [100, 55, 30]})
    >>> curves = read_curves(points, at_risk, "months", endpoint="os")
    >>> patients = reconstruct(curves).patients()
    >>> len(patients), int(patients.event.sum())
    (100, 55)
    """
    if not isinstance(curves, PublishedCurves):
        raise InputError("Expected curves. Read them with read_curves(curves, at_risk).")
    return Reconstruction(curves)
