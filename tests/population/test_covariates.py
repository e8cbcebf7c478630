"""How well a few cohorts, or a thousand patients, stand for a distribution."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import sojourn
from models import (
    STRUCTURES,
    assert_engines_agree,
    exponential,
    keys,
    notes,
    run,
    weibull,
)
from populations import RESET, normal


def test_a_continuous_covariate_is_integrated():
    """A gamma frailty on a constant hazard gives Lomax survival."""
    population = {"covariates": {"z": {"gamma": {"mean": 1, "sd": 0.5}}}}
    results = run(
        {"os": exponential(0.2, hazard_ratio="z"), "pfs": exponential(9)},
        only=["PSM"],
        population=population,
    )
    alive = 1 - results["PSM"].trace.sel(state="dead")[0, 0]
    assert alive.values == pytest.approx((1 + 0.05 * alive.time.values) ** -4, abs=1e-5)


def years_lived(population, rate, **more):
    """With one constant hazard for ten years."""
    curves = {"early": exponential(rate), "onset": exponential(0)}
    results = run(curves, structures={"M": STRUCTURES["forward"]}, population=population, **more)
    return results.summary().life_years.item(), notes(results)


def restricted_mean(rate):
    return -np.expm1(-10 * rate) / rate


@pytest.mark.parametrize(
    ("condition", "population", "share"),
    [
        ("nodes == 1", {"data": pd.DataFrame({"nodes": [1] * 40 + [*range(2, 62)]})}, 0.4),
        ("nodes < 1", {"data": pd.DataFrame({"nodes": [0] * 40 + [*range(1, 61)]})}, 0.4),
        (
            "g == 0",
            {"covariates": {"g": {"categorical": {0: 0.4, 1: 0.3, 2: 0.3}}}, "points": 1},
            0.4,
        ),
        ("x < 1", {"covariates": {"x": {"lognormal": {"meanlog": 0, "sdlog": 1.5}}}}, 0.5),
        ("start_age > 72", {"age": {"normal": {"mean": 70, "sd": 8}}}, stats.norm.sf(0.25)),
    ],
)
def test_a_condition_on_a_characteristic_splits_the_cohorts(condition, population, share):
    years, said = years_lived(population, f"where({condition}, 0.1, 0.4)")
    expected = share * restricted_mean(0.1) + (1 - share) * restricted_mean(0.4)
    assert years == pytest.approx(expected, rel=3e-4)
    assert "smoothly" not in said


@pytest.mark.parametrize(
    ("trait", "distribution"),
    [
        ({"lognormal": {"meanlog": 0, "sdlog": 1.5}}, stats.lognorm(1.5)),
        ({"gamma": {"shape": 0.5, "scale": 2}}, stats.gamma(0.5, scale=2)),
        ({"beta": {"alpha": 1, "beta": 8}}, stats.beta(1, 8)),
    ],
)
def test_a_skewed_covariate_is_integrated(trait, distribution):
    exact = integrate.quad(lambda u: restricted_mean(0.2 * distribution.ppf(u) ** 0.5), 0, 1)[0]
    assert years_lived({"covariates": {"x": trait}}, "0.2 * sqrt(x)")[0] == pytest.approx(
        exact, 2e-4
    )


@pytest.mark.parametrize("rate", ["where(x > cut, 0.1, 0.4)", "0.1 + 0.3 * expit(40 * (x - 0.3))"])
def test_a_jump_that_the_cohorts_cannot_follow_is_warned_of(rate):
    parameters = {"cut": {"normal": {"mean": 0, "se": 0.1}}}
    said = years_lived({"covariates": {"x": normal(0, 1)}}, rate, parameters=parameters)[1]
    assert "not change smoothly with the patients' x" in said


def mean_at_start(population, amount, draws):
    definition = keys(
        structures=RESET, population=population, costs={"c": {"at": 0, "amount": amount}}
    )
    results = sojourn.Model(**definition).run(draws, engine="microsim")
    return results.summary().cost.item(), notes(results)


def test_the_choice_of_simulated_patients_leaves_little_error():
    rare = {"subgroups": {"rare": 0.0125, "common": 0.9875}}
    assert mean_at_start(rare, {"rare": 80, "common": 0}, 300)[0] == pytest.approx(1, abs=0.005)
    crossed = {"data": pd.DataFrame({"x": [0, 1] * 50}), "female": {"bernoulli": 0.5}}
    assert mean_at_start(crossed, "x * female", 2)[0] == pytest.approx(0.25, abs=0.0011)
    said = mean_at_start({"covariates": {"x": {"bernoulli": 0.0004}}}, "x", 2)[1]
    assert "0.0004 of the population have x 1" in said


def test_an_amount_that_jumps_at_each_patients_own_time():
    costs = {"c": {"state": ["well", "ill"], "amount": "time < x or time > 9 + x", "per": "year"}}
    population = {"covariates": {"x": {"uniform": {"min": 0.01, "max": 0.5}}}}
    model = sojourn.Model(**keys(structures=RESET, population=population, costs=costs))
    patients = model.run(2, engine="microsim", patients=200, per_patient=True).patients("reset")
    expected = np.minimum(patients.x, patients.life_years) + np.maximum(
        patients.life_years - 9 - patients.x, 0
    )
    assert patients.cost.values == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("states", [None, "well", "ill"])
def test_time_on_treatment_agrees_between_engines_when_every_patient_differs(states):
    curves = {"onset": weibull(1.2, "3 * exp(x)"), "dosing": weibull(0.9, 3.2)}
    item = {"on_treatment": "dosing", "amount": 100, "per": "year", "state": states}
    population = {"covariates": {"x": {"normal": {"mean": 0, "sd": 0.4}}}, "points": 30}
    model = sojourn.Model(
        **keys(curves, structures=RESET, population=population, costs={"drug": item})
    )
    results = assert_engines_agree(model, patients=50_000, slack=2e-3)
    assert ("groups of similar patients" in notes(results)) == (states != "well")
