"""Fit Li's model and the copula to simulated trials, and report bias and coverage.

Run `python analyses/joint_recovery.py`. Times are in years, and follow-up is from 2 to 5 years.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from sojourn.data.sample import Sample
from sojourn.survival.fitting import Fit, fit_sample
from sojourn.survival.joint_models import fit_copula, fit_li

TRIALS, PATIENTS = 2000, 300
LI = np.log([1.3, 1.5, 5.0, 1.2])
COPULA = np.array([np.log(1.2), np.log(0.9), np.log(1.4), np.log(3), np.arctanh(0.6)])


def li(random: np.random.Generator) -> Fit:
    shape, *scales = np.exp(LI)
    progression, early, later = (scale * random.weibull(shape, PATIENTS) for scale in scales)
    end = random.uniform(2, 5, PATIENTS)
    first = np.minimum.reduce([progression, early, end])
    ill = first == progression
    left = (end - progression)[ill]
    samples = {
        "ttp": Sample.of(first, ill),
        "pre_progression_death": Sample.of(first, first == early),
        "pps": Sample.of(np.minimum(later[ill], left), later[ill] < left),
    }
    return fit_li(samples, by_arm=False)


def copula(random: np.random.Generator) -> Fit:
    meanlog, (sdlog, shape, scale), rho = COPULA[0], np.exp(COPULA[1:4]), np.tanh(COPULA[4])
    x, y = random.multivariate_normal([0, 0], [[1, rho], [rho, 1]], PATIENTS).T
    progression, death = np.exp(meanlog + sdlog * x), scale * (-stats.norm.logsf(y)) ** (1 / shape)
    last = np.minimum(death, random.uniform(2, 5, PATIENTS))
    ttp = Sample.of(np.minimum(progression, last), progression < last)
    os = Sample.of(last, last == death)
    margins = ((ttp, "lognormal"), (os, "weibull"))
    return fit_copula(
        *((sample, fit_sample(sample, family, None, {})) for sample, family in margins)
    )


def recovery(simulate: Callable[[np.random.Generator], Fit], truth: np.ndarray) -> pd.DataFrame:
    random = np.random.default_rng(1)
    fits = [simulate(random) for _ in range(TRIALS)]
    errors = pd.DataFrame([fit.coefficients - truth for fit in fits])
    standard = errors / np.array([np.sqrt(np.diag(fit.covariance)) for fit in fits])
    return pd.DataFrame(
        {"bias / sd": errors.mean() / errors.std(), "coverage": (standard.abs() < 1.96).mean()}
    )


if __name__ == "__main__":
    for simulate, truth in ((li, LI), (copula, COPULA)):
        print(f"\n{simulate.__name__}\n{recovery(simulate, truth).round(3)}")
