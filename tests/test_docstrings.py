"""Every public function and class documents itself in numpy's style, with an example that runs."""

import doctest
import importlib
import inspect
import re

import pytest
from matplotlib import pyplot

import sojourn
from sojourn.structures.base import STRUCTURES
from sojourn.survival.family import FAMILIES
from sojourn.valuation.base import COSTS

PACKAGES = sojourn._PACKAGES


def public_objects():
    packages = [sojourn, *(importlib.import_module(f"sojourn.{name}") for name in PACKAGES)]
    named = {}
    for package in packages:
        for name in getattr(package, "__all__", ()):
            value = getattr(package, name)
            if inspect.isfunction(value) or inspect.isclass(value):
                named.setdefault(value, f"{package.__name__}.{name}")
    return {name: value for value, name in named.items()}


PUBLIC = public_objects()


def section(docstring, *titles):
    pattern = rf"^(?:{'|'.join(titles)})\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)"
    return "".join(re.findall(pattern, inspect.cleandoc(docstring), re.MULTILINE | re.DOTALL))


def undocumented_arguments(function, docstring):
    described = re.findall(
        r"^([\w*, ]+?)(?: :.*)?$", section(docstring, "Parameters"), re.MULTILINE
    )
    names = set(re.findall(r"\w+", " ".join(described))) | {"self", "cls"}
    return set(inspect.signature(function).parameters) - names


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_docstring_gives_parameters_result_and_an_example(name):
    value = PUBLIC[name]
    docstring = value.__doc__ or ""
    assert ">>>" in section(docstring, "Examples")
    if inspect.isfunction(value):
        assert not undocumented_arguments(value, docstring)
        if value.__annotations__.get("return") not in (None, "None"):
            assert section(docstring, "Returns", "Yields")
        return
    for member_name, member in list(vars(value).items()):
        function = getattr(member, "__func__", member)
        if not member_name.startswith("_") and (
            inspect.isfunction(function) or isinstance(member, property)
        ):
            assert inspect.getdoc(function), f"{name}.{member_name} has no docstring"


@pytest.fixture(scope="module", autouse=True)
def registers_kept():
    """Examples register families and structures, which other tests must not see."""
    before = [(register, dict(register)) for register in (FAMILIES, STRUCTURES, COSTS)]
    yield
    for register, contents in before:
        register.clear()
        register.update(contents)


@pytest.fixture
def figures_closed():
    """Examples draw on pyplot's figures, which need no window and would otherwise pile up."""
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.mark.usefixtures("figures_closed")
@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_docstrings_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    finder = doctest.DocTestFinder()
    for test in finder.find(PUBLIC[name], name, module=False, globs={"__name__": "__main__"}):
        runner.run(test)
    assert runner.tries
    assert not runner.failures


@pytest.mark.parametrize("name", PUBLIC)
def test_help_opens_with_a_short_signature(name):
    if inspect.isfunction(PUBLIC[name]):
        assert len(str(inspect.signature(PUBLIC[name]))) < 500
