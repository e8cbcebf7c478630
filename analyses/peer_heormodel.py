"""The `dtstm` workload in heormodel, for benchmark.py. It needs no Sojourn."""

import resource
import timeit

import numpy as np
import pandas as pd
from heormodel.models.markov import CohortSpec, MarkovModel
from heormodel.run import run_psa

DRAWS, GROWTH = 1000, np.diff(np.exp(0.09 * np.arange(361) / 12)) / 0.09
MEDIANS = {"r12": 0.15, "r21": 0.5, "r23": 0.105, "mort": 0.005, "hr2": 3, "hr3": 10}
MEDIANS |= {"B": 0.8, "C": 0.6}
VALUES = {"well": (0.95, 2000), "ill": (0.75, 4000), "worse": (0.5, 15000)}


def matrices(draw: pd.Series, strategy: str) -> CohortSpec:
    lives = np.exp(-np.outer([1, draw.hr2, draw.hr3], draw.mort * GROWTH))
    rates = np.array([draw.r12, draw.r21, draw.r23 * draw.get(strategy, 1)])
    onset, recovery, worsening = -np.expm1(-rates / 12)
    among = [[1 - onset, onset, 0], [recovery, 1 - recovery - worsening, worsening], [0, 0, 1]]
    matrix = np.zeros((360, 4, 4))
    matrix[:, :3, :3], matrix[:, :3, 3], matrix[:, 3, 3] = (
        lives.T[..., None] * among,
        1 - lives.T,
        1,
    )
    drug = {"A": 0, "B": 6000, "C": 12000}[strategy]
    costs = np.array([draw.c_well, draw.c_ill + drug, draw.c_worse + drug, 0])
    return CohortSpec(matrix, costs / 12, np.array([draw.u_well, draw.u_ill, draw.u_worse, 0]) / 12)


def work() -> list[float]:
    generator = np.random.default_rng(1)
    draws = {
        name: generator.lognormal(np.log(median), 0.1, DRAWS) for name, median in MEDIANS.items()
    }
    for state, (utility, cost) in VALUES.items():
        size = utility * (1 - utility) / 0.03**2 - 1
        draws[f"u_{state}"] = generator.beta(utility * size, (1 - utility) * size, DRAWS)
        draws[f"c_{state}"] = generator.gamma(100, cost / 100, DRAWS)
    model = MarkovModel(
        states=[*VALUES, "dead"],
        interventions=["A", "B", "C"],
        transitions_and_rewards=matrices,
        n_cycles=360,
        cycle_length=1 / 12,
        discount_rate=np.expm1(0.03),
        cycle_correction="half_cycle",
    )
    table = pd.DataFrame(draws).rename_axis("iteration")
    means = run_psa(model, table, sequential=True, progress=False).outcomes.summary()
    return [*means.qaly, *means.cost]


if __name__ == "__main__":
    answers, peak = work(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(min(timeit.repeat(work, repeat=3, number=1)), peak, *answers)
