"""Performance measures and their Monte Carlo errors (Rafia 2021, section 8.3.5)."""

import warnings
from numbers import Real

import numpy as np
import xarray as xr

from sojourn._utils.arrays import Array
from sojourn.errors import InputError, suggest

OVER = "replicate"
#: A performance measure, and its Monte Carlo error.
Measure = tuple[xr.DataArray, xr.DataArray]


def with_increments(values: Array) -> Array:
    """Append each arm's difference from the first. Arms, or strategies, are the second axis."""
    return np.concatenate([values, values[:, 1:] - values[:, :1]], axis=1)


def _trimmed(estimate: xr.DataArray, trim: float) -> xr.DataArray:
    """Leave out the most extreme estimates, half of them from each end."""
    axis, size = estimate.get_axis_num(OVER), estimate.count(OVER)
    rank = estimate.copy(data=estimate.values.argsort(axis, kind="stable").argsort(axis))
    per_end = np.floor(size * trim / 2 + 0.5 - 1e-9)
    return estimate.where((rank >= per_end) & (rank < size - per_end))


def _mean(values: xr.DataArray) -> Measure:
    return values.mean(OVER), values.std(OVER, ddof=1) / np.sqrt(values.count(OVER))


def _root_mean(squares: xr.DataArray) -> Measure:
    """Compute a root mean square, and its Monte Carlo error by the delta method."""
    mean, error = _mean(squares)
    return mean**0.5, (error / (2 * mean**0.5)).where(mean != 0, 0.0)


def _precision(estimate: xr.DataArray, reference: xr.DataArray) -> Measure:
    """Compute the percentage gain in precision, on the data sets where both have an estimate."""
    both = estimate.notnull() & reference.notnull()
    x, y = (values.where(both) - values.where(both).mean(OVER) for values in (estimate, reference))
    xx, yy, xy = (x * x).sum(OVER), (y * y).sum(OVER), (x * y).sum(OVER)
    ratio, unshared = (yy / xx).where(xx > 0), (1 - xy**2 / (xx * yy)).clip(0)
    return 100 * (ratio - 1), 200 * ratio * (unshared / (both.sum(OVER) - 1)) ** 0.5


def performance(data: xr.Dataset, trim: float, reference: str | None) -> xr.Dataset:
    """Measure each method's estimates against the truth, with Monte Carlo errors."""
    if not isinstance(trim, Real) or not 0 <= trim < 1:
        raise InputError("trim is the share of the replicates to leave out, such as 0.05.")
    methods = data.estimator.values.tolist()
    if reference not in (None, *methods):
        raise InputError(f"There is no method '{reference}'. {suggest(reference, methods)}")
    estimate, truth = _trimmed(data.estimate, trim), data.truth
    size, error = estimate.count(OVER), estimate - truth
    has_limits = estimate.notnull() & data.lower.notnull() & data.upper.notnull()
    # Too few estimates leave a measure empty, which numpy would warn of.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        bias, spread = _mean(error), estimate.std(OVER, ddof=1)
        covered = ((data.lower <= truth) & (truth <= data.upper)).where(has_limits).mean(OVER)
        percent = 100 / truth.where(abs(truth) > 1e-9)
        measures = {
            "bias": bias,
            "percent_bias": (bias[0] * percent, bias[1] * abs(percent)),
            "empirical_se": (spread, spread / (2 * (size - 1)) ** 0.5),
            "model_se": _root_mean(data.se.where(estimate.notnull()) ** 2),
            "rmse": _root_mean(error**2),
            "coverage": (covered, (covered * (1 - covered) / has_limits.sum(OVER)) ** 0.5),
            "relative_precision": _precision(
                estimate, estimate.sel(estimator=reference or methods[0], drop=True)
            ),
        }
        variables = {"truth": truth.broadcast_like(size), "mean": estimate.mean(OVER)}
    for name, (value, mcse) in measures.items():
        variables |= {name: value, f"{name}_mcse": mcse}
    given = data.estimate.count(OVER)
    # A method need not offer every estimand. One that it sometimes gives, it has failed to give.
    failures = (data.sizes[OVER] - given).where(given > 0, (data.failure != "").sum(OVER))
    variables |= {"replicates": size, "intervals": has_limits.sum(OVER)}
    variables |= {"failures": failures, "trimmed": given - size}
    return xr.Dataset(variables).transpose("scenario", "estimator", "estimand", "arm")
