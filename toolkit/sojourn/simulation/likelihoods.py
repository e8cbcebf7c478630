"""Each structure's likelihood, and which data it is of. Only those of the same data compare."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sojourn.data.sample import effective_scale
from sojourn.data.trial import Trial
from sojourn.estimation.fitted_curve import FittedCurve
from sojourn.simulation.structure_run import StructureRun
from sojourn.specification.definition import Definition
from sojourn.survival.joint_models import TRANSITIONS

COLUMNS = ["structure", "data", "parameters", "loglik", "aic", "bic"]


def _has_whole_histories(trial: Trial) -> bool:
    """Whether a copula sees just what the transitions do: no gap in PFS, no empty stay."""
    patients = trial.patients()
    same = patients.pfs_time == patients.os_time
    return bool(np.where(patients.progressed, ~(same & patients.os_event), same).all())


def _endpoints(fitted: FittedCurve, trial: Trial) -> list[str]:
    if not fitted.parts:
        return [fitted.spec.fit]
    if "os" in fitted.parts.values() and not _has_whole_histories(trial):
        return ["ttp and os together"]
    return list(TRANSITIONS)


def _source(definition: Definition) -> str:
    """A short mark for the trial as it was read, and for the unit, on which densities depend."""
    assert definition.trial is not None
    reading = {
        k: v for k, v in definition.document.content["trial"].items() if k not in ("data", "file")
    }
    marked = json.dumps([definition.trial.digest, reading, definition.unit], sort_keys=True)
    return hashlib.sha256(marked.encode()).hexdigest()[:6]


def likelihood_of(run: StructureRun) -> dict[str, Any]:
    """The sum over its fits, with any background's cumulative hazard put back in."""
    parts = run.typical.values()
    curves = {name: fitted for own in parts for name, fitted in own.fits.items()}.values()
    trial, row = run.definition.trial, dict[str, Any](structure=run.name, data="")
    if trial is None or not curves or any(own.spec.kaplan_meier_until for own in curves):
        return row
    fits = [own.fit(group) for own in curves for group in own.groups]
    data = sorted(endpoint for own in curves for endpoint in _endpoints(own, trial))
    data += sorted({name for own in parts for name in own.fitted_shares})
    arms = {arm for own in curves for g in own.groups.values() for arm in g.sample.covariates.arm}
    allocated, weights = trial.allocation()
    if run.definition.spec.standard_errors == "robust":
        weights = weights * effective_scale(weights)
    patients = weights[np.isin(allocated, list(arms))].sum()
    size = sum(len(fit.coefficients) for fit in fits)
    loglik = sum(fit.loglik + fit._likelihood.left_out for fit in fits)
    return row | {
        "data": f"{', '.join(data)} of {patients:g} patients ({_source(run.definition)})",
        "parameters": size,
        "loglik": loglik,
        "aic": 2 * size - 2 * loglik,
        "bic": np.log(patients) * size - 2 * loglik,
    }


def likelihood_table(runs: Iterable[StructureRun]) -> pd.DataFrame:
    return pd.DataFrame(map(likelihood_of, runs), columns=COLUMNS)
