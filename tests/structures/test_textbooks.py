"""Published Markov models. Their inputs and results are read from the reference folder."""

import json

import numpy as np
import pandas as pd
import pytest

import sojourn
from models import ROOT


@pytest.fixture
def book(reference):
    def read(name):
        content = json.loads((reference / "markov" / f"{name}.json").read_text())
        return content["inputs"], content["published"]

    return read


def printed(values, published):
    """Whether each value rounds to the figure as it was printed."""
    for value, figure in zip(values, published, strict=True):
        assert round(value, len(repr(figure).partition(".")[2])) == figure


def flows(states, amounts):
    return [{"state": s, "amount": a, "per": "year"} for s, a in zip(states, amounts, strict=False)]


def test_the_hiv_case_and_the_bundled_model_meet_their_expected_values():
    expected = pd.read_csv(ROOT / "tests/cases/expected_totals.csv").query("case == 'markov_hiv'")
    assert len(expected) == 6
    for source in (ROOT / "tests/cases/markov_hiv.yaml", "hiv"):
        summary = sojourn.load(source).run(0).summary()[:2].set_index("strategy")
        for row in expected.itertuples():
            assert summary[row.outcome][row.strategy] == pytest.approx(row.value, rel=1e-7)


def test_hiv(book):
    published = book("briggs_hiv")[1]
    summary = sojourn.load("hiv").run(0, structures="as published").summary()
    printed(summary.cost, published["cost"])
    printed(summary.life_years, published["ly"])
    printed(summary.icer[1:], [published["icer"]])


def test_hip_replacement(book):
    given, published = book("briggs_thr")
    ages = np.arange(35, 121)
    band = np.searchsorted(given["age_band_start"], ages, side="right") - 1
    table = {"age": ages} | {sex: np.array(given[f"q_{sex}"])[band] for sex in ("male", "female")}
    names = ("cons", "b_age", "b_male", "log_gamma", "log_rr_np1", "operative_mortality")
    scale = f"exp(cons + b_age * start_age + b_male * {given['male']})"
    model = sojourn.Model(
        time={"unit": "years", "horizon": given["n_cycles"]},
        discount={"costs": given["discount_cost"], "effects": given["discount_qaly"]},
        strategies=published["order"],
        states=given["states"],
        population={"age": given["age"], "female": 1 - given["male"]},
        life_table={"data": pd.DataFrame(table), "holds": "probabilities"},
        parameters={name: given[name] for name in names}
        | {
            "q": "death_probability(age + 1)",
            "scale": {
                "standard": scale,
                "NP1": f"{scale} * exp(log_rr_np1)",
            },
            "shape": "exp(log_gamma)",
            "rise": "scale * ((time + 1)^shape - time^shape)",
        },
        structures={
            "M": {
                "type": "markov",
                "counting": "end",
                "transitions": {
                    "primary -> dead": "operative_mortality",
                    "primary -> success_primary": "rest",
                    "success_primary -> revision": "1 - exp(-rise)",
                    "success_primary -> dead": "q",
                    "revision -> dead": "operative_mortality + q",
                    "revision -> success_revision": "rest",
                    "success_revision -> revision": given["re_revision"],
                    "success_revision -> dead": "q",
                },
            }
        },
        utilities=dict(zip(given["states"], given["utility"], strict=True)),
        costs={
            "prosthesis": {
                "at": "start",
                "amount": dict(zip(published["order"], given["c_prosthesis"], strict=True)),
            },
            "revision": flows(["revision"], [given["c_revision"]]),
        },
    )
    summary = model.run(0).summary()
    printed(summary.cost, published["cost"])
    printed(summary.qalys, published["qaly"])
    printed(summary.icer[1:], [published["icer"]])


def assert_sick_sicker(summary, published):
    summary = summary.set_index("strategy")
    printed(summary.cost, published["cost"])
    printed(summary.qalys, published["qaly"])
    printed(summary.icer[list(published["icer"])], published["icer"].values())
    assert summary.index[summary.status != "frontier"].tolist() == published["dominated"]


def test_sick_sicker(book):
    summary = sojourn.load("sick_sicker").run(0, structures="as published").summary()
    assert_sick_sicker(summary, book("darth_sick_sicker_time_independent")[1])


def test_sick_sicker_by_age(book, reference):
    given, published = book("darth_sick_sicker_age_dependent")
    table = pd.read_csv(reference / "markov" / given["life_table"])[["Age", "Total"]]
    a, b, (healthy, sick, sicker, _) = given["c_trtA"], given["c_trtB"], given["utility"]
    lives = {"H": "exp(-death_rate(age))"}
    lives |= {s: f"exp(-{given[f'hr_{s}']} * death_rate(age))" for s in ("S1", "S2")}
    transitions = {f"{state} -> D": f"1 - {chance}" for state, chance in lives.items()}
    for source, target in (("H", "S1"), ("S1", "H"), ("S1", "S2")):
        rate = f"{given[f'r_{source}{target}']}{' * effect' * (target == 'S2')}"
        transitions[f"{source} -> {target}"] = f"{lives[source]} * (1 - exp(-{rate}))"
    counting = {"first": "1/3", "repeat": ["2/3", "4/3"], "last": "1/3"}
    model = sojourn.Model(
        time={"unit": "years", "horizon": given["n_cycles"]},
        discount={"costs": given["discount_cost"], "effects": given["discount_qaly"]},
        strategies=published["strategies"],
        states=given["states"],
        population={"age": given["start_age"]},
        life_table={"data": table, "holds": "rates"},
        parameters={"effect": dict.fromkeys(["B", "AB"], given["hr_S1S2_trtB"]) | {"default": 1}},
        structures={"M": {"type": "markov", "counting": counting, "transitions": transitions}},
        utilities={
            "H": healthy,
            "S1": dict.fromkeys(["A", "AB"], given["u_S1_trtA"]) | {"default": sick},
            "S2": sicker,
        },
        disutilities={
            "onset": {"on_transition": "H -> S1", "amount": given["du_HS1"], "counted": True}
        },
        costs={
            "care": flows(given["states"][:3], given["cost"]),
            "drug": flows([["S1", "S2"]], [{"SoC": 0, "A": a, "B": b, "AB": a + b}]),
            "onset": {"on_transition": "H -> S1", "amount": given["ic_HS1"], "counted": True},
            "death": {"on_entry": "D", "amount": given["ic_D"], "counted": True},
        },
    )
    assert_sick_sicker(model.run(0).summary(), published)


def krijkamp(given, memory):
    slopes, (low, high) = given["memory"], given["memory"]["effect_modifier_uniform"]
    growth = f" * (1 + {slopes['death_rate_slope']} * (time_in_sick + 1))" * memory
    transitions = {"H -> D": given["p_HD"]}
    transitions |= {
        f"{a} -> {b}": given[f"p_{a}{b}"] for a, b in [("H", "S1"), ("S1", "H"), ("S1", "S2")]
    }
    for state in ("S1", "S2"):
        rate = f"-log(1 - {given['p_HD']}) * {given[f'rate_ratio_{state}']}{growth}"
        transitions[f"{state} -> D"] = f"1 - exp(-({rate}))"
    treated = given["u_S1_trt"]
    if memory:
        treated = f"x * ({treated} - {slopes['utility_slope']} * time_in_sick)"
    healthy, sick, sicker, _ = given["utility"]
    structure = {"type": "markov", "counting": {"repeat": 1}, "groups": {"sick": ["S1", "S2"]}}
    return sojourn.Model(
        time={"unit": "years", "horizon": given["n_cycles"]},
        discount=given["discount"],
        strategies=["none", "treated"],
        states=given["states"],
        population={"covariates": {"x": {"uniform": {"min": low, "max": high}}}},
        structures={"M": structure | {"transitions": transitions}},
        utilities={"H": healthy, "S1": {"none": sick, "treated": treated}, "S2": sicker},
        costs={
            "care": flows(given["states"][:3], given["cost"]),
            "drug": flows([["S1", "S2"]], [{"none": 0, "treated": given["c_trt"]}]),
        },
    )


def test_krijkamps_cohort(book):
    given, published = book("krijkamp_microsimulation")
    summary = krijkamp(given, memory=False).run(0).summary()
    printed(summary.cost, published["cohort"]["cost"])
    printed(summary.qalys, published["cohort"]["qaly"])
    printed(summary.icer[1:], [published["cohort"]["icer"]])


@pytest.mark.parametrize("variant", ["microsim", "microsim_memory"])
def test_krijkamps_microsimulations(book, variant):
    given, published = book("krijkamp_microsimulation")
    model, published = krijkamp(given, memory=variant == "microsim_memory"), published[variant]
    simulated = model.run(0, engine="microsim", patients=given["n_individuals"]).summary()
    exact = model.run(0).summary()
    for column, published_key in (("cost", "cost"), ("qalys", "qaly")):
        errors = np.array(published[f"{published_key}_mcse"])
        assert simulated[f"{column}_mcse"].to_numpy() == pytest.approx(errors, rel=0.04)
        assert (abs(simulated[column] - published[published_key]) < 3 * np.sqrt(2) * errors).all()
        assert (abs(exact[column] - published[published_key]) < 3 * errors).all()
