import numpy as np
import pandas as pd
import pytest
from ruamel.yaml import YAML

import sojourn
from models import FAULTS
from sojourn.decision import Comparison, acceptability, evpi, icers


def table(costs, qalys):
    return pd.DataFrame({"strategy": list("abc")[: len(costs)], "cost": costs, "qalys": qalys})


def test_equal_qalys_at_a_higher_cost_are_dominated():
    new = sojourn.load(FAULTS / "icer-from-rounding" / "model.yaml").run(0).summary().iloc[1]
    assert (new.status, new.vs_comparator) == ("dominated", "dominated")
    assert np.isnan([new.icer, new.icer_vs_comparator]).all()


def test_no_further_analysis_finds_an_icer_in_rounding():
    keys = YAML(typ="safe").load(FAULTS / "icer-from-rounding" / "model.yaml")
    results = sojourn.Model(
        **keys,
        scenarios={"discounted": {"discount": 0.035}},
        sensitivity={"one_way": {"utilities.PF": [0.7, 0.9]}},
        severity={"general_qalys": 15},
    ).run(0)
    for table in (results.summary(), results.scenario_summary(), results.one_way):
        assert not table.incremental_qalys.any()
        assert table.icer_vs_comparator.isna().all()
    assert results.severity.weighted_icer_vs_comparator.isna().all()


@pytest.mark.parametrize(("qalys", "gain", "extra"), [(2.7, 3.7e-5, 74_810), (25, 1e-6, 0.02)])
def test_a_small_real_gain_keeps_its_icer(qalys, gain, extra):
    ranked = icers(table([1000, 1000 + extra], [qalys, qalys + gain]))
    assert ranked.icer[1] == pytest.approx(extra / gain, rel=1e-6)


def test_rounding_does_not_part_strategies_other_than_the_comparator():
    ranked = icers(table([0, 5000, 9000], [1, 2, 2 + 3e-8]))
    assert ranked.status.tolist() == ["frontier", "frontier", "dominated"]
    ranked = icers(table([5000, 5000 + 1e-5], [1, 2]))
    assert ranked.vs_comparator.tolist() == ["comparator", "dominant"]


def test_strategies_that_differ_by_rounding_share_every_draw():
    generator = np.random.default_rng(0)
    costs, qalys = generator.uniform(2e4, 4e4, 50), generator.uniform(0.9, 1.1, 50)
    slips = 1 + generator.uniform(-2e-8, 2e-8, (2, 50))
    draws = pd.DataFrame(
        {
            "strategy": np.repeat(["a", "b"], 50),
            "cost": np.r_[costs, costs * slips[0]],
            "qalys": np.r_[qalys, qalys * slips[1]],
        }
    )
    assert icers(draws).vs_comparator.tolist() == ["comparator", "identical"]
    assert acceptability(draws, 30_000).probability_best.tolist() == [0.5, 0.5]
    assert evpi(draws, 30_000).evpi.item() == 0
    assert Comparison(draws.assign(structure="s"), 30_000).regions().unanimous.all()
