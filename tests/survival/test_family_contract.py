"""A family needs only its name, its parameters and its cumulative hazard."""

import inspect
import pydoc
import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import sojourn
from models import MOVES, STRUCTURES, fitted, run
from sojourn.survival import Family, register_family
from sojourn.survival.by_name import make_family
from sojourn.survival.family import FAMILIES

POSITIVE = {"shape": "log", "scale": "log"}
#: Each as a newcomer would write it, with no care for overflow or for a shape of 0.
FORMULAS = {
    "weibull": (POSITIVE, lambda self, t, shape, scale: (t / scale) ** shape),
    "weibull_ph": (POSITIVE, lambda self, t, shape, scale: scale * t**shape),
    "loglogistic": (POSITIVE, lambda self, t, shape, scale: np.log(1 + (t / scale) ** shape)),
    "gompertz": (
        {"shape": "identity", "rate": "log"},
        lambda self, t, shape, rate: rate / shape * np.expm1(shape * t),
    ),
    "lognormal": (
        {"meanlog": "identity", "sdlog": "log"},
        lambda self, t, meanlog, sdlog: -special.log_ndtr((meanlog - np.log(t)) / sdlog),
    ),
    "lomax": (POSITIVE, lambda self, t, shape, scale: shape * np.log1p(t / scale)),
}
BUILT_IN = [name for name in FORMULAS if name != "lomax"]
UNITS = {"days": 1.0, "years": 365.25}


def define(name, parameters, cumulative_hazard, **members):
    members |= {"name": name, "parameters": parameters, "cumulative_hazard": cumulative_hazard}
    given = {key: member for key, member in members.items() if member is not None}
    return register_family(type("New", (Family,), given))


@pytest.fixture(autouse=True)
def minimal_families():
    before = dict(FAMILIES)
    for name, formula in FORMULAS.items():
        define(f"my_{name}", *formula)
    yield
    FAMILIES.clear()
    FAMILIES.update(before)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("case", ["plain", "entry", "covariates", "mixture", "non_mixture"])
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_minimal_family_is_fitted_as_the_built_in_one_is(colon, name, case, unit):
    time = colon.os_time / UNITS[unit]
    options = {
        "plain": {},
        "entry": {"entry": time * (colon.index % 3) / 4},
        "covariates": {"covariates": colon[["arm", "age"]]},
    }.get(case, {"cure": case})
    fit, expected = (sojourn.fit(time, colon.os_event, f, **options) for f in (f"my_{name}", name))
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-6)
    assert fit.parameters == pytest.approx(expected.parameters, rel=1e-4)
    assert fit.standard_errors == pytest.approx(expected.standard_errors, rel=1e-3)


@pytest.mark.parametrize("scale", [2, 730])
def test_a_lomax_with_delayed_entry_and_a_covariate_is_fitted_as_by_scipy(scale):
    treated = np.arange(600) % 2
    life = stats.lomax.rvs(1.5, scale=scale * 1.6**treated, random_state=1)
    entry = scale * (np.arange(600) % 3) / 10
    life, entry, treated = (column[life > entry] for column in (life, entry, treated))
    time, event = np.minimum(life, 6 * scale), life < 6 * scale

    def deviance(beta):
        law = stats.lomax(np.exp(beta[0]), scale=np.exp(beta[1] + beta[2] * treated))
        return -(np.where(event, law.logpdf(time), law.logsf(time)) - law.logsf(entry)).sum()

    def gradient(beta):
        return np.array([deviance(beta + h) - deviance(beta - h) for h in 1e-4 * np.eye(3)]) / 2e-4

    best = optimize.minimize(deviance, [0.4, np.log(scale), 0.5], jac=gradient)
    covariance = np.linalg.inv(optimize.approx_fprime(best.x, gradient, 1e-5))
    fit = sojourn.fit(time, event, "my_lomax", entry=entry, covariates={"treated": treated})
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert fit.coefficients.to_numpy() == pytest.approx(best.x, abs=1e-4)
    assert fit.covariance.to_numpy() == pytest.approx(covariance, rel=2e-3, abs=1e-5)


@pytest.mark.parametrize("scale", [2, 730])
def test_rounding_in_the_default_hazard_does_not_pass_for_a_maximum(scale):
    """A Lomax's hazard cannot rise, so its likelihood climbs for ever towards the exponential."""
    time = stats.weibull_min.rvs(1.5, scale=scale, size=1000, random_state=1)
    with pytest.raises(sojourn.FitError, match="no proper optimum"):
        sojourn.fit(time, np.ones(1000), "my_lomax")


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("weibull", {"shape": [0.3, 1, 2, 12], "scale": 3}),
        ("gompertz", {"shape": [-0.2, 1e-4, 0.3], "rate": 0.1}),
        ("lognormal", {"meanlog": 1, "sdlog": [0.05, 1, 3]}),
    ],
)
def test_the_default_hazard_is_accurate_and_has_the_right_limits(name, parameters):
    curve, expected = (sojourn.curve(family, **parameters) for family in (f"my_{name}", name))
    times = [0, 1e-6, 0.1, 2.5, 3, 40]
    assert curve.hazard(times) == pytest.approx(expected.hazard(times), rel=1e-6)
    assert curve.mean() == pytest.approx(expected.mean())
    assert curve.survival(np.inf) == pytest.approx(expected.survival(np.inf))


def test_the_default_hazard_is_right_on_each_side_of_a_jump(colon):
    def cumulative_hazard(self, t, early, late):
        return early * np.minimum(t, 730) + late * np.maximum(t - 730, 0)

    define("two_rates", {"early": "log", "late": "log"}, cumulative_hazard)
    hazard = sojourn.curve("two_rates", early=1, late=3).hazard([729, 730, 730.1])
    assert hazard == pytest.approx([1, 1, 3])
    fit = sojourn.fit(colon.os_time, colon.os_event, "two_rates")
    expected = sojourn.fit(colon.os_time, colon.os_event, "piecewise", cuts=[730])
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-5)
    assert fit.covariance.to_numpy() == pytest.approx(expected.covariance.to_numpy(), abs=1e-6)


@pytest.mark.parametrize(
    ("names", "location"),
    [("shape scale", "scale"), ("scale mu", "mu"), ("shape rate", "rate"), ("a b", "a")],
)
def test_the_default_location_goes_by_the_usual_names(names, location):
    define("new", dict.fromkeys(names.split(), "log"), lambda self, t, *theta: theta[0] * t)
    assert make_family("new", {}).location == (location,)


@pytest.mark.parametrize("engine", [{}, {"engine": "microsim", "patients": 300}])
def test_a_minimal_family_runs_in_a_model_as_the_built_in_one_does(engine):
    def outcomes(prefix):
        curves = {
            "pfs": {"fit": "pfs", "family": f"{prefix}loglogistic", "arms": "joint"},
            "os": {"fit": "os", "family": f"{prefix}weibull", "arms": "joint"},
            "onset": {"fit": "ttp", "family": f"{prefix}gompertz", "arms": "pooled"},
            "early": {"family": f"{prefix}gompertz", "shape": 0.1, "rate": 0.01},
            "late": {"fit": "pps", "family": f"{prefix}weibull", "arms": "pooled"},
        }
        structures = {"MSM": {"type": "msm", "clock": "reset", "transitions": MOVES}}
        if not engine:
            structures |= {name: STRUCTURES[name] for name in ("PSM", "STM")}
        results = fitted(curves, structures).run(3, **engine)
        assert not results.failures
        return pd.concat(map(results.outcomes, structures)).qalys.to_numpy()

    assert outcomes("my_") == pytest.approx(outcomes(""), rel=1e-4)


def linear(self, t, rate):
    return rate * t


@pytest.mark.parametrize(
    ("definition", "members", "message"),
    [
        ((None, {"rate": "log"}, linear), {}, "New needs a `name`"),
        (("new", None, linear), {}, "needs `parameters`"),
        (("new", ["rate"], linear), {}, "needs `parameters`"),
        (("new", {"rate": "log"}, None), {}, "needs a method `cumulative_hazard`"),
        (("new", {"rate": "logg"}, linear), {}, "'logg' is not a link, for new's rate.*log"),
        (("new", {"rate": "log"}, linear), {"location": "rate"}, r"such as \('rate',\)"),
        (("new", {"rate": "log"}, linear), {"location": ("scale",)}, "tuple of its parameters"),
        (("new", {"scale": "log", "shape": "log"}, FORMULAS["weibull"][1]), {}, "in the order"),
        (("weibull", {"rate": "log"}, linear), {}, "is a built-in family"),
    ],
)
def test_a_wrong_definition_is_refused_at_once(definition, members, message):
    with pytest.raises(sojourn.InputError, match=message):
        define(*definition, **members)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda self, t, rate: np.exp(-rate * t), r"must give -log\(survival\)"),
        (lambda self, t, rate: -rate * t, r"must give -log\(survival\)"),
        (lambda self, t, rate: np.exp(rate * t), "must be 0 at time 0"),
    ],
)
def test_what_is_no_cumulative_hazard_is_refused_wherever_it_is_used(colon, formula, message):
    define("new", {"rate": "log"}, formula)
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.curve("new", rate=0.1)
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.fit(colon.os_time, colon.os_event, "new")
    with pytest.raises(sojourn.InputError, match=message):
        run({"os": {"family": "new", "rate": 0.1}})


@pytest.mark.parametrize("case", ["plain", "covariates", "mixture"])
def test_a_log_hazard_is_checked_against_the_cumulative_hazard(colon, case):
    def log_hazard(self, t, shape, scale):
        return np.log(shape / scale) + (shape - 1) * np.log(t / scale)

    def without_its_constant(self, t, shape, scale):
        return log_hazard(self, t, shape, scale) - np.log(shape)

    def with_the_wrong_power(self, t, shape, scale):
        return np.log(shape / scale) + shape * np.log(t / scale)

    options = {"plain": {}, "covariates": {"covariates": colon[["arm"]]}}.get(case, {"cure": case})
    define("right", *FORMULAS["weibull"], log_hazard=log_hazard)
    right, expected = (
        sojourn.fit(colon.os_time, colon.os_event, name, **options) for name in ("right", "weibull")
    )
    assert right.loglik == pytest.approx(expected.loglik, abs=1e-6)
    for slip in (with_the_wrong_power, without_its_constant):
        define("wrong", *FORMULAS["weibull"], log_hazard=slip, starts=lambda *_: [[1, 3000]])
        with pytest.raises(sojourn.InputError, match="not the log of the slope"):
            sojourn.fit(colon.os_time, colon.os_event, "wrong", **options)


def test_a_hazard_that_jumps_at_the_events_times_is_not_refused():
    define(
        "steps",
        {"early": "log", "late": "log"},
        lambda self, t, early, late: early * np.minimum(t, 2) + late * np.maximum(t - 2, 0),
        log_hazard=lambda self, t, early, late: np.log(np.where(t < 2, early, late)),
    )
    fit = sojourn.fit([1, 2, 2, 2, 3, 4], [1] * 6, "steps")
    assert fit.parameters == pytest.approx({"early": 1 / 11, "late": 5 / 3}, rel=1e-4)


def test_help_on_curve_lists_the_built_in_families():
    listed = dict(re.findall(r"^- (\w+): (.*)", inspect.getdoc(sojourn.curve), re.MULTILINE))
    built_in = [name for name, kind in FAMILIES.items() if kind.__module__.startswith("sojourn.")]
    assert list(listed) == built_in
    assert (listed["weibull"], listed["spline"]) == ("shape, scale", "gamma, knots, scale")


@pytest.mark.parametrize("subject", [sojourn.fit, sojourn.Curve, sojourn.Fit, Family])
def test_help_shows_none_of_numpys_typing(subject):
    assert not re.search(r"numpy\.(_typing|ndarray\[)", pydoc.render_doc(subject))
