import numpy as np
import pandas as pd
import pytest

import sojourn

AGES = {"Age": [98, 99, "100+"]}
RATES = np.array([[0.3, 0.4, 0.5], [0.2, 0.3, 0.45]])
CHANCES = -np.expm1(-RATES)


@pytest.mark.parametrize(
    ("columns", "holds"),
    [
        ({**AGES, "Female": RATES[1], "Male": RATES[0], "Total": RATES[0]}, "rates"),
        ({**AGES, "men": CHANCES[0], "women": CHANCES[1]}, "probabilities"),
        ({**AGES, "qx male": CHANCES[0], "qx female": CHANCES[1]}, None),
        ({"sex": list("MMMFFF"), "age": [98, 99, 100] * 2, "mx": RATES.ravel()}, None),
        ({"sex": list("MMMFFF"), "x": [98, 99, 100] * 2, "mx": 9, "qx": CHANCES.ravel()}, None),
    ],
)
def test_layouts(columns, holds):
    table = sojourn.read_life_table(pd.DataFrame(columns), holds)
    assert table.ages.tolist() == [98, 99, 100]
    assert table.rates == pytest.approx(RATES)


def test_a_last_probability_of_1_closes_the_table():
    table = sojourn.read_life_table(pd.DataFrame({"age": [99, 100], "qx": [0.5, 1]}))
    assert sojourn.survival.life_table_curve(table, 99).survival([1, 2]) == pytest.approx(
        [0.5, 0], abs=1e-9
    )


@pytest.mark.parametrize(
    ("columns", "holds", "message"),
    [
        ({**AGES, "male": RATES[0], "female": RATES[1]}, None, "does not say what its numbers are"),
        ({**AGES, "mx": RATES[0]}, "probabilities", "headed mx"),
        ({**AGES, "qx": [0.5, 0.9, 1.2]}, None, "row 3.*1.2 is not among possible probabilities"),
        ({**AGES, "qx": 1 - CHANCES[0]}, None, "not survival"),
        ({**AGES, "qx": CHANCES[0], "qx.1": CHANCES[1]}, None, "one column headed male"),
        ({"age": [60, 65, 70], "qx": CHANCES[0]}, None, "single years"),
        ({"age": [60, 61, 60], "mx": RATES[0]}, None, "age 60 is there twice"),
    ],
)
def test_doubts_are_errors(columns, holds, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.read_life_table(pd.DataFrame(columns), holds)


def test_national_tables(reference):
    england = sojourn.read_life_table(reference / "markov/lifetable_england_2017_2019.csv")
    # The table's own life expectancy for boys at birth.
    assert sojourn.survival.life_table_curve(england, 0, 0).mean() == pytest.approx(79.67, abs=0.02)
    assert sojourn.read_life_table(reference / "markov/lifetable_us_2015_mx.csv", "rates").rates[
        :, 0
    ].tolist() == [0.006404, 0.005386]


def test_the_sexes_side_by_side(tmp_path):
    path = tmp_path / "national.csv"
    path.write_text(
        "Life tables\nMales,,,,Females\nage,mx,qx,,age,mx,qx\n"
        "0-1,0.3,0.2,,0,0.1,0.05\n1 and over,0.5,0.4,,1,0.4,0.3\n"
    )
    assert sojourn.read_life_table(path, "rates").rates.tolist() == [[0.3, 0.5], [0.1, 0.4]]


def test_a_table_for_one_sex_says_so():
    table = sojourn.read_life_table(pd.DataFrame({**AGES, "sex": "male", "mx": RATES[0]}))
    assert "for men only" in table.notes[0]
