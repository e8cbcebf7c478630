import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import sojourn
from models import LIFE_TABLE, ROOT, exponential, weibull
from sojourn import InputError
from sojourn.study import TrialSimulator, load_study
from sojourn.study.lives import next_visit
from sojourn.study.spec import Visits
from studies import EARLY, LATE, MEAN_OS, MEAN_PFS, PROGRESSION, simulator

MANY = {"patients": 40_000}


def test_true_means_against_closed_forms():
    means = simulator({"utilities": {"progression_free": 0.8, "progressed": 0.5}}).true_means()
    qalys = (0.8 * MEAN_PFS + 0.5 * (MEAN_OS - MEAN_PFS)) / 12
    assert means.loc["control"].tolist() == pytest.approx([MEAN_PFS, MEAN_OS, qalys], rel=3e-4)


def test_true_means_by_arm_and_group_against_the_cohort_engine():
    ttp = weibull(1.4, {"good": 20, "poor": 8}) | {"hazard_ratio": {"A": 1, "B": 0.5}}
    death, pps = weibull(1.2, 90), {"family": "lognormal", "meanlog": 2, "sdlog": 1}
    truth = {"ttp": ttp, "pps": pps, "pre_progression_death": death, "mortality": None}
    groups = {"good": 0.3, "poor": 0.7}
    means = simulator(truth | {"groups": groups}, arms=["A", "B"], horizon="5 years").true_means()
    moves = {"f -> p": "ttp", "f -> d": "death", "p -> d": "pps"}
    years = sojourn.Model(
        time={"unit": "months", "horizon": 60},
        strategies=["A", "B"],
        states=["f", "p", "d"],
        population={"subgroups": groups},
        curves={"ttp": ttp, "death": death, "pps": pps},
        structures={"M": {"type": "msm", "clock": "reset", "transitions": moves}},
    ).run(0)["M"]["life_years"][:, 0, :2]
    assert means.values == pytest.approx(12 * years.values.cumsum(axis=1), rel=3e-4)


def test_the_cured_die_by_the_life_table_with_its_multiplier_and_added_rate():
    table = sojourn.read_life_table(LIFE_TABLE, "probabilities")
    truth = {
        "cure_fraction": 1,
        "age": 70.5,
        "female": 0.25,
        "life_table": {"file": LIFE_TABLE, "holds": "probabilities"},
        "mortality": {"multiplier": 3, "added_rate": 0.001},
    }
    years = np.linspace(0, 60, 60_001)
    men, women = (table.cumulative(70.5 + years, s) - table.cumulative(70.5, s) for s in (0, 1))
    alive = np.exp(-3 * (0.75 * men + 0.25 * women) - 0.012 * years)
    expected = 12 * integrate.trapezoid(alive, years)
    assert simulator(truth).true_means().values[0] == pytest.approx([expected] * 2, rel=2e-4)


@pytest.mark.parametrize("tau", [-0.4, 0, 0.4, 1])
def test_the_copula_has_kendalls_tau_and_leaves_the_margins_alone(tau):
    truth = {"kendall_tau": tau, "mortality": None, "ttp": weibull(1.5, 10)}
    lives = simulator(truth, {"patients": 10_000}).lives()
    pps = lives.os - lives.pfs
    assert stats.kendalltau(lives.pfs, pps).statistic == pytest.approx(tau, abs=0.02)
    assert stats.kstest(pps, stats.expon(scale=1 / LATE).cdf).pvalue > 0.001
    assert stats.kstest(lives.pfs, stats.weibull_min(1.5, scale=10).cdf).pvalue > 0.001


def test_events_with_staggered_entry_and_loss_against_their_closed_form():
    source = simulator(trial=MANY | {"accrual": 12, "follow_up": 6, "loss_rate": 0.03})
    rate = PROGRESSION + EARLY + 0.03
    expected = 0.1 / rate * (1 - (np.exp(-6 * rate) - np.exp(-18 * rate)) / (12 * rate))
    trial, lives = source.trial(), source.lives()
    assert source.calibration["pfs_events"] == pytest.approx(expected, abs=5e-4)
    assert trial.pfs_event.mean() == pytest.approx(expected, abs=0.01)
    # Loss hides progression, and never a death.
    assert (trial.os_event == (lives.os <= 18 - lives.enrolled)).all()
    assert np.allclose(trial.os_time, np.minimum(lives.os, 18 - lives.enrolled))
    assert ((trial.pfs_event == 0) & (trial.os_event == 1)).any()


def test_progression_is_seen_at_the_next_visit_by_those_who_live_to_it():
    visits = [{"every": 2, "until": 5}, {"every": 3}]
    source = simulator(trial={"patients": 3000, "visits": visits, "follow_up": 1000})
    trial, lives = source.trial(), source.lives()
    schedule = np.r_[2, 4 + 3 * np.arange(400)]
    visit = schedule[np.searchsorted(schedule, lives.pfs)]
    seen = lives.progressed & (visit < lives.os)
    assert (trial.pfs_time == np.where(seen, visit, lives.os)).all()
    assert (lives.progressed & ~seen).sum() > 50
    stretches = [Visits.model_construct(every=0.1, until=0.3), Visits.model_construct(every=1)]
    assert next_visit(np.array([0.25, 0.31, np.inf]), stretches) == pytest.approx(
        [0.3, 1.3, np.inf]
    )


@pytest.mark.parametrize(
    ("events", "deaths"), [(0.45, 0.35), (0.85, 0.75), (None, 0.6), (0.6, None)]
)
def test_calibration_meets_its_targets_in_fresh_trials(events, deaths):
    source = simulator(
        {"kendall_tau": 0.4, "ttp": exponential({"A": 0.1, "B": 0.04})},
        {"patients": {"A": 10_000, "B": 30_000}, "accrual": 6, "visits": "6 weeks"}
        | ({"follow_up": None} if events else {}),
        arms=["A", "B"],
        calibrate={"pfs_events": events, "deaths_per_pfs_event": deaths},
    )
    trial, calibration = source.trial(5), source.calibration
    assert trial.pfs_event.mean() == pytest.approx(events or calibration["pfs_events"], abs=0.01)
    ratio = trial.os_event.sum() / trial.pfs_event.sum()
    assert ratio == pytest.approx(deaths or calibration["deaths_per_pfs_event"], abs=0.012)
    assert (calibration["follow_up"] == 30, calibration["pps_factor"] == 1) == (
        not events,
        not deaths,
    )


def test_scenario_31_at_the_thesiss_own_calibration():
    """Rafia (2021), appendices 9 and 13."""
    keys = load_study(ROOT / "analyses/thesis").simulator(31)._document.content
    keys = keys | {"calibrate": None, "trial": keys["trial"] | {"follow_up": 114.66164}}
    changed = {"pps": exponential(np.exp(-5.6143098))}
    changed["life_table"] = {"file": LIFE_TABLE, "holds": "probabilities"}
    source = TrialSimulator(**keys | {"truth": keys["truth"] | changed})
    assert list(source.calibration.values())[2:] == pytest.approx([0.85, 0.35], abs=0.002)
    assert source.true_means().os.item() == pytest.approx(327, abs=1.5)


def test_an_arms_patients_go_by_the_seed_alone_and_a_model_reads_them():
    one_arm, two_arms = simulator(arms=["A"]), simulator(arms=["B", "A"])
    first_arm = two_arms.trial(3).query("arm == 'A'").reset_index(drop=True)
    pd.testing.assert_frame_equal(one_arm.trial(3), first_arm)
    assert not one_arm.trial(4).equals(first_arm)
    assert (
        sojourn.read_trial(first_arm, "months").patients().os_time.tolist()
        == first_arm.os_time.tolist()
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"truth": {"kendall_tau": 2}}, "truth > kendall_tau.*from -1 to 1"),
        ({"truth": {"correlation": 0.5}}, "Give `kendall_tau`"),
        ({"truth": {"groups": {"a": 0.5, "b": 0.6}}}, "add up to 1"),
        ({"truth": {"ttp": {"family": "weibull", "shape": 1}}}, "weibull needs 'scale'"),
        ({"truth": {"mortality": {"multiplier": 2}}}, "no `life_table`"),
        ({"truth": {"age": {"triangle": {}}}}, "Did you mean 'triangular'"),
        ({"truth": {"cure_fraction": 0.2, "mortality": None}}, "Give a `horizon`"),
        ({"trial": {"patients": 10.5}}, "whole number"),
        ({"trial": {"visits": [{"every": 1, "until": 5}]}}, "the last none"),
        ({"calibrate": {"pfs_events": 0.5}}, "Give either `follow_up`"),
        ({"calibrate": {"deaths_per_pfs_event": 0.1}}, "can come is 0.2.*die before progression"),
        (
            {"calibrate": {"pfs_events": 0.9}, "trial": {"follow_up": None, "loss_rate": 0.1}},
            "can come is 0.500. The rest are lost",
        ),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(InputError, match=message):
        simulator(**keys).true_means()
