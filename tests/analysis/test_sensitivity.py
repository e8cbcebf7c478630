import numpy as np
import pytest
from scipy import optimize, stats

import sojourn
from models import exponential, keys, markov

RATE, PRICE = 0.5, 1000


def model(**changes):
    """Lifetimes are exponential, so on B the QALYs are u / (0.5 ratio), and on A u / 0.5."""
    defaults = {
        "time": {"unit": "years", "horizon": 200, "step": 50},
        "strategies": ["A", "B"],
        "states": ["alive", "dead"],
        "willingness_to_pay": PRICE,
        "parameters": {
            "u": {"beta": {"alpha": 8, "beta": 2}},
            "ratio": {"lognormal": {"meanlog": "log(0.5)", "sdlog": 0.2}},
            "price": 300,
        },
        "structures": {"PSM": {"type": "psm", "curves": ["os"]}},
        "utilities": {"alive": "u"},
        "costs": {"drug": [{"state": "alive", "amount": {"A": 0, "B": "price"}, "per": "year"}]},
    }
    curves = {"os": exponential(RATE, hazard_ratio={"A": 1, "B": "ratio"})}
    return sojourn.Model(**keys(curves, **defaults | changes))


def gain(u=0.8, ratio=0.5, price=300, discount=0.0, wtp=PRICE):
    old, new = (1 / (RATE * hazard_ratio + np.log1p(discount)) for hazard_ratio in (1, ratio))
    return wtp * u * (new - old) - price * new


def gains(table):
    return table[table.strategy == "B"].incremental_net_benefit.tolist()


def test_each_distribution_goes_to_its_95_percent_limits():
    table = model().one_way()
    u, ratio = stats.beta(8, 2).interval(0.95), stats.lognorm(0.2, scale=0.5).interval(0.95)
    assert table.value[2::2].tolist() == pytest.approx([*u, *ratio])
    expected = [
        gain(),
        *(gain(u=utility) for utility in u),
        *(gain(ratio=hazard_ratio) for hazard_ratio in ratio),
    ]
    assert gains(table) == pytest.approx(expected, rel=1e-4)


def test_any_input_by_name_or_by_path():
    inputs = {
        "price": [0, 500],
        "discount": [0.1],
        "curves.os.hazard_ratio.B": [0.9],
        "willingness_to_pay": [10],
        "ratio[B]": [0.25],
        "time.horizon": ["150 years"],
    }
    expected = [gain(price=0), gain(price=500), gain(discount=0.1), gain(ratio=0.9), gain(wtp=10)]
    benefits = gains(model().one_way(inputs))
    assert benefits == pytest.approx([gain(), *expected, gain(ratio=0.25), gain()], rel=1e-4)


def test_a_parameter_that_cannot_be_sampled_still_varies():
    parameters = {"u": 0.8, "ratio": 0.5, "price": 0, "years": 200}
    varied = model(parameters=parameters, time={"unit": "years", "horizon": "years", "step": 50})
    table = varied.one_way({"years": [1, 2]})
    assert table.life_years[2::2].tolist() == pytest.approx(
        -np.expm1(-RATE * np.array([1, 2])) / RATE
    )


def test_the_parts_of_a_dirichlet_keep_their_sum():
    moves = {f"well -> {state}": f"p.{state}" for state in ("well", "ill", "dead")} | {
        "ill -> dead": 1
    }
    parameters = {"p": {"dirichlet": {"well": 60, "ill": 30, "dead": 10}}}
    varied = sojourn.Model(
        **markov(moves, "start", parameters=parameters, time={"unit": "years", "horizon": 2})
    )
    assert varied.one_way({"p.dead": [0.55]}).life_years.tolist() == pytest.approx([1.9, 1.45])
    with pytest.raises(sojourn.InputError, match="moves the other"):
        varied.two_way({"p.ill": [0.1], "p.dead": [0.2]})
    table = varied.one_way().query("input == 'p.dead'")
    assert table.value.tolist() == pytest.approx(stats.beta(10, 90).interval(0.95), abs=2e-3)


def test_a_microsimulation_meets_the_same_patients_at_every_value():
    structure = {"type": "msm", "clock": "forward", "transitions": {"alive -> dead": "os"}}
    varied = model(structures={"M": {**structure, "engine": "microsim", "patients": 500}})
    table = varied.one_way({"price": [0, 500]}).query("strategy == 'B'")
    assert table.life_years.nunique() == 1


def test_two_way():
    table = model().two_way({"price": [100, 900], "ratio": np.array([0.4, 0.6, 0.8])})
    rows = table[table.strategy == "B"]
    expected = gain(price=rows.value_1, ratio=rows.value_2)
    assert gains(table) == pytest.approx(expected.tolist(), rel=1e-4)
    assert rows.best.tolist() == (expected > 0).tolist()


def test_the_value_at_which_the_decision_flips():
    thresholds = model().threshold(
        {"price": [0, 5000], "ratio": [0.1, 2], "discount": [0, 0.5], "u": [0.7, 1]}
    )
    discount = optimize.brentq(lambda rate: gain(discount=rate), 0, 0.5)
    assert thresholds.value.tolist() == pytest.approx(
        [400, 0.625, discount, np.nan], rel=1e-4, nan_ok=True
    )
    assert thresholds.best_below.tolist() == ["B"] * 4
    assert thresholds.best_above.tolist() == ["A", "A", "A", "B"]


def test_a_threshold_on_the_means_of_the_draws():
    value = model().threshold({"price": [0, 5000]}, draws=200, seed=3).value.item()
    summary = model().with_changes({"parameters.price": value}).run(200, 3).summary()
    assert summary.icer[1] == pytest.approx(PRICE)
    assert abs(value - 400) > 1


def test_a_decision_may_flip_twice():
    curves = {"os": exponential({"A": 1, "B": 0.5, "C": 0.25})}
    costs = {"drug": {"at": "start", "amount": {"A": 0, "B": 10, "C": 50}}}
    varied = model().with_changes(
        {
            "strategies": ["A", "B", "C"],
            "curves.os": curves["os"] | {"hazard_ratio": None},
            "costs.drug": [costs["drug"]],
        }
    )
    thresholds = varied.threshold({"willingness_to_pay": [0, 100]})
    assert thresholds.value.tolist() == pytest.approx([12.5, 25], rel=1e-4)
    assert thresholds.best_above.tolist() == ["B", "C"]


def test_the_model_file_asks_for_the_same(tmp_path):
    inputs = {"one_way": {"u": [0.1, 0.2]}, "threshold": {"price": [0, 900]}}
    inputs["two_way"] = {"u": [0.5], "time.horizon": ["1 year", 2]}
    varied = model(sensitivity=inputs)
    varied.run(3).save(tmp_path / "r.nc")
    results = sojourn.open_results(tmp_path / "r.nc")
    assert results.one_way.input.unique().tolist() == ["base case", "ratio", "u"]
    assert results.thresholds.value.tolist() == varied.threshold(inputs["threshold"]).value.tolist()
    assert results.two_way.value_2.tolist() == ["1 year", "1 year", "2", "2"]


@pytest.mark.parametrize(
    ("method", "inputs", "message"),
    [
        ("one_way", {"prise": [1]}, "Did you mean 'price'"),
        ("one_way", {"price": 3}, "a list of values"),
        ("one_way", {"ratio": [1, -1]}, "with ratio at -1.*0 or more"),
        ("one_way", {"costs.drug.amont": [1]}, "Did you mean 'amount'"),
        ("two_way", {"price": [1]}, "Give two inputs"),
        ("two_way", {"price.B": [1], "price": [2]}, "moves the other"),
        ("threshold", {"price": [5, 1]}, "the lower first"),
    ],
)
def test_mistakes(method, inputs, message):
    with pytest.raises(sojourn.InputError, match=message):
        getattr(model(), method)(inputs)


def test_an_input_that_differs_by_strategy_must_say_whose():
    varied = model().with_changes({"parameters.price.A": 0})
    for name in ("price", "costs.drug.amount"):
        with pytest.raises(sojourn.InputError, match="Say whose"):
            varied.one_way({name: [1]})
