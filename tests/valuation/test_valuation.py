"""On constant hazards, where every total is a simple integral."""

import numpy as np
import pytest
from scipy import integrate

import sojourn
from models import cost, exponential, notes, run

RATE = np.log(1.05)


def well(t):
    return np.exp(-0.4 * t)


def ill(t):
    return np.exp(-0.1 * t) - np.exp(-0.4 * t)


def newly_ill(t, duration):
    return ill(t) - (t > duration) * ill(t - duration) * np.exp(-0.1 * duration)


def present(flow, start=0, end=10):
    points = [t for t in (0.6, 1.3, 2.2) if start < t < end]
    return integrate.quad(lambda t: flow(t) * np.exp(-RATE * t), start, end, points=points or None)[
        0
    ]


YEARLY = {"amount": 1, "per": "year"}
CASES = [
    ({"state": "well", "amount": 7, "per": "week"}, 365.25 * present(well)),
    ({"state": "well", "amount": 21, "per": "3 weeks"}, 365.25 * present(well)),
    ({"state": ["well", "ill"], **YEARLY}, present(lambda t: well(t) + ill(t))),
    ({"state": "ill", "from": 0.6, "until": 2.2, **YEARLY}, present(ill, 0.6, 2.2)),
    ({"state": "ill", "until": "1 week", **YEARLY}, present(ill, 0, 7 / 365.25)),
    ({"state": "well", "until": 99, **YEARLY}, present(well)),
    ({"state": "well", "for": 1.3, **YEARLY}, present(well, 0, 1.3)),
    ({"state": "well", "after": 1.3, **YEARLY}, present(well, 1.3)),
    (
        {"state": "well", "amount": "where(time < 1.3, 5, time)", "per": "year"},
        present(lambda t: well(t) * (5 if t < 1.3 else t)),
    ),
    ({"state": "well", "amount": "age >= 62.2", "per": "year"}, present(well, 2.2)),
    (
        {"on_entry": "dead", "amount": 1, "until": 2.2},
        present(lambda t: 0.1 * np.exp(-0.1 * t), 0, 2.2),
    ),
    ({"at": "start", "amount": 450}, 450),
    ({"at": 1.3, "state": "ill", "amount": "time >= 1.3"}, ill(1.3) / 1.05**1.3),
    ({"at": 11, "amount": 1}, 0),
    ({"on_treatment": "short", **YEARLY}, present(lambda t: np.exp(-t))),
    ({"on_treatment": "long", **YEARLY}, present(lambda t: np.exp(-0.2 * t))),
    ({"on_treatment": "long", "state": "well", **YEARLY}, present(well)),
]
THROUGH_THE_MIDDLE = [
    ({"on_entry": "ill", "amount": 1}, present(lambda t: 0.3 * well(t))),
    ({"state": "ill", "for": 1.3, **YEARLY}, present(lambda t: newly_ill(t, 1.3))),
    ({"state": "ill", "for": "1 day", **YEARLY}, present(lambda t: newly_ill(t, 1 / 365.25))),
    (
        {"state": "ill", "after": 0.6, "for": 1.3, "until": 2.2, **YEARLY},
        present(lambda t: newly_ill(t, 1.3) - newly_ill(t, 0.6), 0, 2.2),
    ),
]


@pytest.mark.parametrize(("item", "truth"), CASES + THROUGH_THE_MIDDLE)
def test_costs(item, truth):
    curves = {"short": exponential(1), "long": exponential(0.2)}
    results = run(
        curves, costs={"c": item}, discount={"costs": 0.05, "effects": 0}, population={"age": 60}
    )
    for name in list(results)[(item, truth) in THROUGH_THE_MIDDLE :]:
        assert cost(results, name) == pytest.approx(truth, rel=2e-5), name


def test_a_cap_on_time_on_treatment_is_reported():
    results = run(
        {"long": exponential(0.2)}, costs={"c": {"on_treatment": "long", "state": "well", **YEARLY}}
    )
    assert "'long' outlasts the state 'well'" in notes(results)


@pytest.mark.parametrize("key", ["until", "for"])
def test_cut_offs_can_be_sampled(key):
    parameters = {"months": {"uniform": {"min": 1, "max": 30}}}
    costs = {"c": {"state": "ill", key: "months months", **YEARLY}}
    results = run(
        draws=6, only=["forward", "reset"], parameters=parameters, costs=costs, discount=0.05
    )
    for i, end in enumerate(results.parameters.months / 12):
        truth = (
            present(ill, 0, end)
            if key == "until"
            else present(ill, 0, end) + present(lambda t, end=end: newly_ill(t, end), end)
        )
        for data in results.values():
            assert data.costs[0, i, 0] == pytest.approx(truth, rel=1e-4)


def test_a_cost_at_one_year_is_divided_by_one_plus_the_rate():
    never = exponential(0)
    results = run(
        dict.fromkeys(("os", "early", "late"), never),
        time={"unit": "weeks", "horizon": "2 years", "step": 1},
        discount=0.035,
        costs={"c": {"at": "1 year", "amount": 1035}},
    )
    assert results.summary().cost.tolist() == pytest.approx([1000] * 4)


def test_effects_have_their_own_rate_which_may_be_continuous():
    data = run(discount={"costs": 0.5, "effects": RATE, "continuous": True})["reset"]
    assert data.discounted_life_years.values.ravel() == pytest.approx(
        [present(well), present(ill), 0]
    )
    assert data.qalys.values.ravel() == pytest.approx([0.8 * present(well), 0.5 * present(ill), 0])


def test_utilities_by_age_and_time_in_state_with_disutilities():
    results = run(
        only=["forward", "reset"],
        discount=0.05,
        population={"age": 60},
        age_adjustment="2 - age / 100",
        utilities={"well": 0.8, "ill": [{"value": 0.3, "for": 0.6}, {"value": 0.5, "after": 0.6}]},
        disutilities={
            "harm": [
                {"at": "start", "amount": 0.02},
                {"state": "well", "amount": 0.1, "until": 1.3},
            ]
        },
    )
    truth = [
        present(lambda t: 0.8 * well(t) * (1 - t / 140)) - 0.02 - 0.1 * present(well, 0, 1.3),
        present(lambda t: (0.5 * ill(t) - 0.2 * newly_ill(t, 0.6)) * (1 - t / 140)),
        0,
    ]
    for data in results.values():
        assert data.qalys.values.ravel() == pytest.approx(truth, rel=1e-5)


def test_a_state_that_a_structure_lacks_is_not_charged_there():
    structures = {"two": {"type": "psm", "curves": ["os"], "states": ["well", "dead"]}}
    assert cost(run(structures=structures, costs={"c": {"state": "ill", **YEARLY}}), "two") == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"costs": {"c": {"state": "ill", "amount": 1}}}, "how often this is paid"),
        ({"costs": {"c": {"state": "sick", **YEARLY}}}, "'sick' is not a state"),
        ({"costs": {"c": {"on_entry": "ill", **YEARLY}}}, "`per` does not go with `on_entry`"),
        ({"costs": {"c": {"state": "ill", "from": 2, "until": 1, **YEARLY}}}, "must not be less"),
        (
            {"costs": {"c": {"state": "ill", "amount": "time_in_state", "per": "year"}}},
            "`for` and `after`",
        ),
        ({"utilities": {"well": 1}}, "none for 'ill'"),
        ({"utilities": {"well": 1, "ill": 1, "dead": 0.1}}, "whose utility is 0"),
        ({"disutilities": {"d": {"at": "start", "amount": -0.1}}}, "as a positive number"),
        ({"parameters": {"age": 60}, "population": {"age": "age"}}, "mean_age"),
        ({"discount": 3.5}, "such as 0.035"),
        ({"age_adjustment": "age"}, "give population"),
    ],
)
def test_mistakes_are_refused(changes, message):
    with pytest.raises(sojourn.InputError, match=message):
        run(**changes)


@pytest.mark.parametrize(
    "window", ["time * 12 > 96 and time * 12 < 96.1", "abs(time * 12 - 96.05) < 0.05"]
)
def test_a_narrow_window_in_an_expression_is_found(window):
    results = run(discount=0.05, costs={"c": {"state": "well", "amount": window, "per": "year"}})
    assert results.summary().cost.tolist() == pytest.approx([present(well, 8, 96.1 / 12)] * 4)


def test_a_staircase_in_an_expression():
    results = run(
        discount=0.05, costs={"c": {"state": "well", "amount": "floor(time)", "per": "year"}}
    )
    truth = sum(present(well, year) for year in range(1, 10))
    assert results.summary().cost.tolist() == pytest.approx([truth] * 4)


def test_a_window_at_a_sampled_time_is_found_in_every_draw():
    costs = {"c": {"state": "well", "amount": "s < time < s + 0.01", "per": "year"}}
    results = run(
        draws=8, discount=0.05, parameters={"s": {"uniform": {"min": 1, "max": 9}}}, costs=costs
    )
    truth = [present(well, s, s + 0.01) for s in results.parameters.s]
    for data in results.values():
        assert data.costs.values.ravel() == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize(
    ("test", "holds"), [("time <= 2", 1), ("time > 2", 0), ("time == 2", 1), ("time < 2", 0)]
)
def test_a_one_off_reads_its_amount_at_its_own_time(test, holds):
    results = run(only=["PSM"], costs={"c": {"at": 2, "amount": test}})
    assert cost(results, "PSM") == pytest.approx(holds * np.exp(-0.2))


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"costs": {"c": {"state": "dead", **YEARLY}}}, "for as long as people are dead"),
        ({"utilities": {"well": 1, "ill": [{"value": 1, "until": 5}]}}, "utility of 'ill' is 0"),
        ({"costs": {"c": {"on_entry": "well", "amount": 1}}}, "nobody enters 'well'"),
        ({"utilities": {"well": 80, "ill": 0.5}}, "'well' is above 1"),
    ],
)
def test_likely_slips_are_warned_of(changes, warning):
    with pytest.warns(sojourn.ModelWarning) as caught:
        run(only=["PSM"], **changes)
    assert any(warning in str(record.message) for record in caught)


@pytest.mark.parametrize("structure", ["STM", "forward", "reset"])
def test_a_reward_on_one_transition(structure):
    costs = {"c": {"on_transition": "ill -> dead", "amount": 1, "until": 2.2}}
    results = run(only=[structure], discount=0.05, costs=costs)
    assert cost(results, structure) == pytest.approx(present(lambda t: 0.1 * ill(t), end=2.2), 1e-5)


def test_a_psm_refuses_a_reward_on_a_transition():
    with pytest.raises(sojourn.InputError, match="PSM does not know who moves"):
        run(costs={"c": {"on_transition": "ill -> dead", "amount": 1}})
