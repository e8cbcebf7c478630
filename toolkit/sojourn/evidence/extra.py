"""The libraries of the `[bayes]` extra, imported on first use."""

import warnings
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import xarray as xr

from sojourn.errors import InputError

LIBRARIES = ("pymc", "nutpie", "arviz")


def bayes(module: str) -> Any:
    try:
        # ArviZ announces its plans when it is imported.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return import_module(module)
    except ImportError as error:
        raise InputError(
            f'This needs PyMC, nutpie and ArviZ ({error}). Run: pip install "sojourn[bayes]"'
        ) from None


def as_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    """InferenceData before ArviZ 1, and from then on a DataTree."""
    az = bayes("arviz")
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))
