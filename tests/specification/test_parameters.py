import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn
from models import exponential, keys, run, weibull
from sojourn.simulation.cohort import continuous as solver

UNIT = {"uniform": {"min": 0, "max": 1}}


def sample(parameters, draws=4000, **changes):
    return run(parameters=parameters, draws=draws, only=["PSM"], **changes).parameters


@pytest.mark.parametrize(
    ("given", "truth", "estimate"),
    [
        ({"beta": {"mean": 0.8, "se": 0.1}}, stats.beta(12, 3), 0.8),
        ({"beta": {"alpha": 2, "beta": 6}}, stats.beta(2, 6), 0.25),
        ({"gamma": {"mean": 10, "se": 5}}, stats.gamma(4, scale=2.5), 10),
        ({"gamma": {"shape": 4, "rate": 2}}, stats.gamma(4, scale=0.5), 2),
        ({"gamma": {"shape": 4, "scale": 2}}, stats.gamma(4, scale=2), 8),
        ({"normal": {"mean": "1 + 1", "se": 3}}, stats.norm(2, 3), 2),
        ({"lognormal": {"meanlog": 1, "sdlog": 0.5}}, stats.lognorm(0.5, scale=np.e), np.e),
        ({"lognormal": {"mean": 2, "se": 2}}, stats.lognorm(np.log(2) ** 0.5, scale=2**0.5), 2),
        (
            {"lognormal": {"median": 2, "lower": 1, "upper": 4}},
            stats.lognorm(np.log(2) / 1.96, scale=2),
            2,
        ),
        ({"uniform": {"min": 2, "max": 5}}, stats.uniform(2, 3), 3.5),
    ],
)
def test_distributions(given, truth, estimate):
    assert stats.kstest(sample({"x": given}).x, truth.cdf).pvalue > 0.01
    assert sample({"x": given}, 0).x.item() == pytest.approx(estimate)


def test_dirichlet_and_multivariate_normal():
    normal = {"mean": {"a": 1, "b": 2}, "covariance": [[1, -1], [-1, 4]]}
    table = sample(
        {"p": {"dirichlet": {"x": 2, "y": 6, "z": 0}}, "n": {"multivariate_normal": normal}}
    )
    assert stats.kstest(table["p.x"], stats.beta(2, 6).cdf).pvalue > 0.01
    np.testing.assert_allclose(table["p.x"] + table["p.y"], 1)
    np.testing.assert_allclose(table[["n.a", "n.b"]].cov(), normal["covariance"], rtol=0.1)


def test_draws_and_quantiles_from_files(tmp_path):
    pd.DataFrame({"a": range(50), "b": range(0, -50, -1)}).to_csv(
        tmp_path / "draws.csv", index=False
    )
    (tmp_path / "q.csv").write_text("name,q2.5,q50,q97.5,a,b\na,0,1,9,1,0.8\nb,-1,0,1,0.8,1\n")
    table = sample(
        {
            "d": {"draws": {"file": tmp_path / "draws.csv"}},
            "q": {"quantiles": {"file": tmp_path / "q.csv"}},
        }
    )
    assert (table["d.a"] == -table["d.b"]).all()
    assert (table["d.a"].value_counts() == 80).all()
    assert table["q.a"].quantile([0, 0.5, 1]).tolist() == pytest.approx([0, 1, 9], abs=0.1)
    assert table["q.a"].corr(table["q.b"], "spearman") == pytest.approx(
        6 / np.pi * np.arcsin(0.4), abs=0.03
    )


def test_strategies_share_random_numbers_unless_each_has_its_own_distribution():
    shared = {"normal": {"mean": {"A": 0, "B": 5}, "se": 1}}
    table = sample({"x": shared, "y": {"A": UNIT, "B": UNIT}}, strategies=["A", "B"])
    np.testing.assert_allclose(table["x[B]"] - table["x[A]"], 5)
    assert abs(table["y[A]"].corr(table["y[B]"])) < 0.05


SAMPLED = keys(
    {
        "onset": weibull("0.4 + 4 * x", 3),
        "pfs": weibull(0.8, "1 + 9 * x"),
        "late": exponential("x"),
    },
    parameters={"x": UNIT},
    costs={"c": {"state": "ill", "amount": 1, "per": "year", "until": "9 * x"}},
)


def test_other_parameters_structures_strategies_and_draws_change_nothing():
    first = sojourn.Model(**SAMPLED).run(20, seed=7, structures=["reset"])["reset"]
    more = {**SAMPLED, "parameters": {"before": UNIT, "x": UNIT}, "strategies": ["A", "B"]}
    second = sojourn.Model(**more).run(45, seed=7)["reset"]
    assert first.identical(second.isel(strategy=[0], draw=slice(20)))
    assert not first.identical(sojourn.Model(**SAMPLED).run(20, seed=8)["reset"])


def test_chunks_and_threads_change_nothing(monkeypatch):
    whole = sojourn.Model(**SAMPLED).run(22, threads=1)
    monkeypatch.setattr(solver, "CHUNK_SIZE", 1)
    monkeypatch.setattr(solver, "MIN_ROWS", 7)
    assert sojourn.Model(**SAMPLED).run(22, threads=2) == whole


def test_draws_out_of_range_are_counted_not_dropped():
    parameters = {"x": {"normal": {"mean": 0.1, "se": 0.1}}}
    negative = (sample(parameters, 1000).x < 0).sum()
    with pytest.raises(sojourn.InputError, match=f"curves > late.* {negative} of 1,000 draws"):
        run({"late": exponential("x")}, draws=1000, parameters=parameters)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"x": {"betta": {"mean": 1}}}}, "Did you mean 'beta'"),
        ({"parameters": {"x": {"beta": {"mean": 0.5}}}}, "takes {mean, se} or {alpha, beta}"),
        ({"parameters": {"x": {"beta": {"mean": 0.5, "se": 0.6}}}}, "se must be below"),
        ({"parameters": {"my cost": 1}}, "cannot be used in an expression"),
        ({"parameters": {"x": UNIT}, "willingness_to_pay": "x"}, "cannot be sampled"),
        ({"parameters": {"x": "time"}, "discount": "x"}, "cannot depend on `time`"),
    ],
)
def test_mistakes_are_refused(changes, message):
    with pytest.raises(sojourn.InputError, match=message):
        run(**changes)
