"""The notebook under docs/ runs from any folder, and shows what it says."""

import json

import pytest
from matplotlib import pyplot

from models import ROOT

NOTEBOOK = json.loads((ROOT / "docs/from-data-to-decision.ipynb").read_text(encoding="utf-8"))
CODE = [cell for cell in NOTEBOOK["cells"] if cell["cell_type"] == "code"]


def test_the_notebook_is_stored_without_outputs():
    assert NOTEBOOK["nbformat"] == 4
    assert all(cell["outputs"] == [] and cell["execution_count"] is None for cell in CODE)


def test_the_notebook_goes_from_a_table_to_a_comparison(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    names = {}
    for cell in CODE:
        exec("".join(cell["source"]), names)
    pyplot.close("all")
    results = names["results"]
    treated = results.summary().query("strategy == 'Lev+5FU'").set_index("structure")
    gains = {"PSM": 0.84, "STM": 1.13, "MSM": 1.08}
    assert treated.incremental_qalys.to_dict() == pytest.approx(gains, abs=0.05)
    overall = names["os"].best.curve({"arm": "Lev+5FU"})
    assert treated.life_years["PSM"] == pytest.approx(overall.restricted_mean(15), rel=0.01)
    assert any("crosses" in note.text for note in results.notes)
    assert 0.05 < names["comparison"].variance_shares().share[0] < 0.25
