import pytest

from models import weibull
from sojourn.specification.changes import changed

BETA = {"beta": {"mean": 0.7, "se": 0.05}}
BEFORE = {
    "discount": {"costs": 0.03, "effects": 0.03, "continuous": True},
    "parameters": {"u": BETA, "p.death": 0.1, "price": 5},
    "curves": {
        "os": {"family": "weibull", "shape": 1, "scale": 2, "hazard_ratio": 0.5},
        "pfs": {"fit": "pfs", "family": "spline", "knots": 2, "arms": "joint"},
    },
    "structures": {
        "M": {"transitions": {"a": {"b": 0.2}, "b -> c": {"rate": 1}}},
        "v1.2": {"type": "stm", "death_share": {"fit": "constant"}},
    },
    "costs": {"drug": [{"amount": 1}], "care": [{"amount": 2}, {"amount": 3}]},
}


@pytest.mark.parametrize(
    ("change", "path", "after"),
    [
        ({"curves": {"os": {"scale": 3}}}, "curves/os", weibull(1, 3, hazard_ratio=0.5)),
        ({"curves.os.hazard_ratio": None}, "curves/os", weibull(1, 2)),
        ({"curves.os.waning.start": 1}, "curves/os/waning", {"start": 1}),
        (
            {"curves.os": {"shape": 0.1, "rate": 2, "family": "gompertz"}},
            "curves/os",
            {"family": "gompertz", "shape": 0.1, "rate": 2, "hazard_ratio": 0.5},
        ),
        (
            {"curves.os.fit": "os"},
            "curves/os",
            {"fit": "os", "family": "weibull", "hazard_ratio": 0.5},
        ),
        (
            {"curves.pfs.family": "gamma"},
            "curves/pfs",
            {"fit": "pfs", "family": "gamma", "arms": "joint"},
        ),
        ({"curves.pfs": {"fit": None, **weibull(1, 2)}}, "curves/pfs", weibull(1, 2)),
        ({"curves.pfs.based_on": "os"}, "curves/pfs", {"based_on": "os"}),
        ({"parameters.u.beta.mean": 0.6}, "parameters/u", {"beta": {"mean": 0.6, "se": 0.05}}),
        (
            {"parameters.u": {"beta": {"alpha": 1, "beta": 2}}},
            "parameters/u/beta",
            {"alpha": 1, "beta": 2},
        ),
        ({"parameters.u.B": 1}, "parameters/u", {"default": BETA, "B": 1}),
        ({"u.mean": 0.6}, "parameters/u", {"beta": {"mean": 0.6, "se": 0.05}}),
        ({"parameters.p.death": 0.2}, "parameters/p.death", 0.2),
        ({"parameters.price": {"B": 9}}, "parameters/price", {"default": 5, "B": 9}),
        ({"discount": 0}, "discount", {"costs": 0, "effects": 0, "continuous": True}),
        (
            {"structures.v1.2.death_share": {"slope": 1}},
            "structures/v1.2/death_share",
            {"slope": 1},
        ),
        ({"structures.v1.2": {"type": "li"}}, "structures/v1.2", {"type": "li"}),
        ({"costs.drug.amount": 7}, "costs/drug", [{"amount": 7}]),
        (
            {"costs.care.2.amount.B": 7},
            "costs/care",
            [{"amount": 2}, {"amount": {"default": 3, "B": 7}}],
        ),
        ({"costs.care.1": None, "costs.care.2.amount": 4}, "costs/care", [{"amount": 4}]),
        (
            {"structures.M.transitions.a": {"c": 1}},
            "structures/M/transitions/a",
            {"b": 0.2, "c": 1},
        ),
        (
            {"structures.M.transitions.b -> c": {"curve": "x"}},
            "structures/M/transitions/b -> c",
            {"curve": "x"},
        ),
        ({"costs.care.1": None}, "costs/care", [{"amount": 3}]),
    ],
)
def test_what_a_change_does(change, path, after):
    before = repr(BEFORE)
    section = changed(BEFORE, [change], ["A", "B"])
    for key in path.split("/"):
        section = section[key]
    assert section == after
    assert repr(BEFORE) == before
