"""Counting rules and rewards in discrete steps, against sums made by hand."""

import numpy as np
import pytest

import sojourn
from models import (
    STRUCTURES,
    exponential,
    keys,
    markov,
    notes,
)
from steps import MOVES, cost, run, trace

RULES = ["half_cycle", "start", "end", "simpson"]


@pytest.mark.parametrize(
    ("counting", "steps", "weights"),
    [
        (None, 3, [0.5, 1, 1, 0.5]),
        ("start", 3, [1, 1, 1, 0]),
        ("end", 3, [0, 1, 1, 1]),
        ("simpson", 1, [0.5, 0.5]),
        ("simpson", 4, np.array([1, 4, 2, 4, 1]) / 3),
        ("simpson", 3, np.array([3, 9, 9, 3]) / 8),
        ("simpson", 5, [1 / 3, 4 / 3, 1 / 3 + 3 / 8, 9 / 8, 9 / 8, 3 / 8]),
        ([0.2, "3/2", 0, 2], 3, [0.2, 1.5, 0, 2]),
        ({"first": 0.5, "repeat": [1, 2], "last": 0}, 4, [0.5, 1, 2, 1, 0]),
    ],
)
def test_each_counting_rule_has_its_weights(counting, steps, weights):
    data = run(MOVES, counting, time={"unit": "years", "horizon": steps}, discount=0.1)["M"]
    discounted = weights * 1.1 ** -np.arange(steps + 1)
    assert data.life_years.values[0, 0, :2] == pytest.approx(
        weights @ data.trace.values[0, 0, :, :2]
    )
    assert data.qalys.sum() == pytest.approx(discounted @ data.trace.values[0, 0] @ [0.8, 0.5, 0])


@pytest.mark.parametrize("counting", RULES)
@pytest.mark.parametrize("step", ["1 year", "2 years", "1 month", "1 week", "3 years"])
def test_if_nobody_dies_there_are_ten_life_years(counting, step):
    time = {"unit": "years", "horizon": 10, "step": step}
    stepped = {"engine": "markov", "counting": counting}
    structures = {name: STRUCTURES[name] | stepped for name in ("STM", "forward", "reset")}
    structures["M"] = {"type": "markov", "counting": counting, "transitions": {"well -> ill": 0.2}}
    curves = {"early": exponential(0), "late": exponential(0)}
    summary = sojourn.Model(**keys(curves, time=time, structures=structures)).run(0).summary()
    assert summary.life_years.tolist() == pytest.approx([10] * 4, rel=1e-12)


@pytest.mark.parametrize("counting", [*RULES, [0.3] * 11])
@pytest.mark.parametrize("engine", ["markov", "microsim"])
def test_a_one_off_and_the_trace_escape_the_counting_rule(counting, engine):
    costs = {"death": {"on_entry": "dead", "amount": 1000}, "test": {"at": "start", "amount": 7}}
    model = sojourn.Model(**markov({"well -> dead": 1}, counting, costs=costs))
    assert model.run(0, engine=engine)["M"].costs.values.ravel().tolist() == [1000, 7]
    assert trace({"well -> dead": 0.1}, counting=counting)[1, 0] == 0.9


def test_a_one_off_that_asks_for_it_takes_its_boundarys_weight():
    item = {"on_transition": "well -> dead", "amount": 1000, "counted": True}
    assert cost({"well -> dead": 1}, item, "simpson", discount=0.25) == pytest.approx(800 * 4 / 3)
    assert cost(MOVES, {"at": "start", "amount": 10, "counted": True}) == 5


def test_a_yearly_discount_rate_on_weekly_steps():
    time = {"unit": "weeks", "horizon": "2 years", "step": "1 week"}
    item = {"at": "1 year", "amount": 1035}
    assert cost({"well -> ill": 0.01}, item, time=time, discount=0.035) == pytest.approx(1000)
    flow = {"state": "well", "amount": 1, "per": "week", "from": 52, "until": 53}
    due = cost({"well -> ill": 0}, flow, "start", time=time, discount=0.035)
    assert due == pytest.approx(1.035 ** (-52 * 7 / 365.25))


@pytest.mark.parametrize("counting", RULES)
@pytest.mark.parametrize(
    ("limits", "years"),
    [
        ({"until": 2}, 2),
        ({"for": 3}, 3),
        ({"from": 1.5, "until": 4}, 2.5),
        ({"after": 1, "for": 2.25}, 1.25),
        ({"amount": "where(time < 3, 1, 0)"}, 3),
        ({"amount": "where(time_in_state < 3, 1, 0)"}, 3),
    ],
)
def test_a_limited_cost_is_paid_for_its_whole_period(counting, limits, years):
    item = {"state": "well", "amount": 1, "per": "year", **limits}
    assert cost({"well -> ill": 0}, item, counting) == pytest.approx(years)


@pytest.mark.parametrize("counting", ["half_cycle", "start", "end"])
def test_so_is_one_in_a_state_entered_later(counting):
    item = {"state": "ill", "amount": 1, "per": "year", "for": 3}
    assert cost({"well -> ill": "time == 2"}, item, counting) == pytest.approx(3)


def test_rewards_on_transitions_follow_the_flows():
    held = trace(MOVES)[:-1]
    discount = 1.05 ** -np.arange(1, 11)
    for key, move, flow in [
        ("on_transition", "ill -> dead", 0.3 * held[:, 1]),
        ("on_transition", ["well -> ill", "ill -> well"], held @ [0.2, 0.1, 0]),
        ("on_entry", "dead", held @ [0.05, 0.3, 0]),
    ]:
        due = cost(MOVES, {key: move, "amount": "1 + time"}, discount=0.05)
        assert due == pytest.approx((flow * np.arange(1, 11)) @ discount)


def test_time_on_treatment_is_capped_at_those_who_can_have_it():
    item = {"on_treatment": "dosing", "state": "well", "amount": 1, "per": "year"}
    results = run(MOVES, "start", curves={"dosing": exponential(0.26)}, costs={"c": item})
    well, treated = results["M"].trace.values[0, 0, :-1, 0], np.exp(-0.26 * np.arange(10))
    assert (well < treated).any()
    assert (well > treated).any()
    assert results["M"].costs.item() == pytest.approx(np.minimum(well, treated).sum())
    assert "'dosing' outlasts the state 'well'" in notes(results)


@pytest.mark.parametrize("month", range(1, 12))
def test_rounding_adds_no_step(month):
    time = {"unit": "years", "horizon": "24 steps", "step": "1 month"}
    for test, steps in (("time <", month), ("time_in_state <=", month + 1), ("time ==", 1)):
        item = {"state": "well", "amount": f"{test} {month} / 12", "per": "step"}
        assert cost({"well -> ill": 0}, item, time=time) == pytest.approx(steps)
    item["amount"] = f"floor(time * 12) == {month}"
    assert cost({"well -> ill": 0}, item, time=time) == pytest.approx(1)
