"""`help` lists all that a model and `load` can take."""

import inspect
import re

import sojourn
from sojourn._utils.bundled import bundled
from sojourn.specification.model_spec import ModelSpec


def test_help_on_model_describes_every_key():
    described = re.findall(r"^(\w+)\n    \S", inspect.getdoc(sojourn.Model), re.MULTILINE)
    assert described == ModelSpec.key_names()


def test_help_on_load_lists_every_bundled_model():
    listed = re.findall(r"^([a-z_]+)  +[A-Z]", inspect.getdoc(sojourn.load), re.MULTILINE)
    assert listed == list(bundled())
