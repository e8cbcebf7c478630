import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import simulated_trials
import sojourn
from networks import BUNDLED, needs_bayes, simulated
from simulated_trials import Study
from sojourn.evidence import open_posterior


def write_curves(arms):
    tables = simulated([Study("one", arms, 150, 36)], {})
    for name, table in zip(("curves.csv", "at_risk.csv"), tables, strict=True):
        table.drop(columns="study").to_csv(name, index=False)


def test_from_curves_to_a_psm_with_names_that_stay_text(command, tmp_path):
    write_curves(("=A1", "<b>"))
    code, text, _ = command("reconstruct", "curves.csv", "at_risk.csv", "--out", "out")
    assert code == 0
    assert "not linked" in text
    assert "\n'=A1,'=A1,pfs," in (tmp_path / "out/patients.csv").read_text()
    page = (tmp_path / "out/reconstruction.html").read_text()
    assert "<b>" not in page
    assert "&lt;b&gt;" in page
    assert command("new", "out/patients.csv", "--unit", "months")[0] == 0
    results = sojourn.load("model.yaml").run(0)
    assert (list(results), sorted(results.strategies)) == (["PSM"], ["<b>", "=A1"])
    again = sojourn.evidence.read_curves("out/cleaned_curves.csv", "at_risk.csv")
    assert again.notes == ()


def test_an_input_is_never_replaced(command, tmp_path):
    write_curves(("A",))
    before = (tmp_path / "curves.csv").rename("cleaned_curves.csv").read_bytes()
    code, _, text = command("reconstruct", "cleaned_curves.csv", "at_risk.csv", "--out", ".")
    assert (code, "one of the inputs" in text) == (2, True)
    assert (tmp_path / "cleaned_curves.csv").read_bytes() == before


@needs_bayes
def test_the_bundled_network_recovers_its_truth_and_its_stored_posterior(command, tmp_path):
    code, text, _ = command("nma", "simulated_network", "--base-only", "--draws", 500, "--seed", 2)
    assert code == 0
    assert "simulated, not real" in text
    ratios = pd.read_csv("results/hazard_ratios.csv")
    assert list(ratios) == ["treatment", "transition", "time", "median", "lower", "upper"]
    assert ratios.time.unique().tolist() == list(range(1, 42))
    for name, (scale, shape, *_) in simulated_trials.EFFECTS.items():
        rows = ratios[(ratios.treatment == name) & (ratios.transition == "progression")]
        assert (np.exp(scale) * rows.time**shape).between(rows.lower, rows.upper).all()
    fresh, stored = (open_posterior(f / "posterior.nc") for f in (tmp_path / "results", BUNDLED))
    assert fresh.record["inputs"] == stored.record["inputs"]
    gaps = (fresh.summary()["mean"] - stored.summary()["mean"]) / stored.summary().sd
    assert gaps.abs().max() < 0.2


@needs_bayes
def test_adverse_events_by_specification_and_on_into_a_model(command, tmp_path):
    rows = [f"rash 3/4,{s},{t},{r},100" for s in "xy" for t, r in (("<b>", 10), ("=A1", 30))]
    (tmp_path / "counts.csv").write_text("\n".join(["event,study,treatment,events,n", *rows]))
    (tmp_path / "network.yaml").write_text(
        "counts: counts.csv\nreference: <b>\nspecifications:\n"
        "  sceptical: {priors: {effect: {normal: {mean: 0, sd: 0.01}}}}\n"
    )
    assert command("nma", "network.yaml", "--draws", 300)[0] == 0
    fit = pd.read_csv("results/fit_statistics.csv")
    assert fit.specification.tolist() == ["Base", "sceptical"]
    assert fit.dic[1] > fit.dic[0] + 15
    assert pd.read_csv("results/odds_ratios.csv")["median"][0] == pytest.approx(3.86, rel=0.08)
    assert "<b>" not in (tmp_path / "results/network.html").read_text()
    model = sojourn.load("hiv").with_changes(
        {
            "parameters.ae": {"draws": {"file": tmp_path / "results/probability_draws.csv"}},
            "costs.rash": [{"at": "start", "amount": "100 * ae.rash_3_4.A1"}],
        }
    )
    assert model.run(0).summary()["cost:rash"][0] == pytest.approx(30, abs=5)


def test_all_but_sampling_works_without_the_extra(tmp_path):
    script = """if True:
        import sys
        sys.modules.update(dict.fromkeys(["pymc", "pytensor", "nutpie", "arviz"]))
        import sojourn.cli.main, sojourn.evidence
        assert len(sojourn.load("simulated_network").run(2, base_only=True)) == 2
        sys.argv[1:] = ["nma", "simulated_network"]
        sojourn.cli.main.main()
    """
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path
    )
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert 'pip install "arviz>=' in line
    assert not list(tmp_path.iterdir())


def test_figures_draw_what_the_tables_say():
    posterior, report = open_posterior(BUNDLED / "posterior.nc"), sojourn.report
    ax = report.plot_hazard_ratio(posterior, "drug B", ax=Figure().subplots())
    time, ratio = ax.lines[0].get_xydata()[-1]
    assert ratio == posterior.hazard_ratios(time).query("treatment == 'drug B'")["median"].iloc[0]
    ax = report.plot_network(posterior, ax=Figure().subplots())
    assert sorted(label.get_text() for label in ax.texts) == [
        "2",
        "2",
        "3",
        "drug A",
        "drug B",
        "standard",
    ]
    ax = report.plot_arm_fit(posterior, "Sim 4", "drug B", ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_legend().get_texts()] == [
        "Published",
        "Fitted PFS",
    ]
    with pytest.raises(sojourn.InputError, match="no such treatment"):
        report.plot_arm_fit(posterior, "Sim 4", "drug A")
