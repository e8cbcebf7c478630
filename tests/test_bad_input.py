"""Damaged and oversized input, and faults while results are written."""

import io
import os
import pickle
import signal
import subprocess
import sys
import zipfile

import pytest
import xlsxwriter

import fuzz
import sojourn
from models import STRUCTURES, keys
from sojourn import InputError
from sojourn.language.document import to_yaml

HEADER = "arm,pfs_time,pfs_event,os_time,os_event"


@pytest.mark.parametrize(
    ("target", "seeds"),
    [
        (fuzz.expression, range(2000)),
        # The last two are workbooks whose index is damaged.
        (fuzz.table, [*range(100), 158, 3663]),
        (fuzz.text, range(150)),
        (fuzz.model, range(30)),
    ],
)
def test_generated_input_works_and_keeps_its_invariants_or_is_refused(tmp_path, target, seeds):
    assert {fuzz.outcome(target, seed, tmp_path) for seed in seeds} == {"worked", "refused"}


def stray_cell():
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        (sheet := book.add_worksheet()).write_row(0, 0, HEADER.split(","))
        sheet.write(1_048_575, 16_383, "x")
    return buffer.getvalue()


def bomb():
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("a.xml", "w") as part,
    ):
        for _ in range(51):
            part.write(bytes(10**7))
    return buffer.getvalue()


def laughs():
    levels = [f"l{i + 1}: &l{i + 1} [{', '.join([f'*l{i}'] * 9)}]" for i in range(12)]
    return "\n".join(["l0: &l0 [a]", *levels])


def model(**changes):
    return to_yaml(keys(**changes))


OVERSIZED = {
    "long.csv": (lambda: HEADER + "\n1" * 1_200_000, "1,100,000 rows"),
    "wide.csv": (lambda: HEADER + ",x" * 30_000 + "\nA,1,1,2,1", "20,000 columns"),
    "ragged.csv": (lambda: HEADER + ",x" * 15_000 + "\nA,1,1,2,1" * 5000, "20,000,000 cells"),
    "stray.xlsx": (stray_cell, "stray cells"),
    "bomb.xlsx": (bomb, "unpacks to over 500 MB"),
    "large.yaml": (lambda: "# note\n" * 200_000, "may have 1 MB"),
    "laughs.yaml": (laughs, "aliases expanded"),
    "deep.yaml": (lambda: "a: " + "[" * 400_000, "levels"),
    "states.yaml": (lambda: model(states=list(range(501))), "may be 500"),
    "strategies.yaml": (lambda: model(strategies=list(range(501))), "may be 500"),
    "steps.yaml": (lambda: model(time={"unit": "days", "horizon": 1e12}), "100,000 steps"),
    "formula.yaml": (lambda: model(parameters={"a": "1+" * 3000 + "1"}), "5,000 characters"),
    "nested.yaml": (lambda: model(parameters={"a": "-(" * 160 + "1" + ")" * 160}), "may nest"),
}
UNDER_A_CAP = """
import pathlib, resource, sojourn, sojourn.model
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (90, 90))
for path in [*sorted(pathlib.Path().iterdir()), pathlib.Path("/dev/zero")]:
    try:
        sojourn.load(path) if path.suffix == ".yaml" else sojourn.read_trial(path, "days")
    except sojourn.InputError as error:
        print(error)
"""


def test_what_is_past_a_limit_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    for name, (make, _) in OVERSIZED.items():
        content = make()
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    settings = {"env": os.environ | {"OPENBLAS_NUM_THREADS": "1"}, "text": True}
    printed = subprocess.check_output([sys.executable, "-c", UNDER_A_CAP], cwd=tmp_path, **settings)
    expected = [*(case[1] for _, case in sorted(OVERSIZED.items())), "may have 100 MB"]
    for line, words in zip(printed.splitlines(), expected, strict=True):
        assert words in line


WITH_A_FAULT = """
import os, resource, signal, sys
# A background job inherits an order to ignore Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)
from sojourn.cli.main import main
from sojourn.report import page
if (fault := int(sys.argv[1])) > 100:
    resource.setrlimit(resource.RLIMIT_FSIZE, (fault, fault))
else:
    page.render = lambda results: os.kill(os.getpid(), fault)
sys.argv[1:] = ["run", "model.yaml", "--draws", "300"]
main()
"""


@pytest.mark.parametrize(
    ("fault", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL), (150_000, 2)]
)
def test_a_stop_or_a_full_disk_leaves_earlier_results_whole(tmp_path, fault, status):
    """A large number is the size at which the disk is full."""
    (tmp_path / "model.yaml").write_text(model(structures={"PSM": STRUCTURES["PSM"]}))
    (folder := tmp_path / "results").mkdir()
    earlier = sojourn.load(tmp_path).run(2)
    earlier.save(folder / "results.nc")
    (folder / "summary.csv").write_text("earlier")
    command = [sys.executable, "-c", WITH_A_FAULT, str(int(fault))]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (status, False), done.stderr
    assert sojourn.open_results(folder / "results.nc") == earlier
    assert (folder / "summary.csv").read_text() == "earlier"
    assert not (folder / "report.html").exists()


class Payload:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def test_a_results_file_is_never_unpickled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results.nc").write_bytes(pickle.dumps(Payload()))
    with pytest.raises(InputError, match="not a whole Sojourn results file"):
        sojourn.open_results("results.nc")
    assert not (tmp_path / "ran").exists()


def test_a_code_page_that_could_be_another_is_not_guessed(tmp_path):
    (tmp_path / "risks.csv").write_bytes("drug,median,lower,upper\n官磊框绞,2,1,3\n".encode("gbk"))
    with pytest.raises(InputError, match="does not say its encoding"):
        sojourn.Model(**keys(parameters={"r": {"intervals": {"file": tmp_path / "risks.csv"}}}))
    (tmp_path / "model.yaml").write_bytes(model(title="囤读粒别").encode("gbk"))
    with pytest.raises(InputError, match="Save it as UTF-8"):
        sojourn.load(tmp_path)
