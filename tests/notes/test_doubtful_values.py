import pytest

import sojourn
from models import MORTAL, alive_or_dead, exponential, fault, keys, two_states, warned


def test_a_lopsided_interval_gives_the_limits_that_are_used():
    (text,) = warned(fault("lopsided-interval").run(0))
    assert "drawn with 95% limits of 0.44 to 1.12" in text


@pytest.mark.parametrize(
    ("limits", "is_lopsided"),
    [
        ((0.55, 0.7, 0.89), False),
        ((0.04, 0.1, 0.23), False),
        ((1.1, 1.5, 2.0), False),
        ((0.3, 0.7, 1.1), True),
        ((50, 60, 95), True),
    ],
)
def test_only_an_interval_that_rounding_cannot_explain_is_lopsided(limits, is_lopsided):
    given = {"lognormal": dict(zip(("lower", "median", "upper"), limits, strict=True))}
    curve = exponential(0.1, hazard_ratio="1 + x / 100")
    for place in ({"parameters": {"x": given}}, {"population": {"covariates": {"x": given}}}):
        assert (
            any("not symmetric" in text for text in warned(alive_or_dead(curve, **place)))
            == is_lopsided
        )


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"discount": 0.35}, "is 35% a year"),
        ({"discount": {"costs": 0.035, "effects": -0.035}}, "is negative"),
        ({"discount": 0.1}, None),
        ({"utilities": {"alive": -1.5}}, "is below -1"),
        ({"utilities": {"alive": {"old": 0.8, "new": 80}}}, "is above 1"),
        ({"utilities": {"alive": -0.59}}, None),
        ({"utilities": {"alive": [{"value": 0.8}, {"value": 0.6, "after": 3}]}}, "up to 1.4"),
        ({"utilities": {"alive": [{"value": 0.8, "for": 3}, {"value": 0.6, "after": 3}]}}, None),
        ({"severity": {"general_utility": 85}, **MORTAL}, "`severity.general_utility` is 85"),
        ({"severity": {"general_qalys": 1}}, "there is no shortfall"),
        ({"disutilities": {"rash": [{"state": "alive", "amount": 5}]}}, "'rash' is above 1"),
        ({"severity": {"general_qalys": 12, "discount": 0.35}}, "is 35% a year"),
    ],
)
def test_a_number_out_of_its_usual_range_is_warned_of(changes, warning):
    assert [warning in text for text in warned(alive_or_dead(**changes))] == [True] * bool(warning)


def test_a_flow_that_differs_from_the_doses_is_warned_of():
    model = fault("flow-of-infusions")
    (text,) = warned(model.run(0))
    assert "'new', 49,437 against 54,911" in text
    for costing, cost in (("doses", 54_911), ("flow", 49_437)):
        results = model.with_changes({"drugs.io.costing": costing}).run(0)
        assert (round(results.summary().cost[1]), warned(results)) == (cost, [])


@pytest.mark.parametrize(
    ("schedule", "differs"),
    [
        ({"every": "12 weeks"}, True),
        ({"every": "12 weeks", "on_days": ["1-21"]}, True),
        ({"every": "1 week"}, False),
        ({"every": "day"}, False),
        ({"every": "2 days", "for": "5 days"}, True),
    ],
)
def test_a_flow_is_compared_with_the_doses_on_a_later_line(schedule, differs):
    drugs = {"second": {"dose": 1, "packs": {1: 100}, **schedule}}
    structures = {"reset": keys()["structures"]["reset"]}
    given = {"strategies": {"A": ["none", "second"]}, "regimens": {"none": []}, "drugs": drugs}
    time = {"unit": "years", "horizon": 15}
    results = sojourn.Model(
        **keys({"late": exponential(0.7)}, structures=structures, time=time, **given)
    ).run(0)
    assert any("is spread as a flow" in text for text in warned(results)) == differs


def test_earnings_that_start_after_the_horizon_are_warned_of():
    model = fault("child-earnings")
    (text,) = warned(model.run(0))
    assert text.startswith("Earnings start after the horizon")
    results = model.with_changes({"time.horizon": 61}).run(0)
    assert (results.summary().cost[0], warned(results)) == (pytest.approx(1_410_000, rel=1e-4), [])


@pytest.mark.parametrize(
    ("age", "earnings", "warning"),
    [
        (20, "where(age < 40, 20000, 40000)", "`earnings` changes after it"),
        (
            {"uniform": {"min": 2, "max": 20}},
            "where(age < 18, 0, 30000)",
            "`earnings` changes after it",
        ),
        (70, 30_000, "Nobody earns anything"),
        (20, 30_000, None),
        (58, "where(age < 60, 40000, 20000)", None),
    ],
)
def test_earnings_that_the_horizon_misses(age, earnings, warning):
    productivity = {"earnings": earnings, "retirement_age": 65, "past_horizon": True}
    time = {"unit": "years", "horizon": 10}
    given = {"population": {"age": age}, "perspective": "societal", "productivity": productivity}
    texts = warned(sojourn.Model(**two_states(exponential(1), time=time, **given)).run(0))
    assert [warning in text for text in texts] == [True] * bool(warning)
