"""Calls with Python objects that look right, and would otherwise give a wrong number in silence."""

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import interp1d

import sojourn
from sojourn import InputError
from sojourn.report import write_workbook
from with_objects import THREE_STATES, life_years, psm, warnings_of

MATRIX = np.array([[0.8, 0.15, 0.05], [0, 0.7, 0.3], [0, 0, 1]])
MONTHS = sojourn.fit(stats.expon(scale=48).ppf(np.linspace(0.02, 0.98, 30)), [1] * 30)


def markov(transitions, **keys):
    structures = {"M": {"type": "markov", "transitions": transitions}}
    return sojourn.Model(**THREE_STATES | keys, structures=structures)


def has_warning(model, text, draws=0):
    return any(text in warning for warning in warnings_of(model, draws))


@pytest.mark.parametrize("hazard", [lambda age: age / 900, lambda time_in_state: 0.1, lambda r: r])
def test_a_first_argument_that_names_something_else_is_refused(hazard):
    with pytest.raises(InputError, match="first argument is always the time"):
        psm(hazard, parameters={"r": 0.2})


def test_a_time_that_is_named_in_another_unit_is_warned_of():
    halves = {"unit": "years", "horizon": 20, "step": 0.5}
    assert has_warning(markov(lambda cycle: MATRIX, time=halves), "in years, not cycles")
    assert has_warning(psm(lambda month: 0.3), "in years, not months")
    assert not warnings_of(markov(lambda cycle: MATRIX)) + warnings_of(psm(lambda years: 0.3))


def test_a_loops_values_that_a_parameter_replaces_are_warned_of():
    hazards = {name: lambda t, rate=rate: rate for name, rate in (("A", 0.2), ("B", 0.1))}
    assert has_warning(psm(hazards, parameters={"rate": 0.5}), "Rename the argument")
    assert not warnings_of(psm(hazards)) + warnings_of(psm(hazards["A"], parameters={"rate": 0.5}))


def test_a_function_that_draws_its_own_numbers_is_refused():
    generator = np.random.default_rng(1)
    with pytest.raises(InputError, match="different answers"):
        psm(lambda t: generator.gamma(20, 0.01) + 0 * t)


def test_a_distribution_of_the_population_must_say_what_it_means():
    with pytest.raises(InputError, match=r"population > age.*spread between patients"):
        psm(MONTHS, population={"age": stats.norm(65, 8)})


def test_a_curves_arrays_are_doubted_as_a_parameters_are():
    assert has_warning(psm(sojourn.curve("exponential", rate=[0.2, 0.4])), "read as draws")
    rising = sojourn.curve("exponential", rate=np.linspace(0.1, 0.5, 50))
    assert has_warning(psm(rising), "sorted", draws=5)


def test_a_new_object_that_inherits_a_unit_is_warned_of():
    model = psm("os", curves={"os": {"based_on": MONTHS, "unit": "months"}})
    other = {"curves.os.based_on": sojourn.curve("exponential", rate=0.25)}
    assert has_warning(model.with_changes(other), "keeps the old one's `unit`")
    assert not warnings_of(model.with_changes(other | {"curves.os.unit": "years"}))


def test_reordering_the_states_of_an_unlabelled_matrix_is_warned_of():
    reordered = markov(MATRIX).with_changes({"states": ["ill", "well", "dead"]})
    assert has_warning(reordered, "goes by their order")


def test_objects_that_differ_have_different_hashes():
    def late(rate):
        return sojourn.curve("piecewise", rates=[0.0005, rate], cuts=[1500])

    for make in (late, lambda rate: interp1d([0, 20], [rate, rate])):
        first, second = (psm(make(rate)).run(0).inputs for rate in (0.3, 0.6))
        assert first != second


def test_a_workbook_refuses_results_from_before_a_function_changed(tmp_path):
    rate = 0.3
    model = psm(lambda t: rate)
    results = model.run(0)
    rate = 0.6
    with pytest.raises(InputError, match="not"):
        write_workbook(model, results, tmp_path / "book.xlsx")


@pytest.mark.parametrize(
    "rate",
    [stats.rv_discrete(values=([1, 3], [0.5, 0.5])), stats.rv_histogram(([1, 1], [1, 2, 3]))],
)
def test_a_distribution_that_is_made_from_data_needs_no_freezing(rate):
    model = psm(lambda t, rate: rate, parameters={"rate": rate})
    assert life_years(model) == pytest.approx(np.full((2, 1), 0.5), rel=1e-4)
