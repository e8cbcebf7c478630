"""Outputs never cost a user a file: not one that is open, their own, or one that they changed."""

import errno
import os
import shutil
import time
import warnings
from pathlib import Path

import openpyxl
import pytest
import xarray as xr

import sojourn
from models import COLON, ROOT, STRUCTURES, keys
from networks import BUNDLED
from sojourn._utils import files
from sojourn.language.document import to_yaml
from sojourn.report import write_report

RELEASED = ROOT / "tests/released"
RUN = ("run", "tiny.yaml", "--draws")
RECONSTRUCT = ("reconstruct", BUNDLED / "curves.csv", BUNDLED / "at_risk.csv")
OUT = Path("results")

pytestmark = pytest.mark.usefixtures("blank_pages")


@pytest.fixture(autouse=True)
def _tiny_model(command):
    time_keys = {"unit": "years", "horizon": 10, "step": 10}
    Path("tiny.yaml").write_text(to_yaml(keys(time=time_keys, structures={"A": STRUCTURES["PSM"]})))


def contents(folder=OUT):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def copies():
    return {name: content for name, content in contents().items() if ".kept-" in name}


def lock(monkeypatch, name, calls=("rename", "replace")):
    """As Windows refuses to move or replace a file that Excel has open."""
    for call in calls:

        def refuse(source, target, move=getattr(os, call)):  # noqa: B008
            if OUT / name in (Path(source), Path(target)):
                raise PermissionError(errno.EACCES, "Access is denied")
            move(source, target)

        monkeypatch.setattr(os, call, refuse)


def as_first_release(command, monkeypatch, *arguments):
    """It wrote the same files without seals."""
    with monkeypatch.context() as patch:
        patch.setattr(files, "seal", lambda *_: None)
        assert command(*arguments)[0] == 0


def an_hour_later(path):
    os.utime(path, (time.time() + 3600,) * 2)


def test_an_open_workbook_is_named_before_any_work(command, monkeypatch):
    command(*RUN, 0, "--excel")
    before = contents()
    lock(monkeypatch, "results.xlsx")
    monkeypatch.setattr(sojourn.Model, "run", lambda *_, **__: pytest.fail("It ran."))
    code, _, error = command(*RUN, 2, "--excel")
    assert (code, contents()) == (2, before)
    assert "results.xlsx: cannot be written to" in error
    assert "close it" in error
    assert "space" not in error


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("name", ["a.csv", "b.csv", "d.csv"])
def test_a_file_opened_during_the_work_rolls_all_back(tmp_path, monkeypatch, name, has_links):
    monkeypatch.chdir(tmp_path)
    OUT.mkdir()
    for size, earlier in enumerate(["a.csv", "b.csv", "d.csv"], 1):
        (OUT / earlier).write_text("x" * size)
    before, names = contents(), ["a.csv", "b.csv", "c.csv", "d.csv"]
    lock(monkeypatch, name, ["replace"])

    def no_links(*_, **__):
        raise OSError(errno.EPERM, "This disk has no links")

    def write():
        with files.staged(OUT, names, untouched={"a.csv": True, "d.csv": True}) as scratch:
            for new in names:
                (scratch / new).write_text("new")

    if not has_links:
        monkeypatch.setattr(os, "link", no_links)
    with pytest.raises(sojourn.InputError, match=f"{name}: .*close it"):
        write()
    assert contents() == before


@pytest.mark.parametrize(
    ("arguments", "names"),
    [
        ((*RUN, 0, "--excel"), ["summary.csv", "report.html", "results.xlsx", "results.nc"]),
        (("study", RELEASED, "--workers", 1), ["scenarios.csv", "study.html"]),
        (("backtest", "colon", "--structure", "PSM"), ["backtest.csv"]),
        (RECONSTRUCT, ["patients.csv"]),
    ],
)
def test_a_users_files_are_kept_once_and_named(command, arguments, names):
    OUT.mkdir()
    for name in names:
        (OUT / name).write_text(f"my {name}")
    expected = {name.replace(".", ".kept-1."): f"my {name}".encode() for name in names}
    code, out, _ = command(*arguments)
    assert (code, copies()) == (0, expected)
    assert all(f"kept as {name}" in out for name in expected)
    assert "kept as" not in command(*arguments)[1]
    assert copies() == expected


def edit_table(path):
    path.write_text(path.read_text().replace(",6.3", ",9.3"))


def edit_page(path):
    path.write_text(path.read_text().replace("<body>", "<body>My comment"))


def edit_workbook(path):
    book = openpyxl.load_workbook(path)
    book.active["Z1"] = "My comment"
    book.save(path)


def edit_results(path):
    xr.Dataset({"mine": ("x", [1])}).to_netcdf(path, mode="a", group="mine", engine="h5netcdf")


EDITS = {
    "summary.csv": edit_table,
    "report.html": edit_page,
    "results.xlsx": edit_workbook,
    "results.nc": edit_results,
}


@pytest.fixture(params=["sealed", "first release"])
def earlier_run(request, command, monkeypatch, tmp_path_factory):
    """Leave a run's outputs in the folder. Each kind is run once, and copied with its times."""
    saved = tmp_path_factory.getbasetemp() / f"outputs, {request.param}"
    if saved.exists():
        shutil.copytree(saved, OUT)
        return
    if request.param == "sealed":
        command(*RUN, 0, "--excel")
    else:
        as_first_release(command, monkeypatch, *RUN, 0, "--excel")
    shutil.copytree(OUT, saved)


@pytest.mark.usefixtures("earlier_run")
@pytest.mark.parametrize("name", [None, *EDITS])
def test_a_rerun_keeps_what_was_edited_and_nothing_else(command, name):
    expected = {}
    if name:
        EDITS[name](OUT / name)
        an_hour_later(OUT / name)
        expected[name.replace(".", ".kept-1.")] = (OUT / name).read_bytes()
    out = command(*RUN, 2, "--excel")[1]
    assert (copies(), out.count("kept as"), "stale" in out) == (expected, len(expected), False)


def test_seals_outlast_copying_and_new_line_endings(command):
    command(*RUN, 0, "--out", "first")
    shutil.copytree("first", OUT)
    for path in (OUT / "summary.csv", OUT / "report.html"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
        an_hour_later(path)
    command(*RUN, 2)
    assert not copies()


@pytest.mark.parametrize("name", ["results.nc", "report.html"])
def test_deleting_one_output_does_not_disown_the_rest(command, name):
    command(*RUN, 0)
    (OUT / name).unlink()
    command(*RUN, 2)
    assert not copies()


def test_the_first_releases_tables_are_known_by_their_times(command, monkeypatch):
    as_first_release(command, monkeypatch, "study", RELEASED, "--workers", 1)
    (OUT / "scenarios.csv").write_text(edited := (OUT / "scenarios.csv").read_text() + "mine\n")
    an_hour_later(OUT / "scenarios.csv")
    command("study", RELEASED, "--workers", 1, "--replicates", 3)
    assert copies() == {"scenarios.kept-1.csv": edited.encode()}


def test_an_earlier_workbook_is_called_stale_and_a_users_own_is_not(command):
    command(*RUN, 0, "--excel")
    workbook = (OUT / "results.xlsx").read_bytes()
    assert "results.xlsx is from an earlier run" in command(*RUN, 2)[1]
    assert (OUT / "results.xlsx").read_bytes() == workbook
    openpyxl.Workbook().save(OUT / "results.xlsx")
    assert "results.xlsx" not in command(*RUN, 2)[1]


@pytest.mark.parametrize("write", [sojourn.Results.save, write_report])
def test_python_keeps_a_users_file_with_a_warning(write):
    results, path = sojourn.load("tiny.yaml").run(0), OUT / "output"
    OUT.mkdir()
    for number in (1, 2):
        path.write_text(f"mine {number}")
        with pytest.warns(sojourn.ModelWarning, match=f"kept as output.kept-{number}"):
            write(results, path)
    with warnings.catch_warnings(action="error", category=sojourn.ModelWarning):
        write(results, path)
    kept = contents()
    assert kept == {
        "output": kept["output"],
        "output.kept-1": b"mine 1",
        "output.kept-2": b"mine 2",
    }


def test_released_results_are_replaced_without_a_copy():
    OUT.mkdir()
    path = shutil.copy(RELEASED / "results.nc", OUT)
    (results := sojourn.load("tiny.yaml").run(0)).save(path)
    assert (list(contents()), sojourn.open_results(path)) == (["results.nc"], results)


def test_a_forced_model_file_keeps_the_edited_one(command, tmp_path):
    new = ("new", COLON, "--unit", "days", "--out", "my model.yaml", "--force")
    assert 'sojourn run "my model.yaml"' in command(*new)[1]
    assert "kept as" not in command(*new)[1]
    Path("my model.yaml").write_text("my work")
    assert "kept as my model.kept-1.yaml" in command(*new)[1]
    assert Path("my model.kept-1.yaml").read_text() == "my work"


def test_the_scratch_folder_is_as_open_as_any_other(tmp_path):
    (tmp_path / "plain").mkdir()
    with files.staged(tmp_path, ["a"]) as scratch:
        (scratch / "a").touch()
        assert scratch.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_report_does_not_vouch_for_a_users_older_table(command):
    OUT.mkdir()
    (OUT / "summary.csv").write_text("structure,my notes\nP,precious\n")
    write_report(sojourn.load("tiny.yaml").run(0), OUT / "report.html")
    command(*RUN, 0)
    assert "precious" in (OUT / "summary.kept-1.csv").read_text()
