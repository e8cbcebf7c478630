"""The discrete-time engine against matrix powers, tunnel states and sums made by hand."""

import tracemalloc
from itertools import pairwise

import numpy as np
import pytest

import sojourn
from models import (
    MORTAL,
    ROOT,
    STRUCTURES,
    assert_engines_agree,
    keys,
    markov,
    notes,
    weibull,
)
from random_models import random_keys
from steps import MOVES, run, trace

MATRIX = np.array([[0.75, 0.2, 0.05], [0.1, 0.6, 0.3], [0, 0, 1]])


def test_constant_probabilities_are_matrix_powers():
    expected = [np.linalg.matrix_power(MATRIX, n)[0] for n in range(11)]
    assert trace(MOVES) == pytest.approx(np.array(expected), abs=1e-15)


def test_time_in_a_state_and_in_a_group_match_tunnel_states():
    """The tunnels are every (state, steps there, steps in the group) that anyone reaches."""
    states, steps = ["well", "ill", "worse", "dead"], 12
    formulas = {
        ("well", "ill"): "0.3 / (1 + time_in_state)",
        ("ill", "worse"): "0.1 + 0.02 * time_in_state",
        ("ill", "well"): "0.2",
        ("worse", "ill"): "0.3 / (1 + time_in_state)",
        ("worse", "dead"): "0.02 * time_in_sick + 0.01 * time",
    }
    amount = "10 * time_in_sick + time_in_state"
    held, expected, total = {("well", 0, 0): 1.0}, [], 0
    for time in range(steps + 1):
        expected.append([sum(p for key, p in held.items() if key[0] == s) for s in states])
        after = {}
        for (state, in_state, group), share in held.items():
            names = {"time": time, "time_in_state": in_state, "time_in_sick": group}
            total += share * eval(amount, names) * (state == "ill") * (time < steps)
            moves = {b: eval(formula, names) for (a, b), formula in formulas.items() if a == state}
            for target, p in {**moves, state: 1 - sum(moves.values())}.items():
                sick = {state, target} <= {"ill", "worse"}
                key = target, (in_state + 1) * (target == state), (group + 1) * sick
                after[key] = after.get(key, 0) + share * p
        held = after
    data = run(
        {f"{a} -> {b}": formula for (a, b), formula in formulas.items()},
        "start",
        structure={"groups": {"sick": ["ill", "worse"]}},
        states=states,
        time={"unit": "years", "horizon": steps},
        utilities={},
        costs={"c": {"state": "ill", "amount": amount, "per": "year"}},
    )["M"]
    assert data.trace.values[0, 0] == pytest.approx(np.array(expected), abs=1e-14)
    assert data.costs.item() == pytest.approx(total)


def test_two_thousand_steps_with_time_in_state_take_a_few_megabytes():
    states = ["a", "b", "c", "d", "dead"]
    moves = {f"{a} -> {b}": "0.01 / sqrt(1 + time_in_state)" for a, b in pairwise(states)}
    moves["c -> a"] = "0.001 * exp(-time_in_state / 100) * (1 + time / 2000)"
    time = {"unit": "weeks", "horizon": 2000}
    model = sojourn.Model(**markov(moves, states=states, time=time, utilities={}))
    # The kernel is loaded first, or its own memory would be counted.
    run({"well -> ill": 0.1, "ill -> dead": "0.1 * (time_in_state > 1)"})
    tracemalloc.start()
    data = model.run(0)["M"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
    assert data.trace.sum("state").values == pytest.approx(1, abs=1e-12)
    assert 0.01 < data.trace.values[0, 0, -1, -1] < 0.99


def test_rates_compete():
    """Turned into probabilities one by one, these would add up to 1.5."""
    moves = {"well -> ill": {"rate": 1, "per": "6 months"}, "well -> dead": {"rate": 1}}
    gone = 1 - np.exp(-3)
    assert trace(moves)[1] == pytest.approx([1 - gone, gone * 2 / 3, gone / 3])
    moves["well -> dead"] = 0.1
    assert trace(moves)[1] == pytest.approx([0.9 * np.exp(-2), 0.9 * (1 - np.exp(-2)), 0.1])


def test_a_probability_over_another_period_comes_true_at_its_end():
    assert trace({"well -> dead": {"probability": 0.4, "per": "5 years"}})[5, 2] == pytest.approx(
        0.4
    )


def test_a_curve_gives_its_own_survival_on_either_clock():
    curves = {"late": weibull(0.6, 3)}
    survival = sojourn.curve(**curves["late"]).survival(np.arange(11))
    assert trace({"well -> dead": "late"}, curves=curves)[:, 0] == pytest.approx(
        survival, rel=1e-13
    )
    for clock, expected in (("reset", survival[:8]), ("forward", survival[3:] / survival[3])):
        moves = {"well -> ill": "time == 2", "ill -> dead": {"curve": "late", "clock": clock}}
        assert trace(moves, curves=curves)[3:, 1] == pytest.approx(expected, rel=1e-13)


def test_life_table_look_ups_change_on_birthdays():
    table = sojourn.read_life_table(MORTAL["life_table"]["file"], "probabilities")
    men, women = 1 - np.exp(-table.rates[:, 70:80])
    held = trace({"well -> dead": "death_probability(age)"}, **MORTAL)[:, 0]
    assert held[1:] == pytest.approx(np.cumprod(1 - 0.6 * men - 0.4 * women))
    monthly = {"time": {"unit": "months", "horizon": 120}, **MORTAL}
    held = trace({"well -> dead": {"rate": "death_rate(age, 1)", "per": "year"}}, **monthly)[:, 0]
    assert held[12::12] == pytest.approx(np.cumprod(1 - women))


def test_a_dirichlet_row_and_the_rest():
    parameters = {"row": {"dirichlet": {"well": 70, "ill": 20, "dead": 10}}}
    results = run(
        {"well": "row", "ill -> dead": 0.25, "ill -> well": "rest"}, draws=50, parameters=parameters
    )
    held, row = results["M"].trace.values[0], results.parameters.to_numpy()
    assert held[:, 1] == pytest.approx(row)
    assert held[:, 2, 1] == pytest.approx(row[:, 0] * row[:, 1])
    assert held.sum(axis=-1) == pytest.approx(1)


def test_a_row_may_be_written_out_or_chosen_by_strategy():
    rows = {
        "well": {"well": 0.75, "ill": 0.2, "dead": 0.05},
        "ill": {"A": "row_A", "B": "row_B"},
    }
    parameters = {
        "row_A": {"dirichlet": {"well": 10, "ill": 60, "dead": 30}},
        "row_B": {"dirichlet": {"ill": 50, "dead": 50}},
    }
    held = run(rows, parameters=parameters, strategies=["A", "B"])["M"].trace.values[:, 0]
    assert held[0] == pytest.approx(trace(MOVES))
    assert held[1] == pytest.approx(trace(MOVES | {"ill -> well": 0, "ill -> dead": 0.5}))


MONTHLY = {"time": {"unit": "months", "horizon": 24}, **MORTAL}


@pytest.mark.parametrize(
    ("transitions", "changes", "warning"),
    [
        ({"well -> dead": "death_probability(age)"}, MONTHLY, "takes them for 1 month"),
        ({"well -> dead": {"rate": "2 * death_rate(age)"}}, MONTHLY, "takes them for 1 month"),
        ({"well -> dead": "death_probability(age + time)"}, MORTAL, "already rises with time"),
        ({"ill -> dead": {"rate": 1}}, {}, "over 30% of newcomers out of 'ill'"),
        ({"well": {"ill": 0.9, "dead": 0.1}}, {}, "nobody stays there"),
        (
            {"well -> ill": "p.b"},
            {"parameters": {"p": {"dirichlet": {"a": 0.9, "b": 0.1}}}},
            "Give counts",
        ),
        ({"well -> ill": None, "well -> dead": 0.1}, {}, "nobody can reach 'ill'"),
        ({}, {"costs": {"c": {"at": 65, "amount": 1}}}, "past the horizon"),
        ({"well -> dead": "1 - (1 - death_probability(age)) ^ (1 / 12)"}, MONTHLY, None),
        ({"well -> dead": {"rate": "death_rate(age)", "per": "year"}}, MONTHLY, None),
        ({"well -> dead": "death_probability(start_age + time)"}, MORTAL, None),
    ],
)
def test_likely_slips_are_warned_of(transitions, changes, warning):
    moves = {} if "well" in transitions else {"well -> ill": 0.1}
    moves = {k: v for k, v in (moves | {"ill -> dead": 0.2} | transitions).items() if v}
    results = sojourn.Model(**markov(moves, **changes) | {"curves": {}}).run(0)
    warned = [note.text for note in results.notes if note.warning]
    warned = [text for text in warned if "alive at the horizon" not in text]
    assert [warning in text for text in warned] == [True] * (warning is not None)


def test_a_short_last_step_keeps_the_rates():
    results = run({"well -> dead": 0.19}, time={"unit": "years", "horizon": 2.5})
    assert results["M"].time.values.tolist() == [0, 1, 2, 2.5]
    assert results["M"].trace.values[0, 0, -1, 0] == pytest.approx(0.9**5)
    assert "the last is 0.5 of a step" in notes(results)


def test_the_maximum_age_ends_a_formula_that_would_pass_one():
    population = {"age": 95, "max_age": 100}
    held = trace({"well -> ill": "0.2 * (1 + time)"}, population=population)
    assert held[:, 2].tolist() == [0] * 5 + [1] * 6


@pytest.mark.parametrize("engine", ["markov", "microsim"])
def test_probabilities_above_one_name_the_state_strategy_step_and_draws(engine):
    parameters = {"p": {"uniform": {"min": 0.3, "max": 0.6}}}
    moves = {
        "well -> ill": 0.5,
        "ill -> well": 0.5,
        "ill -> dead": {"A": 0, "B": "p * (time >= 3)"},
    }
    definition = markov(moves, strategies=["A", "B"], parameters=parameters)
    sampled = (
        sojourn.Model(**definition | {"structures": {"PSM": STRUCTURES["PSM"]}}).run(700).parameters
    )
    message = f"'B'.*out of 'ill' in step 4 .*above 1.* {(sampled.p > 0.5).sum()} of 700 draws"
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.Model(**definition).run(
            700, engine=engine, patients=500 if engine == "microsim" else None
        )


def test_a_formula_need_not_hold_for_longer_than_anyone_stays():
    held = trace({"well -> ill": 0.5, "ill -> dead": "0.5 * (1 + time_in_state)"})
    assert held[3].tolist() == [0.125, 0.25, 0.625]
    with pytest.raises(sojourn.InputError, match=r"'ill' in step 3 .* 1\.2, which is above 1"):
        trace({"well -> ill": 0.5, "ill -> dead": "0.6 * (1 + time_in_state)"})


@pytest.mark.parametrize("seed", [*range(1, 17), *range(18, 32)])
def test_random_models_agree_with_their_microsimulation(seed):
    model = sojourn.Model(**random_keys(seed, discrete=True))
    assert_engines_agree(model, 3 * (seed % 2), patients=10_000)


def test_a_stepped_microsimulation_is_the_same_on_two_threads_and_keeps_histories():
    model = sojourn.load("hiv")
    arguments = {"engine": "microsim", "patients": 1500, "histories": True}
    serial, threaded = (
        model.run(100, structures=["as published"], threads=n, **arguments) for n in (1, 2)
    )
    assert serial == threaded
    stays = serial.histories("as published").query("strategy == 'mono' and state == 'C'")
    held = serial["as published"].trace.sel(strategy="mono", state="C", time=6).mean()
    assert len(stays.query("start <= 6 < stop")) / 150_000 == pytest.approx(held)


@pytest.mark.parametrize("case", ["three_state", "four_state"])
def test_a_continuous_structure_in_steps_closes_on_the_exact_answer(case, tmp_path):
    """One move a step delays each later move by half a step, so the error is of first order."""
    text = (ROOT / f"tests/cases/{case}.yaml").read_text()
    exact, errors = sojourn.load(ROOT / f"tests/cases/{case}.yaml").run(0).summary(), []
    for step in (0.5, 0.25):
        (tmp_path / "model.yaml").write_text(text.replace("step: 1 month", f"step: {step}"))
        summary = sojourn.load(tmp_path).run(0, engine="markov").summary()
        errors.append((summary[["qalys", "cost"]] / exact[["qalys", "cost"]] - 1).to_numpy())
    assert 1e-3 < np.abs(errors[1]).max() < 1e-2
    assert 2 * errors[1] - errors[0] == pytest.approx(0, abs=4e-4)


def test_structures_may_have_steps_of_their_own():
    structures = {
        str(step): STRUCTURES["reset"] | {"engine": "markov", "step": step, "counting": "start"}
        for step in (1, 5)
    }
    results = sojourn.Model(**keys(structures=structures)).run(0)
    assert results["5"].time.values.tolist() == [0, 5, 10]
    assert results["5"].life_years.sum() == pytest.approx(
        5 + 5 * (np.exp(-2) + 0.75 * -np.expm1(-2))
    )
    overridden = sojourn.Model(**keys(structures=structures)).run(0, engine="cohort")
    assert "1, 5: the run's engine is in continuous time" in notes(overridden)
    assert results["1"].attrs == {"engine": "markov", "counting": "start"}


@pytest.mark.parametrize(
    ("transitions", "changes", "message"),
    [
        ({"well -> ill": -0.1}, {}, "not from 0 to 1"),
        ({"well -> ill": {"rate": -0.1}}, {}, "negative rate"),
        ({"well -> ill": {"probability": 1.2, "per": 5}}, {}, "a probability above 1"),
        ({"well -> ill": 0.1, "ill -> dead": 20}, {}, "transitions > ill -> dead.*20% as 0.2"),
        ({"well -> ill": "C"}, {}, "Write `rest`"),
        ({"well -> ill": "0.1 * state_time"}, {}, "Did you mean 'time_in_state'"),
        ({"well -> ill": "10%"}, {}, "20% as 0.2"),
        ({"well -> ill": "late"}, {"parameters": {"late": 0.1}}, "Rename it"),
        ({"well -> ill": "death_rate(age, 2)"}, MORTAL, "women must be from 0 to 1"),
        ({"well -> ill": 0.1, "well -> well": 0.8}, {}, "add up to 0.9, not 1"),
        ({"well -> ill": {"rate": 1}, "well -> well": 0.5}, {}, "staying takes the rest"),
        ({"well -> ill": "rest", "well -> dead": "rest"}, {}, "Only one way out"),
        ({"well -> ill": {"rte": 1}}, {}, "Did you mean 'rate'"),
        ({"dead -> well": 0.1}, {}, "none leaves the last state"),
        ({"well": 0.1}, {}, "name a Dirichlet"),
        ({}, {}, "Give at least one"),
        ({"well -> ill": 0.1, "ill -> dead": "late"}, {}, "give the curve's clock"),
        ({"well -> ill": "death_rate(70)"}, {}, "give life_table"),
        ({"well -> ill": "time_in_sick"}, {}, "'time_in_sick' is not a parameter"),
        (MOVES, {"utilities": {"well": 1, "ill": {"value": 1, "after": 1, "for": 1}}}, "is empty"),
        (MOVES, {"costs": {"c": {"state": "ill", "amount": 1, "per": "cycle"}}}, "Write `step`"),
        (MOVES, {"counting": "half"}, "Did you mean|Choose from"),
        (MOVES, {"counting": [1] * 10}, "10 steps have 11 boundaries"),
        (MOVES, {"structure": {"groups": {"a": ["ill"], "b": ["ill"]}}}, "in another group"),
        (MOVES, {"costs": {"c": {"on_entry": "ill", "amount": "time_in_state"}}}, "one-off"),
        (
            MOVES,
            {"costs": {"c": {"on_transition": "ill -> il", "amount": 1}}},
            "Did you mean 'ill'",
        ),
    ],
)
def test_mistakes_are_refused(transitions, changes, message):
    with pytest.raises(sojourn.InputError, match=message):
        run(transitions, **changes)
