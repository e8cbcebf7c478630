import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special

import sojourn
from models import (
    LIFE_TABLE,
    MORTAL,
    MOVES,
    STRUCTURES,
    cost,
    exponential,
    fitted,
    notes,
    run,
    weibull,
)
from sojourn.structures import CurveName, MultiState, Number, Structure, register_structure
from sojourn.structures import base as register

ENTRY = {"c": {"on_entry": "ill", "amount": 1}}


def stm(**keys):
    return {"STM": {"type": "stm", "pfs": "pfs", "pps": "late", **keys}}


def test_crossing_curves_are_capped_and_reported():
    results = run({"pfs": exponential(0.5), "os": weibull(2, 2)}, only=["PSM"])
    data, t = results["PSM"], results["PSM"].time.values
    np.testing.assert_allclose(data.trace.sum("state"), 1)
    np.testing.assert_allclose(
        data.trace[0, 0, :, 0], np.exp(-np.maximum(t / 2, t**2 / 4)), atol=1e-6
    )
    lost = integrate.quad(lambda t: np.exp(-t / 2) - np.exp(-(t**2) / 4), 2, 10)[0]
    assert data.capped_from.item() == pytest.approx(2, abs=0.01)
    assert data.capped_amount.item() == pytest.approx(lost, rel=1e-3)
    assert (
        f"'pfs' crosses 'os' and is capped at it ('A', from 2 years, affecting {lost:.2g}"
        in notes(results)
    )


def test_draws_that_cross_are_kept():
    results = run(
        {"pfs": exponential("r")},
        only=["PSM"],
        draws=400,
        parameters={"r": {"uniform": {"min": 0, "max": 0.4}}},
    )
    rate = results.parameters.r.to_numpy()
    capped = np.maximum(rate, 0.1)
    np.testing.assert_allclose(
        results["PSM"].life_years[0, :, 0], -np.expm1(-10 * capped) / capped, rtol=1e-6
    )
    assert f"in {np.mean(rate < 0.1):.0%} of draws" in notes(results)


def test_a_psm_with_five_states():
    rates = {"a": 0.9, "b": 0.3, "c": 0.5, "d": 0.1}
    structure = {"P": {"type": "psm", "curves": list(rates), "states": [*rates, "dead"]}}
    results = run(
        {n: exponential(r) for n, r in rates.items()},
        structures=structure,
        utilities=dict.fromkeys(rates, 1),
    )
    truth = np.diff([0, *np.exp([-0.9, -0.5, -0.5, -0.1]), 1])
    assert results["P"].trace.sel(time=1).values.ravel() == pytest.approx(truth, abs=1e-6)


def test_a_psm_states_what_it_assumes_about_middle_states():
    costs = {**ENTRY, "d": {"state": "ill", "amount": 1, "per": "year", "for": 0.5}}
    told = {"told": {**STRUCTURES["PSM"], "death_share": 0.25}}
    results = run(costs=costs, structures=STRUCTURES | told)
    assert results["PSM"].costs.values.ravel()[0] == pytest.approx(1 - np.exp(-4))
    assert "PSM: a PSM does not know who enters 'ill'. It assumes that everyone" in notes(results)
    # Told the true share, and with constant hazards, its assumptions hold.
    np.testing.assert_allclose(results["told"].costs, results["reset"].costs, rtol=1e-4)


def test_a_constant_death_share():
    results = run({"pfs": weibull(0.6, 3)}, structures=stm(death_share=0.2), costs=ENTRY)
    assert cost(results, "STM") == pytest.approx(0.8 * (1 - np.exp(-((10 / 3) ** 0.6))), rel=1e-6)


def test_a_logistic_death_share():
    results = run(structures=stm(death_share={"intercept": -1, "slope": 0.7}), costs=ENTRY)
    truth = integrate.quad(
        lambda t: 0.4 * np.exp(-0.4 * t) * special.expit(1 - 0.7 * np.log(t)), 0, 10
    )
    assert cost(results, "STM") == pytest.approx(truth[0], rel=1e-6)


def test_fitted_death_shares(colon):
    structures = {form: stm(death_share={"fit": form})["STM"] for form in ("constant", "logistic")}
    results = fitted({"late": exponential(1)}, structures, costs=ENTRY).run(1000)
    events = colon[(colon.arm == "Lev") & (colon.pfs_event == 1)]
    died = (events.os_event == 1) & (events.pfs_time == events.os_time)
    left = 1 - results["constant"].trace.sel(strategy="Lev", state="well", time=10)
    shares = 1 - results["constant"].costs.sel(strategy="Lev").squeeze() / left
    assert shares.mean() == pytest.approx(died.mean(), rel=0.03)
    assert shares.std() == pytest.approx(died.sem(), rel=0.1)
    # At the maximum, the residuals are orthogonal to both terms of the regression.
    estimates = results.estimates.query("arm == 'Lev' and curve.str.contains('logistic')").estimate
    terms = np.array([np.ones(len(events)), np.log(events.pfs_time / 365.25)])
    assert terms @ (died - special.expit(estimates.to_numpy() @ terms)) == pytest.approx(
        [0, 0], abs=1e-6
    )


def test_an_arm_with_no_early_deaths_has_a_share_of_0_and_no_wild_draws(colon):
    data = colon[
        ~((colon.arm == "Lev") & (colon.os_event == 1) & (colon.pfs_time == colon.os_time))
    ]
    results = fitted({"late": exponential(0)}, stm(death_share={"fit": "constant"}), data).run(50)
    assert results["STM"].trace.sel(strategy="Lev", state="dead").max() < 1e-12
    assert "In 'Lev' all PFS events are alike" in notes(results)


def test_early_death_is_capped_at_the_pfs_hazard():
    results = run({"early": exponential(0.5)}, only=["STM"])
    assert results["STM"].trace.sel(state="ill").max() < 1e-12
    assert results["STM"].trace.sel(state="dead", time=2).item() == pytest.approx(1 - np.exp(-0.8))
    assert "exceeds that of 'pfs' and is capped at it" in notes(results)


def test_deaths_from_other_causes_do_not_become_progressions():
    curves = {"pfs": exponential(0, background="floor")}
    results = run(curves, structures=stm(death_share=0.1), **MORTAL)
    assert results["STM"].trace.sel(state="ill").max() < 1e-9
    rows = pd.read_csv(LIFE_TABLE).iloc[70:80]
    alive = 0.6 * (1 - rows.male).prod() + 0.4 * (1 - rows.female).prod()
    assert results["STM"].trace.sel(state="well", time=10).item() == pytest.approx(alive)


def test_remainders_and_shares_on_five_states():
    """Exits that ask for 0.6 of a hazard of 0.4 are scaled down in proportion."""
    states = ["a", "b", "c", "d", "dead"]
    derived = {
        "a -> b": {"remainder_of": "pfs"},
        "a -> c": "early",
        "a -> dead": {"share": 0.25, "of": "pfs"},
        "b -> c": {"remainder_of": "pfs"},
        "b -> d": "pfs",
        "b -> dead": "fifth",
    }
    plain = {
        "a -> b": "fifth",
        "a -> c": "early",
        "a -> dead": "early",
        "b -> d": "more",
        "b -> dead": "less",
    }
    results = run(
        {"fifth": exponential(0.2), "more": exponential("0.8 / 3"), "less": exponential("0.4 / 3")},
        states=states,
        utilities=dict.fromkeys(states[:-1], 1),
        structures={
            n: {"type": "msm", "clock": "reset", "transitions": t}
            for n, t in (("derived", derived), ("plain", plain))
        },
    )
    np.testing.assert_allclose(results["derived"].trace, results["plain"].trace, atol=1e-6)


def test_an_stm_on_a_kaplan_meier_pfs_follows_its_steps(colon):
    colon = colon[colon.arm == "Obs"].head(80)
    curves = {
        "pfs": {"fit": "pfs", "family": "exponential", "kaplan_meier_until": 3},
        "early": exponential(0.02),
        "late": exponential(0),
    }
    structures = {"STM": STRUCTURES["STM"]}
    data = fitted(curves, structures, colon, strategies=["Obs"]).run(0)["STM"].sel(time=slice(0, 3))
    estimate = sojourn.kaplan_meier(colon.pfs_time / 365.25, colon.pfs_event)
    np.testing.assert_allclose(data.trace[0, 0, :, 0], estimate.survival(data.time), atol=1e-6)
    exposure = np.trapezoid(estimate.survival(np.linspace(0, 3, 3001)), dx=1e-3)
    assert data.trace[0, 0, -1, 2] == pytest.approx(0.02 * exposure, rel=0.1)


@pytest.mark.parametrize(
    ("late", "structure"),
    [
        ({"fit": "pps"}, "forward"),
        ({"fit": "pps", "clock": "forward"}, "reset"),
        ({"fit": "pps", "clock": "forward"}, "STM"),
        ({"fit": "os"}, "reset"),
        ({"fit": "pps", "covariates": ["ttp"]}, "forward"),
    ],
)
def test_a_curve_fitted_on_one_clock_is_refused_on_the_other(late, structure):
    curves = {
        "late": {**late, "family": "weibull"},
        "onset": exponential(1),
        "early": exponential(1),
    }
    with pytest.raises(sojourn.InputError, match="The curve 'late' is on the clock of time since"):
        fitted(curves, {structure: STRUCTURES[structure]})


def test_an_stm_can_run_forward():
    curves = {"late": weibull(2, 4)}
    results = run(
        curves,
        structures=stm(pre_progression_death="early", clock="forward")
        | {"forward": STRUCTURES["forward"]},
    )
    np.testing.assert_allclose(results["STM"].trace, results["forward"].trace, atol=1e-9)


def test_a_structure_can_be_added_from_outside(monkeypatch):
    monkeypatch.setattr(register, "STRUCTURES", dict(register.STRUCTURES))

    @register_structure
    class Proportional(Structure):
        type: str = "proportional"
        onset: CurveName
        death: CurveName
        ratio: Number

        def build(self, inputs):
            well, ill, dead = inputs.states
            death = inputs.curve(self.death)
            late = sojourn.survival.with_hazard_ratio(death, inputs.number(self.ratio))
            hazards = {
                (well, ill): inputs.curve(self.onset),
                (well, dead): death,
                (ill, dead): late,
            }
            return MultiState(inputs.states, hazards, reset_at=[ill])

    proportional = {"type": "proportional", "onset": "onset", "death": "early", "ratio": 3}
    results = run(
        {"late": exponential(0.3)}, structures={"mine": proportional, "reset": STRUCTURES["reset"]}
    )
    np.testing.assert_allclose(results["mine"].trace, results["reset"].trace, atol=1e-12)


def psm3mkv(reference, stretch, families):
    """Restricted mean weeks in each state, for the published comparison's three structures."""
    data = pd.read_csv(reference / "survival/psm3mkv_bosonc.csv")
    data[["pfs_weeks", "os_weeks"]] *= stretch
    endpoints = {
        "pfs": "pfs",
        "os": "os",
        "onset": "ttp",
        "early": "pre_progression_death",
        "late": "pps",
        "forward": "pps",
    }
    six = ["exponential", "weibull", "loglogistic", "lognormal", "gamma", "gompertz"]
    curves = {
        name: {"fit": fit, "family": families.get(name, six)} for name, fit in endpoints.items()
    }
    curves["forward"]["clock"] = "forward"
    forward = {**STRUCTURES["forward"], "transitions": {**MOVES, "ill -> dead": "forward"}}
    results = fitted(
        curves,
        {"PSM": STRUCTURES["PSM"], "STM_CF": forward, "STM_CR": STRUCTURES["reset"]},
        trial={"data": data, "unit": "weeks"},
        time={"unit": "weeks", "horizon": "10 years"},
        strategies=["all"],
    ).run(0)
    published = json.loads((reference / "survival/psm3mkv_structures.json").read_text())[
        "published"
    ]
    return (
        {name: data.life_years.values[0, 0, :2] * 365.25 / 7 for name, data in results.items()},
        results,
        published,
    )


def test_the_published_three_structure_comparison(reference):
    weeks, _, published = psm3mkv(reference, 20, {})
    for name, ours in weeks.items():
        assert ours == pytest.approx(published["times_x20"][name], abs=0.1), name


def test_the_published_example_with_splines(reference):
    splines = [
        {"family": "spline", "knots": k, "scale": s}
        for k in (1, 2, 3)
        for s in ("hazard", "odds", "normal")
    ]
    families = {"pfs": splines, "os": splines, "forward": "weibull", "late": splines[1]}
    weeks, results, published = psm3mkv(reference, 1, families)
    for name in ("STM_CF", "STM_CR"):
        assert weeks[name] == pytest.approx(published["example"][name], abs=0.01), name
    # The published PSM lets PFS exceed OS, and nets the negative occupancy off.
    excess = results["PSM"].capped_amount.item() * 365.25 / 7
    assert weeks["PSM"] + [excess, -excess] == pytest.approx(published["example"]["PSM"], abs=0.01)
    assert weeks["PSM"][1] == pytest.approx(8.59, abs=0.01)


def test_a_fitted_share_follows_the_arm_of_its_own_pfs(colon):
    curves = {name: {"fit": "pfs", "family": "weibull", "arm": name} for name in ("Obs", "Lev")}
    structures = {name: stm(pfs=name, death_share={"fit": "constant"})["STM"] for name in curves}
    results = fitted(curves | {"late": exponential(0)}, structures, strategies=["X"]).run(0)
    for arm, data in results.items():
        events = colon[(colon.arm == arm) & (colon.pfs_event == 1)]
        _, ill, dead = data.trace.values[0, 0, -1]
        assert dead / (ill + dead) == pytest.approx(
            np.mean((events.os_event == 1) & (events.pfs_time == events.os_time))
        )


def test_kaplan_meier_steps_are_not_taken_out_of_a_smooth_exit_curve():
    early = {"fit": "pre_progression_death", "family": "exponential", "kaplan_meier_until": 5}
    with pytest.raises(sojourn.InputError, match="cannot be taken out of another exit curve"):
        fitted({"early": early, "late": exponential(1)}, {"STM": STRUCTURES["STM"]}).run(0)
