import numpy as np
import pandas as pd
import pytest

import sojourn
from models import STRUCTURES, keys, notes, weibull
from sojourn.simulation.structure_run import StructureRun
from sojourn.survival import fitting
from trials import model_of, two_arms

BETA = {"beta": {"mean": 0.7, "se": 0.05}}


def priced(**changes):
    defaults = {
        "strategies": ["A", "B"],
        "willingness_to_pay": 100,
        "parameters": {"u": BETA, "ratio": {"lognormal": {"meanlog": -0.4, "sdlog": 0.1}}},
        "utilities": {"well": "u", "ill": 0.5},
        "costs": {"drug": {"at": "start", "amount": {"A": 0, "B": 20}}},
    }
    ratio = {"hazard_ratio": {"A": 1, "B": "ratio"}}
    return keys(
        {"os": weibull(1.2, 8, **ratio), "late": weibull(1, 4, **ratio)}, **defaults | changes
    )


def test_a_scenario_is_the_model_written_out_on_the_same_draws(tmp_path):
    scenarios = {
        "short": {"time.horizon": 5, "willingness_to_pay": 1},
        "a/b": {"structures.STM": None, "strategies": ["A", "B", "C"], "costs": None}
        | {f"curves.{name}.hazard_ratio.default": 2 for name in ("os", "late")},
    }
    model = sojourn.Model(**priced(scenarios=scenarios))
    model.run(20).save(tmp_path / "r.nc")
    results = sojourn.open_results(tmp_path / "r.nc")
    short = sojourn.Model(**priced(time={"unit": "years", "horizon": 5}, willingness_to_pay=1)).run(
        20
    )
    for name in short:
        qalys = results.scenarios.sel(structure=name, strategy=["A", "B"]).qalys
        assert qalys.sel(scenario="short").values == pytest.approx(
            short[name].qalys.sum("state").values
        )
        assert (qalys.sel(scenario="base case") == results[name].qalys.sum("state")).all()
    summary = results.scenario_summary().set_index("scenario")
    assert summary.net_benefit["short"].tolist() == pytest.approx(short.summary().net_benefit)
    assert len(summary.loc["a/b"]) == 9
    assert results.scenarios.sel(scenario="a/b", structure="STM").qalys.isnull().all()
    assert model.scenario("a/b").strategies == ["A", "B", "C"]
    assert model.run(0, base_only=True).scenarios is None


FITTED = {
    "pfs": {"fit": "pfs", "family": "weibull"},
    "os": {"fit": "os", "family": "weibull"},
    "onset": {"fit": "ttp", "family": "weibull"},
    "early": {"fit": "pre_progression_death", "family": "exponential", "arms": "pooled"},
    "late": {"fit": "pps", "family": "weibull"},
}
GRID = {
    "families": {"os": ["weibull", "lognormal"], "late": ["weibull", "exponential", "gamma"]},
    "effect": {"separate": {}, "pooled": {"curves.late.arms": "pooled"}},
}


def gridded(**changes):
    structures = {name: STRUCTURES[name] for name in ("PSM", "reset")}
    defaults = {"grid": GRID, "uncertainty": "bootstrap", "willingness_to_pay": 100}
    return model_of(two_arms(), structures, FITTED, **defaults | changes)


@pytest.fixture(scope="module")
def grid():
    return gridded().run(30)


def test_each_cell_of_a_grid_is_that_model_on_the_same_resamples(grid):
    assert grid.grid.qalys.dims[:4] == ("os family", "late family", "effect", "structure")
    curves = FITTED | {
        "os": {"fit": "os", "family": "lognormal"},
        "late": {"fit": "pps", "family": "gamma", "arms": "pooled"},
    }
    alone = model_of(
        two_arms(), {n: STRUCTURES[n] for n in grid}, curves, uncertainty="bootstrap"
    ).run(30)
    cell = grid.grid.sel({"os family": "lognormal", "late family": "gamma", "effect": "pooled"})
    for name in grid:
        assert (cell.qalys.sel(structure=name) == alone[name].qalys.sum("state")).all()


def test_a_grid_fits_and_solves_nothing_twice(monkeypatch):
    calls = []
    for owner, name in (
        (fitting, "fit_likelihood"),
        (fitting.Fit, "refit"),
        (StructureRun, "solve"),
    ):
        function = getattr(owner, name)

        def counted(*arguments, _function=function, _name=name):
            calls.append(_name)
            return _function(*arguments)

        monkeypatch.setattr(owner, name, counted)
    gridded().run(5)
    # By arm: pfs, onset, two for os and three for pps. Pooled: early, and three for pps.
    assert calls.count("fit_likelihood") == calls.count("refit") == 2 * 7 + 4
    assert calls.count("solve") == 2 + 3 * 2


def test_the_variance_of_a_grid_is_split_among_its_sources(grid):
    shares = grid.compare().variance_shares().set_index("source").variance
    assert list(shares.index) == ["structure", "curve choice", "effect", "parameters"]
    gains = (100 * grid.grid.qalys - grid.grid.cost).diff("strategy")
    assert shares.sum() == pytest.approx(float(gains.var()))
    assert shares.parameters == pytest.approx(float(gains.var("draw").mean()))
    assert len(grid.compare(grid=False).weights) == 2
    means = grid.grid_summary().set_index(
        ["os family", "late family", "effect", "structure", "strategy"]
    )
    assert means.qalys.tolist() == pytest.approx(
        grid.grid.qalys.mean("draw").to_series()[means.index]
    )
    assert "The grid's 'effect' changes nothing in 'PSM'." in notes(grid)


def test_weights_by_aic_only_among_likelihoods_of_the_same_data(grid):
    with pytest.raises(sojourn.InputError, match="only likelihoods of the same data"):
        grid.compare("aic")
    weights = grid.compare({"structure": {"PSM": 1, "reset": 3}, "families": "aic"}).weights
    psm = weights[weights.structure == "PSM"].groupby("os family", sort=False).weight.sum()
    trial = two_arms()
    aic = np.array(
        [
            sum(
                sojourn.fit(patients.os_time, patients.os_event, family).aic
                for _, patients in trial.groupby("arm")
            )
            for family in ("weibull", "lognormal")
        ]
    )
    akaike = np.exp((aic.min() - aic) / 2)
    assert psm.tolist() == pytest.approx(0.25 * akaike / akaike.sum())


def test_whole_likelihoods_compare_across_structures_and_backgrounds():
    structures = {
        "MSM": STRUCTURES["reset"],
        "Li": {"type": "li"},
        "Fu": {"type": "copula", "ttp": "onset", "os": "os"},
    }
    results = model_of(two_arms(), structures, FITTED, willingness_to_pay=1).run(0)
    assert results.likelihoods.data.nunique() == 1
    # Li's model is the truth, and has the fewest parameters.
    assert results.compare("bic").weights.set_index("structure").weight.idxmax() == "Li"
    # Under a constant background, an exponential excess has the same likelihood.
    table = {"data": pd.DataFrame({"age": [0, 1], "mx": 0.05})}
    likelihoods = [
        model_of(
            two_arms(),
            structures,
            FITTED | {"late": {"fit": "pps", "family": "exponential", "background": how}},
            population={"age": 60},
            life_table=table,
        )
        .run(0, structures="MSM")
        .likelihoods.loglik.item()
        for how in (None, "additive")
    ]
    assert likelihoods[0] == pytest.approx(likelihoods[1])
    with pytest.raises(sojourn.InputError, match=r"comparison > weights.*same data"):
        gridded(comparison={"weights": "aic"}).run(0)


def test_what_goes_wrong_in_a_variant_is_reported():
    scenarios = {
        "knots": {"curves.os": {"family": "piecewise", "cuts": [50]}},
        "short": {"time.horizon": 1, "utilities.ill": 60, "curves.os.waning": None},
    }
    results = gridded(grid=None, scenarios=scenarios, time={"unit": "years", "horizon": 40}).run(0)
    assert "In the scenario 'knots', PSM: it was not run" in notes(results)
    assert "In the scenario 'short', PSM: many are alive" in notes(results)
    assert "In the scenario 'short': The utility of 'ill' is above 1" in notes(results)


def test_families_of_one_curve_err_together_in_normal_draws():
    results = gridded(
        uncertainty="normal", grid={"families": {"os": ["weibull", "lognormal"]}}
    ).run(400, structures="PSM")
    weibull_years, lognormal_years = results.grid.life_years.sel(structure="PSM").values
    assert np.corrcoef(weibull_years[0], lognormal_years[0])[0, 1] > 0.75
    assert abs(np.corrcoef(weibull_years[0], weibull_years[1])[0, 1]) < 0.15
    patients = two_arms().head(200)
    drawn = results.parameters[["os[A].shape", "os[A].scale"]].cov().to_numpy()
    expected = sojourn.fit(patients.os_time, patients.os_event).covariance.to_numpy()
    assert drawn == pytest.approx(expected, abs=0.2 * expected.max())


def test_a_failed_cell_leaves_its_structures_weight_alone():
    families = {"os": ["weibull", "gamma", {"family": "piecewise", "cuts": [50]}]}
    weights = gridded(grid={"families": families}).run(0).compare().weights
    assert weights.weight.tolist() == pytest.approx([1 / 4] * 2 + [1 / 6] * 3)


def test_likelihoods_of_two_trials_do_not_compare():
    cuts = {"cut": {"first": {}, "second": {"trial.data": two_arms(seed=2)}}}
    with pytest.raises(sojourn.InputError, match="same data"):
        gridded(grid=cuts).run(0).compare({"cut": "aic"})


def test_identical_structures_give_structure_no_share_and_no_value():
    twins = {"one": {"type": "li"}, "two": {"type": "li"}}
    costs = {"drug": {"at": "start", "amount": {"A": 0, "B": 30}}}
    results = model_of(two_arms(), twins, willingness_to_pay=100, costs=costs).run(60)
    assert results.compare().variance_shares().share.tolist() == [0, 1]
    values = results.compare().value_of_information().value
    assert values[0] == 0
    assert values[1] == pytest.approx(values[2])
    assert (
        0 < results.compare().evppi(groups=["one (joint)[A].shape"]).evppi.item() + 1e-9 < values[2]
    )


def test_severity_from_the_life_table():
    table = {"data": pd.DataFrame({"age": [0, 1], "mx": 0.04})}
    curves = {name: weibull(1, scale) for name, scale in (("os", 1), ("pfs", 0.5), ("late", 4))}
    changes = {
        "population": {"age": 50},
        "life_table": table,
        "discount": {"costs": 0, "effects": 0.06, "continuous": True},
    }
    definition = priced(**changes, severity={"general_utility": 0.9})
    definition["curves"] |= curves
    results = sojourn.Model(**definition).run(0)
    shortfalls = results.severity.set_index(["structure", "strategy"])
    assert shortfalls.qalys_general_population.tolist() == pytest.approx([9] * 8, rel=1e-4)
    assert (shortfalls.weight["PSM", "A"], shortfalls.weight["reset", "A"]) == (1.2, 1)
    assert shortfalls.qalys_with_disease["PSM", "B"] == pytest.approx(results.summary().qalys[0])
    given = sojourn.Model(**priced(severity={"general_qalys": 30})).run(0)
    assert given.severity.weighted_icer_vs_comparator[1] == pytest.approx(
        given.summary().icer[1] / 1.7
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenarios": {"s": {"parameters.rato": 1}}}, "no parameter 'rato'.*Did you mean 'ratio'"),
        ({"scenarios": {"s": {"curves.oss.shape": 1}}}, "scenario 's'.*Did you mean 'os'"),
        ({"scenarios": {"s": {"costs.drugs": None}}}, "Did you mean 'drug'"),
        ({"scenarios": {"s": {"time.horizn": 1}}}, "scenario 's'.*Did you mean 'horizon'"),
        ({"scenarios": {"s": {"curves.os.wanning": None}}}, "Did you mean 'waning'"),
        ({"scenarios": {"s": {"discont": None}}}, "Did you mean 'discount'"),
        ({"scenarios": {"s": {"costs.drugs.until": 1}}}, "Did you mean 'drug'"),
        ({"scenarios": {"s": {"horizon": 1}}}, "under `time`"),
        ({"scenarios": {"s": {"ratio": 1, "parameters": {"ratio": 2}}}}, "changed twice"),
        ({"grid": {"os": ["weibull"]}}, "under `families`"),
        ({"scenarios": {"s": 3}}, "Give the keys to change"),
        ({"scenarios": {"base case": {}}}, "Use another name"),
        ({"grid": {"families": {"os": ["weibull"]}}}, "not one of the fitted curves"),
        ({"grid": {"structure": {"a": {}}}}, "A grid runs every structure"),
        (
            {"grid": {"x": {"a": {"willingness_to_pay": 5}}}},
            "cannot differ in `willingness_to_pay`",
        ),
        ({"grid": {"x": {}}}, "It is empty"),
        ({"comparison": {"reference": "psm"}}, "Did you mean 'PSM'"),
        ({"comparison": {"weights": {"PSM": 1}}}, "no weight for"),
        ({"comparison": {"weights": {"effect": "aic"}}}, "not an axis"),
        ({"severity": {}}, "Give either"),
    ],
)
def test_mistakes_are_found_when_the_model_is_read(changes, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.Model(**priced(**changes))


def test_a_bad_value_in_a_variant_stops_the_run_before_anything_is_solved(monkeypatch):
    model = sojourn.Model(**priced(grid={"x": {"a": {}, "b": {"ratio": -1}}}))
    monkeypatch.setattr(StructureRun, "solve", None)
    for call in (model.run, model.check):
        with pytest.raises(sojourn.InputError, match=r"the grid at x 'b'.*0 or more"):
            call()


def test_a_mistake_in_a_scenario_names_its_line(tmp_path):
    text = "time: {unit: years, horizon: 9}\nstrategies: [A]\nstates: [a, dead]\n"
    text += (
        "curves: {os: {family: exponential, rate: 1}}\nstructures: {P: {type: psm, curves: [os]}}\n"
    )
    (tmp_path / "model.yaml").write_text(
        text + "scenarios:\n  fine: {}\n  bad: {curves.os.rat: 2}\n"
    )
    with pytest.raises(sojourn.InputError, match=r"scenario 'bad', line 8 \(curves > os > rat\)"):
        sojourn.load(tmp_path)
