"""The rules of the code base that import-linter and ruff cannot hold it to."""

import ast
import inspect
import json
import pkgutil
import textwrap
from collections import Counter
from importlib.util import find_spec

import pytest

from models import ROOT

SOURCES = [path for top in ("toolkit", "tests", "analyses") for path in (ROOT / top).rglob("*.py")]
MEMBERS = json.loads((ROOT / "tests" / "exported_members.json").read_text(encoding="utf-8"))


def test_no_folder_has_over_25_modules():
    sizes = Counter(path.parent for path in SOURCES)
    assert {folder: size for folder, size in sizes.items() if size > 25} == {}


def test_every_folder_of_tests_mirrors_a_package():
    folders = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert {name for name in folders if not find_spec(f"sojourn.{name}")} == set()


def test_no_variable_is_called_own():
    places = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in SOURCES
        # The tests of the release stay as they were released.
        if path.name != "test_released.py"
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if "own" in (getattr(node, field, None) for field in ("id", "arg", "attr"))
    ]
    assert places == []


def members(exported):
    """Those of the class and its bases, with the attributes that their methods set."""
    names = set()
    for base in (base for base in exported.__mro__ if base.__module__.startswith("sojourn")):
        names |= {*vars(base), *vars(base).get("__annotations__", ())}
        names |= {
            node.attr
            for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base))))
            if isinstance(node, ast.Attribute)
            and isinstance(node.ctx, ast.Store)
            and getattr(node.value, "id", None) == "self"
        }
    return names


@pytest.mark.parametrize("name", MEMBERS)
def test_an_exported_class_keeps_its_members(name):
    assert set(MEMBERS[name].split()) - members(pkgutil.resolve_name(name)) == set()
