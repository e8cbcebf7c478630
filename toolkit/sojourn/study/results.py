"""A study's estimates, what they say of each method, and their file."""

import copy
import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sojourn._utils import notebook
from sojourn._utils.netcdf import loaded, save
from sojourn.errors import InputError, Note
from sojourn.study.performance import performance

FORMAT_VERSION = 1
RATIOS = ("pfs_events", "deaths_per_pfs_event")
_METHOD = {"estimator": "method"}
_TEXT = ("failure", "families")


class StudyResults:
    def __init__(self, data: xr.Dataset, record: Mapping[str, Any]) -> None:
        self._data, self._record = data, record
        for variable in data.data_vars.values():
            variable.data.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StudyResults) and self.estimates.identical(other.estimates)

    def __repr__(self) -> str:
        sizes = self._data.sizes
        return (
            f"<StudyResults '{self.title}': {sizes['scenario']} scenarios x "
            f"{sizes['replicate']:,} replicates x {sizes['estimator']} methods>"
        )

    def _repr_html_(self) -> str:
        kept = ["scenario", "method", "estimand", "arm", "percent_bias", "rmse", "coverage"]
        return notebook.shown(self.title, self.summary()[[*kept, "failures"]], notes=self.notes)

    @property
    def title(self) -> str:
        return str(self._record["title"])

    @property
    def record(self) -> dict[str, Any]:
        """The study's keys, seed, draws, unit, versions, and CPU seconds for each data set."""
        return copy.deepcopy(dict(self._record))

    @property
    def notes(self) -> tuple[Note, ...]:
        return tuple(Note(**own) for own in self._record["notes"])

    @property
    def estimates(self) -> xr.Dataset:
        """By scenario, replicate, estimator (the method), estimand and arm."""
        levels = self._record["levels"].items()
        return self._data.assign_coords({k: ("scenario", np.array(v, str)) for k, v in levels})

    @property
    def scenarios(self) -> pd.DataFrame:
        """Each one's levels and calibration, and the mean event ratios of its data sets."""
        data = self._data
        columns = {"scenario": data.scenario.values, **self._record["levels"]}
        columns |= {name: data[name].values for name in ("follow_up", "pps_factor")}
        return pd.DataFrame(columns | {n: data[n].mean("replicate").values for n in RATIOS})

    @property
    def failures(self) -> pd.DataFrame:
        table = self._data.failure.to_dataframe("reason").reset_index().rename(columns=_METHOD)
        return table[table.reason != ""].reset_index(drop=True)

    def performance(self, *, trim: float = 0.0, reference: str | None = None) -> xr.Dataset:
        """Each measure, with its Monte Carlo error as NAME_mcse.

        `trim` is the share of each method's most extreme estimates to leave out. Precision is
        relative to `reference`, by default the first method.
        """
        return performance(self.estimates, trim, reference)

    def summary(self, *, trim: float = 0.0, reference: str | None = None) -> pd.DataFrame:
        """The same as a table, without the estimands that a method does not offer."""
        measures = self.performance(trim=trim, reference=reference)
        table = measures.to_dataframe(measures.bias.dims).reset_index().rename(columns=_METHOD)
        first = ["scenario", *self._record["levels"], "method", "estimand", "arm"]
        offered = table.replicates + table.failures > 0
        return table.loc[offered, [*first, *measures.data_vars]].reset_index(drop=True)

    def save(self, path: str | PathLike[str]) -> None:
        path = Path(path)
        attributes = {"sojourn_study_format": FORMAT_VERSION, "record": json.dumps(self._record)}
        save(self._data.assign_attrs(attributes), path)


def open_study(path: str | PathLike[str]) -> StudyResults:
    """Open a study's saved results. The file holds only arrays and JSON."""
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file. Check the name and folder.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            if (written := int(tree.attrs["sojourn_study_format"])) <= FORMAT_VERSION:
                data = loaded(tree).drop_attrs()
                text = {name: data[name].astype(object) for name in _TEXT}
                return StudyResults(data.assign(text), json.loads(tree.attrs["record"]))
    except (OSError, KeyError, ValueError, RuntimeError):
        raise InputError(
            f"{path}: this is not a whole file of a study's results. Run the study again."
        ) from None
    raise InputError(
        f"{path}: it is in format {written}, from a later Sojourn. Upgrade to open it."
    )
