"""Small networks for tests, and posteriors with chosen draws."""

import importlib.util
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import simulated_trials
from simulated_trials import Study
from sojourn.evidence import MultiStatePosterior, Network
from sojourn.evidence.bayes.approximation import approximate
from sojourn.evidence.polynomials import TRANSITIONS, Polynomials
from sojourn.evidence.storage import PosteriorContents

BUNDLED = simulated_trials.FOLDER
WEIBULL = {"progression": {"powers": [0], "effects": ["scale", "shape"]}}
EFFECTS = {"B": np.array([-0.5, 0, 0, 0]), "C": np.array([-1.0, 0.25, 0, 0])}
STUDIES = (Study("one", ("A", "B"), 150, 36), Study("two", ("A", "B", "C"), 120, 30))

needs_bayes = pytest.mark.skipif(
    not importlib.util.find_spec("nutpie"), reason="install the [bayes] extra"
)
needs_jags = pytest.mark.skipif(not shutil.which("jags"), reason="install JAGS")


def simulated(studies=STUDIES, effects=EFFECTS, seed=1, **more):
    return simulated_trials.network(studies, effects, np.random.default_rng(seed), **more)


def network(tables=None, **keys):
    curves, at_risk = simulated() if tables is None else tables
    usual = {"unit": "months", "reference": "A", "transitions": WEIBULL}
    return Network(curves=curves, at_risk=at_risk, **(usual | keys))


def at_mode(described):
    """By treatment, the effects and their standard errors, without sampling."""
    design = described._analysis.design
    fit, rows = approximate(design.model), design.effects[..., : design.model.size]
    errors = np.sqrt(np.einsum("tcp,pq,tcq->tc", rows, fit.covariance, rows))
    return tuple(
        pd.DataFrame(values, described.treatments, design.polynomials.names)
        for values in (rows @ fit.mode, errors)
    )


def posterior_with(powers, baseline, effects, unit="months", step=1.0):
    """`baseline` and each of `effects` are (draw, coefficient). The reference is A."""
    powers = dict(zip(TRANSITIONS, powers, strict=True))
    names = Polynomials(powers).names
    draws = xr.Dataset(
        {
            "baseline": (("chain", "draw", "coefficient"), np.array(baseline, float)[None]),
            "effect": (
                ("chain", "draw", "treatment", "affected"),
                np.stack(list(effects.values()), axis=1)[None] * 1.0,
            ),
        },
        {"coefficient": names, "affected": names, "treatment": list(effects)},
    )
    record = {"kind": "multi-state", "treatments": ["A", *effects], "unit": unit, "step": step}
    record |= {"powers": powers, "follow_up": 24.0, "notes": []}
    return MultiStatePosterior(PosteriorContents({"posterior": draws}, {}, record))
