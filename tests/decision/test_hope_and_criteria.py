import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import sojourn
from models import exponential
from sequences import SEQUENCE, drug, model
from sojourn import InputError
from sojourn.decision import mcda, value_of_hope


def by_root_finding(new, old, exponent):
    def gap(given_up):
        return np.mean(np.maximum(new - given_up, 0) ** exponent) - np.mean(
            np.maximum(old, 0) ** exponent
        )

    return brentq(gap, -100, new.max(), xtol=1e-12) - (new.mean() - old.mean())


def patients(old, new):
    return pd.DataFrame(
        {"strategy": np.repeat(["old", "new"], [len(old), len(new)]), "qalys": [*old, *new]}
    )


def test_hope_by_hand():
    # A sure 2 against 0 or 4: (4 - a)^2 / 2 = 4.
    table = value_of_hope(patients([2.0], [0.0, 4.0]), 2)
    assert table.value_of_hope.tolist() == pytest.approx([0, 4 - 8**0.5])
    assert value_of_hope(patients([1.0, 3.0], [2.5, 4.5]), 1.39).pooled[1] == pytest.approx(
        0, abs=1e-9
    )


@pytest.mark.parametrize("exponent", [0.2, 0.7, 1, 1.39, 4])
@pytest.mark.parametrize("scale", [0.1, 1.3, 20])
def test_hope_against_root_finding(exponent, scale):
    generator = np.random.default_rng(1)
    old, new = generator.gamma(3, 0.5, 200) - 0.2, generator.exponential(scale, 300)
    hope = value_of_hope(patients(old, new), exponent).value_of_hope[1]
    assert hope == pytest.approx(by_root_finding(new, old, exponent), abs=1e-6)


@pytest.fixture(scope="module")
def described():
    return model(
        {"p1": exponential({"line": 1, "a": 0.9, "b": "slower"})},
        strategies={"A": ["a"], "B": ["b"]},
        parameters={"slower": {"uniform": {"min": 0.1, "max": 0.9}}},
        drugs={"a": drug(1), "b": drug(9)},
        structures={"cohort": SEQUENCE, "simulated": SEQUENCE | {"engine": "microsim"}},
        value_of_hope={"exponent": 1.39},
        attributes={"oral": {"values": {"a": 0, "b": 1}}},
        mcda={"qalys": {"worst": 0, "best": 10, "weight": 3}, "oral": {"better": "higher"}},
    )


def test_a_models_hope_is_that_of_its_patients(described, tmp_path):
    results = described.run(6, patients=500, per_patient=True)
    table = results.patients("simulated")
    ours = results.value_of_hope.set_index("structure")
    baseline = value_of_hope(table, 1.39)
    for name in results:
        assert ours.loc[name].iloc[:, 1:].values == pytest.approx(
            baseline.iloc[:, 1:].values, abs=1e-5
        )
    old, new = (
        rows.qalys.values for _, rows in table.query("draw == 4").groupby("strategy", observed=True)
    )
    assert results["cohort"].value_of_hope[1, 4] == pytest.approx(by_root_finding(new, old, 1.39))
    results.save(tmp_path / "results.nc")
    stored = sojourn.open_results(tmp_path / "results.nc")
    for name in ("value_of_hope", "attributes", "dosing"):
        pd.testing.assert_frame_equal(
            getattr(stored, name), getattr(results, name), check_dtype=False
        )
    assert stored.mcda().scores.equals(results.mcda().scores)


def test_hope_with_more_patients_than_a_block_holds(described):
    results = described.run(0, structures=["simulated"], patients=140_000, per_patient=True)
    expected = value_of_hope(results.patients("simulated"), 1.39).value_of_hope
    assert results.value_of_hope.value_of_hope.tolist() == pytest.approx(expected.tolist())


def test_a_models_mcda(described):
    results = described.run(3, structures=["cohort"])
    expected = 7.5 * results.summary().qalys + [0, 25]
    assert results.mcda().scores.score.tolist() == pytest.approx(expected.tolist())
    cheapest = results.mcda({"drugs": {"outcome": "cost:drug_acquisition", "better": "lower"}})
    assert cheapest.ranks.probability.tolist() == [1, 0, 0, 1]
    with pytest.raises(InputError, match="Did you mean 'life_years:second'"):
        described.with_changes({"mcda.qalys.outcome": "life_years:secnd"})


TABLE = pd.DataFrame(
    {
        "strategy": list("AABBCC"),
        "draw": [0, 1] * 3,
        "qalys": [1, 2, 3, 9, 1, 0.0],
        "cost": [10, 10, 30, -5, 10, 50],
    }
)
CRITERIA = {"qalys": {"worst": 0, "best": 4, "weight": 3}, "cost": {"worst": 40, "best": 0}}


def test_mcda_by_hand_with_clipping_and_a_tie():
    analysis = mcda(TABLE, CRITERIA)
    # Totals are 37.5 and 56.25 for A, 62.5 and 100 for B, and 37.5 and 0 for C.
    assert analysis.scores.score.tolist() == [46.875, 81.25, 18.75]
    assert analysis.ranks.probability.tolist() == [0, 0.75, 0.25, 1, 0, 0, 0, 0.25, 0.75]
    assert analysis.criteria.query("criterion == 'cost'").score.tolist() == [75, 62.5, 37.5]


def test_anchors_default_to_the_extremes_over_all_structures():
    both = pd.concat([TABLE.assign(structure="x"), TABLE.assign(structure="y", cost=0)])
    criteria = mcda(both, {"cost": {"better": "lower"}}).criteria
    assert set(zip(criteria.worst, criteria.best, strict=True)) == {(50, -5)}
    assert mcda(TABLE.assign(cost=1), {"cost": {"better": "lower"}}).scores.score.eq(50).all()


@pytest.mark.parametrize(
    "criteria",
    [
        {},
        {"qalys": {}},
        {"qalys": {"worst": 0}},
        {"qalys": {"worst": 0, "best": 1, "better": "lower"}},
        {"qalys": {"better": "higher", "weight": 0}},
        {"qalys": {"better": "higher", "wieght": 1}},
        {"qaly": {"better": "higher"}},
    ],
)
def test_bad_criteria(criteria):
    with pytest.raises(InputError):
        mcda(TABLE, criteria)


def test_rounding_error_is_no_scale():
    table = pd.DataFrame({"strategy": ["A", "B"], "draw": 0, "oral": [0.7, 0.7 - 2e-16]})
    analysis = mcda(table, {"oral": {"better": "higher"}})
    assert analysis.scores.score.tolist() == [50, 50]
