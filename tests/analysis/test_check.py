import numpy as np
import pytest

import sojourn
from models import MORTAL, MOVES, exponential, keys, markov, weibull
from sojourn._utils.bundled import bundled
from sojourn.engines.partitioned import Partitioned
from sojourn.results.findings import ADVISORY, DESCRIPTIONS
from sojourn.structures import MultiState, Partition, Structure
from sojourn.structures.base import STRUCTURES
from trials import model_of, two_arms


class Faulty(Structure):
    """Stands for a researcher's own structure, with a mistake in it."""

    type: str = "faulty"
    fault: str

    def build(self, inputs):
        fault = self.fault
        if fault == "favourite":
            rate = 0.5 if inputs.strategy == "A" else 0.4
            return MultiState(
                inputs.states, {("well", "dead"): sojourn.curve("exponential", rate=rate)}
            )

        class Occupancy(Partitioned):
            def trace(self, times, out=None):
                trace = super().trace(times, out)
                if fault == "leak":
                    trace[1] *= 0.9
                else:
                    trace[0, 9] += trace[2, 9] / 2
                    trace[2, 9] /= 2
                return trace

        class Process(Partition):
            def solve(self, resolution, draws):
                occupancy = super().solve(resolution, draws)
                return Occupancy(occupancy.mesh, -np.log(occupancy.curves))

        return Process([(name, inputs.curve(name)) for name in ("pfs", "os")])


def sound(curves=None, **changes):
    defaults = {
        "time": {"unit": "years", "horizon": 40},
        "strategies": ["A", "B"],
        "parameters": {"u": {"beta": {"mean": 0.8, "se": 0.02}}, "twice": "2 * rate", "rate": 0.1},
        "utilities": {"well": "u", "ill": [{"value": 0.4, "for": 1}, {"value": 0.5, "after": 1}]},
        "costs": {"care": {"state": "ill", "amount": {"A": 1, "B": 2}, "per": 1}},
    }
    return keys(
        {"late": exponential({"A": "twice", "B": 0.3}), **(curves or {})}, **defaults | changes
    )


def faulty(fault):
    definition = sound()
    return definition | {
        "structures": definition["structures"] | {"X": {"type": "faulty", "fault": fault}}
    }


def with_counting(weights):
    definition = sound()
    moves = dict.fromkeys(MOVES, 0.3)
    return definition | {
        "structures": definition["structures"] | markov(moves, weights)["structures"]
    }


BROKEN = {
    "fits": sound(
        {"os": {"fit": "os", "family": "piecewise", "cuts": [99]}},
        trial={"data": two_arms(), "unit": "years"},
    ),
    "parameters": sound({"late": exponential(0.2)}),
    "curves": sound({"spare": exponential(1)}),
    "occupancy": faulty("leak"),
    "death": faulty("revival"),
    "life_years": with_counting({"repeat": 2}),
    "qalys": sound(utilities={"well": "u", "ill": 1.1}),
    "utilities": sound(
        utilities={"well": "u", "ill": [{"value": 0.4, "for": 1}, {"value": 0.5, "after": 2}]}
    ),
    "strategies": faulty("favourite"),
    "engines": sound(
        {"late": exponential("twice * exp(2 * risk)")},
        population={"covariates": {"risk": {"normal": {"mean": 0, "sd": 1}}}, "points": 2},
    ),
    "horizon": sound(time={"unit": "years", "horizon": 10}),
    "mortality": sound({"os": weibull(6, 30)}, **MORTAL),
    "crossing": sound({"pfs": exponential(0.05)}),
    "draws": sound(parameters={"u": 0.8, "twice": {"lognormal": {"meanlog": 0, "sdlog": 3}}}),
}


@pytest.fixture(autouse=True)
def _faulty_structure(monkeypatch):
    monkeypatch.setitem(STRUCTURES, "faulty", Faulty)


def test_a_sound_model_passes():
    table = sojourn.Model(**sound()).check()
    assert set(table.status) == {"passed", "skipped"}
    assert set(table.check[table.status == "passed"]) == set(DESCRIPTIONS) - {"mortality"}


@pytest.mark.parametrize("name", DESCRIPTIONS)
def test_each_check_fails_on_a_model_broken_for_it(name):
    table = sojourn.Model(**BROKEN[name]).check()
    assert ("warned" if name in ADVISORY else "failed") in set(table.status[table.check == name])


@pytest.mark.parametrize("name", bundled())
def test_every_bundled_model_passes(name):
    assert set(sojourn.load(name).check().status) <= {"passed", "skipped", "waived"}


def test_a_waiver_keeps_the_finding_and_gives_the_reason():
    table = sojourn.Model(**BROKEN["horizon"], waive={"horizon": "The payer asked."}).check()
    assert "failed" not in set(table.status)
    assert "are alive" in (detail := table.detail[table.status == "waived"].iloc[0])
    assert detail.endswith("The payer asked.")
    with pytest.raises(sojourn.InputError, match="Did you mean 'horizon'"):
        sojourn.Model(**sound(), waive={"horizons": "why"})


def test_what_is_meant_is_not_a_fault():
    adjusted = [{"value": "u"}, {"value": -0.1, "for": 1}, {"value": 0.05, "from": 3}]
    definition = sound(
        {"spare": exponential(1)},
        utilities={
            "well": adjusted,
            "ill": [{"value": -0.1, "for": 1}, {"value": 0.5, "after": 1}],
        },
    )
    rows = {
        name: {"dirichlet": {"well": 5, "ill": n, "dead": 2}} for name, n in (("a", 1), ("b", 4))
    }
    definition["parameters"] |= {"list_price": 9, **rows}
    moves = {"well": {"A": "a", "B": "b"}, "ill -> dead": 0.3}
    definition["structures"] = definition["structures"] | markov(moves)["structures"]
    definition["scenarios"] = {
        "s": {"costs.care.amount.B": "list_price", "structures.STM.pps": "spare"}
    }
    assert "failed" not in set(sojourn.Model(**definition).check().status)


def test_fitted_strategies_are_made_equal_by_pooling():
    curves = {
        "pfs": {"fit": "pfs", "family": {"A": "weibull", "B": "gamma"}},
        "late": {
            "fit": "pps",
            "family": "weibull",
            "arms": "joint",
            "covariates": {"shape": "arm"},
        },
    }
    structures = {
        "STM": {"type": "stm", "pfs": "pfs", "pps": "late", "death_share": {"fit": "constant"}},
        "Fu": {"type": "copula", "ttp": "weibull", "os": {"family": "weibull", "arms": "separate"}},
    }
    table = model_of(two_arms(), structures, curves).check()
    assert table.status[table.check == "strategies"].tolist() == ["passed"] * 2
