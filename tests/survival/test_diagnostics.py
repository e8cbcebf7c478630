import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import survdiff

from models import ARMS, STRUCTURES, exponential, fitted, notes, run, weibull
from sojourn.data.sample import Sample
from sojourn.survival.cox import Cox, arm_columns, log_rank
from sojourn.survival.smoothed import smoothed_hazard
from trials import li_times, model_of, observed, two_arms


def sample(time, event, arm, **more):
    return Sample.of(time, event, covariates={"arm": pd.Categorical(arm)}, **more)


def test_the_colon_trials_tests_against_statsmodels(colon):
    tests = fitted({}).run(0).diagnostics.tests.set_index(["endpoint", "test"]).sort_index()
    arms = pd.get_dummies(colon.arm)[ARMS[1:]].astype(float)
    cox = PHReg(colon.os_time, arms, colon.os_event, ties="efron").fit()
    assert tests.hazard_ratio["os", "hazard ratio"].tolist() == pytest.approx(np.exp(cox.params))
    assert tests.p_value["os", "hazard ratio"].tolist() == pytest.approx(cox.pvalues)
    after = colon[(colon.pfs_event == 1) & (colon.pfs_time < colon.os_time)]
    pps = after.os_time - after.pfs_time
    assert tests.p_value["pps", "pooling"].item() == pytest.approx(
        survdiff(pps, after.os_event, after.arm)[1], rel=0.02
    )
    cox = PHReg(
        pps, np.log2(after[["pfs_time"]]), after.os_event, strata=after.arm.to_numpy(), ties="efron"
    ).fit()
    assert tests.hazard_ratio["pps", "dependence"].item() == pytest.approx(
        np.exp(cox.params[0]), rel=1e-3
    )


def test_ties_entry_and_weights():
    random = np.random.default_rng(0)
    time, arm = random.integers(2, 12, 150), random.integers(3, size=150)
    event, entry, weights = (
        random.random(150) < 0.7,
        random.integers(2, size=150) * 1.5,
        random.integers(1, 4, 150),
    )
    patients = sample(time, event, arm, entry=entry, weights=weights)
    rows = np.repeat(np.arange(150), weights)
    cox = PHReg(
        time[rows], arm_columns(patients)[rows], event[rows], entry[rows], ties="efron"
    ).fit()
    ours = Cox(patients, arm_columns(patients))
    assert ours.coefficients == pytest.approx(cox.params)
    assert ours.covariance == pytest.approx(cox.cov_params())
    expected = survdiff(time[rows], event[rows], arm[rows], entry=entry[rows])[0]
    assert log_rank(patients).statistic == pytest.approx(expected)


def test_the_test_of_proportional_hazards_is_the_score_test_for_a_trend():
    random = np.random.default_rng(1)
    arm = np.arange(60) % 2
    time = random.weibull(1 + arm)
    patients = sample(time, np.ones(60), arm)
    cox = Cox(patients, arm_columns(patients))
    # Split at every event, with the arm times the share who have had theirs as a second covariate.
    ends = np.sort(time)
    who, k = np.nonzero(time[:, None] >= ends)
    split = PHReg(
        ends[k], np.c_[arm[who], arm[who] * k / 60], time[who] == ends[k], entry=ends[k] - 1e-9
    )
    at = np.r_[cox.coefficients, 0]
    expected = split.score(at) @ np.linalg.solve(-split.hessian(at), split.score(at))
    assert cox.proportional_hazards().statistic == pytest.approx(expected)


def test_that_test_keeps_its_size_and_finds_crossing_hazards():
    random, arm = np.random.default_rng(2), np.arange(200) % 2

    def p(time):
        patients = sample(np.minimum(time, 2), time < 2, arm)
        return Cox(patients, arm_columns(patients)).proportional_hazards().p_value

    assert (
        stats.kstest([p(random.exponential(1 + arm)) for _ in range(200)], "uniform").pvalue > 0.01
    )
    assert p(random.weibull(0.7 + arm)) < 1e-4


def test_a_smoothed_hazard_follows_the_true_one():
    time = 2 * np.random.default_rng(3).weibull(1.5, 20_000)
    smoothed = smoothed_hazard(Sample.of(np.minimum(time, 3), time < 3))[6:]
    assert smoothed.hazard.tolist() == pytest.approx(
        (0.75 * np.sqrt(smoothed.time / 2)).tolist(), rel=0.08
    )
    assert (smoothed.upper / smoothed.lower).between(1.01, 1.3).all()


@pytest.mark.parametrize(("scale", "how"), [(1.2, "pooled"), (2.5, "separate")])
def test_arms_are_pooled_when_p_is_above_5_percent(scale, how):
    trial = two_arms(scales=(2.2, 5, scale))
    curves = {
        "pfs": {"fit": "pfs", "family": "weibull"},
        "early": exponential(0.1),
        "late": {"fit": "pps", "family": "weibull", "arms": "by_test"},
    }
    model = model_of(trial, {"STM": STRUCTURES["STM"]}, curves)
    results = model.run(0)
    assert f"The arms of 'late' are {how}" in notes(results)
    assert results["STM"].equals(model.with_changes({"curves.late.arms": how}).run(0)["STM"])
    row = results.diagnostics.tests.query("test == 'pooling'").iloc[0]
    assert (row.p_value > 0.05) == ("pooled" in row.reading) == (how == "pooled")


def test_the_implied_hazard_ratio_follows_waning():
    os = weibull(1.3, 9, hazard_ratio={"A": 1, "B": 0.5}, waning={"start": 2, "end": 6})
    ratios = run(
        {"os": os, "pfs": weibull(1.3, 1)}, only=["PSM"], strategies=["A", "B"]
    ).diagnostics.hazard_ratios()
    rows = ratios[ratios.endpoint == "os"]
    assert rows["median"].tolist() == pytest.approx(
        np.interp(rows.time, [2, 6], [0.5, 1]), abs=2e-3
    )
    assert rows.time.max() > 9.8 > ratios.time[ratios.endpoint == "pfs"].max()


def test_each_structures_fit_to_the_trial():
    random = np.random.default_rng(5)
    trial = observed(random, li_times(random, 1000))
    structures = {"Li": {"type": "li"}, "wrong": {"type": "psm", "curves": ["os", "os"]}}
    time = {"unit": "years", "horizon": 10, "step": 0.02}
    diagnostics = model_of(trial, structures, {"os": exponential(1)}, time=time).run(0).diagnostics
    fit = diagnostics.fit().set_index(["structure", "endpoint"])
    right, wrong = fit.loc["Li", "os"], fit.loc["wrong", "os"]
    assert right.within_band > 0.9 > 0.05 > wrong.within_band
    assert right.restricted_mean == pytest.approx(right.observed_restricted_mean, rel=0.02)
    assert wrong.restricted_mean == pytest.approx(-np.expm1(-trial.os_time.max()), rel=1e-3)
    assert wrong.largest_gap < -0.3
    curve = diagnostics.kaplan_meier.query("endpoint == 'pps'").dropna()[20:]
    assert np.polyfit(np.log(curve.time), curve.log_cumulative_hazard, 1)[0] == pytest.approx(
        1.3, abs=0.12
    )
