"""How time and memory grow with ten times the draws, patients, trial rows or strategies.

Each run is warm and on one thread, in a process of its own. Memory is its peak, less what the
process held before the run.
"""

import multiprocessing
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
import psutil

import sojourn
from sojourn.language.document import from_file
from workloads import msm

ROOT = Path(__file__).parent.parent
COLON = ROOT / "models/colon/colon.csv"
FITTED = from_file(ROOT / "tests/cases/colon_fitted.yaml").content
KINDS = ("draws", "patients", "trial rows", "strategies")


def work(kind: str, factor: int, draws: int) -> None:
    if kind == "patients":
        msm("reset", "microsim").run(draws, patients=1000 * factor, threads=1)
        return
    model = sojourn.Model(**FITTED | {"trial": {"file": COLON, "unit": "days"}})
    if kind == "trial rows":
        trial = pd.concat([pd.read_csv(COLON).drop(columns="id")] * factor)
        # With the bootstrap, the rows are most of the work.
        changes = {"trial": {"file": None, "data": trial}, "uncertainty": "bootstrap"}
        model, draws = model.with_changes(changes), draws // 5
    if kind == "strategies":
        arms = {f"{arm} {i}": arm for i in range(factor) for arm in model.strategies}
        changes = {f"curves.{name}.arm": arms for name in FITTED["curves"]}
        model = model.with_changes(changes | {"strategies": list(arms), "costs.drug.amount": 100})
    model.run(draws * (factor if kind == "draws" else 1), threads=1)


def measure(kind: str, factor: int) -> tuple[float, float]:
    warnings.simplefilter("ignore", sojourn.ModelWarning)
    work(kind, 1, 10)
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.01):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch).start()
    began = time.perf_counter()
    try:
        work(kind, factor, 1000)
    finally:
        done.set()
    return time.perf_counter() - began, (max(sizes) - sizes[0]) / 1e6


if __name__ == "__main__":
    for kind in KINDS:
        measures = []
        for factor in (1, 10):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                measures.append(pool.submit(measure, kind, factor).result())
        pairs = zip(*measures, ("s", "MB"), strict=True)
        growth = (f"{a:.3g} to {b:.4g} {unit} (x{b / a:.1f})" for a, b, unit in pairs)
        print(kind, *growth, sep="; ")
