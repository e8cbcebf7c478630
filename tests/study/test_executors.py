"""Processes and a real Dask cluster give the local results, whoever is killed."""

import os
import signal
import subprocess
import sys
import time

import pytest

from models import STRUCTURES, exponential, fitted
from sojourn import InputError
from sojourn.study import load_study, open_study
from studies import MODEL, exposure, study

STUDY = """
unit: months
replicates: 40
truth: {ttp: {family: exponential, rate: 0.1}, pps: {family: exponential, rate: 0.05}}
trial: {patients: 80, follow_up: 30}
grid: {truth.kendall_tau: [0, 0.4]}
model:
  time: {horizon: 600, step: 600}
  curves: {pfs: {fit: pfs, family: weibull}, os: {fit: os, family: weibull}}
  structures: {PSM: {type: psm, curves: [pfs, os]}}
methods: {PSM: PSM, mine: mine.py:waiting}
"""
#: It waits for a file to go, so that the study is sure to be midway when it is killed.
MINE = """
import pathlib, time

def waiting(trial, generator):
    folder = pathlib.Path(__file__).parent
    saved = folder / "out/checkpoint.jsonl"
    while (folder / "hold").exists() and saved.exists() and saved.read_text().count("\\n") > 10:
        time.sleep(0.05)
    return {"os": trial.os_time.mean() + generator.normal()}
"""


def test_a_study_that_is_killed_resumes_to_the_same_results(tmp_path):
    for name, text in {"study.yaml": STUDY, "mine.py": MINE, "hold": ""}.items():
        (tmp_path / name).write_text(text)
    command = [sys.executable, "-m", "sojourn", "study", "study.yaml", "--out", "out", "--workers"]
    first = subprocess.Popen([*command, "2"], cwd=tmp_path, start_new_session=True)
    saved = tmp_path / "out/checkpoint.jsonl"
    try:
        while first.poll() is None and not (saved.exists() and saved.read_text().count("\n") > 10):
            time.sleep(0.05)
    finally:
        os.killpg(first.pid, signal.SIGKILL)
    assert first.wait() == -signal.SIGKILL
    done = saved.read_text().count('"replicate"')
    assert 8 <= done < 80
    (tmp_path / "hold").unlink()
    second = subprocess.run([*command, "1"], cwd=tmp_path, capture_output=True, text=True)
    assert f"{done} data sets had been saved" in second.stdout, second.stderr
    assert open_study(tmp_path / "out/study.nc") == load_study(tmp_path).run(workers=1)
    (tmp_path / "mine.py").write_text(MINE.replace("normal", "random"))
    with pytest.raises(InputError, match="differs in 'functions'"):
        load_study(tmp_path).run(checkpoint=saved)


def test_a_cluster_gives_the_local_results_also_when_a_worker_is_killed():
    distributed = pytest.importorskip("distributed")
    function_method = {"estimate": lambda trial: {"pfs": trial.pfs_time.mean()}}
    described = study(
        model=MODEL, methods={"STM": "STM", **function_method}, grid={"truth.kendall_tau": [0, 0.4]}
    )
    model = fitted(
        {name: exponential(0.1) for name in ("onset", "early", "late")},
        {"PSM": STRUCTURES["PSM"], "MSM": STRUCTURES["reset"]},
        uncertainty="bootstrap",
        value_of_hope={"exponent": 1.4},
    )
    model = model.with_changes({"grid": {"families": {"os": ["weibull", "lognormal"]}}})
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        address, local = cluster.scheduler_address, described.run(24, draws=20, workers=1)
        assert described.run(24, draws=20, scheduler=address) == local
        remote, here = (model.run(300, patients=600, scheduler=where) for where in (client, None))
        assert remote == here
        assert remote.grid.identical(here.grid)
        assert remote.value_of_hope.equals(here.value_of_hope)
        started = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        assert started > 40
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(task, share):
            if share > 0 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        assert described.run(24, draws=20, scheduler=address, progress=kill_one) == local
        assert not victims


def test_a_worker_that_dies_and_an_address_that_is_none_are_plain_errors():
    with pytest.raises(InputError, match="stopped suddenly"):
        study(methods={"m": lambda trial: os._exit(1)}).run(2, workers=2)
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="No Dask scheduler"):
        study(methods={"m": exposure}).run(2, scheduler="nonsense://")
