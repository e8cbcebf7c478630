from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import sojourn
from models import (
    ARMS,
    LIFE_TABLE,
    MORTAL,
    STRUCTURES,
    alive_or_dead,
    exponential,
    fitted,
    notes,
    run,
    weibull,
)

ALIVE = {"P": {"type": "psm", "curves": ["os"], "states": ["well", "dead"]}}


def alive(results, strategy, time=5):
    return results["P"].trace.sel(strategy=strategy, state="well", time=time).values


def os_model(data=None, changes=(), **curve):
    return fitted({"os": {"fit": "os", "family": "weibull", **curve}}, ALIVE, data, **dict(changes))


def test_arms_separate_joint_and_pooled(colon):
    time, event, lev = colon.os_time / 365.25, colon.os_event, colon.arm == "Lev"
    truths = {
        "separate": sojourn.fit(time[lev], event[lev]).survival(5),
        "joint": sojourn.fit(time, event, covariates=colon[["arm"]]).survival(5, {"arm": "Lev"}),
        "pooled": sojourn.fit(time, event).survival(5),
    }
    for arms, truth in truths.items():
        assert alive(os_model(arms=arms).run(0), "Lev") == pytest.approx(truth, abs=1e-6)


def test_psa_follows_the_covariance_and_is_shared_by_structures():
    curves = {"early": exponential(0), "late": exponential(1)}
    results = fitted(curves, {name: STRUCTURES[name] for name in ("PSM", "STM")}).run(2000)
    estimates = results.estimates.set_index(["curve", "arm", "parameter"]).loc[
        "pfs", "Obs", "shape"
    ]
    assert np.exp(results.parameters["pfs[Obs].shape"]).std() == pytest.approx(
        estimates.se, rel=0.06
    )
    first, second = (data.trace.sel(state="well", time=1) for data in results.values())
    overall = 1 - results["PSM"].trace.sel(state="dead", time=1)
    np.testing.assert_allclose(first, np.minimum(second, overall), atol=1e-5)


def test_a_list_of_families_is_ranked_and_one_serves_all_arms(colon):
    families = ["weibull", "gengamma", "lognormal"]
    fits = os_model(family=families).run(0).fits
    truth = {
        f: sum(
            sojourn.fit(patients.os_time / 365.25, patients.os_event, f).aic
            for _, patients in colon.groupby("arm")
        )
        for f in families
    }
    assert fits.groupby("family").aic.sum().to_dict() == pytest.approx(truth)
    assert fits.family[fits.chosen].tolist() == [min(truth, key=truth.get)] * 3
    by_arm = os_model(family={"Lev": "gamma", "default": "weibull"}).run(0).fits
    assert by_arm.family.tolist() == ["weibull", "gamma", "weibull"]


def test_a_failed_fit_leaves_the_other_structures_standing(colon):
    data = colon[
        ~((colon.arm == "Lev") & (colon.os_event == 1) & (colon.pfs_time == colon.os_time))
    ]
    curves = {
        "early": {"fit": "pre_progression_death", "family": "exponential"},
        "late": exponential(1),
    }
    model = fitted(curves, {name: STRUCTURES[name] for name in ("PSM", "STM")}, data)
    with pytest.warns(sojourn.ModelWarning, match="STM was not run.*'early'.*'Lev'.*no events"):
        results = model.run(10)
    assert list(results) == ["PSM"]
    assert list(results.failures) == ["STM"]
    assert results.fits.query("curve == 'early'").loglik.notna().tolist() == [True, False, True]
    with pytest.raises(sojourn.FitError, match="no structure could be run"):
        model.run(structures=["STM"])


def test_a_strategy_from_outside_the_trial_by_hazard_ratio():
    changes = {"strategies": ["Obs", "New"]}
    results = os_model(changes=changes, arm="Obs", hazard_ratio={"Obs": 1, "New": 0.7}).run(20)
    assert alive(results, "New") == pytest.approx(alive(results, "Obs") ** 0.7, abs=1e-6)
    assert "No strategy follows the trial's arm 'Lev+5FU', 'Lev'" in notes(results)
    with pytest.raises(sojourn.InputError, match="no arm 'New'"):
        os_model(changes=changes).run(0)


def test_baseline_covariates_are_set_or_held_at_their_mean(colon):
    fit = sojourn.fit(
        colon.os_time / 365.25,
        colon.os_event,
        covariates=colon[["age", "female"]],
        effects={"scale": ["age"], "shape": ["female"]},
    )
    results = os_model(
        arms="pooled", covariates={"scale": "age", "shape": "female"}, at={"female": 1}
    ).run(0)
    assert alive(results, "Obs") == pytest.approx(
        fit.survival(5, {"age": colon.age.mean(), "female": 1})
    )
    assert "at the mean age, 59.75" in notes(results)
    with pytest.raises(sojourn.InputError, match="column 'nodes': the value is missing"):
        os_model(covariates=["nodes"]).run(0)


@pytest.mark.parametrize(("covariate", "form"), [("ttp", np.asarray), ("log_ttp", np.log)])
def test_pps_adjusted_for_time_to_progression(colon, covariate, form):
    curves = {
        "late": {"fit": "pps", "family": "lognormal", "arms": "pooled", "covariates": [covariate]},
        "pfs": exponential(0.4),
        "early": exponential(0.1),
    }
    trace = fitted(curves, {"STM": STRUCTURES["STM"]}).run(0)["STM"].trace
    progressed = colon[(colon.pfs_event == 1) & (colon.pfs_time < colon.os_time)]
    x = {"x": form(progressed.pfs_time / 365.25)}
    fit = sojourn.fit(
        (progressed.os_time - progressed.pfs_time) / 365.25,
        progressed.os_event,
        "lognormal",
        covariates=x,
    )
    truth = integrate.quad(
        lambda u: 0.3 * np.exp(-0.4 * u) * fit.survival(6 - u, {"x": form(u)}), 0, 6
    )[0]
    assert trace.sel(strategy="Obs", state="ill", time=6).item() == pytest.approx(truth, abs=1e-5)


def test_additive_background_fits_the_excess_at_each_patients_age(colon):
    table = pd.read_csv(LIFE_TABLE).set_index("age")
    ages = (colon.age + colon.os_time / 365.25).astype(int)
    expected = -np.log1p(-np.where(colon.female, table.female[ages], table.male[ages]))
    excess = sojourn.fit(colon.os_time / 365.25, colon.os_event, background_hazard=expected)
    general = (1 - table.loc[70:74]).prod() @ [0.6, 0.4]
    results = os_model(changes=MORTAL, arms="pooled", background="additive").run(0)
    assert alive(results, "Obs") == pytest.approx(excess.survival(5) * general)


def test_kaplan_meier_with_a_tail_and_its_uncertainty(colon):
    observed = colon[colon.arm == "Obs"]
    estimate = sojourn.kaplan_meier(observed.os_time / 365.25, observed.os_event)
    model = os_model(family="exponential", kaplan_meier_until="4 years")
    results, rate = model.run(0), observed.os_event.sum() / observed.os_time.sum() * 365.25
    assert alive(results, "Obs", [2, 6]).ravel() == pytest.approx(
        estimate.survival([2, 4]) * [1, np.exp(-2 * rate)]
    )
    edges = np.r_[0, estimate.times[estimate.times < 4], 4]
    area = (
        np.diff(edges) @ estimate.survival(edges[:-1])
        + estimate.survival(4) * -np.expm1(-6 * rate) / rate
    )
    assert results["P"].life_years[0].sum() == pytest.approx(area, rel=1e-6)
    assert alive(model.run(400), "Obs", 2).std() == pytest.approx(
        estimate.standard_error(2), rel=0.1
    )


def test_any_pair_of_columns_and_any_transition_can_be_fitted(colon):
    data = colon.assign(tot_time=colon.os_time, tot_event=colon.os_event)
    assert os_model(data, fit="tot").run(0)["P"].equals(os_model().run(0)["P"])
    models = (
        fitted(
            {"late": {"fit": fit, "family": "weibull"}, "early": exponential(0)},
            {"STM": STRUCTURES["STM"]},
        )
        for fit in ("pps", "ill -> dead")
    )
    first, second = (model.run(0)["STM"].trace for model in models)
    np.testing.assert_allclose(first, second, atol=1e-9)
    with pytest.raises(sojourn.InputError, match=r"no endpoint 'oss'. Did you mean 'os'"):
        os_model(fit="oss").run(0)


def test_a_trial_without_an_arm_column_is_not_taken_for_every_strategy(colon):
    with pytest.raises(sojourn.InputError, match="has no arm column"):
        os_model(colon.rename(columns={"arm": "randomised"})).run(0)


def test_curves_based_on_others_and_ratios_that_change():
    curves = {
        "other": weibull(2, 5),
        "os": {
            "based_on": {"A": "other", "B": "early"},
            "hazard_ratio": "where(time < 1.1, 0.5, 2)",
        },
    }
    results = run(curves, structures=ALIVE, strategies=["A", "B"])
    assert alive(results, "A") == pytest.approx(np.exp(-2 + 1.5 * (1.1 / 5) ** 2))
    assert alive(results, "B") == pytest.approx(np.exp(-0.1 * (0.55 + 2 * 3.9)))


def test_a_life_table_as_a_curve_states_its_closing_rule():
    curves = {"os": {"family": "life_table", "hazard_ratio": 0.5}}
    results = run(curves, structures=ALIVE, **{**MORTAL, "population": {"age": 108, "female": 1}})
    chances = pd.read_csv(LIFE_TABLE).female[[108, 109, 109, 109, 109]]
    assert alive(results, "A") == pytest.approx((1 - chances).prod() ** 0.5)
    assert "stops at age 109; that age's rate holds" in notes(results)


def test_many_alive_and_infinite_means_are_warned_of():
    with pytest.warns(sojourn.ModelWarning) as caught:
        run({"os": {"family": "gompertz", "shape": -5, "rate": 4}}, structures=ALIVE)
    text = " ".join(str(warning.message) for warning in caught)
    assert "many are alive at the horizon (45% on 'A')" in text
    assert "'os' has an infinite mean for 'A' (45% alive" in text
    assert not alive_or_dead(exponential(1)).notes


def test_a_spline_that_rises_is_held_level_and_reported():
    curves = {"os": {"family": "spline", "knots": [-1, 0, 1], "gamma": [-1, 1, 1]}}
    results = run(curves, structures=ALIVE)
    assert (np.diff(results["P"].trace[0, 0, :, 0]) <= 0).all()
    assert "the spline 'os' has survival rising" in notes(results)


def test_the_colon_model_follows_its_trial():
    results = sojourn.load("colon").run(0, base_only=True)
    assert len(results) == 8
    for arm in ARMS:
        rows = results.observed.query("strategy == @arm and time <= 60")
        observed = rows.groupby("state", sort=False).probability.last().to_numpy()
        for name, data in results.items():
            # The joint models are the least flexible, and the furthest out.
            assert data.trace.sel(strategy=arm, time=60).values[0] == pytest.approx(
                observed, abs=0.06 if name in ("Li", "Copula") else 0.035
            )
            assert data.trace.sel(strategy=arm, state="dead")[0, -1] > 0.99


@pytest.mark.parametrize(
    "change",
    [
        exponential(0.2, hazard_ratio={"A": 1, "B": 0.5}, waning={"start": "s", "end": "s"}),
        exponential(0.2, hazard_ratio="where(time < s, 0.5, 1)"),
        {
            "family": "piecewise",
            "cuts": [1],
            "rates": ["0.1 * s", "0.2 * s"],
            "acceleration_factor": "s",
        },
    ],
)
def test_a_hazard_that_jumps_at_a_sampled_time(change):
    parameters = {"s": {"uniform": {"min": 1, "max": 4}}}
    results = run(
        {"os": change}, draws=10, structures=ALIVE, strategies=["A", "B"], parameters=parameters
    )
    assert alive(results, "B") == pytest.approx(np.exp(0.1 * results.parameters.s - 1), abs=1e-6)


def test_draws_of_a_fractional_polynomial_that_nobody_survives_are_not_used():
    family = {"family": "fractional_polynomial", "powers": [-2, 1]}
    for model in (os_model(**family), os_model(**family, flat_below="1 month")):
        assert alive(model.run(100), "Lev+5FU").mean() == pytest.approx(
            alive(model.run(0), "Lev+5FU"), abs=0.02
        )


def test_waning_towards_a_kaplan_meier_curve():
    def model(start):
        curves = {
            "steps": {"fit": "os", "family": "weibull", "kaplan_meier_until": 5, "arm": "Obs"},
            "none": exponential(0),
            "os": {
                "based_on": {"Obs": "steps", "New": "none"},
                "background": "floor",
                "waning": {"start": start, "end": 8},
            },
        }
        return fitted(curves, ALIVE, strategies=["Obs", "New"], **MORTAL)

    general = (1 - pd.read_csv(LIFE_TABLE).set_index("age").loc[70:74]).prod() @ [0.6, 0.4]
    assert alive(model(6).run(0), "New") == pytest.approx(general)
    with pytest.raises(sojourn.InputError, match="Start waning after that"):
        model(4).run(0)


def test_four_states_on_a_mixed_clock_are_recovered_from_simulated_transitions():
    rng, size = np.random.default_rng(1), 4000
    second = 2 * rng.weibull(1.2, size)
    lag = 1.5 * rng.weibull(0.8, size)
    # The last hazard runs on time since entering the second state, so is left-truncated.
    last = 3 * ((lag / 3) ** 2 + rng.exponential(size=size)) ** 0.5
    moments, end = [0 * second, second, second + lag, second + last], rng.uniform(3, 9, size)
    stays = [
        pd.DataFrame(
            {
                "id": range(size),
                "from": k + 1,
                "to": k + 2,
                "start": start,
                "stop": np.minimum(stop, end),
                "status": stop <= end,
            }
        )[start < end]
        for k, (start, stop) in enumerate(pairwise(moments))
    ]
    states, clock = ["a", "b", "c", "dead"], {"reset_at": ["b"]}
    moves = [f"{a} -> {b}" for a, b in pairwise(states)]
    keys = {
        "trial": {"data": pd.concat(stays), "unit": "years"},
        "states": states,
        "utilities": dict.fromkeys(states[:-1], 1),
    }
    curves = {move: {"fit": move, "family": "weibull", "clock": clock} for move in moves}
    structure = {"type": "msm", "clock": clock, "transitions": dict(zip(moves, moves, strict=True))}
    results = run(curves, structures={"M": structure}, **keys)
    assert results.estimates.estimate.tolist() == pytest.approx([1.2, 2, 0.8, 1.5, 2, 3], rel=0.05)
    truth = [np.mean((start <= 4) & (stop > 4)) for start, stop in pairwise(moments)]
    assert results["M"].trace.sel(time=4).values.ravel()[:3] == pytest.approx(truth, abs=0.015)
    with pytest.raises(sojourn.InputError, match="on the clock of time since entering 'b'"):
        run(curves, structures={"M": {**structure, "clock": "reset"}}, **keys)
