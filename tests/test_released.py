"""The two promises: programs keep working, and stored files keep opening."""

import importlib
import inspect
import json
import re
import shutil
from pathlib import Path

import pytest
import typer

import sojourn
from sojourn.cli.main import app
from sojourn.report import write_report
from sojourn.study import load_study, open_study

RELEASED = Path(__file__).parent / "released"
PACKAGES = ["", ".decision", ".evidence", ".report", ".structures", ".study", ".survival"]
#: The classes that users make themselves. The others are only handed to them.
BUILT = {"Model", "Network", "Study", "TrialSimulator", "Comparison", "MultiState", "Partition"}
#: Members that the manual does not offer, though it uses their names for other things.
INTERNAL = (
    r".*\.(Curve\.steps|Fit\.draw|Inputs\.(margin|steps)|(Family|Structure)\.check|size|work)"
)


def signature(function):
    if not inspect.isroutine(function) and not inspect.isclass(function):
        return ""
    found = inspect.signature(function)
    plain = [own.replace(annotation=own.empty) for own in found.parameters.values()]
    return str(inspect.Signature(plain))


def interface():
    """Every exported name, the members that the manual names, and the commands' options."""
    pages = (RELEASED.parent.parent / "docs").glob("*.md")
    quoted = re.findall(
        r"```.*?```|`.*?`", "".join(own.read_text("utf-8") for own in pages), re.DOTALL
    )
    words, found = set(re.findall(r"\b[a-z]\w*", " ".join(quoted))), {}
    for package in (importlib.import_module(f"sojourn{own}") for own in PACKAGES):
        for name in package.__all__:
            own, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = signature(own) if not inspect.isclass(own) or name in BUILT else ""
            for base in own.__mro__ if inspect.isclass(own) else ():
                members = {*vars(base), *vars(base).get("__annotations__", ())}
                for key in members & words if base.__module__.startswith("sojourn") else ():
                    found[f"{path}.{key}"] = signature(getattr(own, key, None))
    for name, command in typer.main.get_command(app).commands.items():
        found |= {f"sojourn {name} {own.opts[0]}": str(own.default) for own in command.params}
    return {name: own for name, own in sorted(found.items()) if not re.fullmatch(INTERNAL, name)}


def test_the_public_names_and_signatures_are_those_pinned():
    pinned, found = json.loads((RELEASED / "interface.json").read_text()), interface()
    assert {name: found.get(name) for name in pinned} == pinned
    assert {f"sojourn.{name}" for name in sojourn.__all__} <= pinned.keys()


def test_released_results_open_whole_and_their_model_repeats_them(tmp_path):
    stored = sojourn.open_results(RELEASED / "results.nc")
    again = sojourn.load(RELEASED).run(stored.draws, stored.seed)
    assert (list(stored), stored.model, stored.inputs) == (list(again), again.model, again.inputs)
    for name, data in stored.items():
        assert data.trace.values == pytest.approx(again[name].trace.values, abs=1e-4)
    for table in ("summary", "scenario_summary"):
        own, other = (getattr(each, table)()[["qalys", "cost"]].values for each in (stored, again))
        assert own == pytest.approx(other, rel=1e-4)
    assert stored.parameters.values == pytest.approx(again.parameters.values, rel=1e-4)
    assert stored.fits.family.tolist() == again.fits.family.tolist()
    write_report(stored, tmp_path / "report.html")


def test_a_released_checkpoint_resumes_to_the_released_study(tmp_path):
    checkpoint = shutil.copy(RELEASED / "checkpoint.jsonl", tmp_path)
    resumed = load_study(RELEASED).run(3, checkpoint=checkpoint, workers=1)
    assert resumed.notes[0].text.startswith("4 data sets had been saved")
    stored = open_study(RELEASED / "study.nc").estimates
    assert resumed.estimates.estimate.sel(replicate=[1, 2]).equals(stored.estimate)
    assert resumed.estimates.estimate.notnull().all()


if __name__ == "__main__":
    (RELEASED / "interface.json").write_text(json.dumps(interface(), indent=0) + "\n")
