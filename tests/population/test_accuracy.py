"""A mix of cohorts is within 1e-4 of the integral over its patients, or says that it is not."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import sojourn
from models import LIFE_TABLE, MORTAL, exponential, keys, notes
from populations import normal

TABLE = sojourn.read_life_table(LIFE_TABLE, "probabilities")
TIMES = np.linspace(0, 12, 241)


def model(population, curve, step=0.05, **more):
    return sojourn.Model(
        **keys(
            {"os": curve},
            time={"unit": "years", "horizon": 12, "step": step},
            states=["well", "dead"],
            structures={"M": {"type": "psm", "curves": ["os"]}},
            utilities={"well": 1},
            population=population,
            **more,
        )
    )


def men(population, rate=0.02, **more):
    curve = exponential(rate, background="additive")
    return model(population | {"female": 0}, curve, life_table=MORTAL["life_table"], **more)


def cells(distribution, low, high, count=1200):
    edges = np.linspace(low, high, count + 1)
    shares = np.diff(distribution.cdf(edges))
    return (edges[1:] + edges[:-1]) / 2, shares / shares.sum()


def general(ages, shares):
    ages = ages[:, None]
    return shares @ np.exp(TABLE.cumulative(ages, 0) - TABLE.cumulative(ages + TIMES, 0))


def assert_accurate(results, alive, draw=0):
    data = results["M"].isel(draw=draw)
    assert data.trace.values[0, :, 0] == pytest.approx(alive, abs=1e-4)
    assert data.life_years.sum() == pytest.approx(np.trapezoid(alive, TIMES), rel=1e-4)
    assert data.error < 1e-4
    assert "against the usual" not in notes(results)


def test_a_spread_of_old_ages_is_accurate_in_every_draw():
    parameters = {"rate": {"uniform": {"min": 0, "max": 0.1}}}
    results = men({"age": normal(82, 3)}, "rate", parameters=parameters).run(3)
    alive = general(*cells(stats.norm(82, 3), 64, 100))
    for draw, rate in enumerate(results.parameters.rate):
        assert_accurate(results, alive * np.exp(-rate * TIMES), draw)


def test_a_table_of_whole_ages_keeps_its_birthdays():
    ages = np.repeat(np.arange(70.0, 96), 2)
    results = men({"data": pd.DataFrame({"age": ages})}).run(0)
    assert_accurate(results, general(ages, np.full(52, 1 / 52)) * np.exp(-0.02 * TIMES))


def test_fixed_points_are_kept_and_their_error_is_given():
    results = men({"age": normal(82, 3), "points": 6}).run(0)
    alive = general(*cells(stats.norm(82, 3), 64, 100)) * np.exp(-0.02 * TIMES)
    missed = np.abs(results["M"].trace.values[0, 0, :, 0] - alive).max()
    assert 1e-4 < missed < 1.5 * results["M"].error.item() < 4 * missed
    assert "mix of 6 cohorts" in notes(results)
    assert "with the patients' age" in notes(results)
    assert "If the population gives `points`, raise that or leave it out" in notes(results)


def test_a_steep_effect_is_followed_whatever_the_step():
    population, curve = {"covariates": {"x": normal(0, 1)}}, exponential("0.4 * expit(8 * x)")
    results, (x, shares) = model(population, curve).run(0), cells(stats.norm(), -6, 6)
    assert_accurate(results, shares @ np.exp(-np.outer(0.4 * special.expit(8 * x), TIMES)))
    assert model(population, curve, step=1).run(0)["M"].qalys.equals(results["M"].qalys)


def test_only_the_characteristic_that_needs_them_gets_more_points():
    population = {"covariates": {"x": {"uniform": {"min": 0, "max": 1}}, "y": normal(0, 1)}}
    results = model(population, exponential("0.1 * x + 0.2 * expit(2 * y)")).run(0)
    (x, first), (y, second) = cells(stats.uniform(), 0, 1), cells(stats.norm(), -6, 6)
    alive = first @ np.exp(-np.outer(0.1 * x, TIMES))
    assert_accurate(
        results, alive * (second @ np.exp(-np.outer(0.2 * special.expit(2 * y), TIMES)))
    )
    assert "with the patients' y." in notes(results)


def test_a_threshold_between_two_of_the_distributions_values_splits_it_exactly():
    results = model({"covariates": {"x": normal(0, 1)}}, exponential("where(x < 0, 0, 1)")).run(0)
    assert results["M"].trace.values[0, 0, :, 0] == pytest.approx(
        0.5 + np.exp(-TIMES) / 2, abs=1e-5
    )


@pytest.mark.parametrize(
    ("formula", "ratio"),
    [
        ("exp(0.3 * max(0, x - 37))", lambda x: np.exp(0.3 * np.maximum(0, x - 37))),
        ("1 - 0.3 * min(0, x - knot)", lambda x: 1 + 0.3 * np.maximum(0, 12 - x)),
        ("1 + x - 38 + abs(x - 38)", lambda x: 1 + 2 * np.maximum(0, x - 38)),
    ],
)
def test_a_hinge_in_the_tail_is_followed(formula, ratio):
    results = model(
        {"covariates": {"x": normal(25, 5)}},
        exponential(0.3, hazard_ratio=formula),
        parameters={"knot": {"normal": {"mean": 12, "se": 0.1}}},
    ).run(0)
    x, shares = cells(stats.norm(25, 5), -5, 55, 6000)
    rates = 0.3 * ratio(x)
    expected = shares @ (-np.expm1(-12 * rates) / rates)
    assert results["M"].life_years.sum() == pytest.approx(expected, rel=1e-5)
    assert "may be well out" not in notes(results)


def test_ages_keep_finer_meshes_in_the_draws_that_need_them():
    """The second mesh is enough for the gentler of these shapes alone."""
    described = model(
        {"age": {"uniform": {"min": 60, "max": 70}}},
        {"family": "weibull", "shape": "shape", "scale": "6 + 0.5 * sqrt(start_age - 60)"},
        parameters={"shape": {"lognormal": {"meanlog": 1.3, "sdlog": 1}}},
    )
    results, (ages, shares) = described.run(4), cells(stats.uniform(60, 10), 60, 70, 4000)
    scales = 6 + 0.5 * np.sqrt(ages[:, None] - 60)
    for draw, shape in enumerate(results.parameters["shape"]):
        assert_accurate(results, shares @ np.exp(-((TIMES / scales) ** shape)), draw)
    assert described.run(2)["M"].qalys.equals(results["M"].qalys[:, :2])


def test_a_spread_of_ages_reaches_the_maximum_gradually():
    results = model({"age": normal(92, 2), "max_age": 100}, exponential(0)).run(0)
    alive = stats.norm.cdf(100 - TIMES, 92, 2) / stats.norm.cdf(100, 92, 2)
    assert results["M"].trace.values[0, 0, :, 0] == pytest.approx(alive, abs=1e-5)
