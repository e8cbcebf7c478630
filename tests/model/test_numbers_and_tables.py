"""Distributions, arrays of draws, and tables that are already read, handed to a model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn
from models import COLON
from sojourn import InputError
from sojourn._utils.bundled import bundled
from sojourn.evidence import open_posterior
from with_objects import life_years, psm, warnings_of

DRAWS = np.random.default_rng(1).gamma(20, 0.01, (2, 60))


def model(rate, **keys):
    curves = {"os": {"family": "exponential", "rate": "rate"}}
    return psm("os", curves=curves, parameters={"rate": rate, **keys.pop("parameters", {})}, **keys)


def exact(rate):
    return -np.expm1(-20 * rate) / rate


def test_a_frozen_distribution_is_the_one_that_keys_describe():
    frozen, by_keys = model(stats.beta(20, 80)), model({"beta": {"alpha": 20, "beta": 80}})
    for draws in (0, 20):
        assert life_years(frozen, draws) == pytest.approx(life_years(by_keys, draws), rel=1e-9)
    pd.testing.assert_frame_equal(frozen.one_way(), by_keys.one_way())
    assert frozen.run(0).model["parameters"]["rate"].startswith("<beta(20, 80), ")


def test_by_strategy_one_object_is_one_number_and_two_are_independent():
    first, second = stats.beta(20, 80), stats.beta(20, 80)
    assert list(model({"A": first, "B": first}).run(5).parameters) == ["rate"]
    table = model({"A": first, "B": second}).run(300).parameters
    assert abs(table.corr().loc["rate[A]", "rate[B]"]) < 0.2
    changed = model(first).with_changes({"rate.B": DRAWS[0]})
    assert life_years(changed, 5)[1] == pytest.approx(exact(DRAWS[0, :5]), rel=1e-5)
    assert life_years(changed.with_changes({"rate": 0.2})) == pytest.approx(exact(0.2), rel=1e-5)


def test_a_distribution_with_no_mean_is_estimated_by_its_median():
    results = model(stats.halfcauchy(scale=0.2)).run(0)
    assert results.parameters.rate.item() == pytest.approx(0.2)
    assert "median" in warnings_of(results)[0]


def test_a_distribution_may_stand_where_a_number_does():
    utility = stats.beta(70, 30)
    given = model(
        0.2,
        utilities={"alive": utility},
        costs={"test": {"at": "start", "amount": {"A": 0, "B": stats.gamma(4, scale=50)}}},
    )
    results = given.run(10)
    qalys, cost = (
        results.outcomes("PSM").query("strategy == 'B'")[key] for key in ("qalys", "cost")
    )
    assert qalys.to_numpy() == pytest.approx(
        exact(0.2) * results.parameters.utilities_alive, rel=1e-5
    )
    assert cost.to_numpy() == pytest.approx(results.parameters.costs_test_amount_B)
    fixed = given.with_changes({"utilities.alive": 0.5}).run(2)
    assert list(fixed.parameters) == ["costs_test_amount_B"]
    assert not warnings_of(fixed)


@pytest.mark.parametrize(
    "parameters",
    [
        {"a": DRAWS[0], "b": pd.Series(DRAWS[1], index=range(100, 220, 2))},
        pd.DataFrame({"a": DRAWS[0], "b": DRAWS[1]}),
        {"fit": pd.DataFrame({"a": DRAWS[0], "b": DRAWS[1]}), "a": "fit.a", "b": "fit.b"},
    ],
)
def test_arrays_of_draws_stay_paired_row_by_row(parameters):
    given = psm(
        "os", curves={"os": {"family": "exponential", "rate": "a + b"}}, parameters=parameters
    )
    assert life_years(given, 50)[0] == pytest.approx(exact(DRAWS.sum(axis=0)[:50]), rel=1e-5)
    assert life_years(given) == pytest.approx(exact(DRAWS.sum(axis=0).mean()), rel=1e-5)
    limits = given.one_way().value.dropna().unique()[:2]
    assert limits == pytest.approx(np.quantile(DRAWS[0], [0.025, 0.975]), rel=0.1)
    assert not warnings_of(given, 60)
    assert "only 60 draws" in warnings_of(given, 61)[0]


def test_arrays_that_are_unlikely_to_be_draws_are_warned_of():
    assert "for each strategy" in warnings_of(model(np.array([0.1, 0.2])))[0]
    assert "sorted" in warnings_of(model(np.sort(DRAWS[0])), 20)[0]
    by_strategy = model(pd.Series({"A": 0.1, "B": 0.2}))
    assert life_years(by_strategy)[:, 0] == pytest.approx(exact(np.array([0.1, 0.2])), rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "keys", "message"),
    [
        (stats.beta, {}, "Freeze"),
        (stats.beta(-1, 2), {}, "not valid"),
        (stats.beta([1, 2], 2), {}, "several numbers"),
        (stats.dirichlet([1, 2]), {}, "several numbers"),
        (DRAWS, {}, "one dimension"),
        (np.array([0.1, np.nan]), {}, "Draw 1"),
        (np.array([]), {}, "no draws"),
        (np.array(["a", "b"]), {}, "must all be numbers"),
        (0.2, {"utilities": {"alive": DRAWS[0]}}, "under `parameters`"),
        (0.2, {"costs": {"test": {"at": "start", "amount": DRAWS[0]}}}, "under `parameters`"),
        (0.2, {"willingness_to_pay": stats.norm(9, 1)}, "cannot go here"),
        (0.2, {"time": {"unit": "years", "horizon": stats.norm(9, 1)}}, "cannot be sampled"),
    ],
)
def test_bad_numbers_are_refused(rate, keys, message):
    with pytest.raises(InputError, match=message):
        model(rate, **keys)


def same(first, second):
    first, second = (
        model.run(2, base_only=True, structures=model.structures[:1]) for model in (first, second)
    )
    pd.testing.assert_frame_equal(first.summary(), second.summary())
    assert first.notes == second.notes
    return first, second


def test_a_trial_and_a_life_table_are_as_their_files(tmp_path):
    matching = {"match": {"covariates": ["age", "female"]}}
    path, life_table = tmp_path / "trial.csv", COLON.with_name("us_life_table_2014.csv")
    pd.read_csv(COLON).query("arm != 'Lev'").to_csv(path, index=False)
    by_file = psm(
        "os",
        strategies=["Obs", "Lev+5FU"],
        population={"age": 60, "female": 0.5},
        curves={"os": {"fit": "os", "family": "weibull", "background": "floor"}},
        trial={"file": path, "unit": "days", **matching},
        life_table={"file": life_table, "holds": "probabilities"},
    )
    trial = sojourn.read_trial(path, unit="days")
    by_object = by_file.with_changes(
        {"trial": trial, "life_table": sojourn.read_life_table(life_table, holds="probabilities")}
    )
    first, second = same(by_file, by_object.with_changes({"trial": matching}))
    assert first.inputs["trial"] == second.inputs["trial"]
    with pytest.raises(InputError, match="already read"):
        by_object.with_changes({"trial.unit": "months"})
    with pytest.raises(InputError, match="goes under `trial`"):
        by_file.with_changes({"life_table": trial})


def test_a_posterior_is_as_its_file():
    by_file, posterior = sojourn.load("simulated_network"), open_posterior("simulated_network")
    same(by_file, by_file.with_changes({"networks.trials": posterior}))
    keys = {"curves": {"pfs": {"network": "nma", "curve": "pfs"}}}
    treatment = {"treatment": {"A": "standard", "B": "drug B"}}
    path = bundled()["simulated_network"].with_name("posterior.nc")
    same(
        *(
            psm("pfs", networks={"nma": entry | treatment}, **keys)
            for entry in ({"file": path}, {"data": posterior})
        )
    )
    with pytest.raises(InputError, match="same posterior"):
        by_file.with_changes({"networks.again": posterior})


def test_dotted_keys_under_variants_are_the_names_of_inputs():
    two_way = {"discount.costs": [0, 0.06], "rate": [0.1, 0.3]}
    changes = {
        "sensitivity": {"two_way": two_way, "one_way": {"rate.B": [0.1, 0.3]}},
        "scenarios": {"short": {"time.horizon": 5, "rate.A": 0.4}},
        "grid": {"discounting": {"3.5%": {"discount.effects": 0.035}, "0%": {}}},
    }
    changed, written = model(0.2).with_changes(changes), model(0.2, **changes)
    assert changed.run(0).model == written.run(0).model
    assert changed.run(0).two_way.input_1.unique().tolist() == ["discount.costs"]
    again = changed.with_changes({"scenarios.short.time.horizon": 2}).scenario("short")
    assert again.run(0).model["time"]["horizon"] == 2
