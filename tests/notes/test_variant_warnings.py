import numpy as np
import pytest

import sojourn
from models import (
    MORTAL,
    alive_or_dead,
    exponential,
    fault,
    fitted,
    markov,
    notes,
    two_states,
    warned,
)

COSTS = {"drug": [{"state": "alive", "amount": 100, "per": "month", "until": "stop"}]}
STOP = {"parameters": {"stop": "2 years"}, "costs": COSTS}


def test_a_scenarios_covariance_follows_its_own_means():
    table = fault("covariance-order").run(100).scenario_summary()
    expected = fault("covariance-order", "right.yaml").run(100).summary().life_years.tolist()
    assert table.life_years[2:].tolist() == pytest.approx(expected)
    assert expected[0] == pytest.approx(1.85, abs=0.02)


def normal(changes):
    given = {"mean": {"a": -3, "b": 0}, "covariance": [[0.01, 0], [0, 0.04]]}
    model = sojourn.Model(
        **two_states(
            exponential("exp(p.a + p.b)"), parameters={"p": {"multivariate_normal": given}}
        )
    )
    results = model.with_changes(changes).run(400)
    return results.parameters.std().round(1).to_dict(), warned(results)


def test_means_and_a_covariance_changed_by_their_own_paths():
    changes = {"p.covariance": [[0.09, 0], [0, 0.01]], "p.mean": {"b": 0, "a": -3}}
    assert normal(changes) == ({"p.b": 0.3, "p.a": 0.1}, [])
    assert normal({"p.mean": {"b": 0, "a": -3}}) == ({"p.a": 0.1, "p.b": 0.2}, [])
    rows = np.diag([0.01, 0.04, 0.09])
    spreads, (text,) = normal({"p.covariance": rows, "p.mean": {"c": 0}})
    assert spreads == {"p.a": 0.1, "p.b": 0.2, "p.c": 0.3}
    assert "in the order 'a', 'b', 'c'" in text


def test_a_new_category_near_an_old_one_is_warned_of():
    (text,) = warned(fault("category-typo").run(0))
    assert "'drugs' is new under `costs`, and counts as well as 'drug'" in text


@pytest.mark.parametrize(
    ("name", "is_near"),
    [
        ("Toxicity", True),
        ("toxictiy", True),
        ("toxicities", False),
        ("toxicity 2", False),
        ("rash", False),
    ],
)
def test_a_new_name_is_near_only_if_it_could_be_a_slip(name, is_near):
    items = [{"at": "start", "amount": 0.1}]
    model = sojourn.Model(**two_states(disutilities={"toxicity": items}))
    assert bool(warned(model.with_changes({f"disutilities.{name}": items}).run(0))) == is_near
    assert not warned(model.with_changes({"disutilities": {"toxicity": None, name: items}}).run(0))


def test_another_step_with_the_same_probabilities_is_warned_of():
    model = fault("step-change")
    (text,) = warned(model.run(0))
    assert "'alive -> dead'. Say what period each is for with `per:`" in text
    yearly = {"structures.Markov.transitions.alive -> dead": {"probability": 0.2, "per": "year"}}
    results = model.with_changes(yearly).run(0)
    assert results.scenario_summary().life_years.tolist() == pytest.approx([4.5, 4.48], abs=0.01)
    assert not warned(results)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"structures.M.step": 0.5}, "was in 'well -> ill', 'ill -> dead'."),
        ({"cycle": 0.5}, "was in 'ill -> dead'."),
        ({"cycle": 0.5, "structures.M.transitions.ill -> dead": 0.3}, "written in steps: '1 step'"),
        ({"time.unit": "months"}, "`time.unit` is now months"),
    ],
)
def test_what_else_a_step_carries_with_it(changes, warning):
    moves = {"well -> ill": "1 - exp(-0.3 * cycle)", "ill -> dead": 0.5}
    costs = {"care": [{"state": "ill", "amount": 5, "per": "1 step"}]}
    time = {"unit": "years", "horizon": 60, "step": "cycle"}
    model = sojourn.Model(**markov(moves, time=time, parameters={"cycle": 1}, costs=costs))
    assert warning in " ".join(warned(model.with_changes(changes).run(0)))


def test_sensitivity_values_get_the_warnings_of_a_scenario():
    texts = warned(fault("one-way-unwarned").run(0))
    assert "with time.horizon at 10: `time.horizon` was `50 years`" in texts[0]
    assert "with time.horizon at 10, PSM: many are alive" in texts[1]
    assert "with u at 1.08: The utility of 'alive' is above 1" in texts[2]


@pytest.mark.parametrize(
    ("changes", "label"),
    [
        ({"scenarios": {"s": {"stop": 3}}}, "the scenario 's'"),
        ({"scenarios": {"s": {"stop.new": 3}}}, "the scenario 's'"),
        ({"scenarios": {"s": {"costs.drug.until": 3}}}, "the scenario 's'"),
        ({"grid": {"stopping": {"a": {}, "b": {"stop": 3}}}}, "the grid at stopping 'b'"),
        (
            {"sensitivity": {"one_way": {"stop": ["1 year", 3]}}},
            "the sensitivity analysis with stop at 3",
        ),
        (
            {"sensitivity": {"two_way": {"stop": [1, 3], "discount": [0, 0.1]}}},
            "the sensitivity analysis with stop at 1",
        ),
        (
            {"sensitivity": {"threshold": {"stop": [1, 3]}}},
            "the sensitivity analysis with stop at 1",
        ),
    ],
)
def test_a_bare_number_for_a_duration_with_a_unit_is_warned_of(changes, label):
    (text,) = warned(alive_or_dead(**STOP, **changes))
    assert text.startswith(f"In {label}")
    assert "was `2 years`, and its new value has no unit" in text


def test_a_unit_or_a_zero_or_the_models_own_unit_needs_no_warning():
    scenarios = {"unit": {"stop": "3 years"}, "zero": {"stop": 0}}
    assert not warned(alive_or_dead(**STOP, scenarios=scenarios))
    months = {"parameters": {"stop": "24 months"}, "costs": COSTS}
    assert not warned(alive_or_dead(**months, scenarios={"s": {"stop": 30}}))


def test_a_threshold_may_be_searched_for_between_times_with_units():
    costs = {"drug": [COSTS["drug"][0] | {"amount": {"old": 0, "new": 2000}}]}
    search = {"threshold": {"stop": ["1 year", "10 years"]}}
    curve = exponential({"old": 0.03, "new": 0.02})
    results = alive_or_dead(curve, **STOP | {"costs": costs}, sensitivity=search)
    gain = 30_000 * (1 / 0.02 - 1 / 0.03) / 12
    assert results.thresholds.value[0] == pytest.approx(-np.log(1 - gain / 1e5) / 0.02, rel=1e-3)
    assert not warned(results)


def test_the_methods_of_a_model_warn_of_their_values():
    model = sojourn.Model(**two_states(exponential("rate"), parameters={"rate": 0.03}))
    with pytest.warns(sojourn.ModelWarning, match="with rate at 0.001, PSM: many are alive"):
        model.one_way({"rate": [0.02, 0.03, 0.001, 0.04, 0.05, 0.06, 0.07]})
    with pytest.warns(sojourn.ModelWarning, match="`discount` rate is 35%"):
        model.two_way({"rate": [0.02, 0.04], "discount": [0.035, 0.35]})


def test_a_value_that_a_scenario_would_refuse_is_warned_of():
    losses = {"rash": [{"at": "start", "amount": "loss"}]}
    values = {"one_way": {"loss": [0.1, -0.1]}}
    (text,) = warned(
        alive_or_dead(parameters={"loss": 0.05}, disutilities=losses, sensitivity=values)
    )
    assert "with loss at -0.1: A scenario would be refused" in text


def test_a_limit_is_named_in_the_warning_that_it_gives():
    given = {
        "rate": {"gamma": {"mean": 0.03, "se": 0.003}},
        "u": {"normal": {"mean": 0.9, "se": 0.1}},
    }
    results = alive_or_dead(
        exponential("rate"), parameters=given, utilities={"alive": "u"}, sensitivity={}
    )
    (text,) = warned(results)
    assert "'u' at its upper 95% limit, 1.096: The utility of 'alive' is above 1" in text


def test_an_invalid_limit_is_left_out_and_named():
    results = fault("one-way-limits").run(0)
    assert results.one_way.input.tolist() == ["base case", "leave", "u", "u"]
    leave = results.one_way.value[1]
    expected = 1 / leave - 0.5 + (leave - 0.14) / leave / 0.3
    assert results.one_way.life_years[1] == pytest.approx(expected, rel=1e-4)
    (text,) = warned(results)
    assert "leaves out 'leave' at its lower 95% limit" in text


def test_every_invalid_limit_is_left_out_and_the_others_kept():
    given = {
        name: {"normal": {"mean": 0.05, "se": se}}
        for name, se in (("a", 0.001), ("b", 0.04), ("c", 0.04))
    }
    curve = exponential("b", hazard_ratio="c / a")
    with pytest.warns(sojourn.ModelWarning) as caught:
        table = sojourn.Model(**two_states(curve, parameters=given)).one_way()
    assert table.input[table.strategy == "old"].tolist() == ["base case", "a", "a", "b", "c"]
    assert [str(warning.message).split("'")[1] for warning in caught] == ["b", "c"]


def test_a_scenario_gets_the_warnings_of_its_steps_and_its_fits():
    moves = {"well -> ill": {"rate": 0.3}, "ill -> dead": {"rate": 0.2}}
    time = {"unit": "years", "horizon": 60}
    model = sojourn.Model(**markov(moves, time=time, scenarios={"long": {"time.step": 5}}))
    assert "In the scenario 'long', M: rates take over 30%" in notes(model.run(0))
    model = fitted({}, scenarios={"two": {"strategies": ["Obs", "Lev"]}})
    assert "In the scenario 'two': No strategy follows" in notes(model.run(0))


@pytest.mark.parametrize("order", [1, -1])
def test_changes_mean_the_same_in_any_order(order):
    def ordered(changes):
        return dict(list(changes.items())[::order])

    flat = fault("flat-dose-scenario").with_changes(
        {"drugs.x": ordered({"dose": 200, "dose_per_kg": None})}
    )
    assert flat.run(0).summary().cost[0] == pytest.approx(2000)
    model = sojourn.Model(**two_states(exponential("rate"), parameters={"rate": 0.03}))
    family = {"curves.os.shape": 1, "curves.os.scale": 24, "curves.os.family": "weibull"}
    rates = {"rate.new": 1 / 36, "rate": 1 / 24}
    years = [model.with_changes(ordered(c)).run(0).summary().life_years[1] for c in (family, rates)]
    assert years == pytest.approx([2, 3], rel=1e-4)
    with pytest.raises(sojourn.InputError, match="Give one of `dose`"):
        flat.with_changes({"drugs.x": ordered({"dose": 200, "dose_per_m2": 3})})


def test_the_shortfall_stays_at_the_base_cases_discount_rate():
    model = fault("severity-rate")
    base, low = model.run(0).severity, model.scenario("low rate").run(0)
    assert (low.severity.absolute_shortfall[0], low.severity.weight[0]) == (
        pytest.approx(9.895, abs=1e-3),
        1,
    )
    assert low.severity.qalys_with_disease[0] == pytest.approx(base.qalys_with_disease[0])
    assert low.severity.weighted_incremental_qalys[1] == pytest.approx(
        low.summary().incremental_qalys[1]
    )
    assert low.model["severity"]["discount"] == 0.035
    assert (
        model.with_changes({"discount": 0.015, "severity.discount": 0.015})
        .run(0)
        .severity.weight[0]
        == 1.2
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"r": 0.01},
        {"discount": {"effects": 0.01, "continuous": True}},
        {"severity.discount": 0.05, "r": 0},
    ],
)
def test_the_shortfall_keeps_its_rate_however_the_models_is_changed(changes):
    given = {
        "parameters": {"r": 0.05, "u": {"beta": {"mean": 0.7, "se": 0.1}}},
        "utilities": {"alive": "u"},
    }
    model = sojourn.Model(
        **two_states(discount="r", severity={"general_utility": 0.8}, **given, **MORTAL)
    )
    columns = ["qalys_with_disease", "qalys_general_population"]
    before, after = (
        variant.run(5).severity[columns].values for variant in (model, model.with_changes(changes))
    )
    assert after == pytest.approx(before, rel=1e-6)


@pytest.mark.parametrize(
    ("way", "warning"),
    [
        ("where(time < 1, 0, 0.2)", "was in 'ill -> dead'"),
        ("1 - exp(-0.1 * time_in_state)", "was in 'ill -> dead'"),
        ({"A": 0, "B": 0.2}, "was in 'ill -> dead'"),
        ("rest", "so has a stay in 'ill'"),
    ],
)
def test_a_probability_for_a_step_is_found_wherever_it_acts(way, warning):
    model = sojourn.Model(
        **markov({"well -> ill": {"rate": 0.3}, "ill -> dead": way}, strategies=["A", "B"])
    )
    assert warning in warned(model.with_changes({"time.step": 0.5}).run(0))[0]


def test_a_probability_in_place_of_a_dirichlets_count_is_warned_of():
    counts = {"row": {"dirichlet": {"well": 8, "ill": 1, "dead": 2}}}
    model = sojourn.Model(**markov({"well": "row", "ill -> dead": 0.5}, parameters=counts))
    assert "looks like a probability" in warned(model.with_changes({"row.dead": 0.3}).run(0))[0]


def test_a_change_that_another_replaces_is_warned_of():
    grid = {"one": {"a": {}, "b": {"rate.new": 0.02}}, "all": {"c": {}, "d": {"rate": 0.04}}}
    (text,) = warned(alive_or_dead(exponential("rate"), parameters={"rate": 0.03}, grid=grid))
    assert "The change to `parameters.rate.new` is lost" in text


def test_a_base_cases_warning_does_not_hide_a_worse_one():
    texts = warned(
        alive_or_dead(utilities={"alive": 1.01}, scenarios={"s": {"utilities.alive": 80}})
    )
    assert "In the scenario 's': The utility of 'alive' is above 1, up to 80" in texts[1]


def test_a_change_may_add_a_pack_whose_size_has_a_point():
    model = fault("flat-dose-scenario").with_changes({"drugs.x.packs": {2.5: 1}})
    assert model.run(0).summary().cost[0] == pytest.approx(140 / 2.5)


def test_a_scenario_is_not_warned_of_attributes_that_it_does_not_keep():
    structures = {"M": {"type": "msm", "clock": "forward", "transitions": {"alive -> dead": "os"}}}
    attributes = {"oral": {"values": {"default": 1}, "average": "patients"}}
    scenarios = {"s": {"discount": 0.05}}
    keys = two_states(structures=structures, attributes=attributes, scenarios=scenarios)
    assert not warned(sojourn.Model(**keys).run(0, patients=200))
