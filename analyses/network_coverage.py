"""How often do 95% intervals for treatment effects cover the truth, under each likelihood?

Simulates networks of 13 trials, with fixed effects. Intervals come from the normal approximation at
the posterior mode. The argument is the number of networks (100).
"""

import sys

import numpy as np
import pandas as pd

import simulated_trials
from simulated_trials import Study
from sojourn.evidence import Network
from sojourn.evidence.bayes.approximation import approximate

#: The comparisons, and roughly the sizes, of the first-line trials in Jansen et al. (2023).
TRIALS = [
    *(("A", "E", size) for size in (25, 86, 114, 130, 40, 21)),
    *(("B", "E", size) for size in (77, 86, 108)),
    ("C", "E", 180),
    ("C", "E", 170),
    ("A", "C", 160),
    ("A", "D", 225),
]
STUDIES = [Study(str(i), (a, b), size, 48) for i, (a, b, size) in enumerate(TRIALS)]
EFFECTS = {"B": (-0.5, 0), "C": (-0.15, -0.05), "D": (0, -0.3), "E": (0.7, 0.1)}
TRANSITIONS = {"progression": {"powers": [0], "effects": ["scale", "shape"]}}


def errors(seed):
    """Yield each effect's error and standard error, under both likelihoods."""
    effects = {name: np.r_[effect, 0, 0] for name, effect in EFFECTS.items()}
    curves, at_risk = simulated_trials.network(STUDIES, effects, np.random.default_rng(seed))
    keys = {"unit": "months", "reference": "A", "transitions": TRANSITIONS}
    for likelihood in ("chained", "published"):
        network = Network(curves=curves, at_risk=at_risk, likelihood=likelihood, **keys)
        design = network._analysis.design
        fit = approximate(design.model)
        for name, rows in zip(network.treatments[1:], design.effects[1:], strict=True):
            for i, coefficient in enumerate(("scale", "shape")):
                row = rows[i, : design.model.size]
                error, se = row @ fit.mode - EFFECTS[name][i], np.sqrt(row @ fit.covariance @ row)
                yield likelihood, coefficient, name, error, se


def table(networks):
    columns = ["likelihood", "coefficient", "treatment", "error", "se"]
    rows = pd.DataFrame([row for seed in range(networks) for row in errors(seed)], columns=columns)
    rows["covered"] = rows.error.abs() < 1.96 * rows.se
    return rows.groupby(columns[:3]).agg(
        coverage=("covered", "mean"), bias=("error", "mean"), sd=("error", "std"), se=("se", "mean")
    )


if __name__ == "__main__":
    summary = table(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
    print(summary.round(3), summary.coverage.groupby(level=[0, 1]).mean().round(3), sep="\n\n")
