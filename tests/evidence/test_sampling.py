"""Each of these compiles a model and samples it. All such tests may take three minutes."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jags
import published_network
import sojourn
from networks import BUNDLED, EFFECTS, needs_bayes, needs_jags, network, simulated
from simulated_trials import Study
from sojourn import InputError
from sojourn.evidence import Network, compare_specifications, open_posterior
from sojourn.evidence.bayes import convergence
from sojourn.evidence.bayes.sampling import NutsSampler, SamplerSettings

pytestmark = needs_bayes


def check_against_jags(posterior, jags_draws):
    gaps = jags.disagreement(posterior.summary(), jags_draws)
    assert gaps.errors.abs().max() < 4
    assert gaps.sds.abs().max() < 0.25
    assert gaps.sd_ratio.between(0.85, 1.18).all()


def test_model_4_falls_inside_the_published_intervals(reference):
    described = published_network.network(**published_network.MODEL_4, likelihood="published")
    table = published_network.beside_table_3(described.sample(250, tune=200), 4)
    assert len(table) == 8
    assert table.inside.all()


@needs_jags
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_a_multi_state_network_agrees_with_jags(tmp_path):
    described = network(interval=9)
    posterior = described.sample()
    check_against_jags(posterior, jags.multi_state(described, draws=2000, burn=300))
    assert not [note for note in posterior.notes if note.warning]

    posterior.save(tmp_path / "posterior.nc")
    stored = open_posterior(tmp_path / "posterior.nc")
    pd.testing.assert_frame_equal(stored.counts(), posterior.counts())
    import arviz as az

    # ArviZ opens the file itself, and finds the same LOO.
    loo = az.loo(az.from_netcdf(tmp_path / "posterior.nc"), var_name="network")
    fit = posterior.fit_statistics().set_index("part").loc["network"]
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(
        fit.elpd_loo, abs=0.3
    )
    # Two studies have four coefficients each, and two treatments two effects.
    assert fit.effective_parameters == pytest.approx(12, abs=1.5)
    assert fit.dic == pytest.approx(-2 * fit.elpd_loo, abs=4)


def test_random_effects_are_recovered_with_three_arms():
    arms = [("A", "B"), ("A", "C"), ("B", "C"), ("A", "B", "C")] * 3
    studies = [Study(str(i), treatments, 300, 24) for i, treatments in enumerate(arms)]
    described = network(simulated(studies, heterogeneity=0.4), heterogeneity="random", interval=6)
    posterior = described.sample(300, tune=300)
    summary = posterior.summary().set_index("label")
    truth = {"heterogeneity.progression.scale": 0.4}
    for name, effects in EFFECTS.items():
        truth |= {
            f"{name}, progression.scale": effects[0],
            f"{name}, progression.shape": effects[1],
        }
    for label, value in truth.items():
        assert abs(summary["mean"][label] - value) < 2.5 * summary.sd[label] < 0.5
    assert posterior.record["sampler"]["divergent"] < 0.01


def test_counts_by_state_are_sampled_alike_on_any_number_of_threads():
    tables = simulated([Study("one", ("A", "B"), 3000, 24)])
    transitions = {"progression": {"powers": [0], "effects": "scale"}}
    analysis = network(
        tables, transitions=transitions, likelihood="multinomial", interval=4
    )._analysis
    sampler, settings = NutsSampler(analysis.model), SamplerSettings(200, 2, 300, 0.85, 1)
    first, second = (sampler.run(settings, threads) for threads in (1, 2))
    assert np.array_equal(first.theta, second.theta)
    effect = analysis.posterior(first).effect
    assert abs(effect.mean() + 0.5) < 2.5 * effect.std() < 0.3
    observed = analysis.model.likelihood.usual_shares
    assert first.shares.mean(axis=(0, 1)) == pytest.approx(observed, abs=0.02)


@needs_jags
def test_adverse_events_with_a_class_and_a_mixed_arm_agree_with_jags():
    studies = {"s1": "AB", "s2": "AC", "s3": "ABD", "s4": "DE", "s5": "CM", "s6": "AE"}
    counts = pd.DataFrame(
        [(study, arm) for study, arms in studies.items() for arm in arms],
        columns=["study", "treatment"],
    ).assign(events=[4, 11, 0, 5, 7, 19, 12, 9, 1, 14, 6, 3, 0], patients=90)
    members, mixtures = ["B", "C", "D"], {"M": {"A": 0.6, "B": 0.4}}
    posterior = Network(
        counts=counts, reference="A", classes={"k": members}, mixtures=mixtures
    ).sample()
    jags_draws = jags.adverse_event(counts, posterior.treatments, members, mixtures, 20_000, 1000)
    check_against_jags(posterior, jags_draws)
    expected = (
        special.expit(jags_draws.baseline[..., 0] + jags_draws.effect[..., 1]).median().item()
    )
    medians = posterior.probabilities().set_index("treatment")["median"]
    assert medians["C"] == pytest.approx(expected, rel=0.06)


def test_deviance_against_quadrature_and_a_longer_run_when_not_converged(monkeypatch):
    counts = pd.DataFrame({"study": "s", "treatment": ["A", "B"], "events": [0, 6], "n": [25, 30]})
    priors = {"baseline_heterogeneity": {"uniform": {"min": 0.999, "max": 1.001}}}
    monkeypatch.setattr(convergence, "MIN_EFFECTIVE", 10**6)
    with pytest.warns(sojourn.ModelWarning, match="worth only"):
        posterior = Network(counts=counts, reference="A", priors=priors).sample()
    assert posterior.record["sampler"]["thin"] == 4
    level, effect = np.meshgrid(np.linspace(-16, 4, 500), np.linspace(-8, 14, 500))
    chances = special.expit([level, level + effect])
    logs = stats.binom.logpmf(np.c_[[0, 6]][..., None], np.c_[[25, 30]][..., None], chances)
    weights = (
        np.exp(logs.sum(axis=0))
        * stats.norm.pdf(level, -2, 10**0.5)
        * stats.norm.pdf(effect, 0, 2.5)
    )
    weights /= weights.sum()
    assert posterior.summary()["mean"][0] == pytest.approx((weights * effect).sum(), abs=0.07)
    deviance, fitted = -2 * (weights * logs).sum(), (weights * chances).sum(axis=(1, 2))
    (fit,) = posterior.fit_statistics().itertuples()
    saturated, plugged = (
        -2 * stats.binom.logpmf([0, 6], [25, 30], p).sum() for p in ([0, 0.2], fitted)
    )
    assert fit.residual_deviance == pytest.approx(deviance - saturated, abs=0.15)
    assert fit.dic == pytest.approx(2 * deviance - plugged, abs=0.25)
    with pytest.raises(InputError, match="different counts"):
        compare_specifications({"a": posterior, "b": open_posterior(BUNDLED / "posterior.nc")})
