import pytest

from models import FLAT, MORTAL, alive_or_dead, exponential, fault, fitted, life_years, run, warned


def test_a_life_table_that_is_added_twice_counts_once():
    results = fault("background-twice").run(0)
    assert (life_years(results), warned(results)) == (pytest.approx([10], rel=1e-4), [])


@pytest.mark.parametrize("first", ["additive", "floor"])
def test_modifiers_between_two_backgrounds_act_on_the_excess(first):
    curves = {
        "base": exponential(0.004, background=first),
        "middle": {"based_on": "base", "acceleration_factor": 0.5},
        "os": {
            "based_on": "middle",
            "hazard_ratio": {"old": 5, "new": 2.5},
            "background": "additive",
        },
    }
    results = alive_or_dead(curves=curves, **FLAT)
    assert life_years(results) == pytest.approx([1 / 0.6, 1 / 0.36], rel=1e-4)


def test_an_implied_curve_adds_the_life_table_once():
    curves = {
        "never": exponential(0),
        "death": exponential(0.02, background="additive"),
        "os": {
            "implied": "pfs",
            "progression": "never",
            "pre_progression_death": "death",
            "background": "additive",
        },
    }
    assert life_years(alive_or_dead(curves=curves, **FLAT))[0] == pytest.approx(1 / 0.36, rel=1e-4)


def test_a_life_table_that_cannot_be_taken_out_is_warned_of():
    (text,) = warned(alive_or_dead({"family": "life_table", "background": "additive"}, **FLAT))
    assert "counts twice" in text
    curves = {
        "raw": {"fit": "os", "family": "weibull"},
        "os": {"based_on": "raw", "background": "additive"},
    }
    assert any(
        "'raw', which is fitted to deaths" in t for t in warned(fitted(curves, **MORTAL).run(0))
    )


def test_a_ratio_on_a_floored_curve_is_warned_of_and_the_remedy_works():
    model = fault("ratio-under-floor")
    results, mended = model.run(0), model.with_changes({"curves.os.background": "floor"}).run(0)
    assert [life_years(run)[1] for run in (results, mended)] == pytest.approx(
        [17.48, 15.96], abs=0.005
    )
    assert "falls below the general population's for 'new'" in warned(results)[0]
    assert "Give `background` on 'os'" in warned(results)[0]
    assert not any("general population" in text for text in warned(mended))


@pytest.mark.parametrize(
    ("base", "modifier", "is_below"),
    [
        (exponential(0.002, background="additive"), {"hazard_ratio": 0.7}, True),
        (exponential(0.002, background="floor"), {"acceleration_factor": 1.4}, True),
        (exponential(0.002, background="floor"), {"hazard_ratio": 1.5}, False),
        (exponential(0.05, background="floor"), {"hazard_ratio": 0.7}, False),
        ({"family": "life_table"}, {"hazard_ratio": 0.8}, False),
    ],
)
def test_only_a_hazard_that_falls_below_its_life_table_is_warned_of(base, modifier, is_below):
    results = alive_or_dead(curves={"base": base, "os": {"based_on": "base", **modifier}}, **FLAT)
    assert any("falls below" in text for text in warned(results)) == is_below


def test_a_life_table_in_the_hazard_of_progression_is_warned_of():
    curves = {name: exponential(0.3, background="additive") for name in ("onset", "early", "pfs")}
    texts = [text for text in warned(run(curves, **FLAT)) if "not death" in text]
    assert [text.partition(":")[0] for text in texts] == ["forward", "reset"]


@pytest.mark.parametrize(
    ("death", "modifier", "warning"),
    [
        ({"family": "life_table"}, {"background": "additive"}, "counts twice"),
        (exponential(0.001, background="floor"), {"hazard_ratio": 0.5}, "falls below"),
    ],
)
def test_the_life_table_is_followed_into_an_implied_curve(death, modifier, warning):
    parts = {"progression": "never", "pre_progression_death": "death"}
    curves = {
        "never": exponential(0),
        "death": death,
        "os": {"implied": "pfs", **parts, **modifier},
    }
    assert warning in warned(alive_or_dead(curves=curves, **FLAT))[0]
