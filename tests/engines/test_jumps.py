"""Hazards on a reset clock that jump on the model's, against sums and quadrature."""

import numpy as np
import pytest
from scipy import integrate

import sojourn
from models import FAULTS, LIFE_TABLE, MORTAL, exponential, keys, notes, run, weibull

STEPS = 60


def ill_by_sums(age, late, combine, horizon):
    """Men who fall ill at a rate of 0.4 and die first at 0.02, at each 1 / STEPS of a year."""
    times = np.arange(horizon * STEPS + 1) / STEPS
    background = np.diff(
        sojourn.read_life_table(LIFE_TABLE, "probabilities").cumulative(age + times, 0)
    )
    entering, ill = -np.diff(np.exp(-0.42 * times)) * 0.4 / 0.42, np.zeros(len(times))
    disease = np.diff(late(times[:-1] + 0.5 / STEPS), prepend=0)
    for step, share in enumerate(entering):
        general = background[step:] * np.r_[0.5, np.ones(len(entering) - step - 1)]
        ill[step + 1 :] += share * np.exp(-np.cumsum(combine(disease[: len(general)], general)))
    return times, ill


@pytest.mark.parametrize(
    ("age", "how", "combine"),
    [(88, "additive", np.add), (74.5, "additive", np.add), (85, "floor", np.maximum)],
)
def test_a_life_table_after_a_reset_leaves_no_ripple(age, how, combine):
    results = run(
        {
            "onset": exponential(0.4),
            "early": exponential(0.02),
            "late": weibull(1.2, 20, background=how),
        },
        only=["reset"],
        time={"unit": "years", "horizon": 20, "step": 1 / 12},
        **MORTAL | {"population": {"age": age, "female": 0}},
    )
    times, ill = ill_by_sums(age, lambda t: (t / 20) ** 1.2, combine, 20)
    data = results["reset"].sel(state="ill")
    assert data.trace.values.ravel() == pytest.approx(ill[:: STEPS // 12], abs=1.5e-5)
    assert data.life_years.item() == pytest.approx(np.trapezoid(ill, times), rel=2e-5)


def test_a_floor_near_one_years_death_rate_agrees_with_the_forward_clock():
    """The first two meshes agree here, and both are out by 2e-4."""
    results = run(
        {
            "onset": {"family": "gompertz", "shape": -0.086, "rate": 0.342},
            "early": exponential(0.02, background="floor"),
            "late": exponential(0.2181, background="floor"),
        },
        only=["forward", "reset"],
        time={"unit": "years", "horizon": 40, "step": 1},
        **MORTAL | {"population": {"age": 90.5, "female": 0}},
    )
    forward, reset = (results[name].life_years.values for name in ("forward", "reset"))
    assert reset == pytest.approx(forward, rel=6e-5)
    assert "finest mesh" not in notes(results)


def test_a_ratio_that_jumps_on_a_later_line_is_solved():
    data = (results := sojourn.load(FAULTS / "jump-after-reset").run(0))["M"]

    def in_second_line(time):
        def stays(entry):
            early = max(min(time, 6) - entry, 0)
            return 0.05 * np.exp(-0.05 * entry - 0.03 * early - 0.1 * (time - entry - early))

        return integrate.quad(stays, 0, time, points=[min(6, time)])[0]

    expected = [in_second_line(time) for time in data.time.values]
    assert data.trace.sel(state="L2").values.ravel() == pytest.approx(expected, abs=2e-5)
    assert "finest mesh" not in notes(results)


def test_jumps_in_two_exits_of_a_later_state_agree_with_the_forward_clock():
    """Constant hazards do not mind the clock."""
    moves = {"a -> b": "onset", "b -> c": "second", "b -> dead": "late", "c -> dead": "late"}
    model = sojourn.Model(
        **keys(
            {
                "second": exponential("0.3 * ratio", background="additive"),
                "late": exponential(0.05, background="additive"),
            },
            states=["a", "b", "c", "dead"],
            utilities=dict.fromkeys("abc", 1),
            parameters={"ratio": {"uniform": {"min": 0.4, "max": 1.5}}},
            structures={
                name: {"type": "msm", "clock": clock, "transitions": moves}
                for name, clock in {"forward": "forward", "mixed": {"reset_at": ["b"]}}.items()
            },
            **MORTAL | {"population": {"age": 88, "female": 0.5}},
        )
    )
    results = model.run(3)
    assert results["mixed"].trace.values == pytest.approx(results["forward"].trace.values, abs=3e-5)
    assert (model.run(2)["mixed"].trace == results["mixed"].trace[:, :2]).all()


@pytest.mark.parametrize("ratio", [0, 0.85, 3])
def test_a_ratio_that_ends_inside_a_panel_agrees_with_the_forward_clock(ratio):
    late = exponential(0.68, hazard_ratio=f"where(time < 5.46, {ratio}, 1)")
    results = run({"late": late}, only=["forward", "reset"])
    assert results["reset"].trace.values == pytest.approx(results["forward"].trace.values, abs=5e-5)
    assert "finest mesh" not in notes(results)


def test_a_sampled_age_keeps_its_birthdays_after_a_reset():
    results = run(
        {name: exponential(0.01, background="additive") for name in ("os", "early", "late")},
        draws=2,
        only=["PSM", "reset"],
        parameters={"mean_age": {"normal": {"mean": 85, "se": 2}}},
        **MORTAL | {"population": {"age": "mean_age", "female": 0}},
    )
    dead = [results[name].trace.sel(state="dead").values for name in results]
    assert dead[1] == pytest.approx(dead[0], abs=3e-5)
