"""No comparison of times turns on the rounding of a change of unit, or of a subtraction."""

import numpy as np
import pandas as pd
import pytest

import sojourn
from models import FAULTS, keys
from sojourn._utils.units import length

UNITS = ["days", "weeks", "months", "years"]


def life_years(model):
    return model.run(0)["PSM"].life_years.sum().item()


def in_days(time, event, unit, **curve):
    return sojourn.Model(
        **keys(
            time={"unit": unit, "horizon": "20 years"},
            states=["well", "dead"],
            utilities={"well": 1},
            structures={"PSM": {"type": "psm", "curves": ["os"]}},
            trial={"data": pd.DataFrame({"os_time": time, "os_event": event}), "unit": "days"},
        )
        | {"curves": {"os": {"fit": "os", **curve}}}
    )


@pytest.mark.parametrize("name", ["model.yaml", "right.yaml"])
def test_a_kaplan_meier_part_keeps_the_events_on_the_day_of_its_cut(name):
    assert life_years(sojourn.load(FAULTS / "km-cut" / name)) == pytest.approx(0.726, abs=5e-4)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("weeks", [3, 11, 28, 37])
def test_a_kaplan_meier_part_may_end_on_the_last_day_of_follow_up(unit, weeks):
    day = 7 * weeks
    model = in_days(
        [day] * 4, [1, 1, 0, 0], unit, family="exponential", kaplan_meier_until=f"{weeks} weeks"
    )
    # Half are left at the cut, and the tail's mean is twice the time to it.
    assert life_years(model) == pytest.approx(2 * day / 365.25, rel=1e-4)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("weeks", [3, 11, 28, 37])
def test_events_on_a_piecewise_cut_belong_to_the_interval_that_it_ends(unit, weeks):
    day = 7 * weeks
    model = in_days([day] * 3 + [2 * day], 1, unit, family="piecewise", cuts=[f"{weeks} weeks"])
    rates = model.run(0).estimates.estimate.to_numpy() * length("days", unit)
    assert rates == pytest.approx([3 / (4 * day), 1 / day])


def test_kaplan_meier_ties_times_that_differ_by_rounding():
    # The censored patient is still at risk at the death.
    estimate = sojourn.kaplan_meier([0.1 + 0.2, 0.3, 1], [1, 0, 1])
    assert estimate.survival([0.3, np.nextafter(0.3, 0), 0.29]) == pytest.approx([2 / 3, 2 / 3, 1])
