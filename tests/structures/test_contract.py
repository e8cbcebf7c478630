"""A structure from outside the package has every part of the contract that the built-in ones do."""

from typing import ClassVar

import pytest

import sojourn
from models import fitted, keys, notes
from sojourn import InputError
from sojourn.report import write_report
from sojourn.structures import (
    MultiState,
    Number,
    Partition,
    Structure,
    TransitionMatrix,
    register_structure,
)
from sojourn.structures.base import STRUCTURES


class Progressive(Structure):
    """People fall ill & then die.

    This paragraph is for programmers.
    """

    state_count: ClassVar[int] = 3

    type: str = "progressive"
    risk: Number
    late: Number = "2 * 0.1"

    def build(self, inputs):
        risk, late = inputs.number(self.risk), inputs.number(self.late)
        return TransitionMatrix(
            lambda time: [[0.9 - risk, risk, 0.1], [0, 1 - late, late], [0, 0, 1]]
        )


@pytest.fixture(autouse=True)
def registers_kept():
    before = dict(STRUCTURES)
    register_structure(Progressive)
    yield
    STRUCTURES.clear()
    STRUCTURES.update(before)


def model(**changes):
    by_keys = {"well -> ill": "risk", "well -> dead": 0.1, "ill -> dead": 0.2}
    structures = {
        "ours": {"type": "progressive", "risk": "risk"},
        "built in": {"type": "markov", "transitions": by_keys},
    }
    risk = {"beta": {"mean": 0.3, "se": 0.05}}
    return sojourn.Model(**keys(structures=structures, parameters={"risk": risk}) | changes)


@pytest.mark.parametrize("engine", [{}, {"engine": "microsim", "patients": 300}])
def test_a_matrix_gives_the_built_in_markov_model_draw_by_draw(engine):
    results = model().run(6, **engine)
    assert results["ours"].trace.values == pytest.approx(results["built in"].trace.values)
    assert results["ours"].qalys.sum("state").std() > 0.001


def test_its_docstring_describes_it_where_it_is_no_longer_registered(tmp_path):
    results = model().run(0)
    del STRUCTURES["progressive"]
    write_report(results, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "People fall ill &amp; then die." in page
    assert "for programmers" not in page


def test_its_number_of_states_is_held_to():
    with pytest.raises(InputError, match=r"structures > ours.*has 3 states"):
        model(states=["well", "dead"], utilities={"well": 1})


@pytest.mark.parametrize("name", ["li", "copula"])
def test_a_joint_fit_and_its_selection_need_no_built_in_class(name):
    built_in = STRUCTURES[name]
    namespace = {
        key: value for key, value in vars(built_in).items() if callable(value) and key[0] != "_"
    }
    fields = {key: field for key, field in built_in.model_fields.items() if key != "type"}
    annotations = {key: field.rebuild_annotation() for key, field in fields.items()}
    twin = type(
        "Twin",
        (Structure,),
        {"__module__": __name__, "__annotations__": annotations | {"type": str}, "type": "twin"}
        | dict.fromkeys(fields)
        | namespace,
    )
    register_structure(twin)
    margins = {"ttp": ["weibull", "lognormal"], "os": ["weibull"]} if name == "copula" else {}
    margins = {endpoint: {"family": families} for endpoint, families in margins.items()}
    structures = {kind: {"type": kind, **margins} for kind in (name, "twin")}
    results = fitted({}, structures=structures, selection={}).run(3)
    assert results["twin"].trace.values == pytest.approx(results[name].trace.values)


def built_by(make, **changes):
    """A model whose one structure is whatever `make` returns for its inputs and hazards."""

    @register_structure
    class Made(Structure):
        type: str = "made"

        def build(self, inputs):
            hazards = {("well", "dead"): inputs.curve("os"), ("ill", "dead"): inputs.curve("pfs")}
            return make(inputs, hazards)

    time = {"unit": "years", "horizon": 120, "step": 0.05}
    return sojourn.Model(**keys(structures={"made": {"type": "made"}}, time=time, **changes))


@pytest.mark.parametrize("engine", ["cohort", "markov", "microsim"])
@pytest.mark.parametrize("is_the_models", [True, False])
def test_every_engine_starts_where_the_process_does(engine, is_the_models):
    start = None if is_the_models else [0.3, 0.7, 0]
    given = {"start": {"well": 0.3, "ill": 0.7}} if is_the_models else {}
    made = built_by(lambda inputs, hazards: MultiState(inputs.states, hazards, (), start), **given)
    results = made.run(0, engine=engine)
    assert results.summary().life_years.item() == pytest.approx(0.3 / 0.1 + 0.7 / 0.4, rel=0.015)
    assert "does not use the model's `start`" not in notes(results)


def test_a_plain_number_passes_through_the_inputs():
    def make(inputs, hazards):
        return MultiState(inputs.states, hazards, (), [inputs.number(0.3), inputs.number(0.7), 0])

    life_years = built_by(make).run(0).summary().life_years.item()
    assert life_years == pytest.approx(0.3 / 0.1 + 0.7 / 0.4, rel=1e-4)


def test_a_start_that_the_structure_overrides_is_warned_of():
    made = built_by(
        lambda inputs, hazards: MultiState(inputs.states, hazards, start=[1, 0, 0]),
        start={"well": 0.3, "ill": 0.7},
    )
    assert "does not use the model's `start`" in notes(made.run(0))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda inputs, hazards: MultiState(["ill", "well", "dead"], hazards), "in order"),
        (
            lambda inputs, hazards: MultiState(inputs.states, hazards, (), [1, 0]),
            "a start for each",
        ),
        (
            lambda inputs, hazards: MultiState(inputs.states, hazards, (), [1, 0.3, 0]),
            "add up to 1",
        ),
        (lambda inputs, hazards: MultiState(inputs.states, hazards, (), [2, -1, 0]), r"is -1\."),
        (lambda inputs, hazards: MultiState(inputs.states, hazards, (), {"well": 1}), "is a list"),
        (lambda inputs, hazards: MultiState(inputs.states, {("well", "dead"): 0.1}), "of curves"),
        (lambda inputs, hazards: Partition([("os", inputs.curve("os"))]), "needs 2 curves"),
        (lambda inputs, hazards: inputs.curve("oss"), "Did you mean 'os'"),
        (lambda inputs, hazards: hazards, "must return a MultiState"),
        (lambda inputs, hazards: TransitionMatrix([[0.5, 0.2, 0.2], [0, 0, 1], [0, 0, 1]]), "0.9"),
        (
            lambda inputs, hazards: TransitionMatrix([[1.1, -0.2, 0.1], [0, 0, 1], [0, 0, 1]]),
            "-0.2",
        ),
    ],
)
def test_a_process_that_the_engines_would_misread_is_refused(make, message):
    with pytest.raises(InputError, match=f"structures > made.*{message}"):
        built_by(make).run(0)
