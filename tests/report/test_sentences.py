"""What the verdict and the tables' captions say is true. Every number here is made up."""

import re

import formualizer
import openpyxl
import pytest
from ruamel.yaml import YAML

import sojourn
from models import FAULTS, exponential
from sojourn.report import model_tables, plot_tornado, write_workbook
from sojourn.report.discounting import discounting
from sojourn.report.page import environment_for
from sojourn.report.verdict import verdict


def model(folder="unlabelled-discounting", **changes):
    return sojourn.Model(**YAML(typ="safe").load(FAULTS / folder / "model.yaml") | changes)


def said(rates, prices, draws=0, **changes):
    """In each structure, a strategy lives 1 / rate years, and pays its price once."""
    results = model(
        time={"unit": "years", "horizon": 100},
        discount=0,
        strategies=list(prices),
        utilities={"alive": 1},
        curves={name: exponential(rate) for name, rate in rates.items()},
        structures={name: {"type": "psm", "curves": [name]} for name in rates},
        costs={"drug": [{"at": "start", "amount": prices}]},
        **changes,
    ).run(draws)
    return " ".join(verdict(results, results.summary()))


def test_disagreement_on_both_sides_of_the_threshold_is_given_in_full():
    rates = {"S": {"a": 1, "b": 0.5, "c": 0.25}, "T": {"a": 1, "b": 0.25, "c": 0.2}}
    text = said(rates, {"a": 0, "b": 3000, "c": 103_000})
    assert "only between 1,000 and 3,000 and between 50,000 and 100,000 a QALY" in text


def test_disagreement_is_never_said_to_be_only_above_nothing():
    rates = {
        "S": {"a": 1, "b": 0.5, "c": 0.25, "d": 0.2},
        "T": {"a": 0.5, "b": 1, "c": 0.2, "d": 1},
    }
    prices = {"a": 0, "b": 0, "c": 3000, "d": 103_000}
    assert "only below 1,500 and above 100,000 a QALY" in said(rates, prices)


def test_a_tie_in_one_structure_does_not_change_the_decision():
    text = said({"S": {"a": 1, "b": 1}, "T": {"a": 1, "b": 0.5}}, {"a": 9, "b": 9}, draws=4)
    assert "does not change the decision: net benefit is highest for b in every one" in text
    assert "or one that ties with it, is the best in 100% of draws" in text


@pytest.mark.parametrize("count", [2, 9])
def test_the_table_by_state_says_that_it_is_discounted(count):
    strategies = ["old", *(f"s{i}" for i in range(1, count))]
    headings = model_tables.states(model(strategies=strategies).run(0)).headings
    assert headings[0] == "Discounted" or headings[2::2] == [
        "Discounted life-years",
        "Discounted QALYs",
    ]
    headings = model_tables.states(model(strategies=strategies, discount=0).run(0)).headings
    assert "Undiscounted" in " ".join(headings)


@pytest.mark.parametrize(
    ("discount", "sentence"),
    [
        (0.035, "Life-years are undiscounted; QALYs and costs are discounted."),
        (
            {"costs": 0.03, "effects": 0},
            "Life-years and QALYs are undiscounted; costs are discounted.",
        ),
        ({"costs": 0.0, "effects": "none"}, "Life-years, QALYs and costs are undiscounted."),
    ],
)
def test_the_main_table_says_what_is_discounted(discount, sentence):
    results = model(strategies=["old"], discount=discount, parameters={"none": 0}).run(0)
    assert discounting(results) == sentence
    assert (
        sentence in environment_for(results).get_template("report/comparison.html.jinja").render()
    )


def test_each_sheet_of_totals_says_what_is_discounted(tmp_path):
    described = model(strategies=["old", "new"], scenarios={"short": {"time": {"horizon": 12}}})
    write_workbook(described, described.run(2), tmp_path / "results.xlsx")
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    for name in ("Results", "PSA", "PSA draws", "Scenarios"):
        assert re.search("Life-years are undiscounted.*costs.* discounted", book[name]["A2"].value)


def test_an_input_with_one_value_has_a_bar_from_the_base_case():
    results = model(
        strategies=["old", "new"],
        parameters={"price": 1000},
        costs={"drug": [{"at": "start", "amount": {"old": 0, "new": "price"}}]},
        sensitivity={"one_way": {"price": [3000]}},
    ).run(0)
    ax = plot_tornado(results)
    assert ax.lines[0].get_xdata() == pytest.approx([-3000, -1000])
    assert ax.get_yticklabels()[0].get_text() == "price\nbase case to 3,000"


def test_the_workbooks_formulas_find_no_icer_in_rounding(tmp_path):
    strategies = {"soc": ["none"], "new": ["io"], "same": ["none"]}
    described = model("icer-from-rounding", strategies=strategies)
    write_workbook(described, described.run(0), tmp_path / "results.xlsx")
    book = formualizer.load_workbook(str(tmp_path / "results.xlsx"))
    book.set_value("Results", 9, 4, 2.5 + 1e-8)
    for row in (8, 10):
        book.set_value("Results", row, 4, 2.5)
    book.evaluate_all()
    assert [book.get_value("Results", 9, column) for column in (6, 8, 9)] == [0, *["dominated"] * 2]
    assert book.get_value("Results", 10, 8) == "identical"
    book.set_value("Results", 9, 4, 2.5 + 3.7e-5)
    book.evaluate_all()
    assert book.get_value("Results", 9, 9) == pytest.approx(
        book.get_value("Results", 9, 7) / 3.7e-5
    )
