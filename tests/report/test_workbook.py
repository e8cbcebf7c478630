"""Formulas are recalculated by formualizer, which knows nothing of the values saved beside them."""

import formualizer
import numpy as np
import openpyxl
import pytest

import sojourn
from models import MORTAL, STRUCTURES, exponential, fitted, keys, markov, weibull
from sojourn import InputError
from sojourn.decision import icers
from sojourn.language.expressions import parse_expression
from sojourn.report import write_workbook
from sojourn.report.workbook.formulas import formula

FIRST_RESULT = 8
STEPWISE, EXACT = slice(2, 5), slice(10, 13)
COMPLEX = keys(
    {"onset": weibull(1.3, {"A": 3, "B": 5}), "on": exponential(0.9)},
    time={"unit": "years", "horizon": 10.04, "step": 0.1},
    strategies=["A", "B"],
    willingness_to_pay=20_000,
    discount={"costs": 0.05, "effects": 0.02},
    **MORTAL,
    structures=STRUCTURES
    | {
        "steps": STRUCTURES["reset"] | {"engine": "markov", "counting": "simpson"},
        "people": STRUCTURES["reset"] | {"engine": "microsim", "patients": 4000},
    },
    parameters={"well": {"beta": {"mean": 0.8, "se": 0.02}}, "fall": 0.3, "risk": 0.2},
    utilities={"well": "well", "ill": "well - fall * where(time < 4, 1, 0.5)"},
    age_adjustment="1 - 0.004 * age",
    disutilities={"news": {"on_entry": "ill", "amount": 0.02}},
    costs={
        "care": [
            {"state": "ill", "amount": 400, "per": "month", "for": "6 months"},
            {"state": "well", "amount": 90, "per": "week", "from": 0.33, "until": 2.77},
        ],
        "ends": [{"on_entry": "dead", "amount": 5000}, {"at": "start", "amount": 70}],
        "pump": {"on_treatment": "on", "amount": {"A": 0, "B": 1000}, "per": "year"},
    },
    drugs={
        name: {"dose": 130, "every": "3 weeks", "packs": {50: 10, 100: price}, "rebate": 0.1}
        | {"for": "2 years", "administration_cost": 30}
        for name, price in (("A", 15), ("B", 16))
    },
    adverse_events={
        "rash": {"probability": {"A": 0.1, "B": "risk"}, "cost": 300, "disutility": 0.1}
        | {"duration": "2 weeks"}
    },
)


class Workbook:
    def __init__(self, model, path, draws=0):
        self.results = model.run(draws)
        write_workbook(model, self.results, path)
        self.path, self.saved = path, openpyxl.load_workbook(path, data_only=True)
        rows = enumerate(self.saved["Inputs"].values, 1)
        self.inputs = {row[0]: (number, row[2]) for number, row in rows}

    def calculated(self, changes=None):
        book = formualizer.load_workbook(str(self.path))
        for name, value in (changes or {}).items():
            book.set_value("Inputs", self.inputs[name][0], 2, value)
        book.evaluate_all()
        return book

    def table(self, changes=None):
        book, sheet = self.calculated(changes), self.saved["Results"]
        rows, columns = range(FIRST_RESULT, sheet.max_row + 1), range(1, sheet.max_column + 1)
        return np.array([[book.get_value("Results", r, c) for c in columns] for r in rows], object)


def totals(model):
    return model.run(0).summary()[["life_years", "qalys", "cost"]].values


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    return Workbook(sojourn.Model(**COMPLEX), tmp_path_factory.mktemp("book") / "results.xlsx")


def test_every_formula_gives_the_value_saved_beside_it(book):
    calculated, count = book.calculated(), 0
    for sheet in openpyxl.load_workbook(book.path):
        for cell in (cell for row in sheet.rows for cell in row if cell.data_type == "f"):
            computed = calculated.get_value(sheet.title, cell.row, cell.column)
            saved, count = book.saved[sheet.title][cell.coordinate].value, count + 1
            assert computed == saved or computed == pytest.approx(saved, rel=1e-9, abs=1e-9), (
                sheet.title,
                cell,
            )
    assert count > 5000


def test_totals_are_the_models_and_the_sheet_says_how_near_the_steps_come(book):
    table, expected = book.table(), totals(sojourn.Model(**COMPLEX))
    assert table[:, EXACT].astype(float) == pytest.approx(expected, rel=1e-9)
    gaps = abs(table[:, STEPWISE].astype(float) / expected - 1)
    assert gaps[table[:, 0] == "steps"].max() < 1e-9
    assert gaps.max() < 2e-3
    assert f"{gaps[:, 2].max():.3%} of the costs" in book.saved["Results"]["A5"].value


def test_changing_prices_and_utilities_matches_changing_the_model(book):
    changes = {"costs.pump.amount.B": 2500, "costs.care.1.amount": 800, "drugs.B.packs.100": 18}
    changes |= {"drugs.B.rebate": 0.4, "risk": 0.6, "disutilities.news.amount": 0.1}
    changes |= {"costs.ends.1.amount": 9000, "drugs.A.administration_cost": 5}
    assert [name for name in changes if book.inputs[name][1] != "Live"] == ["drugs.B.packs.100"]
    expected = totals(sojourn.Model(**COMPLEX).with_changes(changes))
    assert book.table(changes)[:, EXACT].astype(float) == pytest.approx(expected, rel=1e-5)
    changes |= {"well": 0.7, "fall": 0.1}
    expected = totals(sojourn.Model(**COMPLEX).with_changes(changes))
    assert book.table(changes)[:, STEPWISE].astype(float) == pytest.approx(expected, rel=2e-3)


def test_a_markov_model_is_reproduced_whole_at_other_rates_of_discount(tmp_path):
    book = Workbook(model := sojourn.load("hiv"), tmp_path / "results.xlsx")
    changes = {"discount.costs": 0.1, "discount.effects": 0.03, "utilities.B": 0.6}
    expected = model.with_changes(changes).run(0).summary()
    table = book.table(changes)
    assert table[:, 3:5].astype(float) == pytest.approx(expected[["qalys", "cost"]].values)
    assert list(table[1::2, 8]) == pytest.approx(expected.icer[1::2].tolist())
    assert (book.inputs["discount.costs"][1], book.inputs["relative_risk"][1]) == (
        "Live",
        "Not live",
    )


def test_subgroups_and_varied_patients_are_itemised_exactly(tmp_path):
    population = {"subgroups": {"x": 0.3, "y": 0.7}, "age": {"uniform": {"min": 50, "max": 60}}}
    model = sojourn.Model(
        **keys(
            {"os": exponential({"x": "rate", "y": 0.2})},
            structures={"PSM": STRUCTURES["PSM"]},
            population=population,
            parameters={"rate": 0.1, "slope": 2},
            perspective="societal",
            productivity={"earnings": 100, "retirement_age": 62},
            costs={
                "by group": {"state": "well", "amount": {"x": 5, "y": "90 * rate"}, "per": "year"},
                "by age": {"state": "ill", "amount": "slope * age", "per": "year"},
            },
        )
    )
    book, changes = Workbook(model, tmp_path / "results.xlsx"), {"costs.by group.amount.x": 50}
    computed = book.table(changes)[:, EXACT].astype(float)
    assert computed == pytest.approx(totals(model.with_changes(changes)), rel=1e-9)
    assert book.inputs["rate"][1].startswith("Partly")
    assert book.inputs["slope"][1] == "Not live"


def test_live_icers_agree_with_the_incremental_analysis(tmp_path):
    names, generator = list("ABCDE"), np.random.default_rng(3)
    model = sojourn.Model(
        **keys(
            strategies=names,
            structures={"PSM": STRUCTURES["PSM"]},
            utilities={"well": dict.fromkeys(names, 0.8), "ill": 0.5},
            costs={"c": {"at": "start", "amount": dict.fromkeys(names, 1)}},
        )
    )
    book, seen = Workbook(model, tmp_path / "results.xlsx"), set()
    for _ in range(40):
        changes = {f"utilities.well.{name}": generator.integers(1, 9) / 8 for name in names}
        changes |= {f"costs.c.amount.{name}": int(generator.integers(9)) for name in names}
        table = book.table(changes)
        given = {"strategy": names, "qalys": list(table[:, 3]), "cost": list(table[:, 4])}
        ranked = icers(given).set_index("strategy").loc[names]
        full = ranked.icer.astype(object).fillna(ranked.status.replace("frontier", "cheapest"))
        versus = ranked.icer_vs_comparator.astype(object).fillna(ranked.vs_comparator)
        assert [*table[:, 8], *table[:, 7]] == pytest.approx([*full, *versus])
        seen.update(full)
    assert {"dominated", "extendedly dominated", "cheapest"} <= seen


@pytest.mark.parametrize(
    "text",
    [
        *("-x^2 + 2^-x", "x - (1 - x) / 3 * -2", "min(x, 2, 0.1) + max(x, 1) + abs(-x) + sqrt(x)"),
        *("floor(x * 10) + ceil(-x) + log(x) * exp(x)", "logit(x) + expit(-x)"),
        *("where(x >= 0.1 + 0.2 and not x == 2, 5, 7)", "(x < 0.3 or x != 1) + (0 < x <= 0.2)"),
    ],
)
def test_an_expression_means_the_same_as_a_formula(text):
    expression, book = parse_expression(text), formualizer.Workbook()
    book.add_sheet("S")
    book.set_value("S", 1, 1, 0.3)
    book.set_formula("S", 1, 2, "=" + formula(expression, lambda name: "A1"))
    assert book.evaluate_cell("S", 1, 2) == pytest.approx(expression.evaluate(lambda name: 0.3))


def test_names_stay_text_and_fits_and_draws_are_there(tmp_path):
    names = ["=A1", "<r><t>x</t></r>", "{=1+1}"]
    arm = dict(zip(names, ["Obs", "Lev", "Lev+5FU"], strict=True))
    model = fitted(
        {name: {"fit": name, "family": "weibull", "arm": arm} for name in ("pfs", "os")},
        {"=it's [a]/b: *?" * 3: STRUCTURES["PSM"], "'": STRUCTURES["PSM"]},
        strategies=names,
        title="=SUM(1)",
        costs={"@x": {"at": "start", "amount": {"=A1": 9, "default": 0}}},
    )
    book = Workbook(model, tmp_path / "results.xlsx", draws=5)
    written = openpyxl.load_workbook(book.path)
    cells = [written["Results"].cell(FIRST_RESULT + i, 2) for i in range(3)]
    assert [(cell.value.strip(), cell.data_type) for cell in cells] == [(n, "s") for n in names]
    assert (written["Results"]["A1"].value, written["Results"]["A1"].data_type) == ("=SUM(1)", "s")
    assert list(book.table()[:, 4]) == [9, 0, 0] * 2
    rows = [row for row in book.saved["Fits"].values if row[0] in ("shape", "scale")]
    block = np.array([row[2:7] for row in rows[:2]], float)
    assert np.exp(block[:, 0]) == pytest.approx(book.results.estimates.estimate[:2].values)
    assert block[:, 3:] @ block[:, 3:].T == pytest.approx(block[:, 1:3])
    assert block[0, 4] == 0
    draws = np.array(list(book.saved["PSA draws"].values)[3:])
    assert draws[:, 2] == pytest.approx(book.results.outcomes("'").qalys[:5].values)


def test_another_models_results_and_a_vast_trace_are_refused(tmp_path):
    model = sojourn.Model(**keys())
    with pytest.raises(InputError, match="another model"):
        write_workbook(model.with_changes({"discount": 0.1}), model.run(0), tmp_path / "a.xlsx")
    fine = model.with_changes({"time.step": 1.5e-4})
    with pytest.raises(InputError, match="too many for a workbook"):
        write_workbook(fine, fine.run(0, structures=["PSM"]), tmp_path / "a.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("counting", ["end", [1] * 11, {"first": "1/3", "repeat": ["2/3", "4/3"]}])
def test_any_counting_rule_is_reproduced_also_for_an_amount_that_starts_at_nothing(
    tmp_path, counting
):
    costs = {"c": {"state": "well", "amount": "price * 0.9 ^ time", "per": "year", "from": 1.5}}
    costs["d"] = {"on_entry": "dead", "amount": 7}
    changes = {"costs": costs, "parameters": {"price": 0}, "discount": 0.03}
    model = sojourn.Model(**markov({"well -> ill": 0.2, "ill -> dead": 0.1}, counting, **changes))
    table = Workbook(model, tmp_path / "results.xlsx").table({"price": 100})
    assert table[:, STEPWISE].astype(float) == pytest.approx(
        totals(model.with_changes({"price": 100}))
    )


def test_a_drug_has_one_price_in_every_regimen_and_what_is_pasted_is_owned_up_to(tmp_path):
    model = sojourn.Model(
        **keys(
            strategies={"plain": ["a"], "loaded": ["twice"]},
            structures={"\U0001d400" * 30: STRUCTURES["PSM"]},
            drugs={"a": {"dose": 1, "every": "month", "packs": {1: 10}}},
            regimens={"twice": [{"drug": "a", "dose": 2, "rebate": 0.25}]},
            parameters={"mean": 0.8, "well": {"beta": {"mean": "mean", "se": 0.1}}},
            utilities={"well": "well", "ill": "mean - 0.3"},
        )
    )
    book, changes = Workbook(model, tmp_path / "a.xlsx"), {"drugs.a.packs.1": 50}
    changes["regimens.twice.1.rebate"] = 0.1
    table = book.table(changes)
    assert table[:, EXACT].astype(float) == pytest.approx(totals(model.with_changes(changes)))
    assert list(table[1, 7:9]) == ["dominated", "dominated"]
    assert book.inputs["mean"][1].startswith("Partly")
