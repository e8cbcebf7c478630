"""The libraries of the `[bayes]` extra, imported on first use."""

import atexit
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from sojourn._utils.files import is_writable
from sojourn._utils.shell import how_to_install
from sojourn.errors import InputError

LIBRARIES = ("pymc", "nutpie", "arviz")


@contextmanager
def _caches(module: str) -> Iterator[None]:
    """Lend PyTensor and ArviZ a folder if need be: they fail to import with nowhere to write."""
    home, settings = Path(os.path.expanduser("~")), {}
    if module not in sys.modules:
        caches = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
        if not is_writable(caches / "arviz"):
            settings["XDG_CACHE_HOME"] = _temporary_folder()
        flags = os.environ.get("PYTENSOR_FLAGS", "")
        if "compiledir" not in flags and not is_writable(home / ".pytensor"):
            settings["PYTENSOR_FLAGS"] = f'base_compiledir="{_temporary_folder()}",{flags}'
    before = {name: os.environ[name] for name in settings if name in os.environ}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in settings:
            os.environ.pop(name, None)
        os.environ.update(before)


@cache
def _temporary_folder() -> str:
    folder = tempfile.mkdtemp(prefix="sojourn-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def import_bayes(module: str) -> Any:
    """Import a module that needs the `[bayes]` extra, or say how to install that."""
    try:
        # ArviZ announces its plans when it is imported.
        with warnings.catch_warnings(action="ignore", category=FutureWarning), _caches(module):
            return import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs PyMC, nutpie and ArviZ ({error}). {how_to_install('bayes')}"
        ) from None


def as_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    """Gather groups as ArviZ takes them: InferenceData before ArviZ 1, and then a DataTree."""
    az = import_bayes("arviz")
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))
