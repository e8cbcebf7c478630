import io

import numpy as np
import pandas as pd
import pytest

import brain_metastasis_cohort
import nsclc
import sojourn
from models import ROOT
from networks import posterior_with
from sojourn.report import model_tables

#: Incerti and Jansen's run: discounted life-years, QALYs and health-care costs.
PUBLISHED = {"gefitinib": [3.56, 2.08, 457_438], "erlotinib": [4.38, 2.72, 543_202]}
TWO = {"strategies": list(PUBLISHED), "scenarios": None}


@pytest.fixture(scope="module")
def two_drugs():
    return sojourn.load("nsclc").with_changes(TWO)


def test_the_published_run(two_drugs):
    results = two_drugs.run(structures=["4-state"])
    totals = results.summary()[["discounted_life_years", "qalys", "cost"]]
    assert totals.values == pytest.approx(np.array(list(PUBLISHED.values())), rel=0.03)
    oral = results.attributes.query("attribute == 'oral share'").value
    assert oral.tolist() == pytest.approx([0.44, 0.53], abs=0.01)
    packs = results.dosing.groupby("drug").acquisition.first()
    yearly = packs * results.dosing.groupby("drug").doses_a_year.first()
    drugs = ["gefitinib", "cisplatin", "pemetrexed", "bevacizumab"]
    assert yearly[drugs].round().tolist() == [93_891, 861, 58_833, 10_396]


def test_productivity_as_intended(two_drugs):
    model = two_drugs.with_changes({"perspective": "societal", "strategies": ["gefitinib"]})
    cost = model.run(300, structures=["4-state"]).summary()["cost:productivity"]
    assert cost[0] == pytest.approx(54_500, rel=0.01)


@pytest.mark.parametrize("hazards", nsclc.SCENARIOS)
def test_the_full_posterior_against_a_separate_computation(reference, hazards):
    model = nsclc.on_the_full_posterior(reference / "nsclc", hazards)
    patients = 1000 if hazards == "weibull" else 100
    results = model.run(
        structures=["3-state", "4-state"], engine="microsim", patients=patients, base_only=True
    )
    table = nsclc.compared(reference / "nsclc", hazards, results)
    totals = table.query("outcome in ['qalys', 'cost']")
    assert len(totals) == 20
    assert totals.gap.abs().max() < 0.02
    if hazards == "weibull":
        assert (table.ours - table.reference)[table.outcome == "pooled"].abs().max() < 0.003


def test_another_sequence_and_ones_own_network(two_drugs, tmp_path):
    draws = [[-3.7, 0.6, -9, -2.8, -0.1]]
    posterior = posterior_with([[0], [], [0]], draws, {"erlotinib": [[-0.4, 0, 0, 0, 0]]})
    posterior.save(tmp_path / "posterior.nc")
    transitions = {"progression": "progression", "early_death": "pre_progression_death"}
    transitions["late_death"] = "post_progression_death"
    treatment = {"line": 1, "gefitinib": "A", "default": "erlotinib"}
    changes = {
        f"curves.{transition}": {"network": "n", "curve": c}
        for transition, c in transitions.items()
    }
    changes["networks.n"] = {"file": tmp_path / "posterior.nc", "treatment": treatment}
    changes["strategies.other"] = ["erlotinib", "PBDC + bevacizumab", "PBDC + nivolumab"]
    results = two_drugs.with_changes(changes).run(0, patients=2000)
    years = results["4-state cohort"].life_years.sel(state="first_line")[:, 0].values
    expected = posterior.curve("erlotinib", "pfs").restricted_mean(240)[0] / 12
    assert years[1] == pytest.approx(years[2], rel=1e-6)
    assert years[1] == pytest.approx(expected, rel=0.02), "a few reach the maximum age"
    nivolumab = results.dosing.query("drug == 'nivolumab'").iloc[0]
    assert nivolumab.acquisition * nivolumab.doses_a_year == pytest.approx(20_522, abs=1)


def test_the_bundled_cohort_is_the_scripts():
    stored = (ROOT / "models/brain_metastasis/cohort.csv").read_text()
    assert stored.startswith("# SIMULATED")
    fresh = brain_metastasis_cohort.cohort().reset_index(drop=True)
    assert (pd.read_csv(io.StringIO(stored), comment="#") == fresh).all(axis=1).mean() > 0.99


def test_brain_metastasis_agrees_with_the_supplement_in_kind():
    results = sojourn.load("brain_metastasis").run(0)
    years = results["5-STM"].discounted_life_years[:, 0, :4].values
    table_s6 = [arm["years"] for arm in brain_metastasis_cohort.ARMS.values()]
    assert years == pytest.approx(np.array(table_s6), abs=0.05)
    gains = results.summary().query("strategy == 'osimertinib'").incremental_qalys.values
    assert gains[2] < min(gains[:2]) - 0.05
    assert results["PSM"].life_years[..., 0].values == pytest.approx(
        results["3-STM"].life_years[..., 0].values, rel=1e-3
    )
    by_state = model_tables.states(results).rows
    assert by_state[0][1:] == [f"{v:.3f}" for v in results.summary().discounted_life_years]
    changed = {
        row[0]: list(map(bool, row[1:])) for row in model_tables.scenario_gains(results).rows
    }
    assert changed["PFS, lognormal"] == [True, True, False]
    assert changed["Death after both, log-logistic"] == [False, False, True]
