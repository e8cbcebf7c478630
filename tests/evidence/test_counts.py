import numpy as np
import pandas as pd
import pytest

from sojourn.evidence import counts, read_curves


def curve_of(time, survival, risk_time, at_risk):
    points = pd.DataFrame({"time": time, "survival": survival})
    return read_curves(points, pd.DataFrame({"time": risk_time, "n": at_risk})).curves[0]


@pytest.fixture(scope="module")
def traced(reference):
    files = (reference / f"curves/km_{name}.csv" for name in ("curves", "at_risk"))
    return {tuple(curve.key): curve for curve in read_curves(*files).curves}


def test_appendix_a_by_hand():
    time, survival = (
        np.repeat([0, 0.5, 1.7, 4.2, 6.1, 9.5], 2),
        np.repeat([1, 0.9, 0.8, 0.6, 0.5], 2),
    )
    curve = curve_of(time[1:-1], survival, [0, 6], [100, 45])
    table = counts.overlapping(curve, 1.0, 3)
    # At 3, forwards gives 100 x 0.8 = 80 and backwards 45 / (0.6 / 0.8) = 60.
    assert table.at_risk.tolist() == [100] * 3 + [60] * 3 + [45] * 3
    assert table.survivors.tolist() == [90, 80, 80, 60, 45, 45, 38, 38, 38]
    chained = counts.chained(curve, 1.0)
    # After the last number, 45, 38 and 38 are thinned by 2.5, 1.5 and 0.5 over 3.5.
    assert chained.at_risk.tolist() == [100, 68, 60, 60, 60, 45, 32, 16, 5]
    assert (chained.at_risk - chained.survivors).tolist() == [10, 8, 0, 0, 15, 0, 5, 0, 0]


def test_the_forward_rule_multiplies():
    curve = curve_of([0, 2.9, 2.9, 7], [1, 1, 0.5, 0.5], [0], [100])
    assert counts.overlapping(curve, 1.0, 3).at_risk.unique().tolist() == [100, 50]


def test_rounding_loses_no_events_from_a_slow_curve():
    time = np.arange(61.0)
    table = counts.chained(curve_of(time, np.exp(-0.01 * time), [0], [30]), 1.0)
    assert (table.at_risk - table.survivors).sum() == round(30 * (1 - np.exp(-0.6)))


def test_a_curve_that_ends_at_zero_keeps_its_last_events():
    table = counts.chained(curve_of([0, 0.4, 2.3], [1, 0.5, 0], [0], [2]), 1.0)
    assert (table.at_risk - table.survivors).tolist() == [1, 0, 1]


def gaps(traced, table):
    for row in table.to_dict("records"):
        for endpoint in ("pfs", "os"):
            curve = traced.get((row["study"], row["treatment"], endpoint))
            intervals = counts.overlapping(curve, 1.0, 3).set_index("end") if curve else ()
            for i in (i for i in (1, 2, 3) if not np.isnan(row[f"{endpoint}_r{i}"])):
                interval = intervals.loc[row["time"] - 1 + i]
                yield interval.at_risk - row[f"{endpoint}_n"]
                yield interval.survivors - row[f"{endpoint}_r{i}"]


def test_against_the_rebuilt_and_the_printed_counts(reference, traced):
    rebuilt = pd.read_csv(reference / "curves/conditional_counts_rebuilt.csv")
    # Han 2017's numbers at risk are lowered to what its curves can give.
    differences = np.array(
        list(gaps(traced, rebuilt.query("in_2023_paper == 1 and study != 'Han_2017'")))
    )
    assert len(differences) > 3000
    assert np.abs(differences).max() <= 1
    assert (differences == 0).mean() > 0.99
    printed = pd.read_csv(reference / "curves/conditional_counts_paper_excerpt.csv")
    printed = printed.merge(rebuilt[["study", "arm", "treatment"]].drop_duplicates())
    assert np.abs(list(gaps(traced, printed))).max() <= 2


def test_against_the_2019_counts_by_state(reference, traced):
    table = pd.read_csv(reference / "curves/state_counts_2019.csv")
    table = table.query("analysis == '1L_network' and study == 'ARCHER_1050' and kind == 'both'")
    for treatment, published in table.groupby("treatment"):
        ours = counts.by_state(*(traced["ARCHER_1050", treatment, e] for e in ("pfs", "os")), 1.0)
        expected = published[["stable2", "progressed2", "dead2"]].to_numpy()
        assert np.abs(ours[published.time + 1] - expected).max() <= 3
