"""Close or tied knots, and covariates far from 0. The trials are simulated."""

import numpy as np
import pandas as pd
import pytest

import sojourn
from models import FAULTS
from trials import copula_times, model_of, observed

SCAN = pd.read_csv(FAULTS / "first-scan" / "t.csv")


@pytest.mark.parametrize(("knots", "loglik"), [(3, -697.053), (4, -643.797)])
def test_a_spline_follows_a_fall_at_the_first_scan(knots, loglik):
    fit = sojourn.fit(SCAN.time, SCAN.event, "spline", knots=knots)
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    given = sojourn.curve("spline", gamma=list(fit.parameters.values()), **fit.family.settings)
    hazards = given.hazard(SCAN.time[SCAN.event == 1])
    assert np.log(hazards).sum() - given.cumulative_hazard(SCAN.time).sum() == pytest.approx(
        loglik, abs=1e-3
    )


@pytest.mark.parametrize("scale", ["hazard", "odds", "normal"])
def test_close_knots_fit_alike_in_any_unit(scale):
    months, days = (
        sojourn.fit(SCAN.time * factor, SCAN.event, "spline", knots=6, scale=scale)
        for factor in (1, 30)
    )
    assert months.loglik == pytest.approx(days.loglik + SCAN.event.sum() * np.log(30), abs=1e-5)
    errors = [list(fit.standard_errors.values())[1:] for fit in (months, days)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-3)


@pytest.mark.parametrize("tie", [1, 20, 41])
def test_tied_knots_are_moved(tie):
    time = np.r_[[tie] * 60, np.setdiff1d(np.arange(1, 42), tie)]
    fit = sojourn.fit(time, np.ones(100), "spline", knots=2)
    assert fit.family.settings["knots"] == pytest.approx(
        np.quantile(np.log(np.arange(1, 42)), [0, 1 / 3, 2 / 3, 1])
    )
    assert fit.loglik > sojourn.fit(time, np.ones(100), "weibull").loglik
    assert "Tied events" in fit.notes[0]


@pytest.mark.parametrize(
    "options",
    [
        {"family": "weibull"},
        {"family": "lognormal", "effects": {"meanlog": ["x"], "sdlog": ["x"]}},
        {"family": "piecewise", "cuts": [3]},
        {"family": "spline", "knots": 4},
    ],
)
def test_a_covariate_may_lie_a_million_deviations_from_0(options):
    x = np.random.default_rng(1).normal(size=len(SCAN))
    near, far = (
        sojourn.fit(SCAN.time, SCAN.event, covariates={"x": x + mean}, **options)
        for mean in (0, 1e6)
    )
    assert far.loglik == pytest.approx(near.loglik, abs=1e-6)
    assert far.coefficients.iloc[-1] == pytest.approx(near.coefficients.iloc[-1], rel=1e-5)
    assert far.covariance.iloc[-1, -1] == pytest.approx(near.covariance.iloc[-1, -1], rel=1e-4)
    curves = near.curve({"x": 1}, draws=500), far.curve({"x": 1e6 + 1}, draws=500)
    assert far.survival(5, {"x": 1e6 + 1}) == pytest.approx(near.survival(5, {"x": 1}))
    assert curves[1].survival(5).std() == pytest.approx(curves[0].survival(5).std(), rel=0.15)


def test_a_copula_takes_close_knots_and_far_covariates():
    random = np.random.default_rng(2)
    trial = observed(random, copula_times(random, 120)).assign(x=random.normal(size=120))
    curves = {
        "ttp": {"fit": "ttp", "family": "spline", "knots": [-3, -0.1, 0, 0.1, 1.5]},
        "os": {"fit": "os", "family": "weibull", "covariates": ["x"]},
    }
    structures = {"C": {"type": "copula", "ttp": "ttp", "os": "os"}}
    near, far = (
        model_of(trial.assign(x=trial.x + mean), structures, curves).run(4)["C"].life_years.values
        for mean in (0, 1e6)
    )
    assert far == pytest.approx(near, rel=1e-3)
