import json
from collections import deque
from functools import partial

import numpy as np
import pytest

import sojourn
from sojourn import InputError
from sojourn.study import load_study, open_study
from studies import MEAN_OS, MEAN_PFS, MODEL, TRUTH, exposure, study

GRID = {"trial.follow_up": [12, 30], "link": {"none": {}, "strong": {"truth.kendall_tau": 0.6}}}


def test_a_right_model_is_unbiased_and_covers_and_agrees_with_a_formula():
    results = study(model=MODEL, methods={"STM": "STM", "formula": exposure}).run(
        120, draws=100, workers=1
    )
    rows = results.summary().set_index(["method", "estimand"])
    assert list(rows.index) == [("STM", "pfs"), ("STM", "os"), ("formula", "pfs")]
    assert rows.truth.values == pytest.approx([MEAN_PFS, MEAN_OS, MEAN_PFS], rel=3e-4)
    assert (rows.bias.abs() < 3 * rows.bias_mcse).all()
    assert (abs(rows.model_se - rows.empirical_se) < 3 * rows.empirical_se_mcse).all()
    assert (rows.coverage > 0.89).all()
    pfs = results.estimates.sel(estimand="pfs")
    modelled, by_formula = (pfs.sel(estimator=name) for name in ("STM", "formula"))
    assert modelled.estimate.values == pytest.approx(by_formula.estimate.values, rel=1e-4)
    assert modelled.se.values.mean() == pytest.approx(by_formula.se.values.mean(), rel=0.03)


def test_a_replicate_is_the_model_run_by_hand_with_the_truths_landmarks():
    families = ["exponential", "weibull", "lognormal", "gompertz"]
    model = MODEL | {"curves": MODEL["curves"] | {"os": {"fit": "os", "family": families}}}
    described = study(
        arms=["A", "B"],
        truth=TRUTH | {"utilities": {"progression_free": 0.9, "progressed": 0.4}},
        trial={"patients": 60, "follow_up": 10},
        model=model,
        landmarks={"survival": 0.1, "margin": 0.02},
        methods={"rule": "PSM", "AIC": {"structure": "PSM", "changes": {"selection": None}}},
    )
    estimates = described.run(6, seed=4, workers=1).estimates.sel(scenario=1)
    assert (
        estimates.families.sel(estimator="rule") != estimates.families.sel(estimator="AIC")
    ).any()
    # Where exp(-0.1 t), and 1.6 exp(-0.05 t) - 0.6 exp(-0.1 t), are 0.1.
    times = {"pfs": 10 * np.log(10), "os": -20 * np.log((1.6 - (2.56 - 0.24) ** 0.5) / 1.2)}
    marks = [{"endpoint": e, "at": t, "between": [0.08, 0.12]} for e, t in times.items()]
    for replicate in (2, 5):
        by_hand = sojourn.Model(
            **model | {"time": model["time"] | {"unit": "months"}},
            strategies=["A", "B"],
            states=["free", "progressed", "dead"],
            trial={"data": described.trial(1, replicate, seed=4), "unit": "months"},
            utilities={"free": 0.9, "progressed": 0.4},
            selection={"landmarks": marks},
        ).run(0, structures=["PSM"])
        first, second = by_hand.summary().qalys
        qalys = estimates.estimate.sel(replicate=replicate, estimator="rule", estimand="qalys")
        assert qalys.values == pytest.approx([first, second, second - first])
    assert estimates.arm.values.tolist() == ["A", "B", "B vs A"]


def test_a_scenarios_trials_do_not_depend_on_the_others_or_on_how_many_there_are():
    whole = study(grid=GRID, methods={"formula": exposure}).run(5, workers=1)
    assert whole.scenarios[["trial.follow_up", "link"]].values.tolist() == [
        [time, link] for time in ("12", "30") for link in ("none", "strong")
    ]
    assert whole.scenarios.follow_up.tolist() == [12, 12, 30, 30]
    fewer = study(grid=GRID | {"trial.follow_up": [30]}, methods={"formula": exposure})
    subset = fewer.run(3, scenarios=[2], workers=1).estimates.estimate.values
    assert np.array_equal(subset, whole.estimates.estimate.values[3:, :3], equal_nan=True)
    assert len(np.unique(whole.estimates.estimate.sel(estimand="pfs"))) == 20


def test_a_grid_changes_the_model_and_a_family():
    levels = {"same": {}, "other": {"model.curves.os.family": "weibull"}}
    levels["truth"] = {"truth.pps": {"family": "weibull", "shape": 1, "scale": 40}}
    estimates = study(model=MODEL, grid={"case": levels}).run(1, workers=1).estimates
    assert ["os: weibull" in families for families in estimates.families.values[:, 0, 0]] == [
        False,
        True,
        False,
    ]
    assert estimates.truth.values[:, 1, 0] == pytest.approx([MEAN_OS, MEAN_OS, 42], rel=3e-4)


def test_failures_are_counted_with_their_reasons_and_spare_the_other_methods():
    def fussy(trial, generator):
        trial["os_time"] = 0
        return {"os": 1 / int(generator.random() < 0.5)}

    rare = TRUTH | {"mortality": {"added_rate": 0.0005}}
    methods = {"fussy": fussy, "PSM": "PSM", "STM": "STM"}
    with pytest.warns(sojourn.ModelWarning, match="failed on"):
        results = study(truth=rare, model=MODEL, methods=methods).run(12, workers=1)
    counts = results.summary().query("estimand == 'os'").set_index("method").failures
    reasons = results.failures.groupby("method").reason
    assert counts["PSM"] == 0
    assert 0 < counts["STM"] == reasons.size()["STM"] < 12
    assert 0 < counts["fussy"] == reasons.size()["fussy"] < 12
    assert reasons.first()["fussy"].startswith("ZeroDivisionError: division by zero (test_study.py")
    assert "there are no events" in reasons.first()["STM"]


def test_results_open_whole(tmp_path):
    grid = {"=a/b": {"<b>": {}, "NA": {"trial.patients": 20}}}
    results = study(grid=grid, methods={"1": exposure, "No": lambda trial: {}}).run(3, workers=1)
    results.save(tmp_path / "study.nc")
    opened = open_study(tmp_path / "study.nc")
    assert opened == results
    assert opened.summary().equals(results.summary())
    assert (opened.record, opened.notes) == (results.record, results.notes)
    (tmp_path / "study.nc").write_bytes((tmp_path / "study.nc").read_bytes()[:3000])
    with pytest.raises(InputError, match="not a whole file"):
        open_study(tmp_path / "study.nc")


def test_a_checkpoint_is_resumed_extended_and_mended(tmp_path):
    calls, path = deque(), tmp_path / "saved.jsonl"

    def counted(trial):
        calls.append(1)
        return exposure(trial)

    def run(replicates, **keys):
        calls.clear()
        return study(methods={"formula": counted}, **keys).run(
            replicates, checkpoint=path, workers=1
        )

    run(5)
    path.write_bytes(path.read_bytes()[:-30])
    resumed = run(8, title="A new title changes no result")
    assert len(calls) == 4
    assert "1 line could not be read" in resumed.notes[0].text
    assert run(8) == resumed == study(methods={"formula": exposure}).run(8, workers=1)
    assert run(2).estimates.sizes["replicate"] == 2
    assert not calls


def scaled(trial, factor):
    return {"os": factor * trial.os_time.mean()}


@pytest.mark.parametrize(
    ("keys", "options", "named"),
    [
        ({"trial": {"patients": 151, "follow_up": 30}}, {}, "'trial'"),
        ({"methods": {"m": partial(scaled, factor=2)}}, {}, "'methods'"),
        ({"methods": {"m": exposure}}, {}, "'methods'"),
        ({}, {"seed": 2}, "'seed'"),
        ({}, {"draws": 10}, "'draws'"),
    ],
)
def test_a_checkpoint_of_another_design_is_refused_and_kept(tmp_path, keys, options, named):
    usual, path = {"methods": {"m": partial(scaled, factor=1)}}, tmp_path / "saved.jsonl"
    study(**usual).run(1, checkpoint=path, workers=1)
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"another design, which differs in {named}"):
        study(**usual | keys).run(1, checkpoint=path, workers=1, **options)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("text", "message"),
    [("a,b\n", "not a study's"), (json.dumps({"sojourn_checkpoint": 2, "design": {}}), "later")],
)
def test_other_files_are_not_taken_for_checkpoints(tmp_path, text, message):
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=message):
        study(methods={"m": exposure}).run(1, checkpoint=tmp_path / "file")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "nothing to try"),
        ({"structures": {}}, "goes under `model`"),
        ({"model": MODEL | {"discount": 0.03}}, "not discounted"),
        ({"model": MODEL | {"time": {}}}, "`horizon` is missing"),
        ({"model": MODEL, "methods": {"m": "PSN"}}, "Did you mean 'PSM'"),
        ({"model": MODEL, "grid": {"a": {"b": {"kendall_tau": 1}}}}, "Give a whole path"),
        ({"model": MODEL, "grid": {"truth.kendal_tau": [1]}}, "scenario 1.*Did you mean"),
        ({"model": MODEL, "grid": {"bias": {"a": {}}}}, "cannot be called"),
        ({"model": MODEL, "draws": 1}, "One draw"),
        ({"methods": {"m": "nowhere.py:f"}}, "no such file"),
        ({"methods": {"m": "studies:exposur"}}, "Did you mean 'exposure'"),
        ({"methods": {"m": lambda trial: {"os": {"estimate": 1, "se": -1}}}}, "negative `se`"),
        ({"methods": {"m": lambda trial: 5}}, "methods > m.*by estimand"),
        ({"methods": {"m": lambda trial: {"OS": 5}}}, "Did you mean 'os'"),
        ({"methods": {"m": lambda trial: {"os": 5}}, "arms": ["A", "B"]}, "by arm"),
    ],
)
def test_a_mistake_stops_the_study_and_leaves_no_checkpoint(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        study(**keys).run(2, checkpoint=tmp_path / "saved.jsonl", workers=1)
    assert not list(tmp_path.iterdir())


def test_a_mistake_in_a_files_model_names_its_line(tmp_path):
    text = sojourn._utils.bundled.find("dependence", "study").read_text()
    (tmp_path / "study.yaml").write_text(text.replace("pps: pps_log_ttp}", "pps: pps_log}"))
    with pytest.raises(InputError, match=rf"line {len(text.splitlines())} .*'pps_log' is not"):
        load_study(tmp_path).run(1, workers=1)


def test_a_new_level_keeps_the_saved_scenarios_and_a_changed_one_is_refused(tmp_path):
    def run(levels, path=tmp_path / "saved.jsonl"):
        grid = {"size": {name: {"trial.patients": n} for name, n in levels.items()}}
        return study(grid=grid, methods={"m": exposure}).run(3, checkpoint=path, workers=1)

    run({"large": 90})
    resumed = run({"small": 30, "large": 90})
    assert "3 data sets had been saved" in resumed.notes[0].text
    assert resumed == run({"small": 30, "large": 90}, None)
    with pytest.raises(InputError, match=r"another design.*scenario 2"):
        run({"small": 30, "large": 91})


class Scaler:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, trial):
        return scaled(trial, self.factor)

    def other(self, trial):
        return scaled(trial, 3)


def closure(value):
    def helper():
        return value["k"] if isinstance(value, dict) else value

    return lambda trial: scaled(trial, helper())


@pytest.mark.parametrize(
    "make",
    [
        Scaler,
        closure,
        lambda k: closure({"k": k}),
        lambda k: closure(np.int64(k)),
        lambda k: (Scaler(1).__call__, Scaler(1).other)[k - 1],
    ],
)
def test_a_checkpoint_tells_methods_apart_by_all_that_they_hold(tmp_path, make):
    for _ in range(2):
        study(methods={"m": make(1)}).run(1, checkpoint=tmp_path / "saved", workers=1)
    with pytest.raises(InputError, match="another design"):
        study(methods={"m": make(2)}).run(1, checkpoint=tmp_path / "saved", workers=1)


def test_the_horizon_is_the_studys_in_any_unit_and_another_is_doubted():
    def run(time):
        return study(horizon=24, model=MODEL | {"time": time}).run(2, workers=1)

    usual = run({})
    assert run({"unit": "weeks"}).summary()["mean"].values == pytest.approx(
        usual.summary()["mean"].values, rel=1e-4
    )
    assert not usual.notes + run({"horizon": "2 years"}).notes
    assert "counts as bias" in run({"horizon": 12}).notes[0].text


def test_missing_estimates_and_intervals_are_counted_and_named():
    def patchy(trial, generator):
        kind = generator.integers(4)
        answer = {"estimate": np.inf if kind == 1 else 10, "se": np.nan if kind == 2 else 1}
        return {"pfs": answer} if kind else None

    results = study(methods={"m": patchy}).run(30, workers=1)
    row = results.summary().iloc[0]
    assert 0 < row.intervals < row.replicates == 30 - len(results.failures)
    assert results.failures.reason.nunique() == 2
    assert "without an interval" in results.notes[-1].text
