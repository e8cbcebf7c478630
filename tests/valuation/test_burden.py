"""Adverse events, attributes, productivity and perspectives."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad

from models import notes
from sequences import DISCOUNT, ENTERING, SEQUENCE, YEARS, assert_engines_agree, cost, model
from sojourn import InputError

RASH = {"probability": {"a": 0.1, "b": 0.3, "default": 0}, "cost": 50, "disutility": 0.2}
ALIVE = {"type": "psm", "states": ["first", "dead"], "curves": ["d1"]}


def test_events_fall_at_the_start_of_each_line():
    described = model(adverse_events={"rash": RASH | {"duration": "3 months"}})
    results, events = described.run(0), 0.1 + 0.3 * ENTERING[1]
    assert cost(described) == pytest.approx(50 * events, rel=1e-4)
    assert results.summary().qalys[0] == pytest.approx(YEARS.sum() - 0.05 * events, rel=1e-5)
    assert results.adverse_events.per_1000[0] == pytest.approx(100 + 300 * 0.9, rel=1e-4)
    assert not any(note.warning for note in results.notes)
    assert_engines_agree(described)
    for engine in ("microsim", "markov"):
        per_1000 = described.run(0, engine=engine).adverse_events.per_1000[0]
        assert per_1000 == pytest.approx(370, rel=0.005)


def test_a_spread_event_is_borne_while_alive_on_the_first_line_and_while_on_a_later_one():
    def of(line):
        rash = RASH | {"duration": 0.5, "spread": True, "lines": line}
        return cost(
            model({"d2": {"based_on": "d1"}, "d3": {"based_on": "d1"}}, adverse_events={"r": rash})
        )

    def share(rate):
        return -np.expm1(-0.5 * (rate + DISCOUNT)) / (0.5 * (rate + DISCOUNT))

    assert of(1) == pytest.approx(50 * 0.1 * share(0.1), rel=1e-4)
    assert of(2) == pytest.approx(50 * 0.3 * ENTERING[1] * share(1.3), rel=1e-4)


def test_a_spread_event_falls_only_on_those_who_start_its_line():
    rash = {"r": RASH | {"duration": 1e-3, "spread": True, "lines": 1}}
    split_start = model(adverse_events=rash, start={"first": 0.4, "second": 0.6})
    assert cost(split_start) == pytest.approx(5 * 0.4, rel=1e-3)
    late = model(adverse_events=rash, lines=["second", "later", "first"])
    assert cost(late) == pytest.approx(5 * ENTERING[1], rel=1e-3)


def test_a_psm_says_who_starts_a_later_line():
    psm = {"type": "psm", "states": ["first", "second", "dead"], "curves": ["p1", "d1"]}
    results = model(
        strategies={"S": ["a", "b"]},
        adverse_events={"r": {"probability": {"b": 0.3}, "lines": 2, "cost": 5}},
        structures={"M": psm},
    ).run(0)
    assert "does not know who enters 'second'" in notes(results)


def test_probabilities_from_intervals_with_a_fallback():
    table = pd.DataFrame(
        [["dry skin", "A", 0.1, 0.05, 0.4], ["dry skin", "b 2", 0, 0, 0.01]],
        columns=["event", "treatment", "median", "lower", "upper"],
    )
    results = model(
        strategies={"S": ["a"], "T": ["b 2"], "U": ["c"]},
        parameters={"risk": {"intervals": {"data": table, "scale": "logit", "floor": 1e-4}}},
        adverse_events={"dry": {"probability": "risk.dry_skin", "fallback": "a"}},
        structures={"M": ALIVE},
    ).run(20_000)
    first, second, third = results["M"].adverse_events.values[..., 0]
    assert np.quantile(first, [0.025, 0.5, 0.975]) == pytest.approx([0.05, 0.1, 0.4], rel=0.04)
    assert np.quantile(second, [0.025, 0.975]) == pytest.approx([1e-4, 0.01], rel=0.15)
    assert np.array_equal(first, third)
    assert "'c' has no probability of 'dry', so takes a's" in notes(results)


def test_attributes_over_time_and_over_patients():
    values = {"values": {"a": 1, "b": 0, "c": 0.5}}
    results = model(
        strategies={"S": ["a", "both"]},
        regimens={"a": [], "b": [], "c": [], "both": ["b", "c"]},
        attributes={
            "least": values | {"combine": "min"},
            "most": values | {"combine": "max"},
            "each": values | {"combine": "min", "average": "patients"},
        },
        structures={"M": SEQUENCE, "simulated": SEQUENCE | {"engine": "microsim"}},
    ).run(0)
    # With exponential times X and Y, X / (X + Y) exceeds s with this chance.
    share = quad(lambda s: 1.5 * (1 - s) / (1.5 * (1 - s) + s), 0, 1)[0]
    expected = [1 / 1.6, 1.3 / 1.6, 0.1 + 0.9 * share]
    assert results.attributes.value.values == pytest.approx(expected * 2, abs=0.004)
    assert results["M"].attributes.values[0, 0, :2] == pytest.approx(expected[:2], rel=1e-4)


def lost(age, leave=0.4, share=0.25):
    """Earnings of 1 a year, with a death rate of 0.1 and retirement at 65."""

    def rate(t):
        return (1 - np.exp(-0.1 * t) * (1 - (1 if t < leave else share))) * np.exp(-DISCOUNT * t)

    end = np.clip(65 - age, 0, 30)
    return quad(rate, 0, end, points=[min(leave, end)])[0]


WORK = {"earnings": 1000, "retirement_age": 65, "sick_leave": 0.4, "work_lost": 0.25}


@pytest.mark.parametrize("age", [50, 64.8, 70])
def test_productivity_at_one_age(age):
    described = model(
        productivity=WORK, perspective="societal", population={"age": age}, structures={"M": ALIVE}
    )
    assert cost(described) == pytest.approx(1000 * lost(age), rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("earnings", [1000, "1000 + 0 * age"])
def test_productivity_over_ages_with_a_maximum_age(earnings):
    ages = stats.truncnorm(-6, 1, 60, 10)
    expected = 1000 * quad(lambda age: lost(age) * ages.pdf(age), 0, 65, points=[35, 64.6])[0]
    described = model(
        {name: {"based_on": "d1"} for name in ("d2", "d3")},
        productivity=WORK | {"earnings": earnings},
        perspective="societal",
        population={"age": {"normal": {"mean": 60, "sd": 10}}, "max_age": 70},
        time={"unit": "years", "horizon": 30, "step": 0.1},
    )
    assert cost(described) == pytest.approx(expected, rel=2e-4)
    assert_engines_agree(described, expected)
    assert cost(described, engine="markov") == pytest.approx(expected, rel=0.01)


def test_earnings_that_step_with_age():
    def of(age):
        return 600 * lost(age + 3) + 400 * lost(age)

    ages = stats.norm(62, 6)
    expected = quad(lambda age: of(age) * ages.pdf(age), 20, 65, points=[35, 61.6, 62, 64.6])[0]
    results = model(
        productivity=WORK | {"earnings": "where(age < 62, 1000, 400)"},
        perspective="societal",
        population={"age": {"normal": {"mean": 62, "sd": 6}}},
        structures={"M": ALIVE},
    ).run(0)
    assert results.summary().cost[0] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("age", [20, {"uniform": {"min": 10, "max": 69}}])
def test_the_dead_may_lose_their_earnings_past_the_horizon(age):
    def later(age):
        return max(np.exp(-30 * DISCOUNT) - np.exp(-DISCOUNT * (65 - age)), 0) / DISCOUNT

    within = model(
        {name: {"based_on": "d1"} for name in ("d2", "d3")},
        productivity=WORK,
        perspective="societal",
        population={"age": age, "max_age": 70},
    )
    whole = within.with_changes({"productivity.past_horizon": True})
    expected = 1000 * (1 - np.exp(-3)) * (later(20) if age == 20 else quad(later, 10, 35)[0] / 59)
    for engine, error in (("cohort", 1e-3), ("microsim", 0.005), ("markov", 0.01)):
        gap = cost(whole, engine=engine) - cost(within, engine=engine)
        assert gap == pytest.approx(expected, rel=error)


def test_the_perspective_decides_what_counts():
    described = model(
        productivity={
            "earnings": "where(female, 10, 30)",
            "retirement_age": 99,
            "work_lost": {"second": 1},
        },
        societal_costs={"care": {"state": "first", "amount": 2, "per": "year"}},
        costs={"care": {"state": "first", "amount": 5, "per": "year"}},
        population={"age": 40, "female": {"bernoulli": 0.5}},
    )
    results = described.run(0)
    assert results["M"].category.values.tolist() == ["care"]
    assert [note.text[:27] for note in results.notes if note.warning] == [
        "The health-care perspective"
    ]
    assert "cohorts" not in notes(results)
    societal = described.with_changes({"perspective": "societal"})
    assert cost(societal, "care") == pytest.approx(7 * YEARS[0], rel=1e-4)
    dead = -np.expm1(-30 * DISCOUNT) / DISCOUNT - YEARS.sum()
    assert cost(societal, "productivity") == pytest.approx(20 * (dead + YEARS[1]), rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"adverse_events": {"r": {"probability": {"a": 0.1}}}}, "none for 'b', on line 2"),
        ({"adverse_events": {"r": {"probability": 12}}}, "from 0 to 1"),
        ({"adverse_events": {"r": RASH}}, "how long it lasts"),
        ({"adverse_events": {"r": RASH | {"disutility": -1, "duration": 1}}}, "positive number"),
        ({"adverse_events": {"r": {"probability": 0.1, "lines": 4}}}, "from 1 to 3"),
        ({"attributes": {"oral": {"values": {"a": 1}}}}, "none for 'b', 'c'"),
        ({"attributes": {"qalys": {"values": 1}}}, "is taken"),
        ({"productivity": WORK}, "Retirement needs"),
        ({"productivity": WORK, "population": {"age": 50, "max_age": 60}}, "above `max_age`"),
        ({"productivity": WORK | {"work_lost": {"secnd": 1}}}, "Did you mean 'second'"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(InputError, match=message):
        model(**keys).run(0)
