import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandas as pd
import pytest

import sojourn
from models import ARMS, STRUCTURES, exponential, fitted, run, weibull
from sojourn.report import page, write_report
from sojourn.report.outputs import write_outputs
from sojourn.report.verdict import verdict

NAMES = ["=A1", "<b>$x$", "_NA 对"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"


@pytest.fixture(scope="module")
def results():
    arm = dict(zip(NAMES, ARMS, strict=True))
    curves = {name: {"fit": name, "family": "weibull", "arm": arm} for name in ("pfs", "os")}
    costs = {"<i>": {"at": "start", "amount": {"=A1": 9, "default": 0}}}
    price = "costs.<i>.amount.=A1"
    further = {
        "selection": {},
        "scenarios": {"<script>": {price: 1}},
        "grid": {"families": {"os": ["weibull", "gamma"]}, "<b>": {"<i>": {}, "=1": {price: 90}}},
        "sensitivity": {
            "one_way": {price: [0, 20]},
            "two_way": {price: [0, 200], "discount": [0, 0.1]},
            "threshold": {price: [-500, 0]},
        },
        "severity": {"general_qalys": 20},
    }
    structures = {"PSM": STRUCTURES["PSM"], "<b>Li": {"type": "li", "arm": arm}}
    keys = {"strategies": NAMES, "title": "<script>", "willingness_to_pay": 50, "costs": costs}
    return fitted(curves, structures, **keys, **further).run(20)


def test_names_stay_text_and_the_page_stands_alone(results, tmp_path):
    write_outputs(results, tmp_path)
    report = Page(tmp_path / "report.html")
    assert not report.tags & {"script", "b", "i"}
    assert all(f"\n{name}\n" in report.text for name in (*NAMES, "<script>", "<i>"))
    assert all(link.startswith("data:") for link in report.links)
    figures = [base64.b64decode(link.split(",")[1]) for link in report.links if "svg" in link]
    words = {text for figure in figures for text in ElementTree.fromstring(figure).itertext()}
    assert len(figures) == 23
    assert set(NAMES) <= words
    table = pd.read_csv(tmp_path / "summary.csv")
    assert table.strategy.tolist() == ["'=A1", *NAMES[1:]] * 2
    assert table.incremental_cost.tolist() == [0, -9, -9] * 2
    assert f"\n{table.qalys[1]:.2f}\n" in report.text


def test_a_saved_run_gives_the_same_report(results, tmp_path):
    write_outputs(results, tmp_path)
    write_report(sojourn.open_results(tmp_path / "results.nc"), tmp_path / "again.html")
    assert (tmp_path / "again.html").read_bytes() == (tmp_path / "report.html").read_bytes()


def test_the_smallest_model_has_a_report(tmp_path):
    write_report(run(), tmp_path / "report.html")
    assert re.search(r"Traces.*well", Page(tmp_path / "report.html").text, re.DOTALL)


def test_a_failure_leaves_earlier_outputs_alone(results, tmp_path, monkeypatch):
    write_outputs(run(), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def full_disk(results):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(page, "render", full_disk)
    with pytest.raises(sojourn.InputError, match="No space left"):
        write_outputs(results, tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_verdict_says_when_structures_disagree():
    results = run(
        {"os": {"family": "exponential", "rate": {"A": 0.1, "B": 0.01}}},
        strategies=["A", "B"],
        willingness_to_pay=1000,
        costs={"c": {"at": "start", "amount": {"A": 0, "B": 1}}},
    )
    sentence = next(verdict(results, results.summary()))
    assert (
        "changes the decision. Net benefit is highest for B in PSM; A in STM, forward and reset"
        in sentence
    )


def test_the_verdict_splits_a_gap_whose_parts_have_opposite_signs():
    curves = {"os": weibull(4, 3), "late": exponential(0.25)}
    two = {n: {"type": "psm", "curves": [n], "states": ["well", "dead"]} for n in curves}
    time = {"unit": "years", "horizon": 100, "follow_up": 2}
    results = run(curves, structures=two, strategies=["A", "B"], time=time)
    assert (
        "On A, late gives 1.28 more life-years than os: -0.35 within follow-up, and +1.63 after it."
        in " ".join(verdict(results, results.summary()))
    )
