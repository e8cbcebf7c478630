"""Time Sojourn beside hesim, flexsurv and heormodel, on the same work, and compare the answers.

Run `python analyses/benchmark.py [WORKLOAD ...]`. A peer is timed if it is installed, heormodel
here or in the Python that `HEORMODEL_PYTHON` names. The R peers' models and the trial to fit are
read from `SOJOURN_REFERENCE`. Each figure is the best of three warm runs, in a process of its own.
"""

import multiprocessing
import os
import resource
import shutil
import subprocess
import sys
import timeit
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import sojourn
from sojourn.survival.ranking import STANDARD
from workloads import WORKLOADS, msm

HERE, DRAWS = Path(__file__).parent, 1000
PEERS = Path(os.environ.get("SOJOURN_REFERENCE", "absent"), "peers")
ROWS = [*((name, "hesim") for name in WORKLOADS), ("dtstm", "heormodel")]
ROWS += [("trace", "flexsurv"), ("fit", "flexsurv")]


class Timing(NamedTuple):
    """A workload's time, peak memory and answers."""

    seconds: float
    megabytes: float
    answers: Any
    on_two_threads: float = np.nan


def best_of(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, "import gc; gc.enable()", repeat=4, number=1)[1:])


def peak() -> float:
    """Read this process's peak memory in megabytes. Linux gives kilobytes, and macOS bytes."""
    size = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return size / 1024 ** (1 + (sys.platform == "darwin"))


def by_sojourn(name: str) -> Timing | None:
    """Time a whole `Model.run`, from sampling the parameters to labelled results."""
    warnings.simplefilter("ignore", sojourn.ModelWarning)
    if name == "fit":
        if not PEERS.exists():
            return None
        trial = pd.read_csv(PEERS / "bench_n500.csv")
        fit = partial(sojourn.fit_families, trial.time, trial.event, covariates=trial[["arm"]])
        return Timing(best_of(fit), peak(), [fit()[family].loglik for family in STANDARD])
    model = msm("forward", "cohort") if name == "trace" else WORKLOADS[name]()
    seconds = best_of(partial(model.run, DRAWS, threads=1))
    if name == "trace":
        at_five = model.run(0)["model"].trace.values[0, 0, 60]
        return Timing(seconds / (3 * DRAWS), peak(), at_five)
    megabytes, means = peak(), model.run(DRAWS).summary()
    answers = [*means.qalys, *means.cost]
    return Timing(seconds, megabytes, answers, best_of(partial(model.run, DRAWS, threads=2)))


def by_peer(name: str, peer: str) -> Timing | None:
    if peer == "heormodel":
        python = os.environ.get("HEORMODEL_PYTHON", sys.executable)
        probe, command = [python, "-c", "import heormodel"], [python, HERE / "peer_heormodel.py"]
    elif shutil.which("Rscript") and PEERS.exists():
        probe = ["Rscript", "-e", f"library({peer})"]
        command = ["Rscript", HERE / "peers.R", name, PEERS]
    else:
        return None
    if subprocess.run(probe, capture_output=True).returncode:
        return None
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    seconds, megabytes, *answers = map(float, printed.splitlines()[-1].split())
    return Timing(seconds, megabytes, answers)


def main(names: list[str]) -> None:
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    rows, fresh = {}, multiprocessing.get_context("spawn")
    for name, peer in (row for row in ROWS if row[0] in names or not names):
        with ProcessPoolExecutor(1, fresh) as pool:
            if (ours := pool.submit(by_sojourn, name).result()) is None:
                continue
        row = {"s": ours.seconds, "s, 2 threads": ours.on_two_threads, "MB": ours.megabytes}
        if (peers := by_peer(name, peer)) is not None:
            row |= {"peer's s": peers.seconds, "peer's MB": peers.megabytes}
            row["ratio"] = peers.seconds / ours.seconds
            row["ratio, 2 threads"] = peers.seconds / ours.on_two_threads
            row["answers differ, %"] = 100 * abs(np.divide(ours.answers, peers.answers) - 1).max()
        rows[name, peer] = row
    print(pd.DataFrame(rows).T.to_string(float_format="{:.4g}".format, na_rep=""))


if __name__ == "__main__":
    main(sys.argv[1:])
