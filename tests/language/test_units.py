import numpy as np
import pytest

import sojourn
from models import alive_or_dead, exponential, fault, life_years, notes, two_states, warned, weibull

WEEK = 7 / (365.25 / 12)


def paid_until(until, **parameters):
    """The months for which a cost is paid to people who never die, and the run."""
    costs = {"c": [{"state": "alive", "amount": 1, "per": "month", "until": until}]}
    results = alive_or_dead(exponential(0), costs=costs, parameters=parameters)
    return (
        results.summary().cost[0],
        [text for text in warned(results) if "PSM" not in text],
        notes(results),
    )


@pytest.mark.parametrize(
    ("file", "outcome", "value"),
    [
        ("waning", "life_years", 4.042),
        ("until", "cost", 20_415),
        ("rate", "life_years", 2.885),
        ("price", "cost", 52_919),
    ],
)
def test_a_unit_binds_to_the_term_beside_it(file, outcome, value):
    results = fault("units", f"{file}.yaml").run(0)
    assert results.summary()[outcome][1] == pytest.approx(value, rel=2e-4)
    assert not warned(results)


@pytest.mark.parametrize(
    ("until", "parameters", "months"),
    [
        ("n * 3 weeks", {"n": 6}, 18 * WEEK),
        ("(a + b) years", {"a": 1, "b": 2}, 36),
        ("2^n weeks", {"n": 3}, 8 * WEEK),
        ("a / b * 3 weeks", {"a": 8, "b": 2}, 12 * WEEK),
        ("stop - 6 weeks", {"stop": "1 year"}, 12 - 6 * WEEK),
        ("end", {"end": "stop + 1 year", "stop": "half", "half": "26 weeks"}, 12 + 26 * WEEK),
        ("stop + 1 year", {"stop": {"normal": {"mean": "m", "se": 1}}, "m": "2 years"}, 36),
        ("1 year + 6 months", {}, 18),
        ("min(stop, 2 years)", {"stop": "3 years"}, 24),
        ("2 years - stop", {"stop": 6}, 18),
        ("stop months", {"stop": "2 years"}, 24),
        ("1 / rate", {"rate": "0.5 / 1 year"}, 24),
    ],
)
def test_plain_readings_of_a_duration(until, parameters, months):
    paid, warnings, told = paid_until(until, **parameters)
    assert (paid, warnings) == (pytest.approx(months), [])
    assert "is read as" not in told


@pytest.mark.parametrize(
    ("until", "parameters", "months"),
    [
        ("18 / 12 years", {}, 18),
        ("a + b years", {"a": 1, "b": 2}, 36),
        ("stop", {"stop": "18 / 12 years"}, 18),
        ("2 * stop + 1 month", {"stop": "first", "first": "18 / 12 years"}, 37),
        ("stop", {"stop": {"gamma": {"mean": "m", "se": 1}}, "m": "18 / 12 years"}, 18),
    ],
)
def test_plain_numbers_take_the_unit_together_where_a_time_is_wanted(until, parameters, months):
    paid, warnings, told = paid_until(until, **parameters)
    assert (paid, warnings) == (pytest.approx(months), [])
    assert ") years`, as " in told


@pytest.mark.parametrize(
    ("curve", "text", "years"),
    [
        (weibull(1, "x"), "2 / log(2) years", 2 / np.log(2)),
        (exponential("x"), "log(2) / 2 years", 2 / np.log(2)),
        (exponential("1 / x"), "2 / log(2) years", 2 / np.log(2)),
        (exponential("0.5 * x"), "1 / 2 years", 4),
        (weibull(1, "1 / x"), "1 / 2 years", 2),
        ({"family": "weibull_ph", "shape": 1, "scale": "x"}, "1 / 4 years", 4),
        ({"family": "piecewise", "rates": ["x", "x"], "cuts": [6]}, "1 / 4 years", 4),
        (
            {"family": "lognormal", "meanlog": "log(x)", "sdlog": 0.5},
            "30 / 12 years",
            2.5 * np.exp(0.125),
        ),
        (exponential("exp(-log(x))"), "30 / 12 years", 2.5),
    ],
)
def test_the_use_of_a_parameter_decides_its_reading(curve, text, years):
    results = alive_or_dead(curve, parameters={"x": text})
    assert (life_years(results)[0], warned(results)) == (pytest.approx(years, rel=1e-4), [])


def test_a_price_over_a_time_stays_a_rate_beside_other_factors():
    costs = {"drug": [{"state": "alive", "amount": "price * (1 - 0.25)", "per": "month"}]}
    results = alive_or_dead(costs=costs, parameters={"price": "1200 / 3 weeks"})
    assert results.summary().cost[0] == pytest.approx(900 / (3 * WEEK) / 0.03, rel=1e-4)
    assert not warned(results)


def test_a_cut_in_a_condition_is_a_time():
    curve = exponential(0.1, hazard_ratio="where(time < cut, 0, 1)")
    assert life_years(alive_or_dead(curve, parameters={"cut": "18 / 12 years"}))[
        0
    ] == pytest.approx(28 / 12, rel=1e-4)
    early = {"early": "time < 1.5 years"}
    curve = exponential(0.1, hazard_ratio="1 - early")
    assert life_years(alive_or_dead(curve, parameters=early))[0] == pytest.approx(28 / 12, rel=1e-4)


@pytest.mark.parametrize(
    ("until", "parameters", "months", "warning"),
    [
        ("stop years", {"stop": "2 years"}, 288, "its units do not make one"),
        ("min(18 / 12 years, 60)", {}, 0.125, "its units do not make one"),
        ("stop / 12 years", {"stop": "2 years"}, 24, "its units do not make one"),
    ],
)
def test_a_duration_whose_units_make_no_time_is_warned_of(until, parameters, months, warning):
    paid, (text,), _ = paid_until(until, **parameters)
    assert paid == pytest.approx(months)
    assert warning in text


def test_a_term_that_is_elsewhere_a_time_in_the_models_unit_is_warned_of():
    waning = {"start": "stop", "end": "stop + 3 years"}
    curve = exponential(0.03, hazard_ratio={"old": 1, "new": 0.5}, waning=waning)
    (text,) = warned(alive_or_dead(curve, parameters={"stop": 24}))
    assert "read as `(stop + 3) years`" in text


def test_a_use_that_does_not_decide_keeps_the_whole_and_warns():
    costs = {"course": [{"at": "start", "amount": "100 * length"}]}
    results = alive_or_dead(costs=costs, parameters={"length": "18 / 12 years"})
    assert results.summary().cost[0] == pytest.approx(1800)
    assert "whether it is a time or a rate" in warned(results)[0]


def test_a_rate_with_units_and_another_period_is_warned_of():
    costs = {"drug": [{"state": "alive", "amount": "price", "per": "year"}]}
    (text,) = warned(alive_or_dead(costs=costs, parameters={"price": "1200 / 3 weeks"}))
    assert "Write `per: month`" in text
    assert "should be a rate" in warned(alive_or_dead(exponential("0.2 years")))[0]


def test_a_key_that_takes_no_time_takes_no_unit():
    with pytest.raises(sojourn.InputError, match="no units"):
        alive_or_dead(utilities={"alive": "1 / 2 years"})


@pytest.mark.parametrize(
    ("curve", "warning"),
    [
        ({"family": "lognormal", "meanlog": "log(18 / 12 years)", "sdlog": 1}, "should be a time"),
        ({"family": "lognormal", "meanlog": "log(1.5) years", "sdlog": 1}, "should be a plain"),
        (exponential("log(2) / median years"), "should be a rate"),
    ],
)
def test_a_curves_parameter_with_the_wrong_units_is_warned_of(curve, warning):
    assert warning in warned(alive_or_dead(curve, parameters={"median": "2 years"}))[0]


@pytest.mark.parametrize(
    ("given", "changes", "key"),
    [
        ("5 years", {"population": {"age": "x"}}, "`population.age`"),
        ("0.035 / 1 year", {"discount": "x"}, "`discount`"),
        ("2 weeks", {"disutilities": {"d": [{"at": 0, "amount": "0.1 * x"}]}}, "a one-off"),
        (
            "65 years",
            {"population": {"age": 60}, "utilities": {"alive": "where(age < x, 1, 0.5)"}},
            "a comparison with age",
        ),
        ("2 weeks", {"disutilities": {"d": [{"at": 0, "amount": "0.1 * x / 12"}]}}, None),
    ],
)
def test_a_parameter_with_a_unit_in_a_key_that_counts_in_years(given, changes, key):
    texts = [t for t in warned(alive_or_dead(parameters={"x": given}, **changes)) if "unit" in t]
    assert [f"months, but {key}" in text for text in texts] == [True] * bool(key)


def test_a_rate_with_a_unit_is_not_one_for_a_longer_step():
    structures = {"M": {"type": "markov", "transitions": {"alive -> dead": "1 - exp(-r)"}}}
    time = {"unit": "months", "horizon": "100 years", "step": 3}
    results = alive_or_dead(
        structures=structures, curves={}, time=time, parameters={"r": "1 / 2 years"}
    )
    assert "takes a rate for each month as one for a whole step" in warned(results)[0]


def test_a_time_that_a_variant_sets_to_a_number_is_still_a_time():
    costs = {"c": [{"state": "alive", "amount": 1, "per": "month", "until": "stop + 1 year"}]}
    model = sojourn.Model(
        **two_states(exponential(0), costs=costs, parameters={"stop": "24 months"})
    )
    assert model.with_changes({"stop": 6}).run(0).summary().cost[0] == pytest.approx(18)
    assert model.one_way({"stop": [6, 36]}).cost[::2].tolist() == pytest.approx([36, 18, 48])
