from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn
from models import MORTAL, assert_engines_agree, exponential, notes, run, weibull
from sojourn._numerics.bivariate import both_above
from sojourn.data.sample import Sample
from sojourn.survival.fitting import fit_sample
from sojourn.survival.joint_models import TRANSITIONS, fit_copula, fit_li
from sojourn.survival.ranking import STANDARD
from trials import copula_times, li_times, model_of, observed, two_arms

LI = {"Li": {"type": "li"}}
COPULA = {"Fu": {"type": "copula", "ttp": "lognormal", "os": "weibull"}}
LI_TRUTH = np.log([1.3, 1.5, 5.0, 1.2])
COPULA_TRUTH = np.array([np.log(1.2), np.log(0.9), np.log(1.4), np.log(3), np.arctanh(0.6)])


def spells(trial):
    progressed = (trial.pfs_time < trial.os_time) & (trial.pfs_event == 1)
    after = trial[progressed]
    return {
        "ttp": Sample.of(trial.pfs_time, progressed),
        "pre_progression_death": Sample.of(trial.pfs_time, trial.pfs_event - progressed),
        "pps": Sample.of(after.os_time - after.pfs_time, after.os_event),
        "os": Sample.of(trial.os_time, trial.os_event),
    }


def li_fit(trial):
    return fit_li({name: spells(trial)[name] for name in TRANSITIONS}, by_arm=False)


def copula_fit(trial):
    samples = spells(trial)
    pairs = (samples["ttp"], "lognormal"), (samples["os"], "weibull")
    return fit_copula(*((sample, fit_sample(sample, family, None, {})) for sample, family in pairs))


@pytest.mark.parametrize(
    ("times", "fit", "truth"),
    [(li_times, li_fit, LI_TRUTH), (copula_times, copula_fit, COPULA_TRUTH)],
)
def test_known_parameters_are_recovered_with_95_percent_coverage(times, fit, truth):
    random, repeats = np.random.default_rng(4), 200
    fits = [fit(observed(random, times(random, 300))) for _ in range(repeats)]
    errors = np.array([(f.coefficients - truth) / np.sqrt(np.diag(f.covariance)) for f in fits])
    assert np.abs(errors.mean(axis=0)).max() < 0.25
    covered = (np.abs(errors) < 1.96).mean(axis=0)
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / repeats))
    assert errors.std() == pytest.approx(1, abs=0.08)


def test_li_is_a_weibull_regression_on_the_stacked_transitions():
    trial = two_arms()
    samples = [spells(trial)[name] for name in TRANSITIONS]
    stacked = sojourn.fit(
        *(
            np.concatenate([getattr(sample, key) for sample in samples])
            for key in ("time", "event")
        ),
        covariates={"move": np.repeat(["a", "b", "c"], [len(sample) for sample in samples])},
    )
    fit = li_fit(trial)
    assert fit.loglik == pytest.approx(stacked.loglik)
    assert fit.standard_errors["shape"] == pytest.approx(stacked.standard_errors["shape"], rel=1e-5)


def fu_loglik(beta, trial, background=0.0):
    """Fu's four kinds of patient, from scipy's distributions."""
    ttp, rho = stats.lognorm(np.exp(beta[1]), scale=np.exp(beta[0])), np.tanh(beta[4])
    excess, s, t = (
        stats.weibull_min(np.exp(beta[2]), scale=np.exp(beta[3])),
        trial.pfs_time,
        trial.os_time,
    )
    alive = excess.sf(t) * np.exp(-background * t)
    dying = (excess.pdf(t) / excess.sf(t) + background) * alive
    x, y = stats.norm.isf(ttp.sf(s)), stats.norm.isf(alive)
    pair, spread = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]), np.sqrt(1 - rho**2)
    progressed, died = spells(trial)["ttp"].event, trial.os_event == 1
    both = pair.pdf(np.c_[x, y]) / stats.norm.pdf(x) / stats.norm.pdf(y)
    chances = np.select(
        [progressed & died, progressed, died],
        [
            ttp.pdf(s) * dying * both,
            ttp.pdf(s) * stats.norm.sf(y, rho * x, spread),
            dying * stats.norm.sf(x, rho * y, spread),
        ],
        pair.cdf(np.c_[-x, -y]),
    )
    return np.log(chances).sum()


@pytest.mark.parametrize(("correlation", "background"), [(0.6, 0), (-0.5, 0), (0.9, 0.05)])
def test_the_copula_fit_is_the_maximum_of_fus_likelihood(correlation, background):
    random = np.random.default_rng(2)
    trial = observed(random, copula_times(random, 120, correlation))
    table = {"data": pd.DataFrame({"age": [0, 1], "mx": background})}
    os = {"family": "weibull", "background": "additive"}
    structure = {"Fu": {**COPULA["Fu"], "os": os}}
    results = model_of(trial, structure, population={"age": 60}, life_table=table).run(0)
    beta = results.parameters.to_numpy()[0]
    assert results.fits.loglik.item() == pytest.approx(fu_loglik(beta, trial, background), abs=1e-3)
    steps = 0.01 * np.eye(5)
    values = np.array(
        [
            [fu_loglik(beta + a + b, trial, background) for a in (i, -i) for b in (j, -j)]
            for i in steps
            for j in steps
        ]
    ).reshape(5, 5, 4)
    covariance = np.linalg.inv(-(values @ [1, -1, -1, 1]) / 4e-4)
    gradient = np.diagonal(values @ [1, 0, 0, -1]) / 0.04
    assert gradient @ covariance @ gradient < 1e-3
    error = results.estimates.set_index("parameter").se["correlation"]
    assert error == pytest.approx(np.sqrt(covariance[4, 4]) / np.cosh(beta[4]) ** 2, rel=0.01)


def test_the_joint_tail_against_scipy():
    scores = np.array([-6, -1.5, 0, 0.3, 2, 5.0])
    x, y = (axis.ravel() for axis in np.meshgrid(scores, scores))
    for rho in (-0.99, -0.4, 0, 0.5, 0.999):
        expected = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(np.c_[-x, -y])
        assert both_above(x, y, rho) == pytest.approx(expected, abs=1e-5)
    assert both_above(x, y, 0.0) == pytest.approx(stats.norm.sf(x) * stats.norm.sf(y), abs=1e-15)


def shares(times, progression, death):
    free = (np.minimum(progression, death) > times[:, None]).mean(axis=1)
    dead = (death <= times[:, None]).mean(axis=1)
    return np.c_[free, 1 - free - dead, dead]


def test_lis_trace_against_direct_simulation():
    results = model_of(two_arms(), LI).run(0)
    for strategy, rows in results.estimates.groupby("arm"):
        shape, *scales = rows.estimate
        times = li_times(np.random.default_rng(0), 500_000, shape, scales)
        trace = results["Li"].trace.sel(strategy=strategy, draw=0)
        assert trace.values == pytest.approx(shares(trace.time.values, *times), abs=2.5e-3)


@pytest.mark.parametrize("correlation", [-0.7, 0, 0.6, 0.98])
def test_the_copulas_trace_and_values_against_direct_simulation(correlation):
    curves = {
        "ttp": {"family": "lognormal", "meanlog": np.log(1.2), "sdlog": 0.9},
        "os": weibull(1.4, 3),
    }
    items = {
        "progressing": {"on_entry": "ill"},
        "early": {"on_transition": "well -> dead"},
        "late": {"on_transition": "ill -> dead"},
        "newly ill": {"state": "ill", "for": 0.7, "per": 1},
        "newly well": {"state": "well", "for": 0.7, "per": 1},
        "newly dead": {"state": "dead", "for": 0.7, "per": 1},
    }
    data = run(
        curves,
        structures={"Fu": {"type": "copula", "ttp": "ttp", "os": "os", "correlation": correlation}},
        costs={name: {"amount": 1, **item} for name, item in items.items()},
    )["Fu"].isel(strategy=0, draw=0)
    progression, death = copula_times(np.random.default_rng(0), 500_000, correlation)
    assert data.trace.values == pytest.approx(
        shares(data.time.values, progression, death), abs=3e-3
    )
    ill, end = progression < death, np.minimum(death, 10)
    expected = [
        progression < end,
        ~ill & (death < 10),
        ill & (death < 10),
        np.clip(end - progression, 0, 0.7),
        np.minimum(np.minimum(progression, end), 0.7),
        np.minimum(10 - end, 0.7),
    ]
    assert data.costs.values == pytest.approx(np.mean(expected, axis=1), abs=2.5e-3)


def test_a_cure_fraction_is_recovered_and_followed():
    def times(random, size, cured=0.35, scale=1.2, correlation=0.6, os=None):
        ttp = SimpleNamespace(
            ppf=lambda u: np.nan_to_num(stats.expon(0, scale).ppf(u / (1 - cured)), nan=np.inf)
        )
        return copula_times(random, size, correlation, ttp, os)

    random = np.random.default_rng(6)
    structure = {**COPULA["Fu"], "ttp": {"family": "exponential", "cure": "mixture"}}
    results = model_of(observed(random, times(random, 4000)), {"Fu": structure}).run(0)
    cured, rate, shape, scale, correlation = estimates = results.estimates.estimate
    assert (abs(estimates - [0.35, 1 / 1.2, 1.4, 3, 0.6]) < 3 * results.estimates.se).all()
    simulated = times(
        random, 500_000, cured, 1 / rate, correlation, stats.weibull_min(shape, 0, scale)
    )
    trace = results["Fu"].trace[0, 0]
    assert trace.values == pytest.approx(shares(trace.time.values, *simulated), abs=3e-3)


def test_an_uncorrelated_copula_of_constant_hazards_is_the_psm():
    fu = {"type": "copula", "ttp": "onset", "os": "os", "correlation": 0}
    results = run(structures={"PSM": {"type": "psm", "curves": ["pfs", "os"]}, "Fu": fu})
    assert results["Fu"].trace.values == pytest.approx(results["PSM"].trace.values, abs=1e-6)


@pytest.mark.parametrize("uncertainty", ["normal", "bootstrap"])
def test_the_psa_of_each_has_the_spread_of_its_fit(uncertainty):
    results = model_of(two_arms(size=400), LI | COPULA, uncertainty=uncertainty).run(200)
    errors = results.estimates.set_index(["curve", "arm", "parameter"]).se
    drawn = results.parameters
    assert np.exp(drawn["Li (joint)[B].shape"]).std() == pytest.approx(
        errors["Li (joint)", "B", "shape"], rel=0.2
    )
    assert np.tanh(drawn["Fu (joint)[A].correlation"]).std() == pytest.approx(
        errors["Fu (joint)", "A", "correlation"], rel=0.25
    )
    for data in results.values():
        assert data.qalys.sum("state").std("draw").min() > 0.01
        assert not data.sizes["cap"]


def test_joint_arms_share_all_but_the_locations():
    structures = {name: {**structure, "arms": "joint"} for name, structure in (LI | COPULA).items()}
    trial = two_arms(size=3000)
    results = model_of(trial, structures).run(0)
    estimates = results.estimates.set_index(["curve", "parameter"])
    effect = estimates.loc["Li (joint)", "ttp.scale:arm=B"]
    assert effect.estimate == pytest.approx(np.log(2.2 / 1.5), abs=3 * effect.se)
    assert abs(estimates.estimate["Li (joint)", "pps.scale:arm=B"]) < 0.1
    # With no effect of the arm, the general derivatives must find the pooled fit again.
    doubled = pd.concat([trial.head(300), trial.head(300).assign(arm="B")])
    joint = model_of(doubled, structures).run(0).fits.loglik
    assert joint.tolist() == pytest.approx(
        2 * model_of(trial.head(300), LI | COPULA).run(0).fits.loglik
    )


def test_modifiers_act_on_the_jointly_fitted_curves():
    trial, arm = two_arms().head(200), {"default": "A"}
    ratio = {"A": 1, "new": 0.5}
    structures = {
        "Li": {"type": "li", "arm": arm, "hazard_ratio": ratio},
        "Fu": {"type": "copula", "ttp": "ttp", "os": "treated"},
    }
    curves = {name: {"fit": name, "family": "weibull", "arm": arm} for name in ("ttp", "os")}
    curves["treated"] = {"based_on": "os", "hazard_ratio": ratio}
    results = model_of(trial, structures, curves, strategies=["A", "new"]).run(0)
    free, alive = results["Li"].trace[:, 0, :, 0].values, 1 - results["Fu"].trace[:, 0, :, 2].values
    assert free[1] ** 2 == pytest.approx(free[0], abs=1e-4)
    assert alive[1] ** 2 == pytest.approx(alive[0], abs=1e-4)


def test_li_runs_on_every_engine_and_the_copula_stays_exact():
    li = {"type": "li", "background": "floor", "waning": {"start": 1, "end": 3}}
    results = assert_engines_agree(model_of(two_arms(), {"Li": li} | COPULA, **MORTAL))
    assert "Fu: it is solved exactly" in notes(results)


def test_the_copula_chooses_among_margins_for_progression_by_their_joint_fit():
    random = np.random.default_rng(3)
    trial = observed(random, copula_times(random, 1500))
    structure = {"type": "copula", "ttp": ["exponential", "weibull", "lognormal"], "os": "weibull"}
    fits = model_of(trial, {"Fu": structure}).run(0).fits
    assert fits.family[fits.chosen].tolist() == ["lognormal with weibull"]
    assert len(fits) == 3


@pytest.mark.parametrize("family", STANDARD)
def test_a_patient_with_no_follow_up_changes_no_copula(family):
    random = np.random.default_rng(1)
    trial = observed(random, copula_times(random, 200))
    structure = {"Fu": {"type": "copula", "ttp": family, "os": family}}
    empty = pd.DataFrame([["A", 0, 0, 0, 0]], columns=trial.columns)
    first, second = (
        model_of(patients, structure).run(0) for patients in (trial, pd.concat([trial, empty]))
    )
    assert second.fits.loglik.item() == pytest.approx(first.fits.loglik.item())


def test_li_without_some_kinds_of_event():
    trial = two_arms()
    late = trial[(trial.pfs_time < trial.os_time) | (trial.os_event == 0)]
    assert "Nobody died before progression" in notes(model_of(late, LI).run(5))
    early = trial[trial.pfs_time == trial.os_time]
    structures = LI | {"PSM": {"type": "psm", "curves": ["os", "os"]}}
    results = model_of(early, structures, {"os": exponential(1)}).run(0)
    assert "nobody in the trial progressed" in results.failures["Li"]


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ({"type": "copula", "ttp": "wiebull"}, "neither a curve nor a family. Did you mean"),
        ({"type": "copula", "ttp": "given"}, "must be a curve with `fit: ttp`"),
        ({"type": "copula", "ttp": "os"}, "must be a curve with `fit: ttp`"),
        ({"type": "copula", "os": "os"}, "must treat the arms alike"),
        ({"type": "copula", "correlation": 1}, "between -1 and 1"),
        ({"type": "copula", "engine": "microsim"}, "solved exactly"),
        ({"type": "li", "states": ["well", "dead"]}, "has 3 states"),
        ({"type": "li", "waning": 3}, r"structures > X > waning"),
    ],
)
def test_mistakes(structure, message):
    curves = {"given": exponential(1), "os": {"fit": "os", "family": "weibull", "arms": "joint"}}
    with pytest.raises(sojourn.InputError, match=message):
        model_of(two_arms(), {"X": structure}, curves).run(0)
