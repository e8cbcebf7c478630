import numpy as np
import pytest
import xarray as xr

from sojourn import InputError
from sojourn.study.performance import performance

DIMS = ("scenario", "replicate", "estimator", "estimand", "arm")


def dataset(estimate, se, truth=10.0):
    """From (scenario, replicate, method)."""
    estimate, se = (np.array(values, float)[..., None, None] for values in (estimate, se))
    fields = {
        "estimate": estimate,
        "se": se,
        "lower": estimate - 2 * se,
        "upper": estimate + 2 * se,
    }
    data = xr.Dataset(
        {k: (DIMS, values) for k, values in fields.items()}, {"estimator": ["A", "B"]}
    )
    truths = (("scenario", "estimand", "arm"), np.full((len(estimate), 1, 1), truth))
    return data.assign(truth=truths, failure=(DIMS[:3], np.full(estimate.shape[:3], "")))


def test_a_case_by_hand():
    estimates = [[[9, 8], [10, np.nan], [11, 12], [14, 16]]]
    measures = performance(dataset(estimates, np.full((1, 4, 2), 1.0)), 0, None).squeeze()
    expected = {
        "bias": [1, 2],
        "percent_bias": [10, 20],
        "empirical_se": [(14 / 3) ** 0.5, 4],
        "model_se": [1, 1],
        "rmse": [4.5**0.5, (44 / 3) ** 0.5],
        "coverage": [3 / 4, 2 / 3],
        "relative_precision": [0, 100 * (np.var([9, 11, 14], ddof=1) / 16 - 1)],
        "replicates": [4, 3],
        "failures": [0, 1],
        "trimmed": [0, 0],
    }
    for name, values in expected.items():
        assert measures[name].values == pytest.approx(values), name


def test_each_monte_carlo_error_is_the_spread_over_repeated_studies():
    generator, shape = np.random.default_rng(1), (3000, 200, 2)
    noise = generator.normal(size=(*shape[:2], 1)) + generator.normal(size=shape) * [0.5, 1]
    measures = performance(dataset(10.3 + noise, generator.gamma(20, 0.05, shape)), 0, "A")
    for name in (key.removesuffix("_mcse") for key in measures if key.endswith("_mcse")):
        second = measures.sel(estimator="B")
        assert second[f"{name}_mcse"].values.mean() == pytest.approx(
            second[name].values.std(), rel=0.05
        ), name


def test_trimming_takes_half_from_each_end_and_only_when_asked():
    estimates = np.tile(np.r_[np.nan, 1e6, -50, np.arange(38)][None, :, None], 2)
    data = dataset(estimates, estimates * 0 + 1)
    whole, trimmed = (
        performance(data, trim, None).isel(estimator=0).squeeze() for trim in (0, 0.05)
    )
    assert (whole["mean"], whole.trimmed) == (pytest.approx(np.nanmean(estimates)), 0)
    assert (trimmed["mean"], trimmed.trimmed, trimmed.failures) == (18.5, 2, 1)
    with pytest.raises(InputError, match="share of the replicates"):
        performance(data, 5, None)


def test_a_truth_of_0_has_no_percentages():
    measures = performance(dataset(np.ones((1, 3, 2)), np.ones((1, 3, 2)), 0), 0, None)
    assert measures.percent_bias.isnull().all()
    assert (measures.bias == 1).all()
