"""Mixed populations against averages of plain runs, quadrature, and the other engine."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import sojourn
from models import (
    COLON,
    LIFE_TABLE,
    MORTAL,
    STRUCTURES,
    assert_engines_agree,
    exponential,
    fitted,
    keys,
    markov,
    notes,
    run,
    weibull,
)

RESET = {"reset": STRUCTURES["reset"]}
TOTALS = ["trace", "life_years", "qalys", "costs"]
COSTS = {"care": {"state": "ill", "amount": 100, "per": "year", "for": 2}}
GROUPS = {"subgroups": {"positive": "p", "negative": "1 - p"}}


def assert_mix(mixed, parts, shares, tolerance=1e-12):
    for name in TOTALS:
        expected = sum(share * part[name] for share, part in zip(shares, parts, strict=True))
        assert mixed[name].values == pytest.approx(
            expected.transpose(*mixed[name].dims).values, rel=tolerance, abs=tolerance
        )


def test_subgroups_are_a_mix_with_sampled_shares_on_every_structure():
    curves = {
        "targeted": weibull(1.5, 6),
        "chemo": {"family": "gompertz", "shape": 0.1, "rate": 0.4},
    }
    structures = STRUCTURES | {"steps": STRUCTURES["reset"] | {"engine": "markov"}}
    shared = {"draws": 5, "costs": COSTS, "structures": structures, "strategies": ["A", "B"]}
    second_line = {"A": {"positive": "targeted", "negative": "chemo"}, "B": "chemo"}
    mixed = run(
        curves | {"late": {"based_on": second_line}},
        parameters={"p": {"beta": {"alpha": 5, "beta": 5}}},
        population=GROUPS,
        utilities={"well": 0.8, "ill": {"positive": {"A": 0.6, "B": 0.55}, "default": 0.5}},
        **shared,
    )
    parts = [
        run(curves | {"late": {"based_on": late}}, utilities={"well": 0.8, "ill": ill}, **shared)
        for late, ill in (({"A": "targeted", "B": "chemo"}, {"A": 0.6, "B": 0.55}), ("chemo", 0.5))
    ]
    share = mixed.parameters.p.to_xarray()
    for name in structures:
        assert_mix(mixed[name], [part[name] for part in parts], [share, 1 - share])


def test_parameters_and_starting_states_may_differ_by_subgroup():
    rate = {"positive": {"gamma": {"mean": 0.2, "se": 0.05}}, "negative": 0.5}
    own = keys(
        {"late": exponential("rate")},
        parameters={"p": 0.3, "rate": rate},
        population=GROUPS,
        structures=RESET,
        start={"well": {"positive": 1, "negative": 0.4}, "ill": {"positive": 0, "negative": 0.6}},
    )
    results = assert_engines_agree(sojourn.Model(**own), draws=3)
    assert list(results.parameters) == ["rate[positive]"]
    assert results["reset"].trace[0, :, 0, 1].values == pytest.approx(0.42, abs=0.006)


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
    }
    own = keys(
        {"os": {"family": "life_table"}},
        time={"unit": "years", "horizon": 40, "step": 0.02},
        states=["well", "dead"],
        structures={
            "M": {"type": "msm", "clock": "forward", "transitions": {"well -> dead": "os"}}
        },
        utilities={"well": "where(age < 80, 0.8, 0.6)"},
        **MORTAL | {"population": population},
    )
    data = sojourn.Model(**own).run(0)["M"]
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
    assert_engines_agree(sojourn.Model(**own), patients=300_000, slack=1e-3)


def test_each_patients_qalys_follow_their_own_birthday():
    population = {"age": {"uniform": {"min": 55, "max": 70}}}
    utilities = {"well": "where(age < 65, 1, 0.5)", "ill": "where(age < 65, 1, 0.5)"}
    model = sojourn.Model(**keys(structures=RESET, population=population, utilities=utilities))
    patients = model.run(2, engine="microsim", patients=300, per_patient=True).patients("reset")
    young = np.clip(65 - patients.start_age, 0, patients.life_years)
    assert patients.qalys.values == pytest.approx((patients.life_years + young) / 2, abs=1e-8)


def test_a_sampled_age_meets_a_maximum_age_and_a_jump_in_each_draw():
    own = keys(
        parameters={"mean_age": {"normal": {"mean": 93, "se": 1}}},
        population={"age": "mean_age", "max_age": 100},
        utilities={"well": "where(time < 2, 1, 0.9)", "ill": "where(age < 97, 0.5, 0.4)"},
    )
    results = sojourn.Model(**own).run(4)
    left = 100 - results.parameters.mean_age
    assert results.outcomes("reset").life_years.values == pytest.approx(10 * -np.expm1(-left / 10))
    assert_engines_agree(sojourn.Model(**own), draws=4, patients=30_000)


def test_a_markov_model_takes_ages_year_by_year():
    moves = {"well -> dead": "death_probability(age)"}

    def data(age):
        own = markov(moves, **MORTAL | {"population": {"age": age, "female": 1, "max_age": 85}})
        return sojourn.Model(**own).run(0)["M"]

    parts = [data(age) for age in range(72, 80)]
    assert_mix(data({"uniform": {"min": 72, "max": 80}}), parts, [1 / 8] * 8, tolerance=3e-4)
    assert_mix(data({"categorical": {72: 0.25, 79: 0.75}}), parts[::7], [0.25, 0.75])


PATIENTS = pd.DataFrame(
    {"Age (years)": [60, 75, 75, 88], "Sex": list("FMMF"), "Stage": ["II", "III", "III", "II"]}
).assign(unused=[1, None, 3, 4])


def by_stage(population, ratio="1 + stage.III"):
    curves = {"onset": weibull(1.2, 4, hazard_ratio=ratio), "early": {"family": "life_table"}}
    return sojourn.Model(
        **keys(curves, structures=RESET, costs=COSTS, **MORTAL | {"population": population})
    )


def test_a_table_is_the_average_of_its_rows():
    rows = [(60, 1, 1), (75, 0, 2), (88, 1, 1)]
    parts = [
        by_stage({"age": a, "female": f, "max_age": 95}, r).run(0)["reset"] for a, f, r in rows
    ]
    model = by_stage({"data": PATIENTS, "max_age": 95})
    assert_mix(model.run(0)["reset"], parts, [0.25, 0.5, 0.25], tolerance=1e-5)
    assert "population" in assert_engines_agree(model).inputs
    results = model.run(0, engine="microsim", patients=6, per_patient=True)
    assert results.patients("reset").start_age[:4].tolist() == [60, 75, 75, 88]
    assert "no multiple of the table's 4 rows" in notes(results)


def test_a_table_may_say_who_is_in_each_subgroup():
    model = by_stage({"data": PATIENTS, "subgroups": "stage"}, {"II": 1, "III": 2})
    assert_mix(model.run(0)["reset"], [by_stage({"data": PATIENTS}).run(0)["reset"]], [1], 1e-5)
    assert_engines_agree(model)
    patients = model.run(0, engine="microsim", patients=8, per_patient=True).patients("reset")
    assert patients.subgroup.tolist() == [*PATIENTS.Stage] * 2
    assert patients.start_age.tolist() == [60, 75, 75, 88] * 2
    apart = {
        "data": PATIENTS,
        "subgroups": {"II": 0.5, "III": 0.5},
        "columns": {"weight": "unused"},
    }
    warned = notes(by_stage(apart, 1).run(0))
    assert "write `subgroups: Stage`" in warned
    assert "Nothing uses 'weight'" in warned


def test_words_are_kept_with_each_patient(tmp_path):
    stages = {"categorical": {"II": 0.25, "III": 0.75}}
    population = {"age": 70, "female": 0.5, "covariates": {"stage": stages}}
    population["subgroups"] = {"NA": 0.5, "=A1": 0.5}
    results = by_stage(population).run(0, engine="microsim", patients=1024, per_patient=True)
    results.save(tmp_path / "results.nc")
    patients = sojourn.open_results(tmp_path / "results.nc").patients("reset")
    counts = patients.groupby(["subgroup", "stage"], observed=True).size()
    assert counts.to_dict() == {
        ("NA", "II"): 128,
        ("NA", "III"): 384,
        ("=A1", "II"): 128,
        ("=A1", "III"): 384,
    }


def test_words_that_differ_only_in_a_sign_are_told_apart():
    table = pd.DataFrame({"age": 70, "female": 1, "status": ["ER+", "ER-", "ER-", "a b", "a/b"]})
    model = by_stage({"data": table}, "1 + status.ER_minus")
    results = model.run(0)
    parts = [by_stage({"age": 70, "female": 1}, ratio).run(0)["reset"] for ratio in (1, 2)]
    assert_mix(results["reset"], parts, [0.6, 0.4], tolerance=1e-5)
    assert "status is 'ER-' in 2, 'ER+' in 1" in notes(results)
    with pytest.raises(sojourn.InputError, match="either of 'a b', 'a/b'"):
        by_stage({"data": table}, "1 + status.a_b")


def test_a_fitted_curve_takes_its_covariates_from_the_population(colon):
    curves = {
        "os": {"fit": "os", "family": "lognormal", "covariates": ["age", "female"], "arms": "joint"}
    }
    structure = {"M": {"type": "msm", "clock": "forward", "transitions": {"well -> dead": "os"}}}
    model = fitted(
        curves, structure, population={"file": COLON}, states=["well", "dead"], utilities={}
    )
    covariates = colon[["arm", "age", "female"]]
    fit = sojourn.fit(colon.os_time / 365.25, colon.os_event, "lognormal", covariates=covariates)
    each = [fit.survival(5, {**row, "arm": "Lev"}) for row in covariates.to_dict("records")]
    held = model.run(0)["M"].trace.sel(strategy="Lev", time=5, state="well").item()
    assert held == pytest.approx(np.mean(each), abs=1e-5)
    assert_engines_agree(model, draws=2, patients=929 * 50)


def test_a_population_on_another_scale_than_the_trial_is_warned_of():
    curves = {"os": {"fit": "os", "family": "weibull", "covariates": ["age"]}}
    assert "outside the trial's range" in notes(fitted(curves, population={"age": 5}).run(0))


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
    own = keys(structures=RESET, population=population, costs={"c": {"at": 0, "amount": amount}})
    results = sojourn.Model(**own).run(draws, engine="microsim")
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
    own = model.run(2, engine="microsim", patients=200, per_patient=True).patients("reset")
    expected = np.minimum(own.x, own.life_years) + np.maximum(own.life_years - 9 - own.x, 0)
    assert own.cost.values == pytest.approx(expected, abs=1e-9)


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


def normal(mean, sd, **more):
    return {"normal": {"mean": mean, "sd": sd, **more}}


@pytest.mark.parametrize(
    ("population", "rate", "message"),
    [
        ({"subgroups": {"a": 0.5, "b": 0.6}}, 1, "sum must be 1"),
        ({"subgroups": {"A": 0.5, "b": 0.5}}, 1, "'A' is taken"),
        ({"subgroups": {"a": 0.5, "b": 0.5}}, {"a": 1}, "no value for 'b'"),
        ({"subgroups": {"a": 0.5, "b": 0.5}}, {"a": 1, "A": 2}, "inside one by strategy"),
        ({"age": 100, "max_age": 100}, 1, "not below `max_age`"),
        ({"age": {"normal": {"mean": 60, "se": 1}}}, 1, "give it as `sd`"),
        ({"male": 0.3}, 1, "1 less the share who are men"),
        ({"data": PATIENTS.assign(Stage=["II", "NA", "I", "I"])}, "stage.II", "row 2.*missing"),
        ({"data": pd.DataFrame({"Age (months)": [24, 48]})}, "start_age", "must be in years"),
        ({"max_age": 100}, 1, "`age` too"),
        ({"age": normal("p", 5)}, "start_age", "cannot be sampled"),
        ({"age": {"normal": {"mean": 60}}}, 1, "takes {mean, sd}"),
        ({"age": {"nromal": {"mean": 60, "sd": 1}}}, 1, "Did you mean 'normal'"),
        ({"age": normal(60, 1, min=90)}, "start_age", "Hardly anyone"),
        ({"age": 60}, "age", "`start_age`"),
        ({"age": 60, "female": 0.4}, "female", "bernoulli"),
        ({"female": normal(0.5, 0.1)}, 1, "bernoulli"),
        ({"covariates": {"p": 1}}, 1, "'p' is taken"),
        ({"covariates": {"x": normal(0, 1)}}, "x", "rate must be 0 or more.*patient with x -"),
        ({"covariates": {"x": {"categorical": {1: 0.5, 2: 0.6}}}}, "x", "add up to 1"),
        ({"covariates": dict.fromkeys("wxyz", normal(9, 1))}, "w + x + y + z", "engine: microsim"),
        ({"data": PATIENTS}, "stage", "'stage.II', 'stage.III'"),
        ({"data": PATIENTS}, "unused", "row 2, column 'unused': the value is missing"),
        ({"data": PATIENTS.assign(Sex=[1, 2, 1, 2])}, "female", "not male or female"),
        ({"data": pd.DataFrame({"age": [21915, 25000]})}, "start_age", "not an age in years"),
    ],
)
def test_mistakes_are_refused(population, rate, message):
    parameters = {"p": {"normal": {"mean": 60, "se": 1}}}
    with pytest.raises(sojourn.InputError, match=message):
        run({"late": exponential(rate)}, population=population, parameters=parameters)
