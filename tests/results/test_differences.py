import numpy as np
import pytest

import sojourn
from models import STRUCTURES, exponential, keys, notes, weibull

COSTS = {
    "care": {"state": "ill", "amount": 10, "per": "year"},
    "end": {"on_entry": "dead", "amount": 7},
    "scans": [{"at": 1, "amount": 3}, {"at": 6, "amount": "3 + time"}],
    "late": {"state": "well", "amount": 1, "per": 1, "from": 5},
}


@pytest.mark.parametrize(
    ("engine", "tolerance"), [("cohort", 1e-4), ("markov", 1e-9), ("microsim", 1e-9)]
)
def test_the_part_within_follow_up_is_the_model_cut_off_there(engine, tolerance):
    curves = {"late": weibull(1.4, 3), "onset": weibull(0.8, 4)}
    definition = keys(curves, costs=COSTS, discount=0.05)
    cut, whole = (
        sojourn.Model(**definition | {"time": {"unit": "years", "step": 0.25, **time}}).run(
            0, structures="reset", engine=engine
        )["reset"]
        for time in ({"horizon": 2.75}, {"horizon": 10, "follow_up": 2.75})
    )
    for name in ("life_years", "qalys", "costs"):
        assert whole[f"{name}_in_trial"].values == pytest.approx(cut[name].values, rel=tolerance)
    assert "costs_in_trial" not in cut


def compared(**changes):
    """The structures differ only in the death rate, which is 0.1 in the PSM and r in the other."""
    structures = {
        "PSM": STRUCTURES["PSM"],
        "other": {"type": "psm", "curves": ["other"], "states": ["well", "dead"]},
    }
    defaults = {
        "strategies": ["A", "B"],
        "structures": structures,
        "parameters": {"r": {"uniform": {"min": 0.1, "max": 0.3}}},
        "time": {"unit": "years", "horizon": 10, "follow_up": 4},
        "costs": {"care": COSTS["care"]},
    }
    return sojourn.Model(
        **keys({"other": exponential({"A": "r", "B": 0.05})}, **defaults | changes)
    ).run(200)


def area(rate, start, end):
    return (np.exp(-rate * start) - np.exp(-rate * end)) / rate


def test_differences_by_state_and_period_against_closed_forms():
    results = compared()
    rate, differences = (
        results.parameters.r.to_numpy(),
        results.differences().sel(structure="other", strategy="A"),
    )
    for period, ends in (("trial", (0, 4)), ("extrapolated", (4, 10))):
        in_period, ill = differences.sel(period=period), area(0.1, *ends) - area(0.4, *ends)
        assert in_period.life_years.sel(state="well").values == pytest.approx(
            area(rate, *ends) - area(0.4, *ends), abs=1e-4
        )
        assert in_period.qalys.sel(state="ill").values == pytest.approx(-0.5 * ill, abs=1e-4)
        assert in_period.costs.values == pytest.approx(-10 * ill, abs=1e-3)
    table = results.difference_summary("other", incremental=True).set_index(
        ["outcome", "period", "part"]
    )
    gaps, row = area(rate, 0, 10) - area(0.05, 0, 10), table.loc["life_years", "total", "total"]
    assert (row.structure, row.strategy) == ("PSM", "B")
    assert [row["mean"], row.lower, row.upper] == pytest.approx(
        [gaps.mean(), *np.quantile(gaps, [0.025, 0.975])], abs=1e-4
    )


def test_a_structure_that_misses_a_cost_says_so():
    assert "other: it has none of the states that 'care' is paid in" in notes(compared())


def test_without_a_follow_up_there_is_one_period():
    results = compared(time={"unit": "years", "horizon": 10}, comparison={"reference": "other"})
    assert results.differences().reference == "other"
    assert set(results.difference_summary().period) == {"total"}
    with pytest.raises(sojourn.InputError, match="Did you mean 'PSM'"):
        results.differences("psm")
