import copy
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

import sojourn
from models import COLON, MORTAL, ROOT, keys, run, weibull

CASES = ROOT / "tests" / "cases"
TEXT = (CASES / "three_state.yaml").read_text()


def load(tmp_path, text):
    path = tmp_path / "model.yaml"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return sojourn.load(path)


@pytest.mark.parametrize("step", ["1 month", "1 week", "1 year"])
@pytest.mark.parametrize("case", ["three_state", "four_state", "colon_fitted"])
def test_the_cases_meet_their_expected_values(tmp_path, case, step):
    for folder in ("cases", "to_ship"):
        (tmp_path / folder).mkdir()
    (tmp_path / "to_ship" / "colon.csv").write_bytes(COLON.read_bytes())
    text = (CASES / f"{case}.yaml").read_text().replace("step: 1 month", f"step: {step}")
    results = load(tmp_path / "cases", text).run(draws=0)
    summary = results.summary().set_index(["structure", "strategy"])
    for row in pd.read_csv(CASES / "expected_totals.csv").query("case == @case").itertuples():
        assert summary[row.outcome][row.structure, row.strategy] == pytest.approx(
            row.value, rel=1e-4
        )
    compared = set()
    for row in pd.read_csv(CASES / "expected_trace.csv").query("case == @case").itertuples():
        trace = results[row.structure].trace.sel(strategy=row.strategy, state=row.state, draw=0)
        for value in trace.values[np.isclose(trace.time, row.time)]:
            assert value == pytest.approx(row.probability, abs=1e-4)
            compared.add(row.time)
    # Whole weeks meet the expected months only at the end of a 20-year horizon.
    in_common = {"1 month": 8, "1 year": 5, "1 week": int(case != "four_state")}
    assert len(compared) == in_common[step]


def test_the_step_only_sets_where_the_trace_is_reported():
    curves = {"onset": weibull(0.6, 3), "late": weibull(0.6, 2)}
    fine, coarse = (run(curves, time={"unit": "years", "horizon": 10, "step": s}) for s in (0.5, 3))
    assert coarse["reset"].time.values.tolist() == [0, 3, 6, 9, 10]
    pd.testing.assert_frame_equal(fine.summary(), coarse.summary(), check_exact=True)
    assert fine["reset"].trace.sel(time=[3, 10]).equals(coarse["reset"].trace.sel(time=[3, 10]))


def test_python_says_the_same_as_a_file(tmp_path):
    in_python = sojourn.Model(**YAML(typ="safe").load(TEXT)).run(0)
    pd.testing.assert_frame_equal(in_python.summary(), load(tmp_path, TEXT).run(0).summary())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    text = TEXT.replace("One set", "Ünë set").replace("\n", "\r\n").replace("e: ", "e:\u00a0")
    assert load(tmp_path, text.encode(encoding)).title.startswith("Ünë set")


@pytest.mark.parametrize("name", ["No", "NA", "1", "1.10", "null", "true", "=A1", "<b>", "normal"])
def test_a_strategys_name_stays_that_text(tmp_path, name):
    results = load(tmp_path, re.sub(r"\bnew\b", name, TEXT)).run(0, structures=["PSM"])
    assert results.summary().strategy.tolist() == ["standard", name]
    assert results.summary().cost[1] == pytest.approx(71363.949, rel=1e-4)


def test_merge_keys(tmp_path):
    text = TEXT.replace(
        "  pps: {family",
        "  base: &base {family: weibull, shape: 5, scale: 1}\n  pps: {<<: *base, x",
    ).replace("x: weibull, ", "")
    assert load(tmp_path, text).run(0).summary().equals(load(tmp_path, TEXT).run(0).summary())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 2", "line 1 .*Upgrade"),
        ("discount:", "discont:", "line 4 .*Did you mean 'discount'"),
        ("horizon: 20 years", "horizon: 20 yaers", "line 3 .*Did you mean 'years'"),
        ("horizon: 20 years, ", "", "line 3 .*`horizon` is missing"),
        ("step: 1 month", "step: 0", "line 3 .*above 0"),
        ("step: 1 month", "step: 1e-9", "line 3 .*Lengthen"),
        ("[standard, new]", "[standard, new, new]", "line 6 .*listed twice"),
        ("shape: 1.25", "shap: 1.25", "line 13 .*Did you mean 'shape'"),
        ("shape: 1.25", "shape: -1", "line 11 .*shape must be above 0"),
        ("shape: 1.25", "shape: k", "line 13 .*'k' is not a parameter"),
        ("shape: 1.25", "shape: 1,25", "line 13 .*decimal point"),
        ("shape: 1.25", "shape: 1 / 0", "line 13 .*not a finite number"),
        ("shape: 1.25", "shape: {beta: {mean: 1, se: 1}}", "line 13 .*under `parameters`"),
        (
            "    scale: 32",
            "    scale: 32\n    scale: 33",
            "line 15: 'scale' is already given on line 14",
        ),
        ("    scale: 32", "\tscale: 32", "line 14: this is not valid YAML"),
        ("{standard: 1, new: 0.7}", "{new: 0.7}", "line 15 .*no value for 'standard'"),
        ("{standard: 1, new: 0.7}", "{standard: 1, nwe: 0.7}", "line 15 .*Did you mean 'new'"),
        ("end: 5 years", "end: 1 year", "line 16 .*before its start"),
        ("family: gompertz", "family: gompretz", "line 18 .*Did you mean 'gompertz'"),
        ("[pfs, os]", "[pfs]", "line 22 .*need 2 curves"),
        ("[pfs, os]", "[pfs, oss]", "line 22 .*Did you mean 'os'"),
        ("type: psm", "type: pms", "line 22 .*not a type of structure"),
        ("death_share: 0.15", "death_share: 15", "line 24 .*from 0 to 1"),
        ("death_share: 0.15, ", "", "line 24 .*Say how PFS events divide"),
        ("progressed -> dead", "dead -> progressed", "line 31 .*none leaves the last state"),
        ("progressed -> dead", "progresed -> dead", "line 31 .*Did you mean 'progressed'"),
        ("amount: 15000", "amount: 15,000", "line 41: .*without commas"),
        ("amount: 15000", "amount: max(1, 2)", "line 41: .*Put it in quotes"),
        ("[standard, new]", "standard, new", "line 6 .*square brackets"),
        ("per: week", "per: wek", "line 40 .*Did you mean 'weeks'"),
        ("curves:\n", "parameters: {a: b, b: a + 1}\ncurves:\n", "line 9 .*rests on itself"),
        ("rate: 0.006}", "rate: 0.006, background: floor}", "line 18 .*needs life_table"),
        ("curves:\n", "trial: {file: gone.csv, unit: days}\ncurves:\n", "line 9 .*no such file"),
    ],
)
def test_a_mistake_names_its_line_cause_and_remedy(tmp_path, old, new, message):
    assert old in TEXT
    with pytest.raises(sojourn.InputError, match=f"model.yaml, {message}"):
        load(tmp_path, TEXT.replace(old, new, 1)).run(0)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "id,arm\n1,A",
        "a: &a [*a]",
        "[" * 3000,
        "a: &a0 [x, x]\n" + "".join(f"k{i}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(25)),
        "title: !!python/object/apply:os.getcwd []",
        "a: \x00",
    ],
    ids=range(7),
)
def test_files_that_are_not_models_are_refused(tmp_path, text):
    with pytest.raises(sojourn.InputError, match=r"model\.yaml"):
        load(tmp_path, text)


def places(value, path=()):
    children = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value)
        if isinstance(value, list)
        else ()
    )
    for key, child in children:
        yield (*path, key)
        yield from places(child, (*path, key))


RICH = keys(
    {
        "late": weibull("k", 2, background="floor", waning={"start": 1, "end": 2}),
        "os": {"fit": "os", "family": ["weibull"], "arms": "joint"},
    },
    strategies=["Obs", "Lev"],
    parameters={"k": {"gamma": {"mean": 1, "se": 0.1}}, "p": {"dirichlet": {"a": 1, "b": 2}}},
    trial={"file": COLON, "unit": "days"},
    costs={
        "c": [{"state": "well", "amount": {"Obs": "p.a", "default": 2}, "per": "month", "until": 2}]
    },
    **MORTAL,
)
JUNK = [
    None,
    0,
    -1,
    1e300,
    "",
    "x",
    "k",
    "time",
    "dead",
    True,
    [],
    [1],
    [[]],
    {},
    {"x": 1},
    {"default": []},
]


@settings(max_examples=250)
@given(st.sampled_from(list(places(RICH))), st.sampled_from(JUNK))
def test_any_one_change_either_runs_soundly_or_is_an_input_error(path, junk):
    parent = model = copy.deepcopy(RICH)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = junk
    try:
        results = sojourn.Model(**model).run(2)
    except sojourn.InputError:
        return
    for data in results.values():
        assert data.trace.min() >= 0
        np.testing.assert_allclose(data.trace.sum("state", skipna=False), 1)
