import pandas as pd
import pytest

import sojourn
from models import (
    COLON,
    MORTAL,
    ROOT,
    alive_or_dead,
    exponential,
    keys,
    notes,
    two_states,
    warned,
)

DRUG = {"dose": 1, "every": "day", "packs": {1: 1}}
PRICE = {"drug": [{"state": "alive", "amount": "price", "per": "month"}]}
OWN_CURVES = {
    "a": exponential(0.03),
    "b": exponential(0.02),
    "os": {"based_on": {"new": "b", "default": "a"}},
}
SPARE = {"os": exponential(0.03), "spare": exponential("rate")}


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        (MORTAL, ["`life_table`"]),
        ({"population": {"age": 60}}, ["`population.age`"]),
        ({"population": {"covariates": {"weight": 70}}}, ["`population.covariates.weight`"]),
        ({"parameters": {"a": 1, "b": "2 * a"}}, ["the parameters 'a', 'b'"]),
        (
            {"curves": SPARE, "parameters": {"rate": 1}},
            ["the curve 'spare'", "the parameter 'rate'"],
        ),
        (
            {"curves": SPARE | {"spare": exponential(1, background="floor")}, **MORTAL},
            ["the curve 'spare'", "`life_table`"],
        ),
        ({"trial": {"file": COLON, "unit": "days"}}, ["`trial`"]),
        ({"population": {"subgroups": {"a": 0.5, "b": 0.5}}}, ["`population.subgroups`"]),
        ({"value_of_hope": {"exponent": 1.4}}, ["`value_of_hope`"]),
        ({"costs": {"c": [{"at": 1, "amount": 1, "counted": True}]}}, ["`costs.c.1.counted`"]),
        (
            {
                "curves": {
                    "a": exponential(0.03, hazard_ratio={"old": 1, "new": 0.5}),
                    "b": exponential(0.02, hazard_ratio={"old": 1, "new": 0.9}),
                    "os": {"based_on": {"old": "a", "new": "b"}},
                }
            },
            ["`curves.a.hazard_ratio.new`"],
        ),
        (
            {
                "curves": OWN_CURVES | {"a": exponential(0.03, hazard_ratio="ratio")},
                "parameters": {"ratio": {"old": 1, "new": 0.5}},
            },
            ["`parameters.ratio.new`"],
        ),
        (
            {"curves": OWN_CURVES | {"a": exponential({"old": 0.03, "new": 0.01})}},
            ["`curves.a.rate.new`"],
        ),
        (
            {
                "strategies": ["old", "new", "third"],
                "curves": OWN_CURVES
                | {
                    "b": exponential(
                        0.02, waning={"start": 1, "end": 2, "strategies": ["new", "third"]}
                    )
                },
            },
            ["`curves.b.waning.strategies.third`"],
        ),
        (
            {"curves": {"os": {"family": "piecewise", "rates": [0.1, 0.2], "cuts": [3650]}}},
            ["`curves.os.cuts`"],
        ),
        ({"age_adjustment": 0.9}, ["`age_adjustment`"]),
        ({"drugs": {"old": DRUG, "new": DRUG, "other": DRUG}}, ["the drug 'other'"]),
        ({"lines": [["alive"]]}, ["`lines`"]),
        (
            {"networks": {"n": {"file": ROOT / "models/simulated_network/posterior.nc"}}},
            ["the network 'n'"],
        ),
        (
            {"structures": {"PSM": {"type": "psm", "curves": ["os"], "death_share": 0.2}}},
            ["`structures.PSM.death_share`"],
        ),
        (
            {
                "states": ["alive", "ill", "dead"],
                "structures": {
                    "PSM": {"type": "psm", "curves": ["os"], "states": ["alive", "dead"]}
                },
                "utilities": {"alive": 1, "ill": 0.5},
                "costs": {
                    "care": [
                        {"state": "alive", "amount": 1, "per": 1},
                        {"on_entry": "ill", "amount": 1},
                    ]
                },
            },
            ["`costs.care.2` or `utilities.ill`"],
        ),
    ],
)
def test_an_input_that_reaches_no_result_is_warned_of(changes, names):
    openings = [text.partition(". ")[0] for text in warned(alive_or_dead(**changes))]
    assert [text for text in openings if "No result" in text] == [
        f"No result depends on {name}" for name in names
    ]


@pytest.mark.parametrize(
    "changes",
    [
        {
            "curves": SPARE,
            "parameters": {"rate": 0.1},
            "scenarios": {"s": {"structures.PSM.curves": ["spare"]}},
        },
        {**MORTAL, "grid": {"mortality": {"no": {}, "yes": {"curves.os.background": "additive"}}}},
        {
            "population": {"subgroups": {"a": 0.5, "b": 0.5}},
            "utilities": {"alive": {"a": 1, "b": 0.5}},
        },
        {**MORTAL, "severity": {"general_utility": 0.8}},
        {**MORTAL, "utilities": {"alive": "exp(-death_rate(age))"}},
        {"parameters": {"low": 0.5}, "sensitivity": {"one_way": {"utilities.alive": ["low", 0.9]}}},
        {"parameters": {"a": 1}, "waive": {"parameters": "It is kept for later."}},
        {"parameters": {"price": 5}, "perspective": "health_care", "societal_costs": PRICE},
        {
            "drugs": {"old": DRUG, "new": DRUG, "other": DRUG},
            "regimens": {"both": ["new", "other"]},
        },
    ],
)
def test_an_input_that_anything_uses_is_not(changes):
    model = sojourn.Model(**two_states(**changes))
    assert warned(model.run(0)) == warned(model.run(0, base_only=True)) == []


def test_running_some_structures_or_one_scenario_leaves_nothing_idle():
    model = sojourn.Model(**keys(scenarios={"s": {"structures.PSM.curves": ["pfs", "late"]}}))
    for results in (model.run(0, structures=["STM"]), model.scenario("s").run(0)):
        assert "No result" not in notes(results)


def test_a_variant_keeps_the_base_cases_idle_inputs_and_adds_its_own():
    model = sojourn.Model(**two_states(parameters={"a": 1, "price": 5}, costs=PRICE))
    texts = warned(model.with_changes({**MORTAL, "price": 6}).run(0))
    assert [text.partition(". ")[0] for text in texts] == [
        "No result depends on `life_table`",
        "No result depends on the parameter 'a'",
    ]


@pytest.mark.parametrize(
    ("changes", "is_same"),
    [
        ({"time.step": "1 year"}, True),
        ({"discount.costs": 0}, True),
        ({"curves.os.hazard_ratio": 1}, True),
        ({"price.mean": 6}, False),
        ({"willingness_to_pay": 50_000}, False),
        # At the point estimates this cannot show, and it is sound.
        ({"price.se": 2}, False),
    ],
)
def test_a_scenario_that_repeats_the_base_case_is_warned_of(changes, is_same):
    price = {"price": {"gamma": {"mean": 5, "se": 1}}}
    model = sojourn.Model(**two_states(parameters=price, costs=PRICE, scenarios={"s": changes}))
    expected = ["The scenario 's' gives the same results as the base case"] * is_same
    for draws in (0, 3):
        assert [text.partition(",")[0] for text in warned(model.run(draws))] == expected


def test_a_level_of_a_grid_that_repeats_another_is_warned_of():
    levels = {"a": {}, "b": {"discount": 0.05}, "c": {"time.step": "1 year"}}
    (text,) = warned(alive_or_dead(grid={"axis": levels}))
    assert "'c' gives the same results as 'a'" in text
    spread = {"spread": {"narrow": {}, "wide": {"price.se": 2}}}
    assert not warned(
        alive_or_dead(
            parameters={"price": {"gamma": {"mean": 5, "se": 1}}}, costs=PRICE, grid=spread
        )
    )


@pytest.mark.parametrize(
    "analysis",
    [
        {"one_way": {"discount.costs": [0, 0.06]}},
        {"two_way": {"discount.costs": [0, 0.06], "utilities.alive": [0.5, 0.6]}},
        {"threshold": {"discount.costs": [0, 0.06]}},
    ],
)
def test_a_sensitivity_input_that_changes_nothing_is_warned_of(analysis):
    (text,) = warned(alive_or_dead(sensitivity=analysis))
    assert "'discount.costs' gives the same results at every value" in text


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"mcda": {"qalys": {"worst": 0, "best": 3}}}, "'qalys' is clipped for 'new'"),
        (
            {"mcda": {"qalys": {"better": "higher"}, "cost": {"better": "lower"}}},
            "'cost' is the same for all",
        ),
        (
            {
                "mcda": {"qalys": {"better": "higher"}},
                "attributes": {"oral": {"values": {"default": 1}}},
            },
            "the attribute 'oral'",
        ),
        (
            {"mcda": {"value_of_hope": {"better": "higher"}}, "value_of_hope": {"exponent": 1.4}},
            "The MCDA is left out",
        ),
        ({"mcda": {"qalys": {"better": "lower"}}}, "scores less of 'qalys' as better"),
        (
            {
                "mcda": {
                    "qalys": {"better": "higher"},
                    "life_years": {"better": "higher", "weight": 0},
                }
            },
            "weight of 0",
        ),
        ({"mcda": {"qalys": {"worst": 0, "best": 5}}}, None),
    ],
)
def test_an_mcda_criterion_that_is_clipped_or_omitted_is_warned_of(changes, warning):
    texts = warned(alive_or_dead(exponential({"old": 0.03, "new": 0.02}), **changes))
    assert warning in texts[-1] if warning else texts == []


def test_an_mcda_names_a_structure_that_it_leaves_out():
    both = two_states()["structures"] | {
        "MSM": {
            "type": "msm",
            "clock": "forward",
            "transitions": {"alive -> dead": "os"},
            "engine": "microsim",
            "patients": 500,
        }
    }
    criteria = {"value_of_hope": {"worst": -1, "best": 1}}
    results = alive_or_dead(structures=both, mcda=criteria, value_of_hope={"exponent": 1.4})
    assert any("The MCDA leaves out 'PSM'" in text for text in warned(results))


def test_criteria_given_in_python_warn_too():
    table = pd.DataFrame({"strategy": ["a", "b"], "draw": 0, "qalys": [1.0, 4.0]})
    with pytest.warns(sojourn.ModelWarning, match="clipped for 'b'"):
        sojourn.decision.mcda(table, {"qalys": {"worst": 0, "best": 3}})
    results = alive_or_dead()
    with pytest.warns(sojourn.ModelWarning, match="clipped for 'old', 'new'"):
        results.mcda({"qalys": {"worst": 0, "best": 1}})


@pytest.mark.parametrize("period", [{"after": "200 years"}, {"from": 12, "until": 12}])
def test_a_value_that_is_never_due_is_warned_of(period):
    (text,) = warned(
        alive_or_dead(costs={"c": [{"state": "alive", "amount": 1, "per": 1, **period}]})
    )
    assert "never due" in text


@pytest.mark.parametrize(("starts_ill", "is_missed"), [(1, False), (0, True)])
def test_a_state_that_one_strategy_starts_in_can_be_reached(starts_ill, is_missed):
    moves = {"well -> dead": "early", "ill -> dead": "late"}
    start = {"well": {"A": 1, "B": 1 - starts_ill}, "ill": {"A": 0, "B": starts_ill}}
    structures = {"M": {"type": "msm", "clock": "forward", "transitions": moves}}
    results = sojourn.Model(**keys(strategies=["A", "B"], start=start, structures=structures)).run(
        0
    )
    assert ("nobody can reach 'ill'" in notes(results)) == is_missed
