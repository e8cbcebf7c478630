import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import sojourn
from models import fitted
from sojourn import InputError
from sojourn.data.matching import standardised_difference

COVARIATES = ["age", "stage"]


def confounded(size=400, seed=1):
    """Treatment goes to the young, and does nothing."""
    generator = np.random.default_rng(seed)
    age, stage = generator.normal(60, 10, size), generator.choice(["I", "II", "III"], size)
    treated = generator.random(size) < special.expit(-1 - 0.07 * (age - 60) + 0.5 * (stage == "I"))
    time = np.ceil(generator.exponential(900 * np.exp(-0.06 * (age - 60))))
    columns = {"arm": np.where(treated, "new", "old"), "age": age, "stage": stage}
    return pd.DataFrame(columns | {"os_time": time, "os_event": 1})


def test_against_a_plain_greedy_search():
    table = confounded()
    treated = (table.arm == "new").to_numpy()
    design = np.c_[
        np.ones(len(table)), (table.age - 60) / 10, table.stage == "I", table.stage == "II"
    ]
    beta = optimize.root(lambda b: design.T @ (treated - special.expit(design @ b)), np.zeros(4)).x
    scores, free, pairs = design @ beta, set(np.flatnonzero(~treated)), []
    width = 0.2 * np.sqrt((scores[treated].var(ddof=1) + scores[~treated].var(ddof=1)) / 2)
    for patient in sorted(np.flatnonzero(treated), key=lambda i: -scores[i]):
        gap, nearest = min((abs(scores[patient] - scores[other]), other) for other in free)
        if gap <= width:
            pairs.append([patient, nearest])
            free.remove(nearest)
    matching = sojourn.match(table, COVARIATES)
    assert 0.7 * treated.sum() < len(pairs) < treated.sum()
    assert matching.pairs[["treated", "control"]].values.tolist() == pairs
    assert matching.pairs.treated_score.values == pytest.approx(
        special.expit(scores[matching.pairs.treated])
    )
    shuffled = table.sample(frac=1, random_state=1)
    assert (
        sorted(shuffled.index[sojourn.match(shuffled, COVARIATES).rows]) == matching.rows.tolist()
    )
    age, kept = matching.balance.iloc[0], table.iloc[matching.rows].groupby("arm").age
    assert age.smd_after == pytest.approx(kept.mean().diff(-1).iloc[0] / np.sqrt(kept.var().mean()))


@pytest.mark.parametrize(
    ("treated", "control", "printed"),
    [
        ([357, 354, 291, 122], [787, 686, 693, 201], 0.113),
        ([248, 227, 190, 70], [238, 219, 208, 70], 0.056),
        ([101, 224, 90, 709], [131, 438, 203, 1595], 0.144),
        ([570, 346, 208], [1508, 479, 380], 0.279),
    ],
)
def test_the_korean_supplements_table_s4(treated, control, printed):
    levels = (np.eye(len(counts)).repeat(counts, axis=0) for counts in (treated, control))
    assert standardised_difference(*levels) == pytest.approx(printed, abs=6e-4)


def test_matching_removes_the_confounding_from_a_model():
    table = confounded(6000)
    curves = {"os": {"fit": "os", "family": "exponential"}, "pfs": {"based_on": "os"}}
    plain = fitted(curves, data=table, strategies=["old", "new"])
    results = plain.with_changes({"trial.match": {"covariates": COVARIATES}}).run(0)
    before, after = (run.summary().life_years for run in (plain.run(0), results))
    assert before[1] / before[0] > 1.3
    assert after[1] / after[0] == pytest.approx(1, abs=0.08)
    assert results.balance.smd_after.abs().max() < 0.1 < results.balance.smd_before.abs().max()


def test_a_kind_of_patient_that_one_arm_lacks_has_no_match():
    table = confounded()
    table.loc[table.index[table.arm == "new"][:20], "stage"] = "IV"
    matching = sojourn.match(table, COVARIATES)
    assert "IV" not in set(table.stage[matching.rows])
    assert not any(note.warning for note in matching.notes)


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({"stage": lambda t: t.arm}, {}, "tell the arms apart"),
        ({"arm": lambda t: t.stage}, {}, "needs two arms"),
        ({"age": lambda t: t.age.mask(t.index == 3)}, {}, "row 4.*missing"),
        ({}, {"treated": "nwe"}, "no arm 'nwe'"),
        ({}, {"caliper": 0}, "caliper"),
        ({}, {"arm": "drug"}, "no column 'drug'"),
    ],
)
def test_mistakes(changes, keys, message):
    with pytest.raises(InputError, match=message):
        sojourn.match(confounded().assign(**changes), COVARIATES, **keys)


def test_ties_take_the_earliest_row_from_either_side():
    for nearby in (4.9, 5.1):
        table = pd.DataFrame({"arm": [*"cccccttc"], "x": [5, 5, 5, 9, 1, nearby, 8, 2]})
        pairs = sojourn.match(table, ["x"], treated="t", caliper=np.inf).pairs
        assert pairs.set_index("treated").control[5] == 0


def test_codes_sexes_and_outcomes():
    table = pd.DataFrame({"arm": [*"ctt"] * 20, "sex": ["M", "Male", "f", "Female"] * 15})
    table = table.assign(ecog=["Unknown", *np.arange(59) % 5], os_time=np.arange(60))
    with pytest.raises(sojourn.InputError, match=r"categorical: \[ecog\]"):
        sojourn.match(table, ["ecog"])
    with pytest.raises(sojourn.InputError, match="is an outcome"):
        sojourn.match(table, ["os_time"])
    levels = sojourn.match(table, ["sex", "ecog"], categorical=["ecog"]).balance.level
    assert set(levels) == {"", "female", "male", "0", "1", "2", "3", "4", "Unknown"}
