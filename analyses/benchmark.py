"""Time each engine on the models in `workloads.py`, with 1,000 draws.

Run `python analyses/benchmark.py [WORKLOAD ...]`. A figure is for a whole `Model.run`, from
sampling the parameters to labelled results, warm. Each workload has a process of its own, so that
its peak memory is its own. If `SOJOURN_REFERENCE` is set, the means are compared with hesim's.
"""

import multiprocessing
import os
import platform
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import sojourn
from workloads import TRANSITIONS, WEIBULLS, WORKLOADS

DRAWS, PATIENTS, REPEATS = 1000, 1000, 7
PLAIN = "scalar loop"


def best_of(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(REPEATS + 1):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds[1:])


def scalar_loop(shapes: np.ndarray, scales: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`reset` as one would first write it: no covariates, trace, standard errors or labels."""
    np.random.seed(1)
    totals = np.zeros((2, 3, DRAWS))
    for strategy in range(3):
        for draw in range(DRAWS):
            shape, scale, value = shapes[draw], scales[strategy, draw], values[strategy, draw]
            for _ in range(PATIENTS):
                onset = scale[0] * (-np.log(np.random.random())) ** (1 / shape[0])
                death = scale[1] * (-np.log(np.random.random())) ** (1 / shape[1])
                if onset < death:
                    death = onset + scale[2] * (-np.log(np.random.random())) ** (1 / shape[2])
                left, died = np.exp(-0.03 * min(onset, death, 30)), np.exp(-0.03 * min(death, 30))
                for kind in range(2):
                    worth = value[kind, 0] * (1 - left) + value[kind, 1] * (left - died)
                    totals[kind, strategy, draw] += worth / 0.03 / PATIENTS
    return totals


def time_scalar_loop() -> dict[str, float]:
    from numba import njit

    normal = np.random.default_rng(1).normal
    shape, scale, *effects = np.array([WEIBULLS[name] for name in TRANSITIONS.values()]).T
    shapes = shape * np.exp(normal(0, 0.05, (DRAWS, 3)))
    scales = scale * np.exp(normal(np.array([0 * scale, *effects])[:, None], 0.05, (3, DRAWS, 3)))
    values = [[[[0.8, 0.6], [2000 + drug, 9500]]] * DRAWS for drug in (5000, 20000, 30000)]
    loop, given = njit(scalar_loop), (shapes, scales, np.array(values))
    return {"1 thread, s": best_of(lambda: loop(*given))}


def time_workload(name: str) -> dict[str, float]:
    warnings.simplefilter("ignore", sojourn.ModelWarning)
    model = WORKLOADS[name]()
    row = {"1 thread, s": best_of(lambda: model.run(DRAWS, threads=1))}
    # Linux gives kilobytes, and macOS bytes.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    row["peak, MB"] = peak / 1024 ** (1 + (sys.platform == "darwin"))
    row["2 threads, s"] = best_of(lambda: model.run(DRAWS, threads=2))
    if folder := os.environ.get("SOJOURN_REFERENCE"):
        peer = pd.read_csv(Path(folder) / "peers" / "timings_check.csv").query("workload == @name")
        if len(peer):
            means = model.run(DRAWS).summary()[["qalys", "cost"]].to_numpy()
            gaps = means / peer[["qalys_mean", "cost_mean"]].to_numpy() - 1
            row["most from hesim, %"] = 100 * np.abs(gaps).max()
    return row


def main() -> None:
    print(
        f"Python {platform.python_version()} on {platform.machine()}, best of {REPEATS} warm runs"
    )
    rows, fresh = {}, multiprocessing.get_context("spawn")
    for name in sys.argv[1:] or [*WORKLOADS, PLAIN]:
        with ProcessPoolExecutor(1, fresh) as pool:
            task = (time_scalar_loop,) if name == PLAIN else (time_workload, name)
            rows[name] = pool.submit(*task).result()
    print(pd.DataFrame(rows).T.to_string(float_format="{:.3g}".format, na_rep=""))


if __name__ == "__main__":
    main()
