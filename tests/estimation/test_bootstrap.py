import numpy as np
import pandas as pd
import pytest

import sojourn
from models import MOVES, STRUCTURES, keys, notes
from sojourn._utils.executor import SERIAL
from sojourn.estimation import bootstrap
from trials import model_of, two_arms

CURVES = {
    "pfs": {"fit": "pfs", "family": "weibull", "kaplan_meier_until": 1},
    "os": {"fit": "os", "family": "loglogistic", "arms": "joint"},
    "onset": {"fit": "ttp", "family": "lognormal"},
    "early": {"fit": "pre_progression_death", "family": "exponential", "arms": "pooled"},
    "late": {"fit": "pps", "family": "weibull", "covariates": ["log_ttp"]},
    "smooth": {"fit": "pfs", "family": "gamma"},
}
EVERY = {
    "PSM": STRUCTURES["PSM"],
    "constant": {"type": "stm", "pfs": "smooth", "pps": "late", "death_share": {"fit": "constant"}},
    "logistic": {"type": "stm", "pfs": "smooth", "pps": "late", "death_share": {"fit": "logistic"}},
    "MSM": {"type": "msm", "clock": "reset", "transitions": MOVES},
    "Li": {"type": "li"},
    "Fu": {"type": "copula", "ttp": "onset", "os": "weibull"},
}


def resampled(trial, structures=EVERY, curves=CURVES, **changes):
    return model_of(trial, structures, curves, uncertainty="bootstrap", **changes)


def repeats(model, draws):
    trial, cache = model._definition.trial, model._fitted.cache
    resamples, patients = (
        bootstrap.Bootstrap(trial, cache, draws, 1, SERIAL),
        np.arange(len(trial)),
    )
    return resamples.refit(
        "repeats", lambda counts_of: (counts_of(patients).T, np.zeros(0)), len(trial)
    )[0].T


def test_a_draw_is_the_whole_model_fitted_to_one_resample():
    trial = two_arms(size=150)
    model = resampled(trial)
    results, counts = model.run(3), repeats(model, 3).astype(int)
    assert (counts[:, :150].sum(axis=1) == 150).all()
    assert 0.55 < (counts > 0).mean() < 0.7
    for draw in (0, 2):
        again = model_of(trial.iloc[np.repeat(np.arange(300), counts[draw])], EVERY, CURVES).run(0)
        for name in EVERY:
            trace = results[name].trace[:, draw].values
            assert trace == pytest.approx(again[name].trace[:, 0].values, abs=1e-4), name
    assert "No refit failed" in notes(results)


def test_pfs_stays_correlated_with_os():
    curves = {name: {"fit": name, "family": "weibull"} for name in ("pfs", "os")}
    psm, correlations = {"PSM": STRUCTURES["PSM"]}, {}
    for uncertainty in ("normal", "bootstrap"):
        results = model_of(two_arms(), psm, curves, uncertainty=uncertainty).run(300)
        correlations[uncertainty] = results.parameters.corr().loc["pfs[A].scale", "os[A].scale"]
        assert ("sampled independently" in notes(results)) == (uncertainty == "normal")
    assert abs(correlations["normal"]) < 0.2
    assert correlations["bootstrap"] > 0.6


def test_draws_do_not_depend_on_threads_chunks_or_what_else_is_run(monkeypatch):
    trial = two_arms(size=100)
    first = resampled(trial).run(7, structures=["MSM", "Li", "Fu"], threads=1).parameters
    monkeypatch.setattr(bootstrap, "_TASK", 250)
    second = resampled(trial).run(4, structures=["Fu", "Li", "MSM"], threads=2).parameters
    pd.testing.assert_frame_equal(first.head(4), second[first.columns], check_exact=True)
    assert not resampled(trial).run(4, seed=2, structures="Li").parameters.isin(first).any().any()


def test_failed_refits_are_counted_and_their_draws_kept():
    trial = two_arms(size=60).head(60).reset_index(drop=True)
    early = trial.index[(trial.pfs_time == trial.os_time) & (trial.os_event == 1)]
    trial.loc[early[1:], ["pfs_event", "os_event"]] = 0
    model = resampled(trial, {"MSM": EVERY["MSM"]})
    results = model.run(100)
    without = np.flatnonzero(repeats(model, 100)[:, early[0]] == 0)
    assert results.failed_refits.draw.tolist() == without.tolist()
    assert f"In {len(without)} of 100 draws a refit found no proper optimum" in notes(results)
    # With no event the best rate is 0, and that is what those draws have.
    assert np.exp(results.parameters["early.rate"][without]).max() < 1e-5
    assert results["MSM"].sizes["draw"] == 100


@pytest.mark.parametrize(("weight", "ratio"), [(4, 0.5), (4.5, 1)])
def test_whole_weights_are_patients_and_others_stay_with_theirs(weight, ratio):
    trial, psm = two_arms().head(200), {"PSM": {"type": "psm", "curves": ["smooth", "smooth"]}}
    spread = [
        resampled(patients, psm, CURVES | {"smooth": {"fit": "os", "family": "exponential"}})
        .run(300)
        .parameters.std()
        .item()
        for patients in (trial, trial.assign(weight=weight))
    ]
    assert spread[1] / spread[0] == pytest.approx(ratio, rel=0.15)


def test_a_bootstrap_needs_a_trial():
    with pytest.raises(sojourn.InputError, match="no `trial` to resample"):
        sojourn.Model(**keys(uncertainty="bootstrap"))
