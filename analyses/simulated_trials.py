"""Trials simulated from known hazards, as a journal would print them.

Run it to write the curves of the bundled `simulated_network`, and their posterior.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import sojourn

FOLDER = Path(__file__).resolve().parent.parent / "models" / "simulated_network"

#: Log hazards, with time in months: progression is scale + shape log t; deaths are constant.
COEFFICIENTS = (
    "progression.scale",
    "progression.shape",
    "pre_progression_death.scale",
    "post_progression_death.scale",
)
BASELINE = np.array([-3.2, 0.4, -4.8, -2.9])


@dataclass(frozen=True)
class Study:
    """The design of one simulated trial."""

    name: str
    treatments: tuple[str, ...]
    patients: int
    months: float
    endpoints: tuple[str, ...] = ("pfs", "os")


def patients(coefficients, size, months, generator):
    """Simulate an arm. Entry is spread over a third of the study, and 0.3% a month are lost."""
    scale, shape, early, late = coefficients
    draws = generator.exponential(size=(4, size))
    progression = (draws[0] * (shape + 1) / np.exp(scale)) ** (1 / (shape + 1))
    pfs = np.minimum(progression, draws[1] / np.exp(early))
    os = np.where(progression == pfs, pfs + draws[2] / np.exp(late), pfs)
    followed = np.minimum(months * generator.uniform(2 / 3, 1, size), draws[3] / 0.003)
    return {e: (np.minimum(t, followed), t <= followed) for e, t in (("pfs", pfs), ("os", os))}


def as_printed(time, event, every=3):
    """Tabulate the Kaplan-Meier curve's steps, and the numbers at risk."""
    estimate = sojourn.kaplan_meier(time, event)
    steps, marks = np.r_[0, estimate.times, time.max()], np.arange(0, time.max(), every)
    curve = pd.DataFrame({"time": steps.round(2), "survival": estimate.survival(steps).round(3)})
    numbers = pd.DataFrame({"time": marks, "at_risk": (time >= marks[:, None]).sum(axis=1)})
    return curve.drop_duplicates(), numbers


def network(studies, effects, generator, heterogeneity=0.0, spread=(0.25, 0.05, 0.3, 0.2)):
    """Simulate a network's curves and numbers at risk.

    Studies differ from BASELINE by `spread`, and in their effects on the first coefficient by
    `heterogeneity`.
    """
    tables = [], []
    for study in studies:
        baseline = BASELINE + np.array(spread) * generator.normal(size=4)
        for treatment in study.treatments:
            arm = baseline + effects.get(treatment, 0)
            arm[0] += heterogeneity * generator.normal() / np.sqrt(2)
            times = patients(arm, study.patients, study.months, generator)
            for endpoint in study.endpoints:
                labels = {"study": study.name, "treatment": treatment, "endpoint": endpoint}
                for kept, table in zip(tables, as_printed(*times[endpoint]), strict=True):
                    kept.append(table.assign(**labels)[[*labels, *table]])
    return tuple(pd.concat(kept, ignore_index=True) for kept in tables)


STUDIES = [
    Study("Sim 1", ("standard", "drug A"), 150, 42),
    Study("Sim 2", ("standard", "drug A"), 100, 30),
    Study("Sim 3", ("standard", "drug A", "drug B"), 120, 36),
    Study("Sim 4", ("standard", "drug B"), 100, 24, ("pfs",)),
    Study("Sim 5", ("drug A", "drug B"), 150, 36),
]
EFFECTS = {"drug A": np.array([-0.4, 0, 0, 0]), "drug B": np.array([-1.1, 0.2, 0, 0])}

if __name__ == "__main__":
    curves, at_risk = network(STUDIES, EFFECTS, np.random.default_rng(1))
    curves.to_csv(FOLDER / "curves.csv", index=False)
    at_risk.astype({"time": int}).to_csv(FOLDER / "at_risk.csv", index=False)
    posterior = sojourn.evidence.load_network(FOLDER).sample(draws=500)
    posterior.save(FOLDER / "posterior.nc", log_likelihood=False)
    print(posterior)
