"""The microsimulation against the cohort engine, closed forms and its own histories."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import sojourn
from models import (
    MORTAL,
    MOVES,
    ROOT,
    STRUCTURES,
    assert_engines_agree,
    exponential,
    fitted,
    keys,
    notes,
    weibull,
)
from random_models import random_keys
from sojourn.engines.microsim.random import CounterRNG, splitmix
from sojourn.engines.microsim.subsets import everyone
from sojourn.simulation.individual import microsimulation
from sojourn.survival import Family, register_family
from sojourn.survival.family import FAMILIES

RESET = {"reset": STRUCTURES["reset"]}
TWO = {"strategies": ["A", "B"], "parameters": {"ratio": {"A": 1, "B": 0.7}}}
CARE = {"care": {"state": "ill", "amount": 100, "per": "year"}}


def model(curves=None, **changes):
    return sojourn.Model(**keys(curves, **{"structures": RESET, **changes}))


def simulate(curves=None, *, draws=0, patients=100_000, seed=1, **changes):
    described = model(curves, **changes)
    return described.run(draws, seed, engine="microsim", patients=patients, histories=True)


@pytest.mark.parametrize("case", ["three_state", "four_state"])
def test_the_cases_agree_with_the_cohort_engine(case):
    assert_engines_agree(sojourn.load(ROOT / f"tests/cases/{case}.yaml"), patients=1_000_000)


def test_the_colon_model_agrees_with_the_cohort_engine_draw_by_draw():
    assert_engines_agree(sojourn.load("colon"), draws=2, patients=30_000)


@pytest.mark.parametrize("seed", [*range(22, 44), *range(205, 213)])
def test_random_models_agree_with_the_cohort_engine(seed):
    assert_engines_agree(sojourn.Model(**random_keys(seed)), 3 * (seed % 2), patients=20_000)


def test_kaplan_meier_steps_are_events_at_those_very_times():
    curves = {
        "pfs": {"fit": "pfs", "family": "weibull", "kaplan_meier_until": 0.2},
        "late": exponential(0.5),
    }
    described = fitted(
        curves, {"STM": {"type": "stm", "pfs": "pfs", "death_share": 0.2, "pps": "late"}}
    )
    assert "capped" not in notes(assert_engines_agree(described, draws=3, patients=50_000))
    stays = described.run(0, engine="microsim", patients=20_000, histories=True).histories("STM")
    days = stays.query("state == 'well' and stop < 0.2").stop * 365.25
    assert len(days) > 1000
    assert days.to_numpy() == pytest.approx(days.round(), abs=1e-5)


def test_a_family_from_outside_the_package_is_simulated():
    class Lomax(Family):
        name, parameters, location = "lomax", {"shape": "log", "scale": "log"}, ("scale",)

        def cumulative_hazard(self, t, shape, scale):
            return shape * np.log1p(t / scale)

        def log_hazard(self, t, shape, scale):
            return np.log(shape / (scale + t))

        def starts(self, sample):
            return [[1, 1]]

    register_family(Lomax)
    try:
        curves = {"late": {"family": "lomax", "shape": 2, "scale": "1 + ttp"}}
        assert_engines_agree(model(curves))
    finally:
        del FAMILIES["lomax"]


@pytest.mark.parametrize(
    "curve",
    [
        {"family": "lognormal", "meanlog": 0.7, "sdlog": 0.02},
        {"family": "loglogistic", "shape": 0.3, "scale": 2},
        {"family": "lognormal", "meanlog": "0.7 + 0 * ttp", "sdlog": "0.05 + 0 * ttp"},
    ],
)
def test_sharp_and_unbounded_hazards_keep_their_distribution(curve):
    """The same random numbers through an exponential give each patient's exact time."""

    def stays(late):
        results = simulate({"late": late}, patients=5000, time={"unit": "years", "horizon": 60})
        ill = (
            results.histories("reset").query("state == 'ill' and to == 'dead'").set_index("patient")
        )
        return ill.stop - ill.start

    levels, times = stays(exponential(1)).align(stays(curve), join="inner")
    plain = {k: float(v.split()[0]) if "ttp" in str(v) else v for k, v in curve.items()}
    assert len(times) > 2000
    assert sojourn.curve(**plain).survival(times) == pytest.approx(np.exp(-levels), abs=3e-4)


@pytest.mark.parametrize("family", ["weibull", "gengamma"])
def test_a_forward_clock_entered_in_the_far_tail(family):
    """The pitfall: at 11.5 this curve's CDF rounds to 1. Both families give the same curve."""
    late = weibull(1.5, 1) if family == "weibull" else {"mu": 0, "sigma": 1 / 1.5, "q": 1}
    curves = {
        "onset": {"family": "piecewise", "cuts": [11.5], "rates": [0, 1e7]},
        "early": exponential(0),
        "late": {"family": family, **late},
    }
    structures, time = {"forward": STRUCTURES["forward"]}, {"unit": "years", "horizon": 30}
    data = simulate(curves, patients=400_000, structures=structures, time=time)["forward"]
    exact = integrate.quad(lambda t: np.exp(11.5**1.5 - t**1.5), 11.5, 30)[0]
    assert exact == pytest.approx(0.195, abs=5e-4)
    assert data.life_years.sel(state="ill").item() == pytest.approx(exact, abs=4 * 0.195 / 632)


def test_a_falling_gompertz_hazard_leaves_some_for_ever():
    curves = {
        "onset": {"family": "gompertz", "shape": -0.05, "rate": 0.04},
        "early": exponential(0),
    }
    results = simulate(curves, time={"unit": "years", "horizon": 2000, "step": 100})
    assert results["reset"].trace[0, 0, -1, 0].item() == pytest.approx(np.exp(-0.8), abs=0.006)
    assert "infinite mean" in notes(results)


def test_a_hazard_that_overflows_takes_everyone_at_once():
    curves = {"onset": weibull(30, 8), "late": {"family": "gompertz", "shape": 200, "rate": 1}}
    results = simulate(curves, patients=1000, structures={"forward": STRUCTURES["forward"]})
    assert results["forward"].life_years.sel(state="ill").item() == pytest.approx(0, abs=1e-12)


def test_a_loop_through_resets_is_a_renewal_process():
    """With gamma stays of one rate, the nth move is at a gamma time."""
    curves = {"onset": {"family": "gamma", "shape": 2, "rate": 3}, "back": exponential(3)}
    structure = {"type": "msm", "clock": "reset", "transitions": {}}
    structure["transitions"] = {"well -> ill": "onset", "ill -> well": "back"}
    costs = {"attacks": {"on_entry": "ill", "amount": 1}}
    data = simulate(curves, patients=50_000, structures={"M": structure}, costs=costs)["M"]
    shapes = 3 * np.arange(60)[:, None] + 2
    ill, well = (special.gammainc(shape, 3 * data.time.values) for shape in (shapes, shapes + 1))
    assert data.trace[0, 0, :, 1].values == pytest.approx((ill - well).sum(axis=0), abs=0.009)
    error = data.mcse.sel(measure="cost").item()
    assert data.costs.item() == pytest.approx(ill[:, -1].sum(), abs=4 * error)


def test_a_loop_with_mixed_clocks_is_the_limit_of_small_steps():
    curves = {"onset": weibull(1.4, 2), "back": weibull(2, 1), "late": weibull(1.5, 4)}
    structure = {"type": "msm", "clock": {"reset_at": ["well"]}}
    structure["transitions"] = MOVES | {"ill -> well": "back"}
    time = {"unit": "years", "horizon": 5, "step": 1 / 400}
    described = model(curves, structures={"M": structure}, time=time, costs=CARE)
    assert_engines_agree(described, engine="markov", slack=4e-3)


def test_a_loop_that_never_lets_time_pass_is_refused():
    structure = {"type": "msm", "clock": "reset", "transitions": MOVES | {"ill -> well": "onset"}}
    with pytest.raises(sojourn.InputError, match="time hardly passes"):
        simulate({"onset": exponential(1e9)}, patients=10, structures={"M": structure})


def test_splitmix_gives_its_published_outputs():
    outputs = [splitmix(np.uint64(1234567), np.uint64(i)) for i in range(3)]
    assert outputs == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_random_numbers_are_uniform_and_independent_along_every_counter():
    lanes = everyone((300, 1000))
    u = CounterRNG(0, 0).uniforms(5, lanes).reshape(300, 1000)
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    others = [CounterRNG(1, 0).uniforms(5, lanes), CounterRNG(0, 1).uniforms(5, lanes)]
    others += [CounterRNG(0, 0).uniforms(6, lanes), CounterRNG(0, 0).uniforms(5, lanes, 1.0)]
    for other in others:
        table = np.histogram2d(u.ravel(), other, 12)[0]
        assert stats.chisquare(table.ravel()).pvalue > 1e-3
    assert (others[0].reshape(u.shape)[:-1] == u[1:]).all()


def sampled_model(**changes):
    parameters = {"s": {"gamma": {"mean": 3, "se": 0.5}}, "ratio": {"A": 1, "B": 0.7}}
    curves = {
        "onset": weibull(1.3, "s * exp(x)", hazard_ratio="ratio"),
        "early": {"family": "lognormal", "meanlog": "2 + x", "sdlog": 1, "background": "floor"},
    }
    population = {"age": {"normal": {"mean": 70, "sd": 5}}, "female": 0.5}
    population |= {"covariates": {"x": {"normal": {"mean": 0, "sd": 0.3}}}}
    defaults = {**MORTAL, **TWO, "parameters": parameters, "population": population, "costs": CARE}
    return model(curves, **defaults | changes)


@pytest.mark.parametrize(("draws", "patients"), [(300, 700), (0, 300_000)])
def test_one_and_two_threads_give_identical_results(draws, patients):
    described = sampled_model()
    serial, threaded = (
        described.run(draws, engine="microsim", patients=patients, threads=n) for n in (1, 2)
    )
    assert serial == threaded


def test_results_do_not_depend_on_blocks_or_on_the_other_draws(monkeypatch):
    described = sampled_model()
    whole = described.run(6, engine="microsim", patients=900)["reset"]
    assert described.run(4, engine="microsim", patients=900)["reset"].identical(
        whole.isel(draw=slice(4))
    )
    monkeypatch.setattr(microsimulation, "LANES", 250)
    split = described.run(6, engine="microsim", patients=900)["reset"]
    assert split.trace.equals(whole.trace)
    for name in ("qalys", "costs", "mcse"):
        assert split[name].values == pytest.approx(whole[name].values, rel=1e-7)


def test_the_seed_and_the_draw_change_the_numbers():
    first, second = (simulate(draws=2, patients=100, seed=s)["reset"].qalys.values for s in (1, 2))
    assert len({*first[..., 0].ravel(), *second[..., 0].ravel()}) == 4


def test_strategies_share_random_numbers():
    three = {"strategies": ["A", "B", "C"], "parameters": {"ratio": {"B": 0.7, "default": 1}}}
    results = simulate({"late": weibull(1.2, 3, hazard_ratio="ratio")}, patients=5000, **three)
    years = results.patients("reset").pivot(index="patient", columns="strategy").life_years
    assert (years.B >= years.A).all()
    assert (years.B > years.A).any()
    assert years.A.equals(years.C)
    assert results.summary().incremental_qalys_mcse[2] == 0


def test_a_new_transition_leaves_the_others_numbers_alone():
    def onsets(transitions):
        structure = {"type": "msm", "clock": "reset", "transitions": transitions}
        stays = simulate(patients=500, structures={"M": structure}).histories("M")
        return stays.query("to == 'ill'").set_index("patient").stop

    alone, competing = onsets({"well -> ill": "onset"}), onsets(dict(reversed(MOVES.items())))
    assert competing.equals(alone[competing.index])


def test_the_standard_errors_are_the_spread_between_repeats():
    curves = {"onset": weibull(1.3, 3, hazard_ratio="ratio")}
    described = model(curves, costs=CARE, willingness_to_pay=300, **TWO)
    results = described.run(3000, engine="microsim", patients=200)
    data, outcomes = results["reset"], results.outcomes("reset")
    values = {k: outcomes[k].to_numpy().reshape(2, -1) for k in ("life_years", "qalys", "cost")}
    values["cost:care"], values["net_benefit"] = (
        values["cost"],
        300 * values["qalys"] - values["cost"],
    )
    for measure in data.measure.values:
        described = values[measure.removeprefix("incremental_")]
        spread = (described[1] - described[0] * measure.startswith("incremental")).std()
        stated = np.sqrt((data.mcse.sel(strategy="B", measure=measure) ** 2).mean())
        assert stated == pytest.approx(spread, rel=0.05), measure
    assert results.summary().qalys_mcse[1] == pytest.approx(
        values["qalys"][1].std() / 3000**0.5, 0.05
    )
    assert "of the variance of incremental net benefit between draws" in notes(results)


def test_a_large_error_is_warned_of_and_a_small_one_is_not():
    curves = {"onset": weibull(1.3, 3, hazard_ratio="ratio"), "late": exponential(0.5)}
    with pytest.warns(sojourn.ModelWarning, match="Monte Carlo error is large.*'A' and 'B'"):
        simulate(curves, patients=100, **TWO)
    assert "is large" not in notes(simulate(curves, patients=20_000, **TWO))


def test_histories_add_up_to_the_totals(tmp_path):
    discount = {"costs": 0.05, "effects": 0.02, "continuous": True}
    results = sampled_model(discount=discount).run(
        3, engine="microsim", patients=400, histories=True
    )
    stays, patients = results.histories("reset"), results.patients("reset")

    def worth(rate, values):
        time = (np.exp(-rate * stays.start) - np.exp(-rate * stays.stop)) / rate
        keys = [stays.strategy, stays.draw, stays.patient]
        return (
            (time * stays.state.astype(str).map(values)).groupby(keys, observed=True).sum().values
        )

    assert patients.qalys.values == pytest.approx(worth(0.02, {"well": 0.8, "ill": 0.5}))
    assert patients.cost.values == pytest.approx(worth(0.05, {"well": 0, "ill": 100}))
    means = patients.groupby(["strategy", "draw"], observed=True).life_years.mean()
    assert means.values == pytest.approx(results.outcomes("reset").life_years)
    assert (stays.to.isna() == (stays.stop == 10)).all()
    ill = stays.query("state == 'ill' and start <= 2.5 < stop")
    assert len(ill) / 2400 == pytest.approx(
        results["reset"].trace.sel(time=2.5, state="ill").mean()
    )
    assert list(patients.columns[-2:]) == ["start_age", "x"]
    results.save(tmp_path / "results.nc")
    opened = sojourn.open_results(tmp_path / "results.nc")
    assert opened == results
    pd.testing.assert_frame_equal(opened.histories("reset"), stays)
    pd.testing.assert_frame_equal(opened.patients("reset"), patients)


def test_memory_does_not_grow_with_patients_times_draws():
    described = model(time={"unit": "years", "horizon": 10, "step": 5})

    def peak(draws):
        tracemalloc.start()
        described.run(draws, engine="microsim", patients=100_000, threads=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(60) < 1.2 * peak(4)


def test_the_engine_comes_from_the_structure_unless_the_run_names_one():
    structures = {
        "PSM": STRUCTURES["PSM"],
        "M": {**RESET["reset"], "engine": "microsim", "patients": 50},
    }
    described = model(structures=structures)
    assert described.run(0)["M"].attrs == {"engine": "microsim", "patients": 50}
    assert described.run(0, patients=70)["M"].attrs["patients"] == 70
    assert described.run(0, engine="cohort").summary().engine.tolist() == ["cohort", "cohort"]
    results = described.run(0, engine="microsim")
    assert results.summary().engine.tolist() == ["cohort", "microsim"]
    assert "PSM: a PSM has no transitions to simulate" in notes(results)
    with pytest.raises(sojourn.InputError, match="histories=True"):
        results.histories("M")


@pytest.mark.parametrize(
    ("structure", "arguments", "message"),
    [
        ({}, {"engine": "microsimulation"}, "Did you mean 'microsim'"),
        ({}, {"engine": "microsim", "patients": 1}, "patients must be a whole number"),
        ({}, {"patients": 100}, "`patients` is for a microsimulation"),
        ({}, {"histories": True}, "`histories` is for a microsimulation"),
        ({}, {"engine": "microsim", "patients": 10**9}, "patients at most"),
        ({}, {"engine": "microsim", "patients": 10**8, "per_patient": True}, "would fill memory"),
        ({"patients": 100}, {}, "Add `engine: microsim`"),
        ({"counting": "end"}, {}, "Add `engine: markov`"),
        ({**STRUCTURES["PSM"], "engine": "microsim"}, {}, "A PSM has no transitions"),
    ],
)
def test_mistakes_are_refused(structure, arguments, message):
    structure = structure if "type" in structure else RESET["reset"] | structure
    with pytest.raises(sojourn.InputError, match=message):
        model(structures={"M": structure}).run(0, **arguments)
