"""Simulated trials, in years. Each generator gives times to progression and to death."""

import numpy as np
import pandas as pd
from scipy import stats

import sojourn
from models import keys


def li_times(random, size, shape=1.3, scales=(1.5, 5.0, 1.2)):
    progression, early, later = (scale * random.weibull(shape, size) for scale in scales)
    progressed = progression < early
    return np.where(progressed, progression, np.inf), np.where(
        progressed, progression + later, early
    )


def copula_times(random, size, correlation=0.6, ttp=None, os=None):
    ttp, os = ttp or stats.lognorm(0.9, scale=1.2), os or stats.weibull_min(1.4, scale=3)
    scores = random.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], size)
    return ttp.ppf(stats.norm.cdf(scores[:, 0])), os.ppf(stats.norm.cdf(scores[:, 1]))


def observed(random, times, arm="A", follow_up=(2, 5)):
    progression, death = times
    censoring, first = random.uniform(*follow_up, len(death)), np.minimum(progression, death)
    return pd.DataFrame(
        {
            "arm": arm,
            "pfs_time": np.minimum(first, censoring),
            "pfs_event": 1 * (first <= censoring),
            "os_time": np.minimum(death, censoring),
            "os_event": 1 * (death <= censoring),
        }
    )


def two_arms(seed=1, size=200, scales=(2.2, 5.0, 1.2)):
    random = np.random.default_rng(seed)
    first = observed(random, li_times(random, size))
    return pd.concat([first, observed(random, li_times(random, size, scales=scales), "B")])


def model_of(trial, structures, curves=None, **changes):
    defaults = {
        "trial": {"data": trial, "unit": "years", "columns": {c: c for c in {"weight"} & {*trial}}},
        "strategies": list(dict.fromkeys(trial.arm)),
        "structures": structures,
    }
    return sojourn.Model(**{**keys(**defaults), "curves": curves or {}, **changes})
