import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

from networks import network, simulated
from simulated_trials import Study
from sojourn.evidence.bayes.approximation import Coordinates, approximate, information
from sojourn.evidence.bayes.likelihoods import Logistic

FLEXIBLE = {
    "progression": {"powers": [0, 0], "effects": ["scale", "shape2"]},
    "pre_progression_death": {"powers": [-0.5]},
    "post_progression_death": {"powers": [1], "effects": ["scale"]},
}
STUDIES = [Study("one", ("A", "B"), 80, 20), Study("two", ("A", "B"), 60, 12, ("pfs",))]
COEFFICIENTS = np.array([-3, 0.5, -0.1, -4.5, 0.3, -3, 0.02])
KINDS = ["chained", "published", "multinomial"]


def model_of(kind, **keys):
    curves, at_risk = simulated(STUDIES)
    # One PFS curve ends before its OS.
    curves = curves.query("not (study == 'one' and endpoint == 'pfs' and time > 11)")
    keys = {
        "transitions": FLEXIBLE,
        "likelihood": kind,
        "interval": 2 if kind == "multinomial" else 3,
    } | keys
    return network((curves, at_risk), **keys)._analysis.model


def step_matrix(t):
    b, log = COEFFICIENTS, np.log(t)
    sp, sd, pd_ = np.exp([b[0] + b[1] * log + b[2] * log**2, b[3] + b[4] / t**0.5, b[5] + b[6] * t])
    return linalg.expm(np.array([[-sp - sd, sp, sd], [0, -pd_, pd_], [0, 0, 0]]))


def chances(likelihood, coefficients=COEFFICIENTS):
    arms = likelihood.points.arm.max() + 1
    return likelihood.probabilities(np.tile(coefficients, (arms, 1)), likelihood.usual_shares)


@pytest.mark.parametrize(
    ("kind", "hazard_time"),
    [("chained", lambda j: j + 0.5), ("published", lambda j: 3 * (j // 3) + 1)],
)
def test_conditional_survival_against_matrix_exponentials(kind, hazard_time):
    likelihood, states = model_of(kind).likelihood, [np.array([1.0, 0, 0])]
    for j in range(20):
        states.append(states[-1] @ step_matrix(hazard_time(j)))
    curves = {"pfs": np.array(states)[:, 0], "os": 1 - np.array(states)[:, 2]}
    points = list(likelihood.points.itertuples())
    expected = [curves[p.endpoint][p.end] / curves[p.endpoint][p.start] for p in points]
    assert chances(likelihood)[:, 0] == pytest.approx(expected, rel=1e-10)
    assert {p.end - p.start for p in points} == ({1} if kind == "chained" else {1, 2, 3})


def test_counts_by_state_against_matrix_exponentials():
    likelihood = model_of("multinomial").likelihood
    probabilities, shares = chances(likelihood), likelihood.usual_shares
    assert set(likelihood.points.endpoint) == {"both", "pfs", "os"}
    for i, point in enumerate(likelihood.points.itertuples()):
        matrix = step_matrix(point.start + 1)
        if point.endpoint == "both":
            expected = shares[i % len(shares)] @ np.linalg.matrix_power(
                matrix, point.end - point.start
            )
            assert probabilities[i] == pytest.approx(expected, rel=1e-9)
        elif point.endpoint == "pfs":
            assert probabilities[i, 0] == pytest.approx(matrix[0, 0] ** 2)
        else:
            early = np.exp(COEFFICIENTS[3] + COEFFICIENTS[4] / (point.start + 1) ** 0.5)
            assert probabilities[i, 0] == pytest.approx(matrix[1, 1] ** 2 * np.exp(-2 * early))


def slopes(function, at):
    moves = 1e-6 * np.eye(at.size).reshape(at.size, *at.shape)
    return (
        np.reshape([function(at + shift) - function(at - shift) for shift in moves], at.shape)
        / 2e-6
    )


def check_kernel(likelihood, coefficients):
    shares = likelihood.usual_shares

    def total(coefficients, shares):
        terms = special.xlogy(likelihood.counts, likelihood.probabilities(coefficients, shares))
        # An interval's first counts are in its Dirichlet.
        return terms[len(shares) :].sum()

    value, by_coefficients, by_shares = likelihood.kernel(coefficients, shares, *likelihood.data)
    assert value == pytest.approx(total(coefficients, shares), rel=1e-10)
    expected = slopes(lambda point: total(point, shares), coefficients)
    assert by_coefficients == pytest.approx(expected, rel=1e-5, abs=1e-4)
    expected = slopes(lambda point: total(coefficients, point), shares)
    assert by_shares == pytest.approx(expected, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("gap", [None, 0, 1e-9, 9e-4, 1.1e-3])
def test_the_kernels_and_their_gradients_also_at_equal_exit_rates(kind, gap):
    likelihood = model_of(kind).likelihood
    coefficients = COEFFICIENTS + 0.03 * np.random.default_rng(1).normal(size=(6, 7))
    if gap is not None:
        coefficients = np.tile([np.log(0.08), 0, 0, np.log(0.02), 0, np.log(0.1 + gap), 0], (6, 1))
    check_kernel(likelihood, coefficients)


def test_equal_exit_rates_give_the_erlang_form():
    likelihood = model_of("chained").likelihood
    alive = np.exp(
        likelihood.curves(np.array([np.log(0.08), 0, 0, np.log(0.02), 0, np.log(0.1), 0]))[1]
    )
    time = np.arange(len(alive))
    assert alive == pytest.approx(np.exp(-0.1 * time) * (1 + 0.08 * time), rel=1e-12)


def test_the_logistic_kernel():
    likelihood = Logistic(pd.DataFrame({"events": [0, 3, 9], "patients": [20, 10, 9]}))
    odds = np.array([[-12.0], [0.3], [4]])
    check_kernel(likelihood, odds)
    assert likelihood.probabilities(odds, None)[:, 1] == pytest.approx(special.expit(odds[:, 0]))


def test_the_mode_is_where_the_score_meets_the_prior():
    model = model_of("chained")
    mode, likelihood = approximate(model).mode, model.likelihood
    gradient = likelihood.kernel(model.design @ mode, likelihood.usual_shares, *likelihood.data)[1]
    score = np.tensordot(gradient, model.design, 2)
    assert information(model, mode)[0] == pytest.approx(score, abs=1e-4)
    prior = (model.prior_means - model.prior_rows @ mode) @ model.prior_rows
    assert score + prior == pytest.approx(0, abs=0.05)


def test_the_samplers_coordinates_keep_the_random_effects_density():
    transitions = FLEXIBLE | {
        "progression": FLEXIBLE["progression"] | {"random": ["scale", "shape2"]}
    }
    model = model_of("chained", heterogeneity="random", transitions=transitions)
    coordinates, generator = Coordinates(model, approximate(model)), np.random.default_rng(2)

    def gap(normals, spreads):
        def theta(position):
            return (
                coordinates.origin
                + coordinates.axes @ coordinates.position(position, spreads, np)[0]
            )

        jacobian = np.array([theta(normals + move) - theta(normals) for move in np.eye(model.size)])
        pairs = zip(model.spreads, spreads, strict=True)
        density = sum(stats.norm(0, sd).logpdf(theta(normals)[s.members]).sum() for s, sd in pairs)
        return (
            density + np.linalg.slogdet(jacobian)[1] - coordinates.position(normals, spreads, np)[1]
        )

    gaps = [gap(generator.normal(size=model.size), generator.gamma(1, size=2)) for _ in range(4)]
    assert np.ptp(gaps) < 1e-8
