"""Time the cohort engine: 3 strategies x 1,000 draws x 361 times, valued, with Weibull curves.

Run `python analyses/benchmark_cohort.py`. Each figure is for a whole `Model.run`, from sampling the
parameters to labelled results, warm and on one thread. All inputs are illustrative.
"""

import platform
import time
import warnings
from statistics import median
from typing import Any

import sojourn

DRAWS, REPEATS = 1000, 7

# Shape, scale in years, and the two treatments' effects on the log scale.
CURVES = {
    "pfs": (1.2, 1.5, 0.25, 0.45),
    "os": (1.4, 4.0, 0.15, 0.30),
    "progression": (1.3, 2.0, 0.25, 0.45),
    "early_death": (1.1, 12.0, 0.0, 0.0),
    "late_death": (1.2, 2.5, 0.05, 0.10),
}
TRANSITIONS = {
    "well -> ill": "progression",
    "well -> dead": "early_death",
    "ill -> dead": "late_death",
}


def workload() -> sojourn.Model:
    parameters: dict[str, Any] = {
        "u_well": {"beta": {"mean": 0.8, "se": 0.03}},
        "u_ill": {"beta": {"mean": 0.6, "se": 0.03}},
        "c_well": {"gamma": {"mean": 2000, "se": 200}},
        "c_ill": {"gamma": {"mean": 9500, "se": 950}},
    }
    curves = {}
    for name, (shape, scale, b, c) in CURVES.items():
        for part, mean in (("shape", f"log({shape})"), ("A", f"log({scale})"), ("B", b), ("C", c)):
            parameters[f"{name}_{part}"] = {"normal": {"mean": mean, "se": 0.05}}
        scales = {s: f"exp({name}_A + {0 if s == 'A' else f'{name}_{s}'})" for s in "ABC"}
        curves[name] = {"family": "weibull", "shape": f"exp({name}_shape)", "scale": scales}
    return sojourn.Model(
        time={"unit": "years", "horizon": 30, "step": "1 month"},
        discount={"costs": 0.03, "effects": 0.03, "continuous": True},
        strategies=["A", "B", "C"],
        states=["well", "ill", "dead"],
        parameters=parameters,
        curves=curves,
        structures={
            "PSM": {"type": "psm", "curves": ["pfs", "os"]},
            "MSM forward": {"type": "msm", "clock": "forward", "transitions": TRANSITIONS},
            "MSM reset": {"type": "msm", "clock": "reset", "transitions": TRANSITIONS},
        },
        utilities={"well": "u_well", "ill": "u_ill"},
        costs={
            "medical": [{"state": s, "amount": f"c_{s}", "per": "year"} for s in ("well", "ill")],
            "drug": [
                {"state": "well", "amount": {"A": 5000, "B": 20000, "C": 30000}, "per": "year"}
            ],
        },
    )


def main() -> None:
    warnings.simplefilter("ignore", sojourn.ModelWarning)
    model = workload()
    print(f"Python {platform.python_version()} on {platform.machine()}, {REPEATS} warm runs each")
    print(f"{'structure':12} {'best, s':>8} {'median, s':>10}  trace{'':14}  mean QALYs")
    for structure in model.structures:
        model.run(DRAWS, structures=[structure], threads=1)
        seconds = []
        for _ in range(REPEATS):
            start = time.perf_counter()
            results = model.run(DRAWS, structures=[structure], threads=1)
            seconds.append(time.perf_counter() - start)
        qalys = ", ".join(f"{value:.3f}" for value in results.summary().qalys)
        shape = results[structure].trace.shape
        print(f"{structure:12} {min(seconds):8.3f} {median(seconds):10.3f}  {shape}    {qalys}")


if __name__ == "__main__":
    main()
