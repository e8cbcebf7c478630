"""The app's levers, without a browser."""

import base64
import io
import zipfile

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sojourn
from models import STRUCTURES, exponential, keys
from sojourn.app.files import model_archive, uploaded_model
from sojourn.app.state import AppState, model_of
from sojourn.language.document import from_yaml, to_yaml

TOTALS = ["life_years", "qalys", "cost"]


def moved(bench, values):
    """By label. A choice is given as its text."""
    places = {control.label: i for i, control in enumerate(bench.controls)}
    given = {}
    for label, value in values.items():
        choices = list(bench.controls[places[label]].choices)
        if choices:
            value = (
                [choices.index(v) for v in value]
                if isinstance(value, list)
                else choices.index(value)
            )
        given[places[label]] = value
    return {bench.controls[i].label: text for i, text in bench.set(given).items()}


def test_levers_do_what_the_same_changes_do_and_the_archive_repeats_them(tmp_path):
    model = sojourn.load("nsclc").with_changes({"structures.4-state": None})
    bench = AppState(model)
    values = {"osimertinib, pack of 80": 100, "utility_second_line": 0.5, "first_line": 0.9}
    values |= {"Horizon (years)": 9, "Discount rate on costs (% a year)": 5, "Cost": 4}
    values |= {"gefitinib, line 2": "PBDC + nivolumab", "Perspective": "Societal"}
    assert not moved(bench, values | {"Run these": ["3-state"]})
    changes = {"drugs.osimertinib.packs.80": 100, "utility_second_line.mean": 0.5}
    changes |= {"utilities.first_line": 0.9, "time.horizon": "9 years", "discount.costs": 0.05}
    changes |= {"strategies.gefitinib.2": "PBDC + nivolumab", "perspective": "societal"}
    expected = model.with_changes(changes).run(0, structures=["3-state"], base_only=True)
    results = bench.setting.results
    assert results.summary()[TOTALS].values == pytest.approx(expected.summary()[TOTALS].values)
    assert results.mcda().criteria.weight.max() == pytest.approx(4 / 8)
    zipfile.ZipFile(io.BytesIO(model_archive(model_of(bench.setting, False)))).extractall(tmp_path)
    assert sojourn.load(tmp_path).run(0, structures=["3-state"]).summary().equals(results.summary())


def test_expressions_move_by_percentages_and_a_mistake_stops_no_other_lever():
    costs = {"c": {"at": "start", "amount": "2 * fee"}, "d": {"at": "start", "amount": "odd"}}
    parameters = {"fee": 50, "odd": {"gamma": {"shape": 2, "scale": 5}}}
    bench = AppState(sojourn.Model(**keys(costs=costs, parameters=parameters)))
    values = {"c, once (% of 2 * fee)": 50, "d, once (% of odd)": 200, "Run these": []}
    mistakes = moved(bench, values | {"well": "__import__('os')", "Horizon (years)": 0})
    assert bench.setting.results.summary().cost.tolist() == pytest.approx([70] * 4)
    assert mistakes == {
        "Run these": "Keep at least one.",
        "well": "Enter a number.",
        "Horizon (years)": "It must be above 0, but is 0.",
    }


_texts = st.text(st.characters(exclude_categories=["Cs", "Cc", "Z"]) | st.sampled_from(" :#-,"))
_texts |= st.sampled_from(["null", "~", "No", "1.10", "0x1", "a, b", "max(1, 2)", "<<", "1e3"])
_values = st.recursive(
    _texts,
    lambda children: (
        st.lists(children) | st.dictionaries(st.sampled_from(["a", "1", "=A1", "No"]), children)
    ),
)


@given(_values)
def test_a_model_that_is_written_reads_back_the_same(value):
    assert from_yaml(to_yaml({"key": value}), "text").content == {"key": value}


def test_waning_starts_from_the_models_own_and_changes_carry_over():
    waning = {"start": 2, "end": 5}
    curves = {name: exponential({"A": 0.3, "B": 0.1}) for name in ("pfs", "os")}
    given = {"strategies": ["A", "B"], "structures": {"PSM": STRUCTURES["PSM"]}}
    scenario = {f"curves.{name}.waning": waning for name in curves}
    model = sojourn.Model(**keys(curves, scenarios={"wanes": scenario}, **given))
    lasting, bench = AppState(model), AppState(model.scenario("wanes"))
    assert not moved(lasting, {"ill": 0.2})
    bench.take_over(lasting)

    def is_like(changes):
        expected = model.with_changes(changes | {"utilities.ill": 0.2}).run(0, base_only=True)
        return bench.setting.results.summary().equals(expected.summary())

    assert is_like(scenario)
    assert not moved(bench, {"It is gone after this many more years": 1, "It wanes in": ["pfs"]})
    assert is_like({"curves.pfs.waning": {"start": 2, "end": 3}})
    assert not moved(bench, {"The effect starts to wane at year": None})
    assert is_like({})
    assert list(moved(bench, {"Horizon (years)": -5}).values()) == ["It must be 0 or more."]


def test_an_uploads_remedy_is_in_the_pages_own_terms(tmp_path, colon):
    data = base64.b64encode(
        colon.assign(os_event=colon.os_event + 1, pfs_event=colon.pfs_event + 1).to_csv().encode()
    )
    upload = {"name": "C:\\trial.csv", "data": data.decode()}
    with pytest.raises(sojourn.InputError, match=r"^trial.csv[^{]*under 'Columns and codes'.$"):
        uploaded_model(upload, "days", {}, tmp_path)
    typed = {"event": "2", "censored": "1", "comparator": "Lev"}
    assert uploaded_model(upload, "days", typed, tmp_path).strategies[0] == "Lev"


def test_an_uploaded_workbook_is_read_from_the_sheet_that_is_named(tmp_path, colon):
    with pd.ExcelWriter(path := tmp_path / "cuts.xlsx") as book:
        for sheet, patients in {"interim": 100, "final": 200}.items():
            colon.head(patients).to_excel(book, sheet_name=sheet, index=False)
    upload = {"name": path.name, "data": base64.b64encode(path.read_bytes()).decode()}
    model = uploaded_model(upload, "days", {"sheet": "final"}, tmp_path)
    assert model._definition.trial.size == 200


def test_the_waning_levers_keep_who_wanes_and_to_whom():
    ratios = {"A": 1, "B": 0.5, "C": 0.25}
    waning = {"start": 2, "end": 5, "strategies": ["C"], "to": "B"}

    def model(**wanings):
        curves = {
            name: exponential(rate) | {"hazard_ratio": ratios} | wanings.get(name, {})
            for name, rate in {"pfs": 0.4, "os": 0.1}.items()
        }
        structures = {"PSM": STRUCTURES["PSM"]}
        return sojourn.Model(**keys(curves, strategies=list(ratios), structures=structures))

    bench = AppState(model(os={"waning": waning}))
    changes = {"It is gone after this many more years": 1, "It wanes in": ["pfs", "os"]}
    assert not moved(bench, changes)
    expected = model(**{name: {"waning": waning | {"end": 3}} for name in ("pfs", "os")}).run(0)
    qalys = bench.setting.results.summary().qalys.values
    assert qalys == pytest.approx(expected.summary().qalys.values)


def test_the_discount_lever_leaves_the_shortfall_at_the_models_rate():
    given = {"discount": 0.035, "severity": {"general_qalys": 12}, "strategies": ["A", "B"]}
    bench = AppState(sojourn.Model(**keys(structures={"PSM": STRUCTURES["PSM"]}, **given)))
    before = bench.setting.results
    assert not moved(bench, {"Discount rate on effects (% a year)": 0})
    after = bench.setting.results
    assert after.summary().qalys[0] > before.summary().qalys[0]
    pd.testing.assert_frame_equal(after.severity, before.severity, rtol=1e-4)
