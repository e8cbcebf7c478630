"""One curve gives one number, draw by draw, in every structure and engine. Trials are simulated."""

import numpy as np
import pandas as pd
import pytest

import sojourn
from models import FAULTS, MORTAL, assert_within_error, keys, notes

MOVE = {"well -> dead": "os"}
STRUCTURES = {
    "PSM": {"type": "psm", "curves": ["os"]},
    "forward": {"type": "msm", "clock": "forward", "transitions": MOVE},
    "reset": {"type": "msm", "clock": "reset", "transitions": MOVE},
    "Markov": {"type": "markov", "transitions": MOVE},
}
HORIZON, STEP = 8, 1 / 64

STANDARD = "exponential weibull weibull_ph gompertz lognormal loglogistic gamma gengamma"
FAMILIES = {name: {"family": name} for name in STANDARD.split()} | {
    "piecewise": {"family": "piecewise", "cuts": [0.7]},
    "polynomial": {"family": "fractional_polynomial", "powers": [0, 1]},
    "hazard spline": {"family": "spline", "knots": 3},
    "odds spline": {"family": "spline", "knots": 2, "scale": "odds"},
    "normal spline": {"family": "spline", "knots": 1, "scale": "normal"},
}
MODIFIERS = {
    "none": {},
    "acceleration": {"acceleration_factor": "effect"},
    "ratio": {"hazard_ratio": "effect"},
    "waning": {"waning": {"start": 0.5, "end": 2}},
    "floor": {"background": "floor"},
    "additive": {"background": "additive"},
    "kaplan_meier": {"kaplan_meier_until": 0.3},
    "mixture": {"cure": "mixture", "arms": "joint"},
    "non_mixture": {"cure": "non_mixture", "arms": "joint"},
}


def small_trial(seed):
    """Two arms of 20 to 40, in years, in which a quarter outlive the disease."""
    random = np.random.default_rng(seed)
    size = 2 * random.integers(20, 41)
    arm = np.resize(["A", "B"], size)
    death = np.where(arm == "A", 0.8, 1.1) * random.weibull(random.uniform(0.8, 1.8), size)
    death[random.random(size) < 0.25] = np.inf
    end = random.uniform(3, 6, size)
    return pd.DataFrame({"arm": arm, "os_time": np.minimum(death, end), "os_event": death < end})


def two_states(curves, **changes):
    given = {"states": ["well", "dead"], "utilities": {"well": 1}, "structures": STRUCTURES}
    given["time"] = {"unit": "years", "horizon": HORIZON, "step": STEP}
    return sojourn.Model(**keys(**given | changes) | {"curves": curves})


def fitted(seed, curve, **changes):
    return two_states(
        {"os": {"fit": "os", **curve}},
        strategies=["A", "B"],
        trial={"data": small_trial(seed), "unit": "years"},
        parameters={"effect": {"lognormal": {"mean": 1.2, "se": 0.2}}},
        **(MORTAL if "background" in curve else {}),
        **changes,
    )


def assert_one_number(results):
    assert list(results) == list(STRUCTURES)
    years = {name: data.life_years.sum("state").values for name, data in results.items()}
    assert years["forward"] == pytest.approx(years["PSM"], rel=2e-4)
    assert years["reset"] == pytest.approx(years["PSM"], rel=2e-4)
    # Half-cycle counting of a falling curve is out by half a step at most.
    assert years["Markov"] == pytest.approx(years["PSM"], abs=STEP / 2)


@pytest.mark.parametrize("modifier", MODIFIERS)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_fitted_curve_gives_the_same_life_years_in_every_structure(family, modifier):
    first = 10 * (list(FAMILIES).index(family) * len(MODIFIERS) + list(MODIFIERS).index(modifier))
    # Some small trials give a large family no optimum, and the next is then taken.
    for seed in range(first, first + 10):
        try:
            results = fitted(seed, FAMILIES[family] | MODIFIERS[modifier]).run(4, seed=seed)
        except sojourn.FitError:
            continue
        return assert_one_number(results)
    pytest.fail("No trial could be fitted.")


@pytest.mark.parametrize("uncertainty", ["normal", "bootstrap"])
def test_a_splines_draws_are_proper_and_the_same_in_every_structure(uncertainty):
    results = (
        sojourn.load(FAULTS / "spline-draws").with_changes({"uncertainty": uncertainty}).run(50)
    )
    psm, msm, markov = (data.life_years.sum("state").values for data in results.values())
    assert psm.mean() == pytest.approx(1.02, abs=0.04)
    assert msm == pytest.approx(psm, rel=1e-4)
    assert markov == pytest.approx(psm, rel=2e-3)
    assert (results.parameters["os[a].gamma1"] > 0).all()
    assert not any(note.warning for note in results.notes)


@pytest.mark.parametrize("scale", ["hazard", "odds", "normal"])
@pytest.mark.parametrize("more", [{}, {"acceleration_factor": 2}, {"background": "floor"}])
def test_a_given_spline_that_turns_down_is_one_curve(scale, more):
    gamma = [-1, "slope", "bend", "tail"]
    model = two_states(
        {
            "os": {"family": "spline", "knots": [-2, -1, 0, 1.5], "gamma": gamma, "scale": scale}
            | more
        },
        parameters={
            "slope": {"normal": {"mean": 0.3, "sd": 0.8}},
            "bend": {"normal": {"mean": -0.3, "sd": 0.4}},
            "tail": {"normal": {"mean": 0.3, "sd": 0.4}},
        },
        **(MORTAL if "background" in more else {}),
    )
    results = model.run(12)
    assert (results.parameters.slope < 0).any()
    assert_one_number(results)
    assert "the spline 'os' has survival rising" in notes(results)
    simulated = model.run(12, structures=["forward"], engine="microsim", patients=1000)
    assert_within_error(simulated["forward"], results["forward"])


@pytest.mark.parametrize(
    "curve",
    [
        {"family": "weibull_ph", "shape": 0.014, "scale": 1},
        {"family": "fractional_polynomial", "powers": [1, 2], "coefficients": [0.3, -1.6, 0.8]},
    ],
)
def test_a_hazard_that_explodes_early_or_late_is_one_curve(curve):
    results = two_states({"os": curve}).run(0)
    assert_one_number(results)
    years = sojourn.curve(**curve).restricted_mean(HORIZON)
    assert results["PSM"].life_years.sum().item() == pytest.approx(years, rel=1e-4)
