"""Workers get what a script registered, and a checkpoint knows what its results rest on."""

import json
import shutil
import sys

import pytest

from models import LIFE_TABLE, ROOT
from networks import BUNDLED
from sojourn import InputError
from sojourn.structures.base import STRUCTURES
from sojourn.study import backtest, load_study
from sojourn.survival.family import FAMILIES
from studies import MODEL, exposure, study

SCRIPT = """
import threading
import numpy as np
import sojourn
from sojourn.structures import CurveName, MultiState, Number, Structure, register_structure
from sojourn.survival import Family, register_family, with_hazard_ratio

POWER = 1
LOCK = threading.Lock()

@register_family
class Rayleigh(Family):
    name = "rayleigh"
    parameters = {"rate": "log"}
    location = ("rate",)

    def cumulative_hazard(self, t, rate):
        return rate * t**POWER

    def log_hazard(self, t, rate):
        return np.log(rate * POWER * t ** (POWER - 1))

    def starts(self, sample):
        return [[sample.crude_rate]]

@register_family
class Locked(Rayleigh):
    name = "locked"

    def starts(self, sample):
        with LOCK:
            return [[sample.crude_rate]]

@register_structure
class Proportional(Structure):
    type: str = "proportional"
    progression: CurveName
    death: CurveName
    ratio: Number

    def build(self, inputs):
        well, ill, dead = inputs.states
        death = inputs.curve(self.death)
        hazards = {
            (well, ill): inputs.curve(self.progression),
            (well, dead): death,
            (ill, dead): with_hazard_ratio(death, inputs.number(self.ratio)),
        }
        return MultiState(inputs.states, hazards, start=inputs.start())

def fitted_mean(trial):
    fit = sojourn.fit(trial.pfs_time, trial.pfs_event, "rayleigh")
    return {"pfs": -1 / np.log(float(fit.curve().survival(1.0)))}
"""


def extended(family="rayleigh"):
    curves = {"onset": "pfs", "early": "pre_progression_death"}
    structure = {"type": "proportional", "progression": "onset", "death": "early", "ratio": 2}
    return {
        "time": MODEL["time"],
        "curves": {name: {"fit": fit, "family": family} for name, fit in curves.items()},
        "structures": {"mine": structure},
    }


@pytest.fixture
def script():
    """Runs a text as a script would be run, so that no worker can import what it defines."""

    def run(text=SCRIPT):
        exec(text, names := {"__name__": "__main__"})
        return names

    yield run
    for name in ("rayleigh", "locked"):
        FAMILIES.pop(name, None)
    STRUCTURES.pop("proportional", None)


def test_a_scripts_family_and_structure_give_the_same_in_other_processes(script):
    methods = {"mine": "mine", "fitted": script()["fitted_mean"], "exact": exposure}
    described = study(model=extended(), methods=methods)
    results = described.run(5, workers=2)
    assert results == described.run(5, workers=1)
    assert results.failures.empty
    pfs = results.estimates.estimate.sel(estimand="pfs")
    exact = pfs.sel(estimator="exact").values
    assert pfs.sel(estimator="fitted").values == pytest.approx(exact, rel=1e-4)


def test_a_cluster_follows_what_the_script_has_registered(script, tmp_path):
    distributed = pytest.importorskip("distributed")
    names = script()
    keys = extended() | {"states": ["well", "ill", "dead"], "strategies": ["control"]}
    keys |= {"time": {"unit": "months", **MODEL["time"]}, "uncertainty": "bootstrap"}
    keys["trial"] = {"data": study(model=MODEL).trial(), "unit": "months"}
    keys["scenarios"] = {"worse": {"structures.mine.ratio": 3}}
    settings = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        remote, local = (
            names["sojourn"].Model(**keys).run(8, scheduler=place) for place in (client, None)
        )
        assert remote == local
        assert remote.scenarios.identical(local.scenarios)
        for power in (1, 2):
            script(SCRIPT.replace("POWER = 1", f"POWER = {power}"))
            described = study(model=extended())
            results = described.run(2, scheduler=client)
            assert (results.failures.empty, results) == (True, described.run(2, workers=1))
        # A class that holds a lock cannot be sent.
        with pytest.raises(InputError, match="fails on a worker, but not here"):
            study(model=extended("locked")).run(2, scheduler=client, checkpoint=tmp_path / "saved")
        assert not (tmp_path / "saved").exists()
        # A class that a method's file registers has no module that a worker could import.
        (tmp_path / "mine.py").write_text(SCRIPT)
        methods = {"mine": "mine", "fitted": f"{tmp_path}/mine.py:fitted_mean"}
        described = study(model=extended(), methods=methods)
        results = described.run(2, scheduler=client)
        assert (results.failures.empty, results) == (True, described.run(2, workers=1))


def test_a_backtest_takes_a_scripts_family_and_structure(script):
    keys = {"states": ["well", "ill", "dead"], "strategies": ["control"]}
    keys |= {"time": {"unit": "months", "horizon": 60}}
    keys["trial"] = {"data": study(model=MODEL).trial(), "unit": "months"}
    model = script()["sojourn"].Model
    tables = [
        backtest(model(**extended(name) | keys)).table for name in ("rayleigh", "exponential")
    ]
    assert tables[0].predicted.values == pytest.approx(tables[1].predicted.values, rel=1e-4)


def test_a_changed_class_refuses_the_checkpoint_only_if_it_is_used(script, tmp_path):
    def run(text):
        script(text)
        return study(model=extended()).run(1, checkpoint=tmp_path / "saved", workers=1)

    run(SCRIPT)
    assert "had been saved" in run(SCRIPT.replace("with LOCK", "with  (LOCK), LOCK")).notes[0].text
    with pytest.raises(InputError, match="differs in the registered family 'rayleigh'"):
        run(SCRIPT.replace("POWER = 1", "POWER = 2"))
    with pytest.raises(InputError, match="differs in the registered structure 'proportional'"):
        run(SCRIPT.replace("ratio: Number", "ratio: Number\n    spare: int = 1"))


def test_failures_for_want_of_a_file_are_tried_again(tmp_path):
    def method(trial):
        return {"os": float((tmp_path / "late.txt").read_text())}

    def run():
        return study(methods={"m": method}).run(2, checkpoint=tmp_path / "saved", workers=1)

    assert len(run().failures) == 2
    assert "FileNotFound" not in (tmp_path / "saved").read_text()
    (tmp_path / "late.txt").write_text("7")
    assert run().summary()["mean"].tolist() == [7]


def test_a_released_checkpoints_failures_on_workers_are_done_again(tmp_path):
    released, path = ROOT / "tests/released", tmp_path / "saved"
    records = list(map(json.loads, (released / "checkpoint.jsonl").read_text().splitlines()))
    records[-1]["failures"] = ["model: 'lomax' is not a family. Choose from 'exponential'."]
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    results = load_study(released).run(checkpoint=path, workers=1)
    assert results.notes[0].text.startswith("3 data sets had been saved")
    assert results.failures.empty


def life_table(path):
    shutil.copy(LIFE_TABLE, path)
    return {"life_table": {"file": path, "holds": "probabilities"}}


def parameters(path):
    path.write_text("name,median,lower,upper\nratio,2,1,3\n")
    return {"parameters": {"ratios": {"intervals": {"file": path}}}}


def patients(path):
    path.write_text("age,female\n60,1\n70,0\n")
    return {"population": {"file": path}}


def network(path):
    shutil.copy(BUNDLED / "posterior.nc", path)
    return {"networks": {"first": {"file": path}}}


@pytest.mark.parametrize(
    ("named", "place"),
    [(life_table, "method"), (parameters, "model"), (patients, "grid"), (network, "model")],
)
def test_a_changed_file_refuses_the_checkpoint(tmp_path, named, place):
    keys = named(path := tmp_path / "input.csv")
    given = {
        "model": {"model": MODEL | keys, "methods": {"PSM": "PSM"}},
        "method": {"model": MODEL, "methods": {"PSM": {"structure": "PSM", "changes": keys}}},
        "grid": {"model": MODEL, "grid": {"case": {"one": {"model": keys}}}},
    }[place]

    def run():
        return study(**given).run(1, checkpoint=tmp_path / "saved", workers=1)

    run()
    assert "had been saved" in run().notes[0].text
    before = (tmp_path / "saved").read_bytes()
    path.write_bytes(path.read_bytes() + b"1")
    with pytest.raises(InputError, match=r"differs in the file .*input\.csv"):
        run()
    assert (tmp_path / "saved").read_bytes() == before


def test_a_file_that_changes_during_a_study_stops_it(tmp_path):
    keys = parameters(path := tmp_path / "input.csv")

    def edit(task, share):
        if share:
            path.write_text(path.read_text().replace("2,1,3", "3,2,4"))

    with pytest.raises(InputError, match=r"input\.csv has changed since the study started"):
        study(model=MODEL | keys).run(5, checkpoint=tmp_path / "saved", workers=1, progress=edit)
    assert (tmp_path / "saved").read_text().count('"replicate"') == 4


def test_a_checkpoint_that_recorded_no_files_resumes_and_then_records_them(tmp_path):
    described = study(model=MODEL | parameters(tmp_path / "input.csv"))
    described.run(1, checkpoint=(path := tmp_path / "saved"), workers=1)
    records = list(map(json.loads, path.read_text().splitlines()))
    del records[1]["dependencies"]
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    assert "did not record the file" in described.run(2, checkpoint=path, workers=1).notes[1].text
    (tmp_path / "input.csv").write_text("name,median,lower,upper\nratio,3,2,4\n")
    with pytest.raises(InputError, match="differs in the file"):
        described.run(2, checkpoint=path, workers=1)


@pytest.mark.parametrize("method", ["{}/scaled_method.py:mean", "scaled_method:mean"])
def test_a_changed_module_that_a_method_imports_refuses_it(tmp_path, monkeypatch, method):
    modules = {
        "scaled_method": "from scaled_helper import factor\ndef mean(trial): return factor()",
        "scaled_helper": "def factor():\n    import scaled_value\n    return scaled_value.OS",
        "scaled_value": "OS = {'os': 2}",
    }
    for name, text in modules.items():
        (tmp_path / f"{name}.py").write_text(text + f"\n# {tmp_path.name}")
    monkeypatch.syspath_prepend(tmp_path)
    try:
        described = study(methods={"m": method.format(tmp_path)})
        for _ in range(2):
            assert described.run(1, checkpoint=tmp_path / "saved", workers=1).failures.empty
        (tmp_path / "scaled_value.py").write_text("OS = {'os': 3}")
        with pytest.raises(InputError, match="differs in the module scaled_value"):
            described.run(1, checkpoint=tmp_path / "saved", workers=1)
    finally:
        for name in modules:
            sys.modules.pop(name, None)
