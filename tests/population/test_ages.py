"""Own-age mortality and the maximum age, against closed forms and sums over ages."""

import numpy as np
import pytest
from scipy import integrate, stats

import sojourn
from models import (
    LIFE_TABLE,
    MORTAL,
    assert_engines_agree,
    keys,
    markov,
    notes,
    run,
)
from populations import RESET, assert_mix


@pytest.mark.parametrize("name", ["PSM", "forward", "reset"])
def test_a_maximum_age_kills_those_who_reach_it(name):
    costs = {
        "death": {"on_entry": "dead", "amount": 1},
        "late": {"at": 7, "amount": 1},
        "grief": {"state": "dead", "amount": 1, "per": "year", "for": 2},
    }
    discount = {"costs": 0.05, "effects": 0, "continuous": True}
    data = run(
        only=[name], population={"age": 93.5, "max_age": 100}, costs=costs, discount=discount
    )[name]
    assert data.life_years.sum() == pytest.approx(10 * (1 - np.exp(-0.65)), rel=1e-6)
    deaths = (1 - np.exp(-0.15 * 6.5)) / 1.5 + np.exp(-0.15 * 6.5)
    grief = deaths * (1 - np.exp(-0.1)) / 0.05
    assert data.costs.values.ravel() == pytest.approx([deaths, 0, grief], rel=1e-5, abs=1e-12)
    dead = data.trace.sel(state="dead", time=[6.25, 6.5]).values.ravel()
    assert dead == pytest.approx([1 - np.exp(-0.625), 1], abs=1e-6)


def test_a_maximum_age_with_a_spread_of_ages_needs_only_one_cohort():
    population = {"age": {"normal": {"mean": 90, "sd": 6}}, "max_age": 100}
    results = run(only=["reset"], population=population)
    ages = stats.truncnorm(-15, 10 / 6, 90, 6)
    alive = 1 - results["reset"].trace.sel(state="dead")[0, 0]
    time = alive.time.values
    assert alive.values == pytest.approx(np.exp(-0.1 * time) * ages.cdf(100 - time), abs=2e-4)
    exact = integrate.quad(lambda t: np.exp(-0.1 * t) * ages.cdf(100 - t), 0, 10)[0]
    assert results["reset"].life_years.sum() == pytest.approx(exact, rel=2e-5)
    assert "mix of" not in notes(results)
    assert "leaves out 4.78%" in notes(results)


def test_own_age_mortality_with_a_maximum_age_against_a_sum_over_ages():
    table = sojourn.read_life_table(LIFE_TABLE, "probabilities")
    population = {
        "age": {"normal": {"mean": 70, "sd": 11}},
        "female": {"bernoulli": 0.4},
        "max_age": 100,
        "points": 16,
    }
    definition = keys(
        {"os": {"family": "life_table"}},
        time={"unit": "years", "horizon": 40, "step": 0.02},
        states=["well", "dead"],
        structures={
            "M": {"type": "msm", "clock": "forward", "transitions": {"well -> dead": "os"}}
        },
        utilities={"well": "where(age < 80, 0.8, 0.6)"},
        **MORTAL | {"population": population},
    )
    data = sojourn.Model(**definition).run(0)["M"]
    ages, time = np.arange(10.01, 100, 0.02)[:, None], data.time.values
    shares = stats.norm.pdf(ages, 70, 11) / stats.norm.pdf(ages, 70, 11).sum()
    alive = (ages + time < 100) * sum(
        share * np.exp(table.cumulative(ages, sex) - table.cumulative(ages + time, sex))
        for sex, share in enumerate([0.6, 0.4])
    )
    assert data.trace.values[0, 0, :, 0] == pytest.approx((shares * alive).sum(axis=0), abs=3e-4)
    years = np.trapezoid(shares * alive, time).sum()
    qalys = np.trapezoid(shares * alive * np.where(ages + time < 80, 0.8, 0.6), time).sum()
    assert data.life_years.sum() == pytest.approx(years, rel=1e-4)
    assert data.qalys.sum() == pytest.approx(qalys, rel=1e-3)
    assert_engines_agree(sojourn.Model(**definition), patients=300_000, slack=1e-3)


def test_each_patients_qalys_follow_their_own_birthday():
    population = {"age": {"uniform": {"min": 55, "max": 70}}}
    utilities = {"well": "where(age < 65, 1, 0.5)", "ill": "where(age < 65, 1, 0.5)"}
    model = sojourn.Model(**keys(structures=RESET, population=population, utilities=utilities))
    patients = model.run(2, engine="microsim", patients=300, per_patient=True).patients("reset")
    young = np.clip(65 - patients.start_age, 0, patients.life_years)
    assert patients.qalys.values == pytest.approx((patients.life_years + young) / 2, abs=1e-8)


def test_a_sampled_age_meets_a_maximum_age_and_a_jump_in_each_draw():
    definition = keys(
        parameters={"mean_age": {"normal": {"mean": 93, "se": 1}}},
        population={"age": "mean_age", "max_age": 100},
        utilities={"well": "where(time < 2, 1, 0.9)", "ill": "where(age < 97, 0.5, 0.4)"},
    )
    results = sojourn.Model(**definition).run(4)
    left = 100 - results.parameters.mean_age
    assert results.outcomes("reset").life_years.values == pytest.approx(10 * -np.expm1(-left / 10))
    assert_engines_agree(sojourn.Model(**definition), draws=4, patients=30_000)


def test_a_markov_model_takes_ages_year_by_year():
    moves = {"well -> dead": "death_probability(age)"}

    def data(age):
        definition = markov(
            moves, **MORTAL | {"population": {"age": age, "female": 1, "max_age": 85}}
        )
        return sojourn.Model(**definition).run(0)["M"]

    parts = [data(age) for age in range(72, 80)]
    assert_mix(data({"uniform": {"min": 72, "max": 80}}), parts, [1 / 8] * 8, tolerance=3e-4)
    assert_mix(data({"categorical": {72: 0.25, 79: 0.75}}), parts[::7], [0.25, 0.75])


def test_half_year_steps_reach_the_maximum_age_half_a_band_at_a_time():
    population = {"age": {"uniform": {"min": 80, "max": 85}}, "max_age": 85}
    definition = markov(
        {"well -> ill": 0}, population=population, time={"unit": "years", "horizon": 5, "step": 0.5}
    )
    dead = sojourn.Model(**definition).run(0)["M"].trace.values[0, 0, :, -1]
    assert dead == pytest.approx(np.linspace(0, 1, 11), abs=3e-4)


def test_a_sampled_time_after_death_at_the_maximum_age():
    results = run(
        draws=3,
        only=["reset"],
        parameters={"grief": {"uniform": {"min": 0.4, "max": 1}}},
        population={"age": 70, "max_age": 74.3},
        costs={"c": {"state": "dead", "amount": 1, "per": "year", "for": "grief"}},
    )
    assert results["reset"].costs.values.ravel() == pytest.approx(
        results.parameters.grief, rel=1e-5
    )
