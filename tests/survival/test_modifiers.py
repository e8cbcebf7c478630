import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import sojourn
from models import LIFE_TABLE
from sojourn.survival import (
    life_table_curve,
    with_acceleration,
    with_background,
    with_hazard_ratio,
    with_tail,
    with_waning,
)

BASE = sojourn.curve("weibull", shape=0.7, scale=30)
TIMES = np.array([0.5, 3, 7.3, 24.5])


def base_hazard(t):
    return 0.7 / 30 * (t / 30) ** -0.3


def by_quadrature(hazard):
    corners = np.arange(1, 25)
    return [integrate.quad(hazard, 0, t, points=corners[corners < t], limit=200)[0] for t in TIMES]


@pytest.fixture(scope="module")
def table():
    return sojourn.read_life_table(LIFE_TABLE, "probabilities")


def men(t):
    return -np.log1p(-MEN[65 + int(t)])


MEN = pd.read_csv(LIFE_TABLE).male


def test_ratios_and_factors():
    assert with_hazard_ratio(BASE, 0.6).survival(TIMES) == pytest.approx(
        BASE.survival(TIMES) ** 0.6
    )
    assert with_acceleration(BASE, 2).survival(TIMES) == pytest.approx(
        np.exp(-((TIMES / 60) ** 0.7))
    )
    assert with_acceleration(BASE, [2, 3]).mean() == pytest.approx(BASE.mean() * np.array([2, 3]))


def test_a_life_table_gives_back_its_probabilities(table):
    rows = pd.read_csv(LIFE_TABLE).iloc[65:75]
    curve = life_table_curve(table, 65, female=0.25, unit="months")
    truth = 0.75 * (1 - rows.male).prod() + 0.25 * (1 - rows.female).prod()
    assert curve.survival(120) == pytest.approx(truth)
    assert integrate.quad(curve.hazard, 0, 120, points=np.arange(12, 120, 12))[0] == pytest.approx(
        -np.log(truth)
    )


def test_the_last_rate_of_a_life_table_holds_for_ever(table):
    assert life_table_curve(table, 109, 0).mean() == pytest.approx(-1 / np.log1p(-MEN[109]))


@pytest.mark.parametrize(("how", "combine"), [("floor", max), ("additive", np.add)])
def test_modifiers_compose(table, how, combine):
    treated = with_waning(with_hazard_ratio(with_acceleration(BASE, 1.5), 0.6), BASE, 2, 5)
    curve = with_background(treated, life_table_curve(table, 65, 0), how)

    def hazard(t):
        waned = np.clip((t - 2) / 3, 0, 1)
        return combine(
            (1 - waned) * 0.6 * base_hazard(t / 1.5) / 1.5 + waned * base_hazard(t), men(t)
        )

    assert curve.hazard(TIMES) == pytest.approx([hazard(t) for t in TIMES])
    assert curve.cumulative_hazard(TIMES) == pytest.approx(by_quadrature(hazard), rel=1e-6)
    assert curve.survival(curve.quantile(0.4)) == pytest.approx(0.6)


def test_kaplan_meier_then_a_tail(table):
    estimate = sojourn.kaplan_meier([1, 2, 3, 4, 5], [1, 0, 1, 0, 0])
    curve = with_tail(estimate, sojourn.curve("exponential", rate=0.5), cut=4)
    level = 0.8 * 2 / 3
    assert curve.survival([0.99, 1, 2.9, 4, 6]) == pytest.approx([1, 0.8, 0.8, level, level / np.e])
    assert curve.mean() == pytest.approx(1 + 2 * 0.8 + level + 2 * level)
    mortal = with_background(curve, life_table_curve(table, 65, 0), "additive")
    assert mortal.survival([4, 5]) == pytest.approx([level, level * np.exp(-0.5 - men(4))])
    with pytest.raises(sojourn.InputError, match="runs from 0 to 5"):
        with_tail(estimate, BASE, cut=6)


def test_the_wrong_kind_of_thing_is_an_input_error(table, colon):
    fit = sojourn.fit(colon.os_time, colon.os_event, covariates=colon[["age"]])
    assert fit.survival(500, colon[["age"]].head(1)) == fit.survival(500, {"age": 43})
    for mistake in (
        lambda: with_hazard_ratio(fit, 0.7),
        lambda: with_background(BASE, table),
        lambda: sojourn.aalen_johansen(colon),
        lambda: BASE.survival("2 years"),
        lambda: sojourn.curve("weibull", shape=[1, 2], scale=[1, 2, 3]),
        lambda: sojourn.fit(pd.to_timedelta(colon.os_time, "D"), colon.os_event),
        lambda: sojourn.fit(colon.os_time, colon.os_event, "spline", knots=[30, 300, 3000]),
    ):
        with pytest.raises(sojourn.InputError):
            mistake()
