"""Mixed populations against averages of plain runs, quadrature, and the other engine."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn
from models import (
    COLON,
    MORTAL,
    STRUCTURES,
    assert_engines_agree,
    exponential,
    fitted,
    keys,
    notes,
    run,
    weibull,
)
from populations import RESET, assert_mix, normal

COSTS = {"care": {"state": "ill", "amount": 100, "per": "year", "for": 2}}


GROUPS = {"subgroups": {"positive": "p", "negative": "1 - p"}}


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
    definition = keys(
        {"late": exponential("rate")},
        parameters={"p": 0.3, "rate": rate},
        population=GROUPS,
        structures=RESET,
        start={"well": {"positive": 1, "negative": 0.4}, "ill": {"positive": 0, "negative": 0.6}},
    )
    results = assert_engines_agree(sojourn.Model(**definition), draws=3)
    assert list(results.parameters) == ["rate[positive]"]
    assert results["reset"].trace[0, :, 0, 1].values == pytest.approx(0.42, abs=0.006)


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
    survivals = [fit.survival(5, {**row, "arm": "Lev"}) for row in covariates.to_dict("records")]
    held = model.run(0)["M"].trace.sel(strategy="Lev", time=5, state="well").item()
    assert held == pytest.approx(np.mean(survivals), abs=1e-5)
    assert_engines_agree(model, draws=2, patients=929 * 50)


def test_a_population_on_another_scale_than_the_trial_is_warned_of():
    curves = {"os": {"fit": "os", "family": "weibull", "covariates": ["age"]}}
    assert "outside the trial's range" in notes(fitted(curves, population={"age": 5}).run(0))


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


def test_a_triangular_trait_and_parameter():
    ages = {"triangular": {"min": 45, "mode": 65, "max": 90}}
    results = run(
        draws=4000,
        only=["PSM"],
        population={"covariates": {"x": ages}},
        parameters={"y": ages},
        costs={name: {"at": "start", "amount": name} for name in "xy"},
    )
    x, y = results["PSM"].costs.values[0].T
    assert x == pytest.approx(200 / 3, rel=1e-4)
    assert stats.kstest(y, stats.triang(20 / 45, 45, 45).cdf).pvalue > 0.001
