import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sojourn
from sojourn.decision import acceptability, evpi, icers, net_benefit


def table(costs, effects):
    return pd.DataFrame(
        {"strategy": list("ABCDEFGH")[: len(costs)], "cost": costs, "qalys": effects}
    )


def ranked(costs, effects):
    return icers(table(costs, effects)).set_index("strategy").sort_index()


def test_dominance_shows_no_icer():
    result = ranked([8, 12, 3], [1, 2, 4])
    assert result.status.tolist() == ["dominated", "dominated", "frontier"]
    assert result.icer.isna().all()
    assert result.vs_comparator.C == "dominant"


def test_extended_dominance():
    result = ranked([0, 60, 100], [0, 1, 2])
    assert result.status.B == "extendedly dominated"
    assert (result.icer.C, result.compared_with.C) == (50, "A")
    assert np.isnan(result.icer.B)


def test_identical_strategies_are_both_kept():
    result = ranked([0, 10, 10], [0, 1, 1])
    assert (result.status == "frontier").all()
    assert result.icer.tolist()[1:] == [10, 10]
    assert acceptability(table([0, 10, 10], [0, 1, 1]), 50).probability_best.tolist() == [
        0,
        0.5,
        0.5,
    ]
    assert ranked([5, 5], [1, 1]).vs_comparator.B == "identical"


def test_cheaper_and_less_effective_is_not_an_ordinary_icer():
    result = ranked([100, 40], [2, 1])
    assert result.vs_comparator.B == "cheaper, less effective"
    assert np.isnan(result.icer_vs_comparator.B)
    assert np.isnan(result.icer.B)
    assert (result.icer.A, result.compared_with.A) == (60, "B")


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=8))
def test_the_frontier_is_whoever_is_best_at_some_threshold(points):
    costs, effects = np.transpose(points)
    thresholds = np.unique([1e-3, *(a / b for a in range(1, 10) for b in range(1, 10)), 99])
    benefit = thresholds[:, None] * effects - costs
    ever_best = (benefit > benefit.max(axis=1, keepdims=True) - 1e-9).any(axis=0)
    assert (ranked(costs, effects).status == "frontier").tolist() == ever_best.tolist()


def test_by_hand_with_draws_out_of_order():
    psa = pd.DataFrame(
        {"draw": [1, 2, 2, 1], "strategy": list("AABB"), "c": [0, 1, 5, 5], "e": [0, 0, 0, 2]}
    )
    names = {"cost": "c", "effect": "e"}
    assert evpi(psa, 10, **names).iloc[0].tolist() == [10, "B", 2]
    assert net_benefit(psa, 10, **names).incremental_net_benefit.tolist() == [0, 5.5]
    assert acceptability(psa, 10, **names).on_frontier.tolist() == [False, True]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (table([1, 2], [1, 2]).rename(columns={"qalys": "QALY"}), "effect=.*Did you mean 'QALY'"),
        (table([1, None], [1, 2]), "Row 2"),
        (table([1, 2, 3], [1, 2, 3]).assign(strategy=list("AAB")), "same draws"),
        (table([1, 2], [1, 2]).assign(structure=["PSM", "STM"]), "mixes structures"),
    ],
)
def test_bad_tables_are_refused(bad, message):
    with pytest.raises(sojourn.InputError, match=message):
        icers(bad)


def test_acceptability_and_evpi_agree_with_hesim(reference):
    psa = pd.read_csv(reference / "decision/cea_psa_table.csv")
    truth = pd.read_csv(reference / "decision/cea_by_wtp.csv").set_index(["k", "strategy"])
    thresholds, index = truth.index.unique("k"), ["willingness_to_pay", "strategy"]
    ours = (
        acceptability(psa, thresholds)
        .merge(net_benefit(psa, thresholds))
        .set_index(index)
        .loc[truth.index]
    )
    for column, reference_column in {
        "probability_best": "prob_best",
        "on_frontier": "on_frontier",
        "probability_beats_comparator": "ceac_vs_soc",
        "net_benefit": "enmb",
        "net_benefit_lower": "lnmb",
        "net_benefit_upper": "unmb",
        "incremental_net_benefit": "einmb",
        "incremental_net_benefit_lower": "linmb",
        "incremental_net_benefit_upper": "uinmb",
    }.items():
        known = truth[reference_column].notna().to_numpy()
        assert known.mean() > 0.7
        np.testing.assert_allclose(
            ours[column][known].astype(float), truth[reference_column][known], rtol=1e-10, atol=1e-8
        )
    truth = pd.read_csv(reference / "decision/cea_evpi.csv")
    ours = evpi(psa, truth.k)
    assert ours.best.tolist() == truth.best.tolist()
    np.testing.assert_allclose(ours.evpi, truth.evpi, atol=1e-6)


def test_a_hundred_strategies_agree_with_dampack(reference):
    truth = pd.read_csv(reference / "decision/cea_frontier_100_strategies.csv").set_index(
        "Strategy"
    )
    ours = icers(truth.sort_index(), cost="Cost", effect="Effect", strategy="Strategy")
    ours = ours.set_index("strategy").loc[truth.index]
    codes = {"frontier": "ND", "dominated": "D", "extendedly dominated": "ED"}
    assert ours.status.map(codes).tolist() == truth.Status.tolist()
    np.testing.assert_allclose(ours.icer, truth.ICER, rtol=1e-10)
