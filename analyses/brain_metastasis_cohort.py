"""Simulates the confounded cohort of models/brain_metastasis. No patient in it is real.

Its covariates follow table S4 of the Korean claims study's supplement (docs/brain-metastasis.md).
Each arm's times are scaled until its matched patients, if never censored, have table S6's
years in the four living states. The shapes, the covariates' effects and follow-up are made up.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import sojourn

FILE = Path(__file__).parent.parent / "models" / "brain_metastasis" / "cohort.csv"
STATES = [
    "free_no_metastasis",
    "free_metastasis",
    "progressed_no_metastasis",
    "progressed_metastasis",
    "dead",
]
COVARIATES = ["sex", "age", "charlson", "metastasis_before", "first_line", "first_line_days"]
YEAR, HORIZON, DISCOUNT = 365.25, 7, 0.045
ARMS = {
    "PPC": {
        "size": 2367,
        "male": 909,
        "age": 64.46,
        "charlson": 6.04,
        "metastasis": 776,
        "first_line": {"gefitinib": 1508, "erlotinib": 479, "afatinib": 380},
        "days": 346.59,
        "years": [0.605, 0.171, 0.529, 0.285],
        "follow_up": 6,
    },
    "osimertinib": {
        "size": 1124,
        "male": 430,
        "age": 65.06,
        "charlson": 5.62,
        "metastasis": 366,
        "first_line": {"gefitinib": 570, "erlotinib": 346, "afatinib": 208},
        "days": 502.64,
        "years": [1.294, 0.483, 0.337, 0.385],
        "follow_up": 5,
    },
}
#: From, to, the kind of time, its median in years before scaling, and its spread in log time.
TRANSITIONS = [
    (0, 2, "logistic", 1.0, 0.6),
    (0, 1, "normal", 1.9, 1.5),
    (0, 4, "normal", 2.8, 1.3),
    (1, 3, "exponential", 0.8, 1.0),
    (1, 4, "normal", 1.6, 1.2),
    (2, 3, "exponential", 2.5, 1.0),
    (2, 4, "normal", 0.9, 1.1),
    (3, 4, "normal", 0.7, 1.1),
]


def patients(arm, generator):
    size, drugs = arm["size"], arm["first_line"]

    def exactly(counts):
        return generator.permutation(np.repeat(list(counts), list(counts.values())))

    def with_mean(values, mean):
        return np.round(values * mean / values.mean()).astype(int)

    return pd.DataFrame(
        {
            "sex": exactly({"M": arm["male"], "F": size - arm["male"]}),
            "age": with_mean(generator.normal(65, 11.3, size).clip(25, 95), arm["age"]),
            "charlson": generator.negative_binomial(6, 6 / (6 + arm["charlson"]), size),
            "metastasis_before": exactly({1: arm["metastasis"], 0: size - arm["metastasis"]}),
            "first_line": exactly(drugs),
            "first_line_days": with_mean(generator.gamma(1.75, 200, size) + 14, arm["days"]),
        }
    )


def latent_times(table, generator):
    """Draw times in years, as (transition, patient). Those who did well before do well later."""
    outlook = 0.35 * np.log(table.first_line_days / 330) - 0.008 * (table.age - 65)
    outlook = (outlook - 0.03 * (table.charlson - 6)).to_numpy()
    times = []
    for _, target, kind, median, spread in TRANSITIONS:
        noise = getattr(generator, kind)(size=len(table))
        noise = np.log(noise / np.log(2)) if kind == "exponential" else noise
        before = -0.7 * table.metastasis_before.to_numpy() * (target in (1, 3))
        times.append(median * np.exp(outlook + before + spread * noise))
    return np.array(times)


def stays(latent, scales):
    """Yield for each living state: who was in it, from when, until when, and where they went."""
    state, now = np.zeros(latent.shape[1], int), np.zeros(latent.shape[1])
    for source, scale in enumerate(scales):
        (who,) = np.nonzero(state == source)
        leaving = [k for k, transition in enumerate(TRANSITIONS) if transition[0] == source]
        start, times = now[who], latent[leaving][:, who]
        now[who] += scale * times.min(axis=0)
        state[who] = np.array([TRANSITIONS[k][1] for k in leaving])[times.argmin(axis=0)]
        yield who, start, now[who], state[who]


def tuned(latent, years):
    """Find the scale of each state's times that gives these discounted years in the states."""

    def gaps(logs):
        def worth(time):
            return -((1 + DISCOUNT) ** -np.minimum(time, HORIZON)) / np.log1p(DISCOUNT)

        by_state = stays(latent, np.exp(logs))
        return [
            (worth(stop) - worth(start)).sum() / latent.shape[1] for _, start, stop, _ in by_state
        ]

    return np.exp(least_squares(lambda logs: np.subtract(gaps(logs), years), np.zeros(4)).x)


def histories(table, latent, scales, follow_up, generator):
    """Tabulate a row for each stay, in whole days."""
    leaving = np.ceil(YEAR * generator.uniform(0.25, follow_up, len(table)))
    rows = []
    for source, (who, start, stop, target) in enumerate(stays(latent, scales)):
        start, stop = np.ceil(YEAR * start), np.ceil(YEAR * stop)
        columns = {
            "from": STATES[source],
            "to": np.where(stop <= leaving[who], np.array(STATES)[target], "censored"),
            "start": start.astype(int),
            "stop": np.minimum(stop, leaving[who]).astype(int),
        }
        rows.append(pd.DataFrame(columns, table.index[who])[start <= leaving[who]])
    return pd.concat(rows)


def cohort(seed=1):
    generator = np.random.default_rng(seed)
    arms = (patients(arm, generator).assign(arm=name) for name, arm in ARMS.items())
    table = pd.concat(arms, ignore_index=True)
    is_matched = table.index.isin(sojourn.match(table, COVARIATES).rows)
    latent, rows = latent_times(table, generator), []
    for name, arm in ARMS.items():
        in_arm = (table.arm == name).to_numpy()
        scales = tuned(latent[:, in_arm & is_matched], arm["years"])
        rows.append(
            histories(table[in_arm], latent[:, in_arm], scales, arm["follow_up"], generator)
        )
    joined = pd.concat(rows).sort_index(kind="stable").join(table)
    return joined.assign(id=joined.index + 1)[["id", "arm", *rows[0], *COVARIATES]]


if __name__ == "__main__":
    text = cohort().to_csv(index=False, lineterminator="\n")
    FILE.write_text(f"# SIMULATED by analyses/brain_metastasis_cohort.py\n{text}", encoding="utf-8")
