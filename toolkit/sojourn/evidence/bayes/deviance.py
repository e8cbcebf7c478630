"""How well a posterior fits its counts: deviance, DIC and leave-one-out cross-validation."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from sojourn._utils.arrays import Array
from sojourn.errors import Note, count
from sojourn.evidence.bayes.extra import as_arviz, import_bayes
from sojourn.evidence.bayes.linear import LinearModel
from sojourn.evidence.bayes.sampling import Chains

_CHUNK = 100
#: Above this Pareto k, importance sampling cannot stand in for leaving a point out.
MAX_K = 0.7


@dataclass(frozen=True)
class GoodnessOfFit:
    """The fit statistics of a posterior, in total and for each data point."""

    #: A row for each part.
    statistics: pd.DataFrame
    #: The data points, each with its share of those statistics.
    points: pd.DataFrame
    #: The log-likelihood, as (chain, draw, point).
    log_likelihood: Array


def _log_likelihood(counts: Array, probabilities: Array) -> Array:
    constant = special.gammaln(counts.sum(axis=1) + 1) - special.gammaln(counts + 1).sum(axis=1)
    return constant + special.xlogy(counts, probabilities).sum(axis=-1)


def _leave_one_out(log_likelihood: Array, posterior: xr.Dataset) -> tuple[Array, Array]:
    """Estimate each point's expected log predictive density when left out, and its Pareto k."""
    pointwise = xr.Dataset({"counts": (("chain", "draw", "point"), log_likelihood)})
    data = as_arviz({"posterior": posterior, "log_likelihood": pointwise})
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        loo = import_bayes("arviz").loo(data, pointwise=True, reff=1.0)
    densities = loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i
    return densities.to_numpy(), loo.pareto_k.to_numpy()


def goodness_of_fit(
    model: LinearModel, chains: Chains, points: pd.DataFrame, posterior: xr.Dataset
) -> GoodnessOfFit:
    counts, (n_chains, draws) = model.likelihood.counts, chains.theta.shape[:2]
    log_likelihood, fitted = np.empty((n_chains, draws, len(counts))), np.zeros(counts.shape)
    for chain in range(n_chains):
        for start in range(0, draws, _CHUNK):
            rows = (chain, slice(start, start + _CHUNK))
            coefficients = model.quantities(model.design, chains.theta[rows])
            probabilities = model.likelihood.probabilities(coefficients, chains.shares[rows])
            log_likelihood[rows] = _log_likelihood(counts, probabilities)
            fitted += probabilities.sum(axis=0) / (n_chains * draws)
    sizes, mean = counts.sum(axis=1, keepdims=True), log_likelihood.mean(axis=(0, 1))
    saturated = _log_likelihood(counts, counts / np.maximum(sizes, 1))
    densities, k = _leave_one_out(log_likelihood, posterior)
    by_part = pd.DataFrame(
        {
            "data_points": np.maximum((fitted > 0).sum(axis=1) - 1, 1),
            "residual_deviance": 2 * (saturated - mean),
            "deviance": -2 * mean,
            # At the mean fitted value, as in NICE's TSD 2, so that it is never negative.
            "effective_parameters": 2 * (_log_likelihood(counts, fitted) - mean),
            "elpd_loo": densities,
            "unreliable_points": k > MAX_K,
        }
    ).groupby(points.part.to_numpy(), sort=False)
    statistics = by_part.sum().rename_axis("part").reset_index()
    statistics.insert(5, "dic", statistics.deviance + statistics.effective_parameters)
    errors = np.sqrt(by_part.size() * by_part.elpd_loo.var(ddof=0))
    statistics.insert(7, "elpd_se", errors.to_numpy())
    points = points.assign(residual_deviance=2 * (saturated - mean), elpd_loo=densities, pareto_k=k)
    return GoodnessOfFit(statistics, points, log_likelihood)


def about_fit(statistics: pd.DataFrame) -> Iterator[Note]:
    """Warn of a high residual deviance, and note the points at which LOO is unreliable."""
    for row in statistics.itertuples():
        # Far more than a chi-squared variable with that many degrees of freedom would be.
        if row.residual_deviance > 1.25 * row.data_points + 4 * np.sqrt(2 * row.data_points):
            yield Note(
                f"For '{row.part}', the residual deviance is {row.residual_deviance:,.0f} on "
                f"{row.data_points:,} data points, where a good fit has about one for each. The "
                "intervals may be too narrow: see the fit by arm, and try other specifications.",
                warning=True,
            )
    if number := int(statistics.unreliable_points.sum()):
        yield Note(
            f"LOO is rough at {count(number, 'data point')}, on which the fit leans heavily "
            f"(Pareto k above {MAX_K})."
        )
