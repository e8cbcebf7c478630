"""All that can be known of a network without sampling."""

import numpy as np
import pandas as pd
import pytest

from networks import BUNDLED, EFFECTS, STUDIES, WEIBULL, at_mode, network, simulated
from simulated_trials import Study
from sojourn import InputError
from sojourn.evidence import Network, load_network
from sojourn.evidence.bayes.approximation import approximate

LARGE = 20_000


def said(described):
    return " ".join(map(str, described.notes))


def test_large_trials_give_back_their_effects_however_they_are_reported():
    effects = EFFECTS | {"D": np.array([0.4, -0.2, 0, 0]), "E": np.array([-0.6, 0, 0, 0])}
    effects["A or B"] = 0.3 * effects["B"]
    studies = [
        Study("three arms", ("A", "B", "C"), LARGE, 30),
        Study("mixed control", ("A or B", "D"), LARGE, 30),
        Study("only PFS", ("C", "E"), LARGE, 30, ("pfs",)),
        Study("only OS", ("A", "B"), LARGE, 20, ("os",)),
    ]
    curves, at_risk = simulated(studies, effects, spread=(0.1, 0, 0, 0.2))
    curves = curves.query("not (study == 'mixed control' and endpoint == 'pfs' and time > 15)")
    curves = curves.groupby(["study", "treatment", "endpoint", "time"], as_index=False).last()
    mixtures = {"A or B": {"A": 0.7, "B": 0.3}}
    estimates, errors = at_mode(network((curves, at_risk), mixtures=mixtures, interval=1.5))
    for name in "BCDE":
        assert (np.abs(estimates.loc[name] - effects[name]) <= 3.5 * errors.loc[name]).all()
    assert errors.max(axis=None) < 0.07


@pytest.mark.parametrize("kind", ["chained", "published", "multinomial"])
def test_each_likelihood_finds_an_effect_after_progression(kind):
    effects = {"B": np.array([-0.5, 0, 0, 0.3])}
    tables = simulated([Study("one", ("A", "B"), LARGE, 36)], effects)
    transitions = {
        "progression": {"powers": [0], "effects": "scale"},
        "post_progression_death": {"effects": "scale"},
    }
    estimates, _ = at_mode(network(tables, transitions=transitions, likelihood=kind))
    assert estimates.loc["B"].tolist() == pytest.approx(effects["B"], abs=0.06)


def test_the_order_of_rows_and_the_unit_of_time_change_nothing():
    transitions = {"progression": {"powers": [0, 0], "effects": ["scale", "shape", "shape2"]}}
    tables = simulated()
    months = at_mode(network(tables, transitions=transitions))[0].loc["C"].to_numpy()
    turned = [table.assign(time=table.time * 30.4375).iloc[::-1] for table in tables]
    days = at_mode(network(turned, transitions=transitions, unit="days"))[0].loc["C"].to_numpy()
    for time in (2, 20):
        ratios = [
            np.polyval(b[2::-1], np.log(t)) for b, t in ((months, time), (days, time * 30.4375))
        ]
        assert ratios[0] == pytest.approx(ratios[1], abs=1e-3)


def test_an_effect_on_the_shape_alone_leaves_the_scale_alone():
    estimates, _ = at_mode(
        network(transitions={"progression": {"powers": [1], "effects": "shape"}})
    )
    assert (estimates["progression.scale"] == 0).all()
    assert estimates.loc["C", "progression.shape"] < 0


def test_random_effects_in_a_three_arm_trial_have_a_correlation_of_a_half():
    model = network(heterogeneity="random")._analysis.model
    (spread,) = model.spreads
    contrasts = (model.design[3:5] - model.design[2])[..., spread.members]
    assert contrasts[:, 0] @ contrasts[:, 0].T == pytest.approx(np.array([[1, 0.5], [0.5, 1]]))
    assert not contrasts[:, 1:].any()


def test_the_baseline_pools_only_the_chosen_arms_of_the_reference():
    described = network(baseline={"studies": "two"})
    pooled = described.counts().query("part == 'baseline'")
    assert set(zip(pooled.study, pooled.treatment, strict=True)) == {("two", "A")}


def test_single_arms_give_a_baseline_and_nothing_else():
    studies = [Study("PFS", ("A",), 200, 30, ("pfs",)), Study("OS", ("A",), 200, 30, ("os",))]
    described = network(simulated(studies))
    assert described.treatments == ["A"]
    assert set(described.counts().part) == {"baseline"}
    assert "compares nothing" in said(network(simulated([*STUDIES, Study("x", ("B",), 50, 20)])))


def test_priors_are_replaced_by_the_longest_key():
    priors = {
        "effect": {"normal": {"mean": 0, "sd": 9}},
        "effect.progression.shape.C": {"normal": {"mean": 0.6, "sd": 1e-4}},
        "heterogeneity": {"lognormal": {"meanlog": -2, "sdlog": 1}},
    }
    described = network(priors=priors, heterogeneity="random")
    table = described.priors().set_index("parameter").prior
    assert table["effect.progression.scale.C"] == "normal(0, 9)"
    assert table["heterogeneity.progression.scale"] == "lognormal(-2, 1)"
    assert at_mode(described)[0].loc["C", "progression.shape"] == pytest.approx(0.6, abs=1e-3)


def test_the_published_priors_are_on_the_plain_coefficients():
    table = (
        network(priors="published", heterogeneity="random").priors().set_index("parameter").prior
    )
    assert table["study.progression.scale.one"] == "normal(0, 31.6)"
    assert table["effect.progression.shape.B"] == "normal(0, 3.16)"
    assert table["heterogeneity.progression.scale"] == "uniform(0, 2)"
    pinned = {
        "base": "published",
        "baseline.progression.scale": {"normal": {"mean": -4, "sd": 1e-4}},
    }
    design = network(priors=pinned)._analysis.design
    quantities = design.model.quantities(design.baseline, approximate(design.model).mode)
    assert quantities[0] == pytest.approx(-4, abs=1e-3)


BOTH = WEIBULL | {"post_progression_death": {"effects": ["scale"]}}
NORMAL = {"normal": {"mean": 0, "sd": 1}}


@pytest.mark.parametrize(
    ("more", "keys", "message"),
    [
        ([Study("x", ("D", "E"), 50, 20)], {}, "disconnected.*'D', 'E' to 'A'"),
        ([Study("x", ("D",), 50, 20)], {}, "disconnected.*'D' to 'A'"),
        ([Study("x", ("A", "D"), 50, 20, ("pfs",))], {"transitions": BOTH}, "for 'D'.*OS curves"),
        ([Study("x", ("A", "D"), 50, 20, ("os",))], {"transitions": BOTH}, "for 'D'.*PFS curves"),
        ([Study("x", ("A", "D"), 50, 1.5, ("pfs",))], {}, "cannot identify 'effect.progression"),
        ([Study("x", ("A", "D"), 50, 20, ("pfs",))], {"studies": "x"}, "baseline.*curve of OS"),
        ([], {"reference": "a1"}, r"\(reference\): There is no treatment 'a1'"),
        ([], {"baseline": {"studies": "tow"}}, "baseline > studies.*Did you mean 'two'"),
        ([], {"mixtures": {"C": {"A": 0.5, "B": 0.4}}}, "summing to 1"),
        ([], {"mixtures": {"Z": {"A": 0.5, "B": 0.5}}}, "no arm 'Z'"),
        ([], {"transitions": {"progression": {"effects": "shape"}}}, "no `shape`"),
        ([], {"transitions": {"progression": {"powers": [0, 1, 2]}}}, "at most two"),
        ([], {"transitions": {"progresion": {}}}, "Did you mean 'progression'"),
        ([], {"transitions": {}, "heterogeneity": "random"}, "no `effects` to vary"),
        ([], {"likelihood": "binomial"}, "not a choice"),
        ([], {"interval": "5 years"}, "interval.*must be between"),
        ([], {"version": 2}, "Upgrade"),
        ([], {"priors": "vague"}, "not a set of priors"),
        ([], {"priors": {"effects": NORMAL}}, "Did you mean 'effect'"),
        ([], {"priors": {"effect": {"half_normal": {"sd": 1}}}}, "takes 'normal'"),
        ([], {"priors": {"effect": {"normal": {"mean": 0, "sd": 0}}}}, "`sd` must be above 0"),
        ([], {"specifications": {"x": {"likelihood": "published"}}}, "other counts"),
        ([], {"specifications": {"x": {"heterogenity": "random"}}}, "specification 'x'.*not a key"),
    ],
)
def test_refusals(more, keys, message):
    with pytest.raises(InputError, match=message):
        network(simulated([*STUDIES, *more]), **keys)


def test_what_is_allowed_but_doubtful_is_said():
    curves, at_risk = simulated()
    swapped = [
        t.assign(endpoint=t.endpoint.map({"os": "pfs", "pfs": "os"})) for t in (curves, at_risk)
    ]
    assert "not swapped" in said(network(swapped))
    assert "prior alone" in said(network(heterogeneity="random", studies="two"))
    assert "too narrow" in said(network(likelihood="published"))
    assert "all treatments are alike" in said(network(transitions={}))
    assert said(network(heterogeneity="random")) == ""


def test_specifications_change_only_what_they_name():
    described = load_network("simulated_network")
    changed = described.specification("Gompertz").with_changes({"priors": {"effect": NORMAL}})
    assert changed._spec.transitions.progression.powers == [1]
    assert changed._spec.transitions.progression.effects == ["scale", "shape"]
    assert set(changed.priors().query("parameter.str.startswith('effect')").prior) == {
        "normal(0, 1)"
    }
    assert described._spec.transitions.progression.powers == [0]


def test_an_error_names_its_line(tmp_path):
    text = (
        (BUNDLED / "network.yaml").read_text().replace("reference: standard", "reference: standart")
    )
    for name in ("curves", "at_risk"):
        text = text.replace(f"{name}.csv", str(BUNDLED / f"{name}.csv"))
    (tmp_path / "network.yaml").write_text(text)
    with pytest.raises(InputError, match=r"network.yaml, line 9 \(reference\).*'standard'"):
        load_network(tmp_path)


COUNTS = pd.DataFrame(
    [("s1", "A", 5, 50), ("s1", "B", 9, 50), ("s2", "C", 0, 40), ("s2", "D", 3, 40)],
    columns=["study", "treatment", "events", "n"],
)


def test_a_class_may_link_adverse_events_with_a_warning():
    with pytest.raises(InputError, match=r"disconnected.*'C', 'D'"):
        Network(counts=COUNTS, reference="A")
    linked = Network(counts=COUNTS, reference="A", classes={"k": ["A", "B", "C"]})
    assert "only a class links 'C', 'D'" in said(linked)


@pytest.mark.parametrize(
    ("counts", "keys", "message"),
    [
        (COUNTS.assign(events=[5, 51, 0, 3]), {}, "row 2.*more have the event"),
        (COUNTS.assign(events=[5, 0.2, 0, 3]), {}, "number of patients"),
        (COUNTS.assign(treatment=list("AABC")), {}, "has a row for this event already"),
        (COUNTS.drop(columns="n"), {}, "no patients column"),
        (COUNTS.assign(event=list("xxyy")), {}, "No study reports 'y' for 'A'"),
        (COUNTS, {"classes": {"k": ["B", "C"], "l": ["C", "D"]}}, "another class"),
        (COUNTS, {"events": "rash"}, "no event 'rash'"),
    ],
)
def test_refusals_of_adverse_events(counts, keys, message):
    with pytest.raises(InputError, match=message):
        Network(counts=counts, reference="A", **keys)


def test_a_study_in_another_unit_and_a_sparse_table_are_doubted():
    def warned(tables):
        return " ".join(note.text for note in network(tables).notes if note.warning)

    tables = simulated()
    assert not warned(tables)
    in_weeks = [
        table.assign(time=table.time * np.where(table.study == "two", 4.35, 1)) for table in tables
    ]
    assert "two: its hazards are about 0." in warned(in_weeks)
    time = np.arange(25.0)
    keys = pd.DataFrame({"treatment": list("AABB"), "endpoint": ["pfs", "os"] * 2})
    points = keys.merge(pd.DataFrame({"time": time, "survival": np.exp(-time / 20)}), how="cross")
    numbers = keys.merge(pd.DataFrame({"time": [0, 24], "n": [300, 9]}), how="cross")
    assert "many of their events are not counted" in warned((points, numbers))
