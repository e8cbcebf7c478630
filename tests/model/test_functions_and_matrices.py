"""Whole transition matrices, and Python functions for a hazard or a matrix."""

import math
from functools import partial

import numpy as np
import pandas as pd
import pytest

import sojourn
from sojourn import InputError, Model
from sojourn.structures import CurveName, MultiState, Number, Structure, TransitionMatrix
from sojourn.structures.base import STRUCTURES
from with_objects import ALIVE_OR_DEAD, THREE_STATES, failed_checks, life_years, psm, warnings_of

STATES = THREE_STATES["states"]
MATRIX = np.array([[0.7, 0.2, 0.1], [0.05, 0.65, 0.3], [0, 0, 1]])
BETTER = np.array([[0.9, 0, 0.1], [0.1, 0.8, 0.1], [0, 0, 1]])
FRAME = pd.DataFrame(MATRIX, STATES, STATES)
RISKS = np.array([0.0, 0.1, 0.25, 0.3])


def markov(transitions, **keys):
    return Model(
        **THREE_STATES | keys, structures={"M": {"type": "markov", "transitions": transitions}}
    )


def trace(model, draws=0, **options):
    return model.run(draws, **options)["M"].trace.to_numpy()


def product(matrix_at):
    rows = [np.array([1.0, 0, 0])]
    for time in range(20):
        rows.append(rows[-1] @ np.array(matrix_at(time)))
    return np.array(rows)


@pytest.mark.parametrize(
    "matrix", [MATRIX, MATRIX.tolist(), FRAME, FRAME.iloc[::-1, [1, 2, 0]], FRAME.astype(str)]
)
def test_a_whole_matrix_gives_its_powers(matrix):
    results = markov(matrix).run(0)
    assert results["M"].trace[0, 0].to_numpy() == pytest.approx(product(lambda t: MATRIX))
    assert not warnings_of(results)


def test_matrices_may_differ_by_strategy_and_be_changed():
    by_strategy, expected = (
        {"A": FRAME, "B": BETTER},
        [product(lambda t, m=m: m) for m in (MATRIX, BETTER)],
    )
    by_keys = markov({"well -> dead": 0.5, "well -> ill": 0.1, "ill -> dead": 0.1})
    for model in (
        markov(by_strategy),
        markov(MATRIX).with_changes({"structures.M.transitions.B": BETTER}),
        by_keys.with_changes({"structures.M.transitions": by_strategy}),
    ):
        assert trace(model)[:, 0] == pytest.approx(np.array(expected))
    assert not failed_checks(markov(by_strategy))
    with pytest.raises(InputError, match="whole new one"):
        markov(MATRIX).with_changes({"structures.M.transitions.well.ill": 0.3})


def test_a_frames_cells_may_be_expressions():
    frame = pd.DataFrame([["0.9 - risk", "risk", 0.1], [0, "rest", 0.3], [0, 0, 1]], STATES, STATES)
    traces = trace(markov(frame, parameters={"risk": RISKS}), 4)[0]
    assert traces[2] == pytest.approx(
        product(lambda t: [[0.65, 0.25, 0.1], [0, 0.7, 0.3], [0, 0, 1]])
    )
    with pytest.raises(InputError, match="add up"):
        markov(frame.replace("0.9 - risk", "0.8 - risk"), parameters={"risk": 0.1}).run(0)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (MATRIX.T, "transpose"),
        (MATRIX - np.diag([0.7, 0.65, 0]), "'well' adds up to 0.3"),
        (MATRIX - np.eye(3), "matrix of rates"),
        (MATRIX[:2], "3 rows of 3"),
        (MATRIX[0], "3 rows of 3"),
        (np.stack([MATRIX] * 3), "one number"),
        (MATRIX[[0, 1, 1]], "last state is death"),
        (FRAME.replace(0, np.nan), "missing value"),
        (pd.DataFrame(MATRIX), "labelled"),
        (FRAME.rename(columns={"ill": "sick"}), "columns are labelled"),
        (np.array([[1.1, -0.1, 0], [0, 1, 0], [0, 0, 1]]), "-0.1"),
        ({"well -> dead": RISKS}, "under `parameters`"),
        ({"A": MATRIX}, "no value for 'B'"),
        ({"A": MATRIX, "B": lambda t: MATRIX}, "every strategy"),
        (lambda t: MATRIX.T, "transpose"),
        (lambda t: MATRIX * (1 if t < 3 else 0.9), "at time 3"),
        (lambda t: MATRIX[0], "3 rows of 3"),
        (lambda t: [[1.1, -0.1, 0], [0, 1, 0], [0, 0, 1]], "-0.1"),
    ],
)
def test_bad_matrices_are_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        markov(matrix).run(0)


def as_lists(t, risk):
    return [[0.9 - risk * (t < 5), risk * (t < 5), 0.1], [0, 0.7, 0.3], [0, 0, 1]]


def as_array(t, p):
    return np.array(as_lists(t, p.risk))


def as_frame(t, params):
    return pd.DataFrame(as_lists(t, params["risk"]), STATES, STATES).iloc[::-1]


@pytest.mark.parametrize("function", [as_lists, as_array, as_frame])
def test_a_function_gives_each_cycles_matrix_on_every_engine(function):
    costs = {"relapse": {"on_transition": "well -> ill", "amount": 1}}
    model = markov(function, parameters={"risk": {"A": RISKS, "B": 0}}, costs=costs)
    expected = np.array(
        [[product(lambda t, r=r: as_lists(t, r)) for r in risks] for risks in (RISKS, 0 * RISKS)]
    )
    data = model.run(4)["M"]
    assert data.trace.to_numpy() == pytest.approx(expected)
    assert trace(model, 4, engine="microsim", patients=5000) == pytest.approx(expected, abs=0.03)
    relapses = expected[0, :, :5, 0].sum(axis=1) * RISKS
    assert data.costs.sum("category")[0].to_numpy() == pytest.approx(relapses)


def test_a_function_may_take_each_patients_own_values():
    def matrix(t, female):
        return as_lists(t, 0.3 * female)

    model = markov(matrix, population={"female": {"bernoulli": 0.5}})
    expected = (product(lambda t: matrix(t, 0)) + product(lambda t: matrix(t, 1))) / 2
    assert trace(model)[0, 0] == pytest.approx(expected)
    assert trace(model, 2, engine="microsim", patients=5000)[0, 1] == pytest.approx(
        expected, abs=0.03
    )


def test_a_registered_structure_takes_objects_and_returns_a_matrix(monkeypatch):
    class Relapsing(Structure):
        type: str = "relapsing"
        risk: Number

        def build(self, inputs):
            return TransitionMatrix(lambda t: as_lists(t, inputs.number(self.risk)))

    class Dying(Structure):
        type: str = "dying"
        death: CurveName

        def build(self, inputs):
            return MultiState(inputs.states, {("alive", "dead"): inputs.curve(self.death)})

    monkeypatch.setitem(STRUCTURES, "relapsing", Relapsing)
    monkeypatch.setitem(STRUCTURES, "dying", Dying)
    model = Model(
        **THREE_STATES,
        parameters={"risk": RISKS},
        structures={"M": {"type": "relapsing", "risk": "risk"}},
    )
    for engine, error in (("cohort", 1e-9), ("markov", 1e-9), ("microsim", 0.05)):
        assert trace(model, 4, engine=engine)[0, 3] == pytest.approx(
            product(lambda t: as_lists(t, 0.3)), abs=error
        )
    model = Model(**ALIVE_OR_DEAD, structures={"M": {"type": "dying", "death": lambda t: 1.0}})
    assert life_years(model) == pytest.approx(1, rel=1e-5)


def by_name(t, shape, scale):
    return shape / scale * (t / scale) ** (shape - 1)


def by_key(t, p):
    return by_name(t, **p)


def one_at_a_time(t, p):
    return math.exp(math.log(by_name(t, p.shape, p["scale"]))) if t > 0 else 0.0


def reducing(t, shape, scale=1.0, unused=None):
    return np.prod([np.mean(shape), 1 / scale]) * (t / scale) ** (shape - 1)


@pytest.mark.parametrize("function", [by_name, by_key, one_at_a_time, reducing])
def test_a_hazard_function_takes_values_by_strategy_and_by_draw(function):
    shapes = np.array([0.2, 1.0, 3.0])
    model = psm(function, parameters={"shape": shapes, "scale": {"A": 5, "B": 8}})
    expected = [
        sojourn.curve("weibull", shape=shapes, scale=scale).restricted_mean(20) for scale in (5, 8)
    ]
    results = model.run(3)
    assert life_years(results) == pytest.approx(np.array(expected), rel=1e-5)
    assert not warnings_of(results)


@pytest.mark.parametrize("cut", [2.3, np.array([0.01, 2.3, 7.77])])
def test_a_hazard_that_jumps_is_exact_after_a_reset_on_every_engine(cut):
    def hazard(t, cut):
        return np.where(t < cut, 0.9, 0.05) + 2 * ((t > 10) & (t < 10.02))

    def model(pps, **keys):
        structures = {"M": {"type": "stm", "pfs": lambda t: 0.3, "pps": pps, "death_share": 0.1}}
        return Model(**THREE_STATES | {"strategies": ["A"]}, structures=structures, **keys)

    given, last = model(hazard, parameters={"cut": cut}), np.ravel(cut)[-1]
    exact = model(sojourn.curve("piecewise", rates=[0.9, 0.05, 2.05, 0.05], cuts=[last, 10, 10.02]))
    for engine in ("cohort", "markov"):
        assert trace(given, 3, engine=engine)[0, 2] == pytest.approx(
            trace(exact, engine=engine)[0, 0], abs=1e-4
        )
    assert trace(given, 3, engine="microsim", patients=5000)[0, 2] == pytest.approx(
        trace(exact)[0, 0], abs=0.03
    )


def test_a_function_need_not_hold_past_the_horizon():
    rates = np.linspace(0.1, 0.3, 20)
    exact = sojourn.curve("piecewise", rates=rates, cuts=range(1, 20)).restricted_mean(20)
    assert life_years(psm(lambda t: rates[int(t)])) == pytest.approx(exact, rel=1e-5)
    sooner = psm({"based_on": lambda t: 0.01 * math.exp(0.1 * t), "acceleration_factor": 0.5})
    exact = sojourn.curve("gompertz", shape=0.2, rate=0.02).restricted_mean(20)
    assert life_years(sooner) == pytest.approx(exact, rel=1e-5)


def test_what_a_partial_binds_stays_bound():
    model = psm(partial(by_name, scale=5), parameters={"shape": 1, "scale": 1})
    assert life_years(model) == pytest.approx(5 * (1 - math.exp(-4)), rel=1e-5)


def test_a_change_of_cycle_length_under_a_function_is_warned_of():
    assert (
        "another length" in warnings_of(markov(lambda t: MATRIX).with_changes({"time.step": 2}))[0]
    )


def broken(t, rate):
    return rate / 0 if t > 3 else rate


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (broken, "function broken failed at time 3.*ZeroDivisionError"),
        (lambda t, rat: rat, "takes 'rat'.*Did you mean"),
        (lambda t, arm: 0.1 if arm == "B" else 0.2, "takes 'arm'"),
        (lambda t, p: p.rat, "'rat' is not among"),
        (lambda: 0.1, "time first"),
        (lambda t, rate: rate - 0.05 * t, "0 or more"),
        (lambda t: None, "0 or more"),
        (lambda t: [1, 2], "one number"),
        (lambda t: 1 / t, "nobody survives"),
    ],
)
def test_bad_hazard_functions_are_refused(function, message):
    with pytest.raises(InputError, match=message):
        psm(function, parameters={"rate": 0.2}).run(0)


def test_a_survival_function_and_an_unread_parameter_are_warned_of():
    assert "as survival does" in warnings_of(psm(lambda t: np.exp(-0.1 * t)))[0]
    model = psm(lambda t, p: p.rate, parameters={"rate": 0.2, "spare": 1})
    assert warnings_of(model) == [
        "No result depends on the parameter 'spare'. Name it where it belongs, or remove it."
    ]
