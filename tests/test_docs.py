import importlib
import re

import pytest

import sojourn
from models import COLON, LIFE_TABLE, ROOT
from networks import BUNDLED
from sojourn.structures.base import STRUCTURES
from sojourn.survival.family import FAMILIES


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize(
    "page", ["README.md", "docs/python.md", "docs/microsimulation.md", "docs/nsclc.md"]
)
def test_the_python_examples_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {"__name__": "example"}
    try:
        exec("\n".join(blocks(page, "python")), names)
    finally:
        FAMILIES.pop("lomax", None)
        STRUCTURES.pop("proportional_death", None)
    assert names["results"].summary().qalys.min() > 0


@pytest.mark.parametrize(
    "page", ["model-file", "markov", "population", "treatments", "uncertainty"]
)
def test_the_example_models_run(tmp_path, page):
    (tmp_path / "model.yaml").write_text(blocks(f"docs/{page}.md", "yaml")[0])
    for path in (LIFE_TABLE, COLON):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    model = sojourn.load(tmp_path)
    assert list(model.run(5)) == model.structures


@pytest.mark.parametrize(
    "package", ["", ".decision", ".evidence", ".report", ".structures", ".study", ".survival"]
)
def test_every_exported_name_exists_and_is_documented(package):
    module = importlib.import_module(f"sojourn{package}")
    manual = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    for name in set(module.__all__) - {"__version__"}:
        assert hasattr(module, name)
        assert re.search(rf"\b{name}\b", manual), name


def test_the_example_networks_are_read_and_used(tmp_path):
    network, priors, model, *_ = blocks("docs/network.md", "yaml")
    for name in ("curves.csv", "at_risk.csv", "posterior.nc"):
        (tmp_path / name).write_bytes((BUNDLED / name).read_bytes())
    (tmp_path / "network.yaml").write_text(network + priors)
    assert sojourn.evidence.load_network(tmp_path).specifications == ["Gompertz", "Random"]
    (tmp_path / "model.yaml").write_text(model)
    assert list(sojourn.load(tmp_path).run(5)) == ["Sequence"]


def test_the_example_study_runs_with_its_methods(tmp_path):
    (tmp_path / "study.yaml").write_text("".join(blocks("docs/studies.md", "yaml")))
    (tmp_path / "methods.py").write_text(blocks("docs/studies.md", "python")[0])
    summary = sojourn.study.load_study(tmp_path).run(2, scenarios=[6], workers=1).summary()
    assert (list(summary.method.unique()), summary.failures.sum()) == (
        ["PSM", "PSM by AIC", "mine"],
        0,
    )
    exec("\n".join(blocks("docs/studies.md", "python")), names := {})
    assert len(names["results"].summary()) == 2 * 3
