import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sojourn import ModelWarning
from sojourn.decision import Comparison, evpi, evppi

pytestmark = pytest.mark.filterwarnings("error::sojourn.ModelWarning")

DRAWS = 400
GAIN = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(DRAWS) + 0.5) / DRAWS))
SHUFFLE = np.random.default_rng(1).permutation(DRAWS)
#: The mean of the positive part of a standard normal gain, at 1,000 a QALY.
VALUE = pytest.approx(1000 * stats.norm.pdf(0), rel=0.005)
LABELS = {
    "numbers": np.arange(1, DRAWS + 1),
    "numbered": np.array([f"sim{i + 1}" for i in range(DRAWS)]),
    "padded": np.array([f"{i:04}" for i in range(DRAWS)]),
    "arbitrary": np.array([f"{i:x}z" for i in SHUFFLE * 7919]),
}
PARAMETERS = pd.DataFrame({"gain": GAIN})


def outcomes(labels, order=slice(None), column="draw"):
    new = pd.DataFrame({column: labels, "strategy": "new", "cost": 0.0, "qalys": 5 + GAIN}).iloc[
        order
    ]
    return pd.concat([new.assign(strategy="old", qalys=5.0), new], ignore_index=True)


def value(table, parameters):
    return evppi(table, parameters, 1000).evppi.item()


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_draws_are_paired_by_label_or_else_by_order(labels):
    table, labelled = outcomes(labels), PARAMETERS.assign(draw=labels)
    assert value(table, PARAMETERS) == VALUE
    assert value(outcomes(labels, SHUFFLE), PARAMETERS.iloc[SHUFFLE]) == VALUE
    assert value(table, labelled.iloc[SHUFFLE]) == VALUE
    assert value(table, labelled.iloc[SHUFFLE].set_index("draw")) == VALUE
    assert value(table.drop(columns="draw"), labelled) == VALUE
    comparison = Comparison(table.assign(structure="s"), 1000, parameters=PARAMETERS)
    assert comparison.evppi().evppi.item() == VALUE


@pytest.mark.parametrize("kind", ["numbers", "numbered", "padded"])
def test_shuffled_draws_meet_parameters_that_are_in_the_order_of_their_numbers(kind):
    table = outcomes(LABELS[kind], SHUFFLE)
    assert value(table, PARAMETERS) == VALUE
    assert value(table, PARAMETERS.assign(sim=np.arange(DRAWS)).iloc[::-1]) == VALUE


def test_a_pairing_that_nothing_confirms_gets_a_warning():
    noise = pd.DataFrame({"noise": np.random.default_rng(2).random(DRAWS)})
    with pytest.warns(ModelWarning, match="Give both a `draw` column"):
        value(outcomes(LABELS["numbered"], SHUFFLE), noise)


def test_strategies_are_paired_by_labels_in_an_index_or_in_capitals():
    table = outcomes(LABELS["numbered"], column="Sim")
    table["qalys"] += np.tile(np.arange(DRAWS), 2)
    table = table.sample(frac=1, random_state=0)
    assert evpi(table, 1000).evpi.item() == VALUE
    assert evpi(table.rename(columns={"Sim": "draw"}).set_index("draw"), 1000).evpi.item() == VALUE


@pytest.mark.parametrize("column", [".draw", None])
def test_parameters_sorted_by_value_are_paired_by_what_still_labels_them(column):
    gains = np.random.default_rng(3).normal(size=400)
    labels = [f"sim{i}" for i in range(400)] if column else np.arange(400)
    table = pd.DataFrame(
        {
            "strategy": np.repeat(["a", "b"], 400),
            column or "draw": np.tile(labels, 2),
            "cost": 0.0,
            "qalys": np.r_[0 * gains, gains],
        }
    )
    parameters = pd.DataFrame({"x": gains} | ({column: labels} if column else {}))
    expected = np.maximum(gains, 0).mean() - max(gains.mean(), 0)
    assert evppi(table, parameters.sort_values("x"), 1).evppi[0] == pytest.approx(
        expected, rel=0.01
    )
