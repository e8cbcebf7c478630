"""The cohort engine against closed forms, quadrature, an ODE solver and plain simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import sojourn
from models import LIFE_TABLE, MOVES, cost, exponential, notes, run, weibull
from sojourn.simulation.cohort import continuous as solver

LOOP = {
    "well -> ill": "onset",
    "ill -> well": "back",
    "well -> dead": "early",
    "ill -> dead": "late",
}


def msm(clock, transitions=MOVES, **more):
    return {"M": {"type": "msm", "clock": clock, "transitions": transitions, **more}}


def share(results, state, time, structure="M"):
    return results[structure].trace.sel(state=state, time=time).item()


def quad(function, end, start=0, **options):
    return integrate.quad(function, start, end, limit=200, epsabs=1e-9, **options)[0]


def test_constant_hazards_agree_in_every_structure():
    for data in run().values():
        t = data.time.values
        truth = [np.exp(-0.4 * t), np.exp(-0.1 * t) - np.exp(-0.4 * t), 1 - np.exp(-0.1 * t)]
        np.testing.assert_allclose(data.trace[0, 0].T, truth, atol=1e-6)
        assert data.life_years.sum() == pytest.approx(10 * (1 - np.exp(-1)), rel=1e-7)


def test_if_nobody_dies_ten_years_are_ten_life_years():
    none = exponential(0)
    results = run({"os": none, "early": none, "late": none})
    assert results.summary().life_years.tolist() == pytest.approx([10] * 4, rel=1e-12)


def test_if_all_die_at_once_a_one_off_is_paid_once():
    at_once = exponential(1e4)
    curves = dict.fromkeys(("pfs", "os", "early", "late"), at_once)
    results = run(curves, costs={"death": {"on_entry": "dead", "amount": 1000}})
    assert results.summary().cost.tolist() == pytest.approx([1000] * 4, rel=1e-7)


def test_a_tenth_leave_in_the_first_step():
    rate = -np.log(0.9) / 0.25
    results = run({"pfs": exponential(rate), "onset": exponential(rate - 0.1)})
    assert [share(results, "well", 0.25, name) for name in results] == pytest.approx([0.9] * 4)


def test_a_loop_is_the_matrix_exponential():
    results = run(
        {"back": exponential(2), "late": exponential(0.7)},
        structures=msm("forward", LOOP),
        start={"well": 0.25, "ill": 0.75},
    )
    rates = np.array([[-0.4, 0.3, 0.1], [2, -2.7, 0.7], [0, 0, 0]])
    truth = [[0.25, 0.75, 0] @ linalg.expm(rates * t) for t in results["M"].time.values]
    np.testing.assert_allclose(results["M"].trace[0, 0], truth, atol=1e-6)


def test_a_stiff_loop_with_changing_hazards_agrees_with_an_ode_solver():
    curves = {
        "onset": weibull(1.5, 2),
        "back": weibull(3, 1),
        "late": {"family": "gompertz", "shape": 0.4, "rate": 0.1},
    }
    data = run(curves, structures=msm("forward", LOOP))["M"]

    def change(t, p):
        onset, back, late = 0.75 * (t / 2) ** 0.5, 3 * t**2, 0.1 * np.exp(0.4 * t)
        return p @ [[-onset - 0.1, onset, 0.1], [back, -back - late, late], [0, 0, 0]]

    truth = integrate.solve_ivp(
        change, (0, 10), [1, 0, 0], "LSODA", data.time, rtol=1e-9, atol=1e-11
    )
    np.testing.assert_allclose(data.trace[0, 0].T, truth.y, atol=2e-5)


def test_late_entry_to_a_forward_weibull_has_the_right_mean_stay():
    burst = {"family": "piecewise", "cuts": [11.5, 11.5001], "rates": [0, 3e5, 0]}
    curves = {"onset": burst, "early": exponential(0), "late": weibull(1.5, 1)}
    results = run(curves, structures=msm("forward"), time={"unit": "years", "horizon": 20})
    truth = quad(lambda t: np.exp(11.5**1.5 - t**1.5), 20, 11.5)
    assert truth == pytest.approx(0.195, abs=5e-4)
    assert results["M"].life_years.sel(state="ill").item() == pytest.approx(truth, rel=1e-4)


def test_an_exploding_hazard_does_not_strand_late_arrivals():
    curves = {
        "onset": exponential(0.02),
        "early": exponential(0),
        "late": {"family": "gompertz", "shape": 20, "rate": 1},
    }
    results = run(curves, structures=msm("forward"), time={"unit": "years", "horizon": 60})
    assert share(results, "dead", 60) == pytest.approx(1 - np.exp(-1.2), abs=1e-6)


def random_curve(rng):
    shape, scale = np.exp(rng.uniform([-1, -1], [1.3, 2.5]))
    return [
        (weibull(shape, scale), stats.weibull_min(shape, scale=scale)),
        ({"family": "loglogistic", "shape": shape, "scale": scale}, stats.fisk(shape, scale=scale)),
        (
            {"family": "lognormal", "meanlog": np.log(scale), "sdlog": shape},
            stats.lognorm(shape, scale=scale),
        ),
        ({"family": "gamma", "shape": shape, "rate": 1 / scale}, stats.gamma(shape, scale=scale)),
    ][rng.integers(4)]


@pytest.mark.parametrize("seed", range(12))
def test_random_illness_death_models_agree_with_quadrature(seed):
    rng = np.random.default_rng(seed)
    specs, (onset, early, late) = zip(*(random_curve(rng) for _ in range(3)), strict=True)
    results = run(
        dict(zip(("onset", "early", "late"), specs, strict=True)), only=["forward", "reset"]
    )
    for t in (0.25, 2.5, 10):
        stays = {
            "forward": lambda u, t=t: np.exp(late.logsf(t) - late.logsf(u)),
            "reset": lambda u, t=t: late.sf(t - u),
        }
        for clock, stay in stays.items():
            truth = integrate.tanhsinh(
                lambda u, stay=stay: onset.pdf(u) * early.sf(u) * stay(u), 0, t
            )
            assert share(results, "ill", t, clock) == pytest.approx(truth.integral, abs=4e-5)
            assert share(results, "well", t, clock) == pytest.approx(
                onset.sf(t) * early.sf(t), abs=4e-5
            )


def test_hazards_on_both_clocks_agree_with_quadrature():
    late = weibull(
        0.7,
        "9 * ttp^0.4",
        hazard_ratio={"A": 1, "B": 0.5},
        waning={"start": 2, "end": 4},
        background="floor",
    )
    results = run(
        {"late": late},
        structures=msm("reset"),
        strategies=["A", "B"],
        population={"age": 80, "female": 0},
        life_table={"file": LIFE_TABLE, "holds": "probabilities"},
    )
    general = -np.log1p(-pd.read_csv(LIFE_TABLE).male.to_numpy()[80:])
    # Midpoint sums, in the square root of entry time and with exact steps of the base hazard.
    root = (np.arange(1500) + 0.5) / 1500
    u, weights = 9.5 * root[:, None] ** 2, 19 * root / 1500
    x = (9.5 - u) * np.linspace(0, 1, 2001) ** 2
    now = u + (x[:, 1:] + x[:, :-1]) / 2
    disease = np.diff((x / (9 * u**0.4)) ** 0.7) * np.interp(now, [2, 4], [0.5, 1])
    stay = np.exp(-np.maximum(disease, general[now.astype(int)] * np.diff(x)).sum(axis=1))
    truth = weights @ (0.3 * np.exp(-0.4 * u[:, 0]) * stay)
    ours = results["M"].trace.sel(strategy="B", state="ill", time=9.5).item()
    assert ours == pytest.approx(truth, abs=3e-5)


GRAPH = {
    ("a", "b"): (1.3, 3), ("a", "c"): (0.8, 9), ("a", "dead"): (1, 20),
    ("b", "c"): (0.7, 2), ("b", "dead"): (1.5, 6),
    ("c", "d"): (1.8, 3), ("c", "dead"): (0.6, 12),
    ("d", "c"): (1, 4), ("d", "dead"): (1.2, 2),
}  # fmt: skip
STATES = ["a", "b", "c", "d", "dead"]


def simulate(graph, resets, size, rng):
    """Each stay as (state, entered, left)."""
    state, now, origin, stays = np.zeros(size, int), np.zeros(size), np.zeros(size), []
    while (going := (state < 4) & (now < 10)).any():
        end, target = np.full(size, np.inf), state.copy()
        for (a, b), (shape, scale) in graph.items():
            spent = ((now - origin) / scale) ** shape
            time = origin + scale * (spent + rng.exponential(size=size)) ** (1 / shape)
            first = going & (state == STATES.index(a)) & (time < end)
            end[first], target[first] = time[first], STATES.index(b)
        stays.append((np.where(going, state, -1), now, np.minimum(end, 10)))
        state, now = target, np.where(going, end, now)
        origin = np.where(going & np.isin(state, [STATES.index(s) for s in resets]), now, origin)
    return map(np.array, zip(*stays, strict=True))


@pytest.mark.parametrize("resets", [[], ["b"], ["c"], ["b", "d"], ["b", "c", "d"]])
def test_any_graph_and_clock_agrees_with_simulation(resets):
    graph = {
        move: parameters
        for move, parameters in GRAPH.items()
        if move != ("d", "c") or set(resets) <= {"b"}
    }
    transitions = {f"{a} -> {b}": a + b for a, b in graph}
    costs = {
        "early": {"state": "c", "amount": 1, "per": "year", "for": 0.7},
        "late": {"state": "d", "amount": 1, "per": "year", "after": 0.3, "until": 6.1},
        "entry": {"on_entry": "c", "amount": 1},
    }
    data = run(
        {a + b: weibull(*parameters) for (a, b), parameters in graph.items()},
        structures=msm({"reset_at": resets} if resets else "forward", transitions),
        states=STATES,
        utilities=dict.fromkeys(STATES[:-1], 1),
        costs=costs,
    )["M"]
    state, entered, left = simulate(graph, resets, 200_000, np.random.default_rng(1))
    outcomes = [
        *((state == s) * (left - entered) for s in range(4)),
        (state == 2) * np.minimum(left - entered, 0.7),
        (state == 3) * np.maximum(np.minimum(left, 6.1) - entered - 0.3, 0),
        state == 2,
    ]
    for ours, simulated in zip(
        np.r_[data.life_years[0, 0, :4], data.costs[0, 0]], outcomes, strict=True
    ):
        patient_totals = simulated.sum(axis=0)
        assert ours == pytest.approx(patient_totals.mean(), abs=4 * stats.sem(patient_totals))


def test_a_loop_through_a_reset_is_refused():
    with pytest.raises(sojourn.InputError, match="come back to 'well'"):
        run({"back": exponential(1)}, structures=msm("reset", LOOP))


def test_corners_anywhere_keep_the_promised_accuracy():
    """The STM's cap binds from a time that differs in every draw, and has a closed form there."""
    parameters = {
        "k": {"uniform": {"min": 0.5, "max": 0.9}},
        "r": {"uniform": {"min": 0.15, "max": 0.4}},
    }
    results = run(
        {"pfs": weibull("k", 2), "early": exponential("r")},
        draws=300,
        only=["STM"],
        parameters=parameters,
        costs={"progression": {"on_entry": "ill", "amount": 1}},
    )
    k, r = results.parameters.k.to_numpy(), results.parameters.r.to_numpy()
    corner = np.minimum(2 * (2 * r / k) ** (1 / (k - 1)), 10)
    area = integrate.tanhsinh(lambda t, k: np.exp(-((t / 2) ** k)), 0, corner, args=(k,)).integral
    truth = 1 - np.exp(-((corner / 2) ** k)) - r * area
    np.testing.assert_allclose(results["STM"].costs.values.ravel(), truth, rtol=5e-5)


def test_a_mesh_that_stays_too_coarse_is_reported(monkeypatch):
    monkeypatch.setattr(solver, "MAX_LEVELS", 2)
    results = run(
        {"onset": weibull(60, 3)}, only=["forward"], costs={"c": {"at": "start", "amount": 1}}
    )
    assert "the finest mesh left an error of up to" in notes(results)
    assert cost(results, "forward") == 1
