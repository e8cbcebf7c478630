"""The models that the benchmark times: 3 strategies over 30 years, reported monthly.

All inputs are illustrative. `psm`, `reset`, `forward` and `dtstm` are the models on which hesim
0.5.6 was run for comparison.
"""

from typing import Any

import numpy as np
import pandas as pd

import sojourn

STRATEGIES = ["A", "B", "C"]
# Shape, scale in years, and the two treatments' effects on the log scale.
WEIBULLS = {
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
PATIENTS = pd.DataFrame({"agec": np.linspace(-15, 15, 1000), "female": np.arange(1, 1001) % 2})


def _model(values: dict[str, tuple[float, float]], drug: dict, **keys: Any) -> sojourn.Model:
    """Build a workload's model. `values` are each living state's mean utility and yearly cost."""
    for state, (utility, cost) in values.items():
        keys["parameters"][f"u_{state}"] = {"beta": {"mean": utility, "se": 0.03}}
        keys["parameters"][f"c_{state}"] = {"gamma": {"mean": cost, "se": cost / 10}}
    return sojourn.Model(
        time={"unit": "years", "horizon": 30, "step": "1 month"},
        discount={"costs": 0.03, "effects": 0.03, "continuous": True},
        strategies=STRATEGIES,
        states=[*values, "dead"],
        utilities={state: f"u_{state}" for state in values},
        costs={
            "medical": [{"state": s, "amount": f"c_{s}", "per": "year"} for s in values],
            "drug": [{**drug, "per": "year"}],
        },
        **keys,
    )


def _illness_death(structure: dict, names: list[str], covariates: bool = False) -> sojourn.Model:
    parameters, curves = {}, {}
    for name in names:
        shape, scale, b, c = WEIBULLS[name]
        means = {"shape": np.log(shape), "A": np.log(scale), "B": b, "C": c}
        means |= {"age": -0.01, "female": 0.1} if covariates else {}
        for part, mean in means.items():
            se = 0.002 if part == "age" else 0.05
            parameters[f"{name}_{part}"] = {"normal": {"mean": mean, "se": se}}
        effects = f" + {name}_age * agec + {name}_female * female" * covariates
        scales = {s: f"exp({name}_A{f' + {name}_{s}' * (s != 'A')}{effects})" for s in STRATEGIES}
        curves[name] = {"family": "weibull", "shape": f"exp({name}_shape)", "scale": scales}
    return _model(
        {"well": (0.8, 2000), "ill": (0.6, 9500)},
        {"state": "well", "amount": {"A": 5000, "B": 20000, "C": 30000}},
        parameters=parameters,
        curves=curves,
        structures={"model": structure},
        population={"data": PATIENTS} if covariates else None,
    )


def psm() -> sojourn.Model:
    return _illness_death({"type": "psm", "curves": ["pfs", "os"]}, ["pfs", "os"])


def msm(clock: str, engine: str) -> sojourn.Model:
    """Build the multi-state model. A microsimulation has 1,000 patients with two covariates."""
    structure = {"type": "msm", "clock": clock, "engine": engine, "transitions": TRANSITIONS}
    return _illness_death(structure, list(TRANSITIONS.values()), covariates=engine == "microsim")


def dtstm() -> sojourn.Model:
    """Build the Markov model: four states and 360 monthly cycles, with a Gompertz death rate."""
    medians = {"r12": 0.15, "r21": 0.5, "r23": 0.105, "mort": 0.005}
    medians |= {"hr2": 3, "hr3": 10, "effect_B": 0.8, "effect_C": 0.6}
    parameters: dict[str, Any] = {
        name: {"lognormal": {"meanlog": np.log(median), "sdlog": 0.1}}
        for name, median in medians.items()
    }
    parameters |= {
        "effect": {"A": 1, "B": "effect_B", "C": "effect_C"},
        "dying": "mort * ((exp(0.09 * (time + 1 / 12)) - exp(0.09 * time)) / 0.09)",
        "lives_well": "exp(-dying)",
        "lives_ill": "exp(-hr2 * dying)",
    }
    transitions = {
        "well -> ill": "lives_well * (1 - exp(-r12 / 12))",
        "well -> dead": "1 - lives_well",
        "ill -> well": "lives_ill * (1 - exp(-r21 / 12))",
        "ill -> worse": "lives_ill * (1 - exp(-r23 * effect / 12))",
        "ill -> dead": "1 - lives_ill",
        "worse -> dead": "1 - exp(-hr3 * dying)",
    }
    return _model(
        {"well": (0.95, 2000), "ill": (0.75, 4000), "worse": (0.5, 15000)},
        {"state": ["ill", "worse"], "amount": {"A": 0, "B": 6000, "C": 12000}},
        parameters=parameters,
        structures={"model": {"type": "markov", "transitions": transitions}},
    )


WORKLOADS = {
    "psm": psm,
    "cohort forward": lambda: msm("forward", "cohort"),
    "cohort reset": lambda: msm("reset", "cohort"),
    "forward": lambda: msm("forward", "microsim"),
    "reset": lambda: msm("reset", "microsim"),
    "dtstm": dtstm,
}
