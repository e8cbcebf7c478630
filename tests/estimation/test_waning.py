import numpy as np
import pytest

import sojourn
from models import (
    FLAT,
    MORTAL,
    alive_or_dead,
    assert_engines_agree,
    exponential,
    fault,
    fitted,
    keys,
    life_years,
    two_states,
    warned,
)

AT_24 = {"start": 24, "end": 24}


def switched(before, after, month=24):
    """The life-years of one monthly rate and then another."""
    left = np.exp(-before * month)
    return ((1 - left) / before + left / after) / 12


def test_an_arms_own_curve_wanes_to_the_comparators():
    results = fault("waning-ignored").run(0)
    assert (life_years(results)[1], warned(results)) == (pytest.approx(3.618, abs=1e-3), [])
    table = fault("waning-ignored", "as_scenario.yaml").run(0).scenario_summary()
    assert table.life_years[[1, 3]].tolist() == pytest.approx([5.555, 3.618], abs=1e-3)


@pytest.mark.parametrize(
    "curves",
    [
        # The comparator is worked out from the curve that wanes.
        {"a": {"based_on": "b", "hazard_ratio": 2}, "b": exponential(0.02, waning=AT_24)},
        {"a": exponential(0.04), "b": {"based_on": "c"}, "c": exponential(0.02, waning=AT_24)},
        {"a": exponential(0.04), "b": {"based_on": "a", "hazard_ratio": 0.5, "waning": AT_24}},
        {
            "a": {"implied": "pfs", "progression": "p", "pre_progression_death": "d"},
            "b": {"implied": "pfs", "progression": "q", "pre_progression_death": "d"},
            "p": exponential(0.03),
            "q": exponential(0.01, waning=AT_24),
            "d": exponential(0.01),
        },
    ],
)
def test_the_comparators_curve_is_found_through_any_chain(curves):
    results = alive_or_dead(curves=curves | {"os": {"based_on": {"old": "a", "new": "b"}}})
    assert life_years(results) == pytest.approx([1 / 0.48, switched(0.02, 0.04)], rel=1e-4)
    assert not warned(results)


def test_a_shared_base_wanes_to_the_comparators_version_of_itself():
    curves = {
        "shared": exponential({"old": 0.04, "new": 0.02}, waning=AT_24),
        "a": {"based_on": "shared", "hazard_ratio": 2},
        "b": {"based_on": "shared", "hazard_ratio": 1.5},
        "os": {"based_on": {"old": "a", "new": "b"}},
    }
    assert life_years(alive_or_dead(curves=curves))[1] == pytest.approx(
        switched(0.03, 0.06), rel=1e-4
    )


def test_waning_to_another_curve_counts_the_life_table_once():
    curves = {
        "a": exponential(0.04, background="additive"),
        "b": exponential(0.02, background="additive", waning=AT_24),
        "os": {"based_on": {"old": "a", "new": "b"}},
    }
    curve = exponential({"old": 0.04, "new": 0.02}, background="additive", waning=AT_24)
    expected = life_years(alive_or_dead(curve, **MORTAL))
    assert life_years(alive_or_dead(curves=curves, **MORTAL)) == pytest.approx(expected, rel=1e-6)


def test_the_engines_agree_on_an_arms_own_waning():
    curves = {
        "slow": exponential(0.1, waning={"start": 1, "end": 3}),
        "fast": exponential(0.5),
        "late": {"based_on": {"A": "fast", "B": "slow"}},
    }
    structures = {"reset": keys()["structures"]["reset"]}
    model = sojourn.Model(**keys(curves, strategies=["A", "B"], structures=structures))
    assert_engines_agree(model, patients=20_000)


def test_waning_that_improves_a_strategy_is_warned_of_and_can_be_confined():
    model = fault("waning-of-others")
    (text,) = warned(results := model.run(0))
    assert text.startswith("Waning improves 'bsc'")
    confined = model.with_changes({"curves.os.waning.strategies": ["new"]}).run(0)
    assert life_years(confined) == pytest.approx([2.778, 1.736, life_years(results)[2]], abs=1e-3)
    assert not warned(confined)


def test_waning_to_a_named_strategy():
    rates = {"old": 0.03, "care": 0.05, "new": 0.02}
    curve = exponential(rates, waning=AT_24 | {"to": "care"})
    results = alive_or_dead(curve, strategies=list(rates))
    expected = [switched(0.03, 0.05), 1 / 0.6, switched(0.02, 0.05)]
    assert (life_years(results), warned(results)) == (pytest.approx(expected, rel=1e-4), [])


def test_a_curve_that_lengthens_in_a_strategy_that_loses_is_not_warned_of():
    waning = {"start": 1, "end": 2}
    curves = {
        "onset": exponential({"A": 0.6, "B": 0.2}, waning=waning),
        "late": exponential({"A": 1.0, "B": 1.1}, waning=waning),
    }
    structures = {"reset": keys()["structures"]["reset"]}
    results = sojourn.Model(**keys(curves, strategies=["A", "B"], structures=structures)).run(0)
    assert not [text for text in warned(results) if "aning" in text]


@pytest.mark.parametrize(
    "curves",
    [
        {"os": exponential(0.03, waning=AT_24)},
        {"os": exponential({"old": 0.03, "new": 0.02}, waning={"start": 1300, "end": 1400})},
        {
            "os": {"based_on": "base", "hazard_ratio": {"old": 1, "new": 0.5}},
            "base": exponential(0.03, waning=AT_24),
        },
    ],
)
def test_a_curve_that_wanes_to_itself_is_warned_of(curves):
    (text,) = warned(alive_or_dead(curves=curves))
    assert f"The `waning` of '{list(curves)[-1]}' changes nothing" in text


@pytest.mark.parametrize(("arms", "is_idle"), [("pooled", True), ("joint", False)])
def test_lis_waning_is_judged_as_one(arms, is_idle):
    li = {"Li": {"type": "li", "arms": arms, "waning": {"start": 2, "end": 3}}}
    texts = warned(fitted({}, li).run(0))
    assert any("`waning` of Li's curves changes nothing" in text for text in texts) == is_idle


@pytest.mark.parametrize(
    ("waning", "message"),
    [
        ({"to": "olf"}, "Did you mean 'old'"),
        ({"strategies": ["nwe"]}, "not a strategy"),
        ({"strategies": ["old"]}, "The others wane to 'old'"),
    ],
)
def test_waning_names_the_models_strategies(waning, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.Model(**two_states(exponential(0.03, waning=AT_24 | waning)))


def test_strategies_cannot_wane_to_each_other():
    curves = {
        "a": exponential(0.04, waning=AT_24 | {"to": "new"}),
        "b": exponential(0.02, waning=AT_24),
        "os": {"based_on": {"old": "a", "new": "b"}},
    }
    with pytest.raises(sojourn.InputError, match="wane to each other"):
        alive_or_dead(curves=curves)


@pytest.mark.parametrize("background", ["floor", None])
def test_an_excess_hazard_wanes_to_all_of_the_comparators(background):
    curves = {
        "a": exponential(0.04, background=background),
        "b": exponential(0.001, background="additive", waning={"start": 0, "end": 0}),
        "os": {"based_on": {"old": "a", "new": "b"}},
    }
    assert life_years(alive_or_dead(curves=curves, **FLAT)) == pytest.approx(
        [1 / 0.48] * 2, rel=1e-4
    )


def test_waning_that_acts_only_on_late_entrants_is_not_called_idle():
    rates = {"A": [2, 1], "B": [0.5, 1]}
    late = {"family": "piecewise", "cuts": [0.5], "rates": rates, "waning": {"start": 1, "end": 2}}
    structures = {"reset": keys()["structures"]["reset"]}
    results = sojourn.Model(
        **keys({"late": late}, strategies=["A", "B"], structures=structures)
    ).run(0)
    assert not [text for text in warned(results) if "aning" in text]
