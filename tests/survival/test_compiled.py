"""The compiled likelihoods, against differences of the families' own formulas, and scipy."""

import numpy as np
import pytest
from scipy import special, stats

from sojourn.data.sample import Sample
from sojourn.survival.design import Design
from sojourn.survival.families.prentice import tails
from sojourn.survival.families.standard import COMPILED
from sojourn.survival.fitting import _starts
from sojourn.survival.likelihood import Compiled, Likelihood


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("kind", COMPILED)
@pytest.mark.parametrize("has_covariates", [False, True])
def test_derivatives_with_truncation_background_weights_and_covariates(kind, has_covariates):
    generator, size, family = np.random.default_rng(3), 80, kind()
    time = generator.weibull(1.3, size) * 20
    masks = generator.random((3, size)) < 0.6
    sample = Sample.of(
        time,
        masks[0],
        masks[1] * time / 3,
        None,
        masks[2] * 0.01,
        {"x": generator.normal(size=size)},
    )
    effects = dict.fromkeys(family.parameters, ["x"] * has_covariates)
    matrices = Design.of(family, sample, effects).matrices(family, sample)[0]
    plain, compiled = Likelihood(family, sample, matrices), Compiled(family, sample, matrices)
    scales = np.tile(plain.scales, 1 + has_covariates)
    beta = _starts(plain)[-1] + 0.1 * scales * generator.normal(size=(4, len(scales)))
    weights = generator.poisson(1, (4, size)).astype(float)
    points = (likelihood.at(beta, weights, np.full(4, -np.inf)) for likelihood in (plain, compiled))
    for expected, actual, error in zip(*points, (1e-12, 1e-6, 1e-4), strict=True):
        assert actual == pytest.approx(expected, abs=error * np.abs(expected).max())
    eta = plain.predictors(beta)
    (first, *expected), (second, *actual) = plain.expanded(eta), compiled.expanded(eta)
    assert second == pytest.approx(first, rel=1e-12)
    for term, other in zip(sum(actual, ()), sum(expected, ()), strict=True):
        assert term == pytest.approx(other, abs=1e-4 * np.abs(other).max())


def test_the_gamma_tails_against_scipy():
    generator = np.random.default_rng(1)
    q = generator.choice([-1, 1], 20_000) * 10 ** generator.uniform(-2.3, 1, 20_000)
    w = generator.normal(0, 3, 20_000) / np.maximum(np.abs(q), 1)
    shape, x = q**-2.0, np.exp(q * w) / q**2
    survival = np.where(q > 0, special.gammaincc(shape, x), special.gammainc(shape, x))
    density = stats.gamma.logpdf(x, shape) + np.log(np.abs(q) * x)
    logs, seen = tails(q, w), survival > 1e-250
    assert seen.mean() > 0.9
    assert logs[0, seen] == pytest.approx(np.log(survival[seen]), rel=1e-9, abs=1e-11)
    assert logs.sum(axis=0)[seen] == pytest.approx(density[seen], rel=1e-9, abs=1e-9)
