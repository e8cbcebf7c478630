import numpy as np
import pandas as pd
import pytest
from scipy import stats

from models import MORTAL, STRUCTURES, exponential, keys, notes, weibull
from sequences import (
    DISCOUNT,
    ENTERING,
    LEAVING,
    YEARS,
    assert_engines_agree,
    cost,
    costs,
    drug,
    model,
    on_line,
)
from sojourn import InputError, Model

DAY = 1 / 365.25
CYCLES = {"every": "21 days", "on_days": [1, 8], "for": "6 * 21 days", "costing": "doses"}
TIMES = np.add.outer(21 * np.arange(6), [0, 7]).ravel() * DAY
SHAPED = {"p1": weibull(1.4, 1), "p2": weibull(0.7, 1.2), "d3": weibull(1.6, 1.5)}
VIALS = {"packs": {100: 10, 400: 32}}


def vials(dose):
    hundreds = np.ceil(dose / 100)
    return hundreds // 4 * 32 + hundreds % 4 * 10


@pytest.mark.parametrize("line", [1, 2, 3])
def test_a_flow_runs_from_the_start_of_its_line(line):
    given = on_line(line, price=50, dose=3, every=0.25, after=0.1, for_=0.6, rebate=0.2)
    given["drugs"]["x"]["administration_cost"] = 7
    rate = LEAVING[line - 1] + DISCOUNT
    doses = 4 * YEARS[line - 1] * (np.exp(-0.1 * rate) - np.exp(-0.6 * rate))
    assert cost(model(**given), "drug_acquisition") == pytest.approx(120 * doses, rel=1e-4)
    assert cost(model(**given), "drug_administration") == pytest.approx(7 * doses, rel=1e-4)


@pytest.mark.parametrize("line", [1, 2, 3])
def test_doses_go_to_those_still_on_the_line(line):
    rate, described = LEAVING[line - 1] + DISCOUNT, model(**on_line(line, **CYCLES))
    expected = ENTERING[line - 1] * np.exp(-rate * TIMES).sum()
    assert cost(described) == pytest.approx(expected, rel=1e-4)
    assert_engines_agree(described, expected)
    endless = model(**on_line(line, every=0.25, costing="doses"))
    assert cost(endless) == pytest.approx(ENTERING[line - 1] / -np.expm1(-rate / 4), rel=1e-4)


@pytest.mark.parametrize("line", [1, 2, 3])
@pytest.mark.parametrize(
    "more",
    [
        {"time": {"unit": "years", "horizon": 1.3, "follow_up": 0.7}},
        {"population": {"age": 70, "max_age": 71.1}},
        {"curves": SHAPED | {"d2": exponential(0.01, background="additive")}, **MORTAL},
    ],
)
def test_doses_agree_between_engines(line, more):
    described = model(**{"curves": SHAPED, **more}, **on_line(line, every=0.2, costing="doses"))
    assert_engines_agree(described)
    exact, simulated = (described.run(0, engine=engine)["M"] for engine in ("cohort", "microsim"))
    if "costs_in_trial" in exact:
        early = (data.costs_in_trial.sum().item() for data in (exact, simulated))
        assert next(early) == pytest.approx(next(early), rel=0.03)


@pytest.mark.parametrize("line", [1, 2])
def test_doses_agree_between_structures(line):
    shared = keys(**on_line(line, **CYCLES), discount=0.04)
    shared["structures"] = STRUCTURES | {
        "PSM": STRUCTURES["PSM"] | {"death_share": 0.25},
        "copula": {"type": "copula", "ttp": "onset", "os": "os", "correlation": 0},
    }
    totals = costs(Model(**shared))
    assert [total for total, _ in totals.values()] == pytest.approx(
        [totals["reset"][0]] * 5, rel=1e-4
    )


def test_in_steps_a_dose_goes_to_those_there_at_the_steps_start():
    time = {"unit": "years", "horizon": 30, "step": "2 weeks"}
    described = model(**on_line(1, **CYCLES), time=time)
    starts = np.floor(TIMES / DAY / 14 + 1e-9) * 14 * DAY
    expected = np.exp(-starts - DISCOUNT * TIMES).sum()
    assert cost(described, engine="markov") == pytest.approx(expected, rel=1e-9)
    later = model(**on_line(2, **CYCLES), time=time | {"horizon": 12, "step": "1 week"})
    assert cost(later, engine="markov") == pytest.approx(cost(later), rel=0.01)


@pytest.mark.parametrize("costing", ["flow", "doses"])
def test_time_on_treatment_and_a_line_of_two_states(costing):
    def total(rate):
        if costing == "doses":
            return np.exp(-(rate + DISCOUNT) * np.arange(4) / 4).sum()
        return 4 * -np.expm1(-rate - DISCOUNT) / (rate + DISCOUNT)

    given = {"every": 0.25, "for": 1, "costing": costing}
    stopping = model({"tot": exponential(1.7)}, **on_line(1, on_treatment="tot", **given))
    assert cost(stopping) == pytest.approx(total(1.7), rel=1e-4)
    both = model(**on_line(1, **given), lines=[["first", "second"]])
    assert cost(both) == pytest.approx(total(1) + 1.8 * (total(1) - total(1.5)), rel=1e-4)
    assert_engines_agree(both)


def test_wastage_is_averaged_over_the_weights_by_one_cohort():
    weight = {"covariates": {"weight": {"lognormal": {"mean": 70, "sd": 15}}}}
    spread = np.sqrt(np.log1p((15 / 70) ** 2))
    weights = stats.lognorm(spread, scale=70 * np.exp(-(spread**2) / 2))
    hundreds = np.arange(1, 30) * 100
    expected = YEARS[0] * np.diff(weights.cdf(np.r_[0, hundreds] / 5)) @ vials(hundreds)
    described = model(**on_line(1, dose_per_kg=5, **VIALS), population=weight)
    assert cost(described) == pytest.approx(expected, rel=2e-4)
    assert not any("cohorts" in note.text for note in described.run(0).notes)
    assert_engines_agree(described, expected)
    # If a hazard rests on weight too, the mix of cohorts is split wherever a vial is added.
    mixed = described.with_changes({"curves.d3.hazard_ratio": "weight / 70"})
    assert cost(mixed) == pytest.approx(expected, rel=5e-4)


def test_a_tables_sizes_a_maximum_dose_and_sharing():
    sizes = np.array([1.5, 1.7, 2.3])
    given = on_line(1, dose_per_m2=250, max_dose=500, vial_sharing=0.4, **VIALS)
    doses = np.minimum(250 * sizes, 500)
    expected = YEARS[0] * (0.6 * vials(doses) + 0.4 * 0.08 * doses).mean()
    table = pd.DataFrame({"BSA": sizes, "age": [50, 60, 70]})
    for more in ({}, {"max_age": 130}):
        described = model(**given, population={"data": table, **more})
        assert cost(described) == pytest.approx(expected, rel=1e-4)
    row = described.run(0).dosing.iloc[0]
    assert (row.dose, row.packs, row.waste) == (425, "1 \u00d7 400 + 1 \u00d7 100", 45)


def test_sampled_prices_and_doses_hold_in_each_draw():
    parameters = {name: {"uniform": {"min": 20, "max": 60}} for name in ("large", "each")}
    weight = {"covariates": {"weight": {"categorical": {8: 0.5, 16: 0.5}}}}
    given = on_line(1, dose_per_kg="each", packs={100: 10, 400: "large"})
    results = model(**given, parameters=parameters, population=weight).run(12)
    large, hundreds = (
        results.parameters.large.values,
        np.ceil(np.outer([8, 16], results.parameters.each) / 100),
    )
    least = np.min([n * large + np.maximum(hundreds - 4 * n, 0) * 10 for n in range(4)], axis=0)
    assert results["M"].costs[0, :, 0].values == pytest.approx(
        YEARS[0] * least.mean(axis=0), rel=1e-4
    )


def test_a_regimen_changes_its_drugs_and_strategies_may_be_named_for_regimens():
    regimens = {"old": ["x"], "new": ["old", {"drug": "y", "dose_per_kg": 2, "every": 0.5}]}
    described = model(
        strategies=["old", "new"],
        drugs={"x": drug(3), "y": drug(5)},
        regimens=regimens,
        parameters={"weight": 10},
    )
    assert described.run(0).summary().cost.values == pytest.approx(
        YEARS[0] * np.array([3, 203]), rel=1e-4
    )
    table = described.one_way({"drugs.x.packs.1": [1, 2]}).query("strategy == 'old'")
    assert table.cost.values == pytest.approx(YEARS[0] * np.array([3, 1, 2]), rel=1e-4)
    assert "failed" not in set(described.check().query("check == 'strategies'").status)


@pytest.mark.parametrize(
    ("line", "given", "message"),
    [
        (1, {"dose_per_kg": 5}, "needs the patients' `weight`"),
        (1, {"dose": 1, "dose_per_m2": 5}, "Give one of"),
        (1, {"packs": {"100 mg": 4}}, "plain number"),
        (1, {"rebate": 25}, "0.25 for 25%"),
        (1, {"every": "1 week", "on_days": [8]}, "past the end of a cycle"),
        (1, {"after": 2, "for": 1}, "must exceed `after`"),
        (1, {"on_days": [1, 1]}, "each day once"),
        (1, {"on_days": "8-3"}, "from day 1"),
        (1, {"every": "12 hours"}, "0.5 days"),
        (1, {"until": 2}, "limit is `for`"),
        (1, {"every": 1e-4, "costing": "doses"}, "300,000 doses"),
        (2, {"on_treatment": "p1"}, "given on line 2"),
    ],
)
def test_mistakes(line, given, message):
    with pytest.raises(InputError, match=message):
        model(**on_line(line, **given)).run(0)


def test_a_loading_dose_a_range_of_days_and_a_dose_intensity():
    usual = {"drug": "x", "after": 0.5, "on_days": ["1-3", 9], "dose_intensity": 0.9}
    regimens = {"both": [{"drug": "x", "dose": 8, "every": "once"}, usual], "nothing": []}
    for line in (1, 2):
        strategies = {"S": ["nothing", "both"][2 - line :]}
        described = model(strategies=strategies, drugs={"x": drug()}, regimens=regimens)
        later = 0.9 * 4 * YEARS[line - 1] * np.exp(-0.5 * (LEAVING[line - 1] + DISCOUNT))
        assert cost(described) == pytest.approx(8 * ENTERING[line - 1] + later, rel=1e-4)
        assert_engines_agree(described)
    assert described.run(0).dosing.doses_a_year.isna().tolist() == [True, False]


def test_times_may_go_by_body_size():
    weight = {"covariates": {"weight": {"categorical": {60: 0.5, 90: 0.5}}}}
    given = on_line(1, dose_per_kg=1, every="where(weight > 80, 0.5, 1)")
    described = model(**given, population=weight)
    assert cost(described) == pytest.approx(YEARS[0] * (30 + 90), rel=1e-4)
    assert_engines_agree(described)


@pytest.mark.parametrize(
    ("given", "doubt"),
    [
        ({"dose": 80, "packs": {2400: 9}}, "wastes the rest"),
        ({"every": "3 weeks", "for": "1 day"}, "costs 5% of one"),
        ({"every": 21}, "so is 21 years"),
    ],
)
def test_likely_slips_are_doubted(given, doubt):
    assert doubt in notes(model(**on_line(1, **given)).run(0))
    assert not any(note.warning for note in model(**on_line(1, every="day")).run(0).notes)


def test_a_value_for_a_drug_inside_a_combination_is_doubted():
    shared = {"strategies": {"S": ["all"]}, "drugs": {"x": drug(), "y": drug()}}
    shared["regimens"] = {"all": ["some", "y"], "some": ["x"]}
    values = {"x": 0.5, "default": 0.1}
    for more in (
        {"adverse_events": {"rash": {"probability": values}}},
        {"attributes": {"oral": {"values": values}}},
        {"curves": {"p1": exponential({"line": 1, **values})}},
    ):
        assert "given for 'x', but the regimen is 'all'" in notes(model(**shared, **more).run(0))


def test_a_first_line_of_several_states_cannot_be_begun_late():
    with pytest.raises(InputError, match="begin it later"):
        model(**on_line(1, for_=1), lines=[["second", "later"]]).run(0)
