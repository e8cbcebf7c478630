import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import sojourn

NAMES = {
    "exp": "exponential",
    "weibullPH": "weibull_ph",
    "lnorm": "lognormal",
    "llogis": "loglogistic",
}
TIMES = np.array([0.01, 0.7, 3, 11])
KNOTS = np.log([0.1, 1.5, 7])
IN_SCIPY = [
    ("exponential", {"rate": 0.3}, stats.expon(scale=1 / 0.3)),
    ("weibull", {"shape": 0.6, "scale": 2}, stats.weibull_min(0.6, scale=2)),
    ("weibull", {"shape": 12, "scale": 9}, stats.weibull_min(12, scale=9)),
    ("weibull_ph", {"shape": 2, "scale": 0.04}, stats.weibull_min(2, scale=5)),
    ("gompertz", {"shape": 0.2, "rate": 0.1}, stats.gompertz(0.5, scale=5)),
    ("lognormal", {"meanlog": 1, "sdlog": 2.5}, stats.lognorm(2.5, scale=np.e)),
    ("loglogistic", {"shape": 1.2, "scale": 3}, stats.fisk(1.2, scale=3)),
    ("gamma", {"shape": 2.5, "rate": 0.5}, stats.gamma(2.5, scale=2)),
    ("gengamma", {"mu": 1, "sigma": 0.5, "q": 0.5}, stats.gengamma(4, 1, scale=np.e / 4)),
    ("gengamma", {"mu": 1, "sigma": 0.5, "q": -0.5}, stats.gengamma(4, -1, scale=np.e * 4)),
    (
        "fractional_polynomial",
        {"powers": [0], "coefficients": [np.log(0.25), -0.5]},
        stats.weibull_min(0.5, scale=4),
    ),
    (
        "fractional_polynomial",
        {"powers": [1], "coefficients": [np.log(0.1), 0.2]},
        stats.gompertz(0.5, scale=5),
    ),
    (
        "spline",
        {"knots": KNOTS, "gamma": [-1.5 * np.log(3), 1.5, 0], "scale": "odds"},
        stats.fisk(1.5, scale=3),
    ),
    ("piecewise", {"cuts": [1, 5], "rates": [0.3] * 3}, stats.expon(scale=1 / 0.3)),
]


@pytest.mark.parametrize(("family", "parameters", "truth"), IN_SCIPY)
def test_every_function_agrees_with_scipy(family, parameters, truth):
    curve = sojourn.curve(family, **parameters)
    p = [1e-6, 0.3, 0.999]
    assert curve.survival(TIMES) == pytest.approx(truth.sf(TIMES), rel=1e-9)
    assert curve.hazard(TIMES) == pytest.approx(truth.pdf(TIMES) / truth.sf(TIMES), rel=1e-8)
    assert curve.quantile(p) == pytest.approx(truth.ppf(p), rel=1e-8)
    assert curve.mean() == pytest.approx(truth.mean(), rel=1e-7)
    assert curve.restricted_mean(7) == pytest.approx(integrate.quad(truth.sf, 0, 7)[0], rel=1e-7)
    assert curve.survival([0, np.inf]).tolist() == [1, 0]


def _rows(path):
    table = pd.read_csv(path).query("dist != 'genf'")
    for (dist, pars), rows in table.groupby(["dist", "pars"]):
        parameters = {k.lower(): float(v) for k, v in (pair.split("=") for pair in pars.split(";"))}
        yield sojourn.curve(NAMES.get(dist, dist), **parameters), rows


def test_sixty_digit_tables(reference):
    tried = 0
    for curve, rows in _rows(reference / "survival/distributions_mpmath.csv"):
        for ours, column in (
            (curve.survival, "sf"),
            (curve.hazard, "hazard"),
            (curve.cumulative_hazard, "cumhaz"),
        ):
            np.testing.assert_allclose(
                ours(rows.x),
                rows[column].astype(float),
                rtol=1e-9,
                atol=1e-300,
                err_msg=str(rows.pars),
            )
        tried += len(rows)
    for curve, rows in _rows(reference / "survival/quantiles_mpmath.csv"):
        np.testing.assert_allclose(curve.quantile(rows.p), rows["quantile"], rtol=1e-9)
        tried += len(rows)
    assert tried > 400


def test_splines_agree_with_flexsurv(reference):
    table = pd.read_csv(reference / "survival/distributions_spline_flexsurv.csv")
    assert table.scale.nunique() == 3
    for scale, rows in table.groupby("scale"):
        curve = sojourn.curve("spline", gamma=[-2, 2.2, 0.06], knots=KNOTS, scale=scale)
        assert 1 - curve.survival(rows.x) == pytest.approx(rows.cdf, rel=1e-6, abs=1e-15)
        # flexsurv works these out from 1 - cdf, so loses digits where that is near 0 or 1.
        usual = rows[rows.cdf.between(1e-10, 1 - 1e-10)]
        assert curve.hazard(usual.x) == pytest.approx(usual.hazard, rel=1e-6)
        assert curve.cumulative_hazard(usual.x) == pytest.approx(usual.cumhaz, rel=1e-6)
        assert curve.quantile(rows.p) == pytest.approx(rows["quantile"], rel=1e-6)


def test_a_falling_gompertz_levels_off():
    curve = sojourn.curve("gompertz", shape=-0.05, rate=0.04)
    assert curve.survival([1e4, np.inf]) == pytest.approx(np.exp(-0.8))
    assert curve.mean() == np.inf
    assert curve.quantile(0.56) == np.inf
    assert curve.survival(curve.quantile(0.55)) == pytest.approx(0.45)


@pytest.mark.parametrize("shape", [0.7, 1])
def test_a_heavy_tail_has_an_infinite_mean(shape):
    assert sojourn.curve("loglogistic", shape=shape, scale=2).mean() == np.inf


@pytest.mark.parametrize("q", [1e-7, -1e-7, 0])
def test_the_generalised_gamma_near_q_of_0_is_the_lognormal(q):
    ours = sojourn.curve("gengamma", mu=0.5, sigma=0.8, q=q)
    times = np.array([1e-3, 1, 50, 1e6, 1e30])
    z = (np.log(times) - 0.5) / 0.8
    assert ours.cumulative_hazard(times) == pytest.approx(-special.log_ndtr(-z), rel=2e-5)
    hazard = np.exp(stats.norm.logpdf(z) - stats.norm.logsf(z)) / (0.8 * times)
    assert ours.hazard(times) == pytest.approx(hazard, rel=2e-5)


@pytest.mark.parametrize("edge", [0.01, -0.01])
def test_the_generalised_gamma_has_no_seam(edge):
    below, above = (sojourn.curve("gengamma", mu=0, sigma=1, q=edge * f) for f in (1 - 1e-12, 1))
    times = np.exp(np.linspace(-8, 60, 50))
    assert below.cumulative_hazard(times) == pytest.approx(above.cumulative_hazard(times), rel=1e-9)


@pytest.mark.parametrize(
    ("options", "log_hazard"),
    [
        (
            {"powers": [0, 0], "coefficients": [-2, 0.8, -0.2]},
            lambda t: -2 + 0.8 * np.log(t) - 0.2 * np.log(t) ** 2,
        ),
        (
            {"powers": [1, 1], "coefficients": [-2, 0.3, -0.1]},
            lambda t: -2 + 0.3 * t - 0.1 * t * np.log(t),
        ),
        (
            {"powers": [-1, 0.5], "coefficients": [-1, -0.5, 0.1]},
            lambda t: -1 - 0.5 / t + 0.1 * t**0.5,
        ),
        (
            {"powers": [0, 0], "coefficients": [-2, 0, 0.1], "flat_below": 0.01},
            lambda t: -2 + 0.1 * np.log(max(t, 0.01)) ** 2,
        ),
    ],
)
def test_fractional_polynomials_by_quadrature(options, log_hazard):
    curve = sojourn.curve("fractional_polynomial", **options)
    truth = integrate.quad(lambda t: np.exp(log_hazard(t)), 0, 20, points=[0.01, 1])[0]
    assert curve.cumulative_hazard(20) == pytest.approx(truth, rel=1e-8)


def test_piecewise_hazards():
    curve = sojourn.curve("piecewise", cuts=[1, 3], rates=[0.5, 0, 0.25])
    assert curve.cumulative_hazard([0.5, 2, 5]) == pytest.approx([0.25, 0.5, 1])
    assert curve.hazard([1, 2, 4]).tolist() == [0.5, 0, 0.25]
    assert curve.mean() == pytest.approx(2 * (1 - np.exp(-0.5)) + np.exp(-0.5) * (2 + 4))


def test_cure_models():
    base = np.exp(-((TIMES / 2) ** 1.5))
    for kind, truth in (("mixture", 0.3 + 0.7 * base), ("non_mixture", 0.3 ** (1 - base))):
        curve = sojourn.curve("weibull", shape=1.5, scale=2, cure=kind, cure_fraction=0.3)
        assert curve.survival(TIMES) == pytest.approx(truth)
        assert curve.survival(np.inf) == pytest.approx(0.3)
        assert integrate.quad(curve.hazard, 0, 3)[0] == pytest.approx(-np.log(truth[2]))
        assert curve.mean() == np.inf


def test_the_hazard_at_time_0_is_its_limit():
    hazards = [sojourn.curve("weibull", shape=k, scale=2).hazard(0) for k in (0.5, 1, 2)]
    assert hazards == [np.inf, 0.5, 0]


def test_draws_lead_the_shape_of_results():
    curve = sojourn.curve("exponential", rate=[1, 2, 4])
    assert curve.survival([[1, 2]]).shape == (3, 1, 2)
    assert curve.mean() == pytest.approx([1, 0.5, 0.25])


@pytest.mark.parametrize(
    ("family", "parameters", "message"),
    [
        ("wiebull", {}, "Did you mean 'weibull'"),
        ("weibull", {"shape": 1}, "needs 'scale'"),
        ("weibull", {"shape": 1, "scal": 2}, "Did you mean 'scale'"),
        (
            "weibull",
            {"shape": [1, -1], "scale": 2},
            "above 0, but is -1 in the first of 1 of 2 draws",
        ),
        ("piecewise", {"cuts": [1], "rates": [1]}, "list of 2 rates"),
        ("piecewise", {"cuts": [2, 1], "rates": [1, 1, 1]}, "rising order"),
        ("fractional_polynomial", {"powers": [0, 0], "coefficients": [0, 0, 0.1]}, "flat_below"),
        ("exponential", {"rate": 1, "cure_fraction": 0.2}, "needs `cure`"),
    ],
)
def test_bad_curves_are_refused(family, parameters, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.curve(family, **parameters)
