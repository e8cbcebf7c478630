import numpy as np
import pytest
from scipy import stats

import sojourn
from sojourn.survival import Family, register_family
from sojourn.survival.family import FAMILIES

STANDARD = [
    "exponential",
    "weibull",
    "weibull_ph",
    "gompertz",
    "lognormal",
    "loglogistic",
    "gamma",
    "gengamma",
]


def censored(times, end):
    return np.minimum(times, end), times <= end


def test_the_exponential_has_its_closed_form(colon):
    fit = sojourn.fit(colon.os_time, colon.os_event, family="exponential")
    deaths, rate = colon.os_event.sum(), colon.os_event.sum() / colon.os_time.sum()
    assert fit.parameters == pytest.approx({"rate": rate})
    assert fit.standard_errors["rate"] == pytest.approx(rate / np.sqrt(deaths), rel=1e-5)
    assert fit.loglik == pytest.approx(deaths * (np.log(rate) - 1))
    assert (fit.aic, fit.bic) == pytest.approx((2 - 2 * fit.loglik, np.log(929) - 2 * fit.loglik))


def test_a_weibull_agrees_with_scipy(colon):
    data = stats.CensoredData.right_censored(colon.os_time, colon.os_event == 0)
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    fit = sojourn.fit(colon.os_time, colon.os_event, "weibull")
    assert fit.parameters == pytest.approx({"shape": shape, "scale": scale}, rel=1e-5)


def test_piecewise_rates_are_events_over_exposure(colon):
    time, event = colon.os_time, colon.os_event == 1
    fit = sojourn.fit(time, event, "piecewise", cuts=[700])
    early = event[time <= 700].sum() / time.clip(upper=700).sum()
    late = event[time > 700].sum() / (time - 700).clip(lower=0).sum()
    assert list(fit.parameters.values()) == pytest.approx([early, late])
    by_sex = sojourn.fit(time, event, "piecewise", cuts=[700], covariates=colon[["female"]])
    women, men = (by_sex.hazard([100, 1000], {"female": female}) for female in (1, 0))
    assert women / men == pytest.approx(np.exp(by_sex.parameters["location:female"]))


@pytest.mark.parametrize(
    ("powers", "same"), [([], "exponential"), ([0], "weibull"), ([1], "gompertz")]
)
def test_simple_fractional_polynomials_are_standard_families(colon, powers, same):
    ours = sojourn.fit(colon.pfs_time, colon.pfs_event, "fractional_polynomial", powers=powers)
    assert ours.loglik == pytest.approx(sojourn.fit(colon.pfs_time, colon.pfs_event, same).loglik)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        *((family, {}) for family in STANDARD),
        *(("spline", {"knots": 2, "scale": scale}) for scale in ("hazard", "odds", "normal")),
        *(
            ("fractional_polynomial", {"powers": p})
            for p in ([0, 0], [0, 1], [-1, 1], [1, 1], [-1, -1])
        ),
        ("piecewise", {"cuts": np.array([300, 900])}),
        ("gamma", {"cure": "mixture"}),
        ("gompertz", {"cure": "non_mixture"}),
    ],
)
def test_days_and_years_give_the_same_curves(colon, family, options):
    colon, days = colon[colon.arm == "Obs"], np.array([30, 400, 3000, 8000])
    in_years = {key: value / 365.25 if key == "cuts" else value for key, value in options.items()}
    first = sojourn.fit(colon.pfs_time, colon.pfs_event, family, **options)
    second = sojourn.fit(colon.pfs_time / 365.25, colon.pfs_event, family, **in_years)
    assert first.survival(days) == pytest.approx(second.survival(days / 365.25), abs=1e-6)


def test_a_gompertz_fits_a_falling_hazard():
    times = sojourn.curve("gompertz", shape=-0.05, rate=0.04).quantile(
        np.random.default_rng(1).random(4000)
    )
    fit = sojourn.fit(*censored(times, 60), "gompertz")
    assert fit.parameters == pytest.approx({"shape": -0.05, "rate": 0.04}, rel=0.1)


@pytest.mark.parametrize("family", ["lognormal", "spline"])
def test_weights_count_as_repeats(colon, family):
    weights = 1 + colon.id % 3
    repeated = colon.loc[colon.index.repeat(weights)]
    first = sojourn.fit(colon.os_time, colon.os_event, family, weights=weights)
    second = sojourn.fit(repeated.os_time, repeated.os_event, family)
    assert (first.loglik, first.bic) == pytest.approx((second.loglik, second.bic))
    assert first.standard_errors == pytest.approx(second.standard_errors, rel=1e-4)


def test_splitting_follow_up_changes_nothing(colon):
    time, event = colon.os_time.to_numpy(), colon.os_event.to_numpy()
    whole = sojourn.fit(time, event, "loglogistic")
    split = sojourn.fit(
        np.r_[time / 2, time],
        np.r_[0 * event, event],
        "loglogistic",
        entry=np.r_[0 * time, time / 2],
    )
    assert split.parameters == pytest.approx(whole.parameters)


def test_an_arm_on_every_parameter_is_separate_fits(colon):
    effects = {"shape": ["arm"], "scale": ["arm"]}
    joint = sojourn.fit(colon.os_time, colon.os_event, covariates=colon[["arm"]], effects=effects)
    for arm, patients in colon.groupby("arm"):
        separate = sojourn.fit(patients.os_time, patients.os_event)
        assert joint.survival([500, 5000], {"arm": arm}) == pytest.approx(
            separate.survival([500, 5000])
        )


def test_excess_hazards_are_recovered():
    rng = np.random.default_rng(2)
    background = rng.uniform(0.02, 0.3, 5000)
    times = np.minimum(3 * rng.weibull(1.5, 5000), rng.exponential(1 / background))
    fit = sojourn.fit(*censored(times, 6), background_hazard=background)
    assert fit.parameters == pytest.approx({"shape": 1.5, "scale": 3}, rel=0.04)


def test_draws_have_the_covariance_of_the_fit(colon):
    fit = sojourn.fit(colon.os_time, colon.os_event, "gengamma")
    draws = fit.draw(40_000, np.random.default_rng(3))
    assert np.cov(draws) == pytest.approx(fit.covariance.to_numpy(), rel=0.05, abs=5e-5)
    survival = fit.curve(draws=2000).survival(1000)
    assert survival.mean() == pytest.approx(fit.survival(1000), abs=2e-3)
    assert survival.std() == pytest.approx(np.sqrt(0.69 * 0.31 / 929), rel=0.2)


def test_a_truncated_weibull_with_no_optimum_is_not_called_converged():
    rng = np.random.default_rng(4)
    entry = rng.uniform(1, 30, 400)
    # A hazard of 4 / t^1.6 falls faster than any Weibull's can.
    room = np.maximum(entry**-0.6 - rng.exponential(size=400) * 0.6 / 4, 1e-9)
    with pytest.raises(
        sojourn.FitError, match=r"no proper optimum.*shape goes to 0.*Choose another"
    ):
        sojourn.fit(*censored(room ** (-1 / 0.6), 60), "weibull", entry=entry)


def test_one_failure_leaves_the_rest_of_a_batch():
    times = np.random.default_rng(5).exponential(size=80)
    families = ["weibull", "exponential", {"family": "exponential", "cure": "mixture"}, "lognormal"]
    ranking = sojourn.fit_families(times, np.ones(80), families, criterion="bic")
    assert list(ranking) == ["exponential", "weibull", "lognormal"]
    assert ranking.best is ranking["exponential"]
    assert "cure_fraction goes to 0" in ranking.failures["exponential (cure: mixture)"]
    assert ranking.table().bic.dropna().is_monotonic_increasing


def test_times_of_0_follow_a_stated_rule():
    fit = sojourn.fit([0, 0, 2, 4, 6], [1, 0, 1, 1, 0], "exponential")
    assert fit.parameters["rate"] == pytest.approx(3 / 13)
    assert "1 event with no time at risk" in fit.notes[0]
    assert "1 patient censored with no time at risk" in fit.notes[1]


@pytest.mark.parametrize(
    ("time", "event", "more", "message"),
    [
        ([1, -2, 3], [1, 1, 0], {}, "time is -2 in row 2"),
        ([1, np.nan, 3], [1, 1, 0], {}, "time is nan in row 2"),
        ([1, 2, 3], [1, 2, 2], {}, "1/2 coding"),
        ([1, 2, 3], [1, 1], {}, "2 values and time has 3"),
        ([1, 2, 3], [0, 0, 0], {}, "no events"),
        ([2, 2, 2], [1, 1, 1], {}, "no proper optimum"),
        ([1, 2, 3], [1, 1, 0], {"entry": [0, 3, 0]}, "entry is 3 in row 2"),
        (
            [1, 2, 3],
            [1, 1, 0],
            {"covariates": {"arm": ["a", "a", "b"]}},
            "no events where arm is 'b'",
        ),
        ([1, 2, 3], [1, 1, 0], {"covariates": {"x": [1, 1, 1]}}, "constant"),
        ([1, 2, 3], [1, 1, 0], {"covariates": {"x": [1, None, 2]}}, "missing for 1 patient"),
        ([1, 2, 3], [1, 1, 0], {"knot": 2}, "no option 'knot'"),
    ],
)
def test_bad_data_are_refused(time, event, more, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.fit(time, event, "weibull", **more)


def test_a_family_can_be_added_from_outside(colon, monkeypatch):
    monkeypatch.setitem(FAMILIES, "rayleigh", Family)
    del FAMILIES["rayleigh"]

    @register_family
    class Rayleigh(Family):
        name, parameters, location = "rayleigh", {"rate": "log"}, ("rate",)

        def cumulative_hazard(self, t, rate):
            return rate * t**2

        def log_hazard(self, t, rate):
            return np.log(2 * rate * t)

        def starts(self, sample):
            return [[sample.crude_rate**2]]

    fit = sojourn.fit(colon.os_time, colon.os_event, "rayleigh")
    rate = colon.os_event.sum() / (colon.os_time**2).sum()
    assert fit.parameters["rate"] == pytest.approx(rate)
    assert fit.curve().mean() == pytest.approx(np.sqrt(np.pi / rate) / 2)
