import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn


def test_kaplan_meier_agrees_with_scipy(colon):
    data = stats.CensoredData.right_censored(colon.os_time, colon.os_event == 0)
    times = np.arange(0, 3300, 50)
    ours = sojourn.kaplan_meier(colon.os_time, colon.os_event)
    assert ours.survival(times) == pytest.approx(stats.ecdf(data).sf.evaluate(times))


def test_delayed_entry_and_weights():
    estimate = sojourn.kaplan_meier([2, 3, 5], [1, 1, 0], entry=[0, 0, 2], weights=[1, 3, 2])
    assert estimate.survival([2, 3]) == pytest.approx([3 / 4, 3 / 4 * 2 / 5])


def test_sampled_steps_have_greenwoods_spread(colon):
    estimate = sojourn.kaplan_meier(colon.os_time, colon.os_event)
    survival = np.exp(-estimate.sampled(4000, np.random.default_rng(1)).levels[200])
    assert survival.mean() == pytest.approx(estimate.survival(estimate.times[200]), abs=1e-3)
    assert survival.std() == pytest.approx(estimate.standard_error(estimate.times[200]), rel=0.05)


def test_without_censoring_aalen_johansen_counts_heads():
    rng = np.random.default_rng(2)
    pfs = rng.integers(0, 9, 200)
    os = pfs + rng.integers(0, 4, 200)
    table = pd.DataFrame({"pfs_time": pfs, "pfs_event": 1, "os_time": os, "os_event": 1})
    shares = sojourn.aalen_johansen(sojourn.read_trial(table, "months"), [0.5, 3, 8])
    for t, row in shares.iterrows():
        assert row.tolist() == pytest.approx(
            [np.mean(pfs > t), np.mean((pfs <= t) & (os > t)), np.mean(os <= t)]
        )


def test_kaplan_meier_agrees_with_r(reference, colon):
    table = pd.read_csv(reference / "survival/kaplan_meier_colon.csv")
    assert len(table) > 40
    for (endpoint, arm), rows in table.groupby(["endpoint", "arm"]):
        patients = colon if arm == "all" else colon[colon.arm == arm]
        estimate = sojourn.kaplan_meier(
            patients[f"{endpoint}_time"] / 365.25, patients[f"{endpoint}_event"]
        )
        ours = [
            estimate.survival(rows.t),
            estimate.standard_error(rows.t),
            *estimate.interval(rows.t),
        ]
        np.testing.assert_allclose(
            np.transpose(ours), rows[["surv", "se", "lower_log", "upper_log"]], rtol=1e-10
        )


def test_aalen_johansen_agrees_with_r(reference):
    trial = sojourn.read_trial(reference / "survival/colon_transitions.csv", "days")
    table = pd.read_csv(reference / "survival/aalen_johansen_colon.csv")
    assert table.group.nunique() == 4
    for arm, rows in table.groupby("group"):
        truth = rows.pivot(index="t", columns="state", values="prob")[
            ["stable", "progressed", "dead"]
        ]
        ours = sojourn.aalen_johansen(
            trial, truth.index * 365.25, arm=None if arm == "all" else arm
        )
        np.testing.assert_allclose(ours, truth, atol=1e-12)
