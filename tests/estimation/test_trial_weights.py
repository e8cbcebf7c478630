"""Weights that are not counts of patients. The trials are simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sojourn
from models import FAULTS, notes
from sojourn.analysis.model_run import ModelRun, RunOptions
from trials import model_of, two_arms

TRIAL = pd.read_csv(FAULTS / "weights" / "t.csv")
ROBUST = {"standard_errors": "robust"}


def warnings(results):
    return [note.text for note in results.notes if note.warning and "weights" in note.text]


def log_rate_error(results):
    return (results.estimates.se / results.estimates.estimate).item()


def test_weights_that_are_not_whole_are_warned_of_once():
    model = sojourn.load(FAULTS / "weights")
    results = model.run(0)
    assert log_rate_error(results) == pytest.approx(0.077, abs=5e-4)
    (warning,) = warnings(results)
    assert "`standard_errors: robust`" in warning
    for changes in (ROBUST, {"standard_errors": "model_based"}, {"uncertainty": "bootstrap"}):
        assert not warnings(model.with_changes(changes).run(5))
    whole = TRIAL.assign(w=np.ceil(TRIAL.w))
    assert "weights" not in notes(
        model.with_changes({"trial.file": None, "trial.data": whole}).run(0)
    )


@pytest.mark.parametrize("factor", [1e-3, 1, 50])
def test_robust_errors_reach_estimates_and_draws_at_any_scale(factor):
    trial = TRIAL.assign(w=factor * TRIAL.w)
    changes = {"trial.file": None, "trial.data": trial, **ROBUST}
    results = sojourn.load(FAULTS / "weights").with_changes(changes).run(2000)
    assert log_rate_error(results) == pytest.approx(0.108, abs=5e-4)
    assert results.parameters["os[new].rate"].std() == pytest.approx(0.108, rel=0.05)


def test_robust_errors_in_python_are_those_of_a_poisson_regression():
    x = np.random.default_rng(1).normal(size=len(TRIAL))
    data = {"weights": TRIAL.w, "covariates": {"x": x}}
    fit = sojourn.fit(TRIAL.os_time, TRIAL.os_event, "exponential", **data, **ROBUST)
    poisson = sm.GLM(
        TRIAL.os_event,
        sm.add_constant(x),
        sm.families.Poisson(),
        exposure=TRIAL.os_time,
        var_weights=TRIAL.w,
    ).fit(cov_type="HC0")
    assert fit.covariance.to_numpy() == pytest.approx(poisson.cov_params().to_numpy(), rel=1e-5)
    assert not fit.notes
    assert "robust" in sojourn.fit(TRIAL.os_time, TRIAL.os_event, weights=TRIAL.w).notes[0]
    with pytest.raises(sojourn.InputError, match="Did you mean 'robust'"):
        sojourn.fit(TRIAL.os_time, TRIAL.os_event, standard_errors="robst")


def everything(trial, **changes):
    curves = {name: {"fit": name, "family": "weibull"} for name in ("pfs", "os", "ttp", "pps")}
    curves["steps"] = {"fit": "os", "family": "exponential", "kaplan_meier_until": 0.5}
    structures = {
        "Li": {"type": "li"},
        "Copula": {"type": "copula", "ttp": "ttp", "os": "os"},
        "PSM": {"type": "psm", "curves": ["pfs", "steps"]},
    } | {
        form: {"type": "stm", "pfs": "pfs", "pps": "pps", "death_share": {"fit": form}}
        for form in ("constant", "logistic")
    }
    return model_of(trial, structures, curves, **changes)


def weighted(factor=1):
    trial = two_arms(size=250).query("arm == 'A'")
    return trial.assign(weight=factor * np.random.default_rng(2).lognormal(0, 0.6, len(trial)))


def test_no_robust_draw_depends_on_the_scale_of_the_weights():
    first, second = (everything(weighted(factor), **ROBUST).run(3) for factor in (1, 40))
    for name in first:
        assert second[name].life_years.values == pytest.approx(first[name].life_years.values, 1e-4)


def test_robust_errors_of_joint_fits_shares_and_steps_match_the_bootstrap():
    def spreads(**changes):
        draws = ModelRun(everything(weighted(9), **changes)._fitted, RunOptions(300)).draws
        steps = draws.kaplan_meier(draws.fitted_curve("steps"), "A", slice(None))
        return np.r_[draws.table().std(), steps.levels[len(steps.times) // 2].std()]

    assert spreads(**ROBUST) == pytest.approx(spreads(uncertainty="bootstrap"), rel=0.25)
