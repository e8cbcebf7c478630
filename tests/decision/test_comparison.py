import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sojourn import InputError
from sojourn.decision import Comparison, evpi


def table(gains, factors=("structure",)):
    """`gains` maps each model to B's net benefit over A in each draw, at a price of 1."""
    rows = [
        (*np.atleast_1d(model), strategy, draw, 5.0, 1 + gain * (strategy == "B"))
        for model, model_gains in gains.items()
        for draw, gain in enumerate(model_gains)
        for strategy in "AB"
    ]
    return pd.DataFrame(rows, columns=[*factors, "strategy", "draw", "cost", "qalys"])


def by_source(frame, column):
    return dict(zip(frame.source, frame[column], strict=True))


TWO = table({"PSM": [8, 2], "STM": [0, -6]})


def test_two_structures_by_hand():
    # The means are 5 and -3, so 16 lies between the structures. Within each there is 9.
    comparison = Comparison(TWO, 1)
    assert by_source(comparison.variance_shares(), "share") == pytest.approx(
        {"structure": 16 / 25, "parameters": 9 / 25}
    )
    # B gains 1 on average. Knowing the structure gives (5 + 0) / 2, the draw (4 + 0) / 2, and both
    # (8 + 2 + 0 + 0) / 4.
    assert by_source(comparison.value_of_information(), "value") == pytest.approx(
        {"structure": 1.5, "parameters": 1.0, "everything": 1.5}
    )
    decisions = comparison.decisions()
    assert decisions.best.tolist() == ["B", "A"]
    assert decisions.loss.tolist() == pytest.approx([0, 3])
    average = comparison.average().set_index("strategy").loc["B"]
    assert average.incremental_net_benefit == pytest.approx(1)
    assert average.probability_best == pytest.approx(2.5 / 4)
    assert (average.qalys_lower, average.qalys_upper) == (-5, 9)


def test_the_users_weights_by_hand():
    comparison = Comparison(TWO, 1, weights={"PSM": 1, "default": 3})
    assert comparison.weights.weight.tolist() == [0.25, 0.75]
    assert by_source(comparison.variance_shares(), "variance")["structure"] == pytest.approx(12)
    # A is now best on average, and is wrong by 5 a quarter of the time.
    assert by_source(comparison.value_of_information(), "value")["structure"] == pytest.approx(1.25)
    again = Comparison(TWO, 1, weights=comparison.weights[::-1])
    assert again.average().equals(comparison.average())


def test_identical_structures_leave_nothing_to_structure():
    gains = np.random.default_rng(0).normal(0.1, 1, 50)
    comparison = Comparison(table(dict.fromkeys("XYZ", gains)), 1, weights={"X": 0.7, "default": 1})
    assert by_source(comparison.variance_shares(), "share") == {"structure": 0, "parameters": 1}
    values = by_source(comparison.value_of_information(), "value")
    assert values["structure"] == 0
    alone = evpi(table({"X": gains}), 1).evpi.item()
    assert [values["parameters"], values["everything"]] == pytest.approx([alone, alone])
    assert comparison.regions().unanimous.all()


def test_three_factors_and_their_interaction_by_hand():
    factors, signs = ("structure", "family", "effect"), itertools.product([-1, 1], repeat=3)
    gains = {(a, b, c): 3 * a + 2 * b + c + 2 * a * b + np.array([-4, 4]) for a, b, c in signs}
    comparison = Comparison(table(gains, factors), 1, factors=factors)
    shares = comparison.variance_shares()
    assert shares.variance.tolist() == pytest.approx([9 + 2, 4 + 2, 1, 16])
    assert shares.share_alone.tolist() == pytest.approx(np.array([9, 4, 1, 16]) / 34)
    values = comparison.value_of_information().value
    assert values.tolist()[:4] == pytest.approx([1.5, 1, 0.5, (8 + 6) / 8])
    merged = Comparison(table(gains, factors), 1, factors={"both": factors[:2], "c": "effect"})
    assert merged.variance_shares().variance.tolist() == pytest.approx([17, 1, 16])


def test_where_the_decision_changes():
    rows = [(n, s, c * (s == "B"), 1 + (s == "B")) for n, c in (("X", 10), ("Y", 30)) for s in "AB"]
    regions = Comparison(
        pd.DataFrame(rows, columns=["structure", "strategy", "cost", "qalys"])
    ).regions()
    assert regions.to_numpy().tolist() == [
        [0, 10, "A", 1, True],
        [10, 30, "A", 0.5, False],
        [10, 30, "B", 0.5, False],
        [30, np.inf, "B", 1, True],
    ]


@given(st.integers(0, 10_000))
def test_shares_add_up_and_more_knowledge_is_worth_more(seed):
    random, factors = np.random.default_rng(seed), ("structure", "family")
    cells = [
        cell
        for cell in itertools.product("XYZ", "ab")
        if cell == ("X", "a") or random.random() < 0.8
    ]
    gains = {cell: random.normal(random.normal(), 1, 6) for cell in cells}
    weights = {"structure": {"X": random.random() + 0.1, "default": 1}}
    shuffled = table(gains, factors).sample(frac=1, random_state=seed)
    comparison = Comparison(shuffled, 1, factors=factors, weights=weights, comparator="A")
    draw_weights = np.repeat([weights["structure"].get(cell[0], 1) for cell in cells], 6)
    total = np.cov(np.concatenate(list(gains.values())), aweights=draw_weights, ddof=0)
    assert comparison.variance_shares().variance.sum() == pytest.approx(total)
    values = by_source(comparison.value_of_information(), "value")
    assert 0 <= max(values["structure"], values["family"]) <= values["all choices"] + 1e-12
    assert max(values["all choices"], values["parameters"]) <= values["everything"] + 1e-12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": {"PSM": 1}}, "no weight for 'STM'"),
        ({"weights": {"PMS": 1, "default": 1}}, "Did you mean 'PSM'"),
        ({"weights": {"PSM": -1, "STM": 2}}, "0 or more"),
        ({"weights": {"default": 0}}, "all 0"),
        ({"weights": "aic"}, "Give a weight for each structure"),
        ({"factors": ["model"]}, "no column 'model'"),
        ({"table": TWO[(TWO.structure == "PSM") | (TWO.draw == 0)]}, "the same draws"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(InputError, match=message):
        Comparison(**{"table": TWO, **arguments})
