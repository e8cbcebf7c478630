import numpy as np
import pytest
from scipy.linalg import expm

from models import exponential, notes, weibull
from sequences import SEQUENCE, STATES, YEARS, drug, model
from sojourn import InputError

GROUPS = {"subgroups": {"mutated": 0.25, "wild": 0.75}}
TWO = {"A": ["a", {"mutated": "b", "default": "c"}], "B": ["b", "c"]}


def test_a_sequence_is_the_msm_that_restarts_at_each_line():
    shapes = {name: weibull(0.8 + i / 4, 1 + i / 2) for i, name in enumerate(("p1", "p2", "d3"))}
    moves = {"first -> second": "p1", "first -> dead": "d1", "second -> later": "p2"}
    moves |= {"second -> dead": "d2", "later -> dead": "d3"}
    by_hand = {"type": "msm", "clock": {"reset_at": "second"}, "transitions": moves}
    results = model(shapes, structures={"M": SEQUENCE, "by hand": by_hand}).run(0)
    assert results["M"].equals(results["by hand"])
    assert model().run(0)["M"].discounted_life_years[0, 0, :3].values == pytest.approx(YEARS)


def test_values_follow_the_regimen_on_a_line():
    rates = {"line": 2, "b": 0.4, "default": {"A": 2.0, "B": 3.0}}
    results = model({"p2": exponential(rates)}, strategies=TWO, population=GROUPS).run(0)
    years = results["M"].life_years.sel(state="second")[:, 0].values
    assert years == pytest.approx([0.9 * (0.25 / 0.7 + 0.75 / 2.3), 0.9 / 3.3], rel=1e-4)


def test_a_line_alone_gives_its_regimens_name():
    curves = {"a": exponential(0.4), "b": exponential(1.9), "p1": {"based_on": {"line": 1}}}
    results = model(curves, strategies=TWO, population=GROUPS).run(0)
    assert results["M"].life_years[:, 0, 0].values == pytest.approx([2, 0.5], rel=1e-4)


def test_strategies_with_one_regimen_share_its_draws():
    rates = {"line": 1} | {name: {"uniform": {"min": 0.5, "max": 1}} for name in "ab"}
    strategies = {"A": ["a", "b"], "B": ["a", "a"], "C": ["b", "b"]}
    described = model(
        {"p1": exponential("rate")}, parameters={"rate": rates}, strategies=strategies
    )
    first, second, third = described.run(5)["M"].life_years[..., 0].values
    assert np.array_equal(first, second)
    assert not np.allclose(first, third)


@pytest.mark.parametrize("engine", ["cohort", "microsim", "markov"])
def test_another_strategy_changes_no_result(engine):
    drugs = {name: drug("price", every=0.1, for_=0.5 + i) for i, name in enumerate("abc")}
    few = model(
        strategies=TWO,
        population=GROUPS,
        drugs=drugs,
        parameters={"price": {"gamma": {"mean": 5, "se": 1}}},
        value_of_hope={"exponent": 1.4},
    )
    more = few.with_changes({"strategies.C": ["c", "a", "b"]})
    first, second = (variant.run(4, engine=engine)["M"] for variant in (few, more))
    assert first.equals(second.sel(strategy=["A", "B"]))
    assert more.with_changes({"strategies": ["C", "A"]}).strategies == ["C", "A"]


def test_the_checks_pass_and_lines_are_reported():
    described = model(
        {"p1": exponential({"line": 1, "a": 0.9, "b": 0.5})},
        strategies=TWO | {"C": ["a", "b", "c"]},
        population=GROUPS,
        drugs={name: drug(i + 1) for i, name in enumerate("abc")},
        adverse_events={"rash": {"probability": {"a": 0.1, "default": 0.3}, "cost": 9}},
    )
    assert set(described.check().status) == {"passed", "skipped"}
    assert "line 2 in 'second'" in notes(described.run(0))


def test_implied_curves_give_the_forward_process():
    line = {"progression": "p1", "pre_progression_death": "d1"}
    curves = {"pfs": {"implied": "pfs", **line}}
    curves["os"] = {"implied": "os", **line, "post_progression_death": "d3"}
    psm = {"type": "psm", "curves": ["pfs", "os"], "states": [*STATES[:2], "dead"]}
    trace = model(curves, structures={"M": psm}).run(0)["M"].trace.sel(time=2)[0, 0]
    rates = np.array([[-1, 0.9, 0.1], [0, -0.8, 0.8], [0, 0, 0]])
    assert trace.values == pytest.approx(expm(2 * rates)[0], abs=1e-5)
    with pytest.raises(InputError, match="'d3' is on a reset clock"):
        model(curves | {"d3": exponential(1, clock="reset")}, structures={"M": psm})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"strategies": {"S": []}}, "List a regimen for each line"),
        ({"strategies": {"S": [["a", "b"]]}}, "A line has one regimen"),
        ({"strategies": {"S": [{"mutant": "a"}]}, "population": GROUPS}, "Did you mean 'mutated'"),
        ({"strategies": {"S": [{"wild": "a"}]}, "population": GROUPS}, "no regimen for 'mutated'"),
        ({"drugs": {"a": drug(), "b": drug()}}, "'c' is not among the `drugs`"),
        ({"strategies": {"S": ["a"] * 4}, "drugs": {"a": drug()}}, "states for 3"),
        ({"states": [*STATES[:2], "dead"], "utilities": None}, "2 lines has 4 states"),
        ({"parameters": {"x": {"line": 4, "a": 1}}}, "from 1 to 3"),
        ({"parameters": {"x": {"line": 2, "a": 1}}}, "no value for 'b', which is line 2"),
        ({"parameters": {"x": {"line": 1, "z": 1}}}, "'z' is not a drug or regimen"),
        ({"parameters": {"x": {"line": 1, "S": 1}}, "strategies": ["S"]}, "give `strategies` as"),
        ({"regimens": {"a": ["b"], "b": ["a"], "c": []}}, "contains itself"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(InputError, match=message):
        model(**keys)
