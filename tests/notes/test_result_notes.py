"""The numbers and sentences that describe a solution."""

from pathlib import Path

import numpy as np
import pytest

import sojourn
from models import FAULTS, MORTAL, STRUCTURES, exponential, keys, notes, run


@pytest.mark.parametrize("engine", ["cohort", "markov", "microsim"])
def test_a_cap_affects_those_who_would_have_left_sooner(engine):
    """From year 2, when exp(-0.8) are left, an excess of 5 competes with the exit's 0.4."""
    curves = {"early": exponential(5.4, hazard_ratio="where(time < 2, 0.01, 1)")}
    data = sojourn.Model(**keys(curves)).run(0, structures=["STM"], engine=engine)["STM"]
    assert data.capped_amount.item() == pytest.approx(np.exp(-0.8) * 5 / 5.4, rel=1e-3)


def test_a_cap_affects_no_more_than_are_left_in_a_fitted_model():
    fits = {"pfs": ("pfs", "gengamma"), "early": ("pre_progression_death", "exponential")}
    curves = {name: {"fit": fit, "family": family} for name, (fit, family) in fits.items()}
    data = run(
        curves,
        strategies=["one"],
        time={"unit": "months", "horizon": 240},
        trial={"file": FAULTS / "cap-share" / "trial.csv", "unit": "months"},
        structures={"STM": STRUCTURES["STM"]},
    )["STM"].squeeze()
    left = np.interp(data.capped_from, data.time, data.trace.sel(state="well"))
    assert 0.1 < data.capped_amount < left < 0.25


@pytest.mark.parametrize("clock", ["reset", "forward"])
def test_a_cap_in_a_later_state_affects_only_those_who_reach_it(clock):
    moves = {"a -> b": "onset", "a -> dead": "early", "b -> dead": "fast"}
    moves["b -> c"], moves["c -> dead"] = {"remainder_of": "pfs"}, "late"
    data = run(
        {"fast": exponential(1)},
        states=["a", "b", "c", "dead"],
        utilities=dict.fromkeys("abc", 1),
        time={"unit": "years", "horizon": 60},
        structures={"M": {"type": "msm", "clock": clock, "transitions": moves}},
    )["M"]
    assert data.capped_amount.item() == pytest.approx(0.75 * 0.6, rel=1e-3)


def test_two_readings_of_a_life_table_are_kept_and_explained():
    results = sojourn.load(FAULTS / "sex-mix").run(0)
    assert results.summary().life_years.values == pytest.approx([15, 40 / 3], rel=1e-4)
    assert "Markov: `death_rate` and `death_probability` keep the starting mix" in notes(results)
    assert "add about 1.7 life-years" in notes(results)


def both_readings(female, rate="death_rate(age)", curve=None):
    markov = {"type": "markov", "transitions": {"well -> dead": {"rate": rate, "per": "year"}}}
    return run(
        {"os": curve or exponential(0, background="additive")},
        time={"unit": "years", "horizon": 40, "step": 0.25},
        states=["well", "dead"],
        utilities={"well": 1},
        structures={"PSM": {"type": "psm", "curves": ["os"]}, "Markov": markov},
        **MORTAL | {"population": {"age": 70, "female": female}},
    )


def test_the_mix_of_sexes_is_noted_only_where_it_parts_the_results():
    results = both_readings(0.5)
    gap = -results.summary().life_years.diff().iloc[-1]
    assert f"add about {gap:.1g}" in notes(results)
    remedied = both_readings({"bernoulli": 0.5})
    assert abs(remedied.summary().life_years.diff().iloc[-1]) < gap / 10
    others = [both_readings(1), both_readings(0.5, "2 + death_rate(age)")]
    for results in (remedied, *others, both_readings(0.5, curve=exponential(0.1))):
        assert "mix of sexes" not in notes(results)


def test_the_error_of_the_mean_of_the_draws_is_given():
    results = run(
        draws=20,
        only=["PSM"],
        strategies=["new", "a later name"],
        willingness_to_pay=100,
        parameters={"price": {"gamma": {"mean": 10, "se": 3}}},
        costs={"c": {"at": "start", "amount": {"new": "price", "a later name": "3 * price"}}},
    )
    summary, error = results.summary(), results.parameters.price.std() / np.sqrt(20)
    assert summary.cost_psa_mcse.values == pytest.approx([error, 3 * error])
    assert summary.incremental_net_benefit_psa_mcse.values == pytest.approx([0, 2 * error])
    assert summary.qalys_psa_mcse.values == pytest.approx([0, 0], abs=1e-12)
    assert (summary.cost_mcse == 0).all()
    assert run(only=["PSM"]).summary().qalys_psa_mcse.isna().all()


def test_stored_results_give_the_error_of_the_mean_too():
    stored = sojourn.open_results(Path(__file__).parent.parent / "released" / "results.nc")
    name = next(iter(stored))
    qalys = stored[name].qalys.sum("state")
    expected = qalys.std("draw", ddof=1) / np.sqrt(stored.draws)
    errors = stored.summary().query("structure == @name").qalys_psa_mcse
    assert errors.values == pytest.approx(expected.values)
