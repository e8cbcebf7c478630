"""A kind of cost from outside the package works wherever the built-in one does."""

import numpy as np
import openpyxl
import pytest

import sojourn
from models import STRUCTURES, keys, notes
from sojourn import InputError
from sojourn.report import write_report, write_workbook
from sojourn.valuation import Cost, Duration, LineItem, Number, Price, register_cost
from sojourn.valuation.base import COSTS


class Scans(Cost):
    type: str = "scans"
    state: str
    price: Price
    uptake: Number = 0.5
    every: Duration

    def line_items(self, inputs):
        price = inputs.price("price", "uptake")
        routine = inputs.while_in(self.state, 1 / inputs.number(self.every), until=4 * inputs.year)
        yield LineItem("routine", "scans", price, inputs.at(0) + routine)
        yield LineItem("last", "scans", price, inputs.on_entry(inputs.states[-1], 2))


@pytest.fixture(autouse=True)
def registered():
    register_cost(Scans)
    yield
    del COSTS["scans"]


SCANS = {"type": "scans", "state": "well", "price": "price", "every": "3 months"}
AS_AMOUNTS = [
    {"at": "start", "amount": "price / 2"},
    {"state": "well", "amount": "price / 2", "per": "3 months", "until": 4},
    {"on_entry": "dead", "amount": "price"},
]
ENGINES = STRUCTURES | {
    "cycles": STRUCTURES["reset"] | {"engine": "markov"},
    "patients": STRUCTURES["reset"] | {"engine": "microsim", "patients": 500},
}


def model(cost, **changes):
    price = {"gamma": {"mean": 100, "se": 10}}
    given = {"discount": 0.03, "parameters": {"price": price}, "costs": {"imaging": cost}}
    return sojourn.Model(**keys(**given | changes))


def test_it_matches_the_closed_form():
    force = np.log(1.03)
    routine = 4 * -np.expm1(-(0.4 + force) * 4) / (0.4 + force)
    deaths = 0.1 * -np.expm1(-(0.1 + force) * 10) / (0.1 + force)
    results = model(SCANS).run(0)
    assert results.summary().cost.values == pytest.approx(50 * (1 + routine + 2 * deaths), rel=1e-5)
    assert "No result depends" not in notes(results)


def test_it_matches_plain_amounts_draw_by_draw_on_every_engine():
    ours, plain = (model(cost, structures=ENGINES).run(5) for cost in (SCANS, AS_AMOUNTS))
    for name in ENGINES:
        assert ours[name].costs.values == pytest.approx(plain[name].costs.values, rel=1e-9)


def test_scenarios_the_workbook_and_a_saved_report_follow_it(tmp_path):
    scanned = model(
        SCANS, structures={"PSM": STRUCTURES["PSM"]}, scenarios={"all": {"costs.imaging.uptake": 1}}
    )
    results = scanned.run(0)
    base, everyone = results.scenario_summary().cost
    assert everyone == pytest.approx(2 * base)
    write_workbook(scanned, results, tmp_path / "book.xlsx")
    saved, live = (
        openpyxl.load_workbook(tmp_path / "book.xlsx", data_only=x) for x in (True, False)
    )
    rows = [row for row in saved["Items"].values if row[2] == "Cost: imaging"]
    assert [(row[3], row[7], row[9]) for row in rows] == [
        ("routine", 50, "from the trace"),
        ("last", 50, "from the trace"),
    ]
    assert sum(row[11] for row in rows) == pytest.approx(base)
    assert all(row[7].count("Inputs!") == 2 for row in live["Items"].values if row[3] == "last")
    results.save(tmp_path / "results.nc")
    write_report(sojourn.open_results(tmp_path / "results.nc"), tmp_path / "report.html")
    assert "type: scans" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"type": "scan"}, "'scan' is not a type of cost. Did you mean 'scans'"),
        ({"state": "wel"}, r"costs > imaging > item 1.*'wel' is not"),
        ({"prise": 1}, "'prise' is not a key here. Did you mean 'price'"),
        ({"every": 0}, "costs > imaging > item 1"),
        ({"every": -1}, "A quantity must be finite, and 0 or more"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InputError, match=message):
        model(SCANS | change).run(0)


def test_a_price_may_change_with_time():
    falling = "100 * exp(-0.2 * time)"
    plain = [item | {"amount": item["amount"].replace("price", falling)} for item in AS_AMOUNTS]
    scans, amounts = (
        model(cost).run(0).summary().cost for cost in (SCANS | {"price": falling}, plain)
    )
    assert scans.values == pytest.approx(amounts.values, rel=1e-9)


@pytest.mark.parametrize(
    ("price", "quantity", "message"),
    [
        (lambda inputs: 2 * inputs.price("price"), None, "takes no arithmetic"),
        (
            lambda inputs: inputs.price("price") + inputs.price("uptake"),
            None,
            "takes no arithmetic",
        ),
        (lambda inputs: inputs.price("state"), None, "names of Price fields"),
        (lambda inputs: 100, None, "must yield LineItem"),
        (None, lambda cost, inputs: 3, "must yield LineItem"),
        (
            None,
            lambda cost, inputs: inputs.while_in("ill", after=2, duration=1),
            "must not be less",
        ),
        (None, lambda cost, inputs: inputs.while_in("ill", until=cost.every), "not yet a number"),
        (None, lambda cost, inputs: inputs.at(0, cost.uptake), "not yet a number"),
    ],
)
def test_a_programmers_slips_are_refused(price, quantity, message):
    @register_cost
    class Slipped(Scans):
        def line_items(self, inputs):
            factors = price(inputs) if price else inputs.price("price")
            yield LineItem(
                "scans", "scans", factors, quantity(self, inputs) if quantity else inputs.at(0)
            )

    with pytest.raises(InputError, match=message):
        model(SCANS).run(0)


def test_the_built_in_kind_cannot_be_replaced():
    class Impostor(Scans):
        type: str = "amount"

    with pytest.raises(InputError, match="'amount' is a built-in cost"):
        register_cost(Impostor)
