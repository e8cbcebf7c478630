"""Results as a netCDF-4 file: only arrays and JSON, so that opening one can never run code."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from sojourn._utils.netcdf import as_dataset, as_table, loaded, save
from sojourn.errors import InputError

FORMAT_VERSION = 1

Contents = tuple[dict[str, xr.Dataset], dict[str, Any], dict[str, Any]]


def _as_dataset(name: str, table: pd.DataFrame) -> xr.Dataset:
    if name == "parameters":
        # Parameters are named by users, and netCDF would refuse some names for variables.
        coords = {"draw": table.index.to_numpy(), "parameter": table.columns.to_numpy(str)}
        return xr.Dataset({"value": (("draw", "parameter"), table.to_numpy(float))}, coords)
    return as_dataset(table)


def _as_table(name: str, dataset: xr.Dataset) -> pd.DataFrame:
    if name == "parameters":
        index = pd.RangeIndex(dataset.sizes["draw"], name="draw")
        return pd.DataFrame(dataset["value"].values, index, dataset["parameter"].values.tolist())
    return as_table(dataset)


def write(
    path: Path,
    datasets: Mapping[str, xr.Dataset],
    tables: Mapping[str, Any],
    record: Mapping[str, Any],
) -> None:
    """Write results to a file, whole or not at all. A table is a DataFrame or a Dataset."""
    attributes = {
        "sojourn_format": FORMAT_VERSION,
        "structures": json.dumps(list(datasets)),
        "record": json.dumps(record),
    }
    groups = {"/": xr.Dataset(attrs=attributes)}
    groups |= {f"/structures/{i}": dataset for i, dataset in enumerate(datasets.values())}
    for name, table in tables.items():
        if isinstance(table, xr.Dataset):
            groups[f"/arrays/{name}"] = table
        else:
            groups[f"/tables/{name}"] = _as_dataset(name, table)
    save(xr.DataTree.from_dict(groups), path)


def read(path: Path) -> Contents:
    """Read the datasets, tables and record of a results file."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the name and folder.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            written = int(tree.attrs["sojourn_format"])
            if written <= FORMAT_VERSION:
                names = json.loads(tree.attrs["structures"])
                datasets = {n: loaded(tree[f"structures/{i}"]) for i, n in enumerate(names)}
                groups = tree["tables"].children
                tables = {name: _as_table(name, loaded(group)) for name, group in groups.items()}
                arrays = tree["arrays"].children if "arrays" in tree.children else {}
                tables |= {name: loaded(group) for name, group in arrays.items()}
                return datasets, tables, json.loads(tree.attrs["record"])
    except (OSError, KeyError, ValueError, RuntimeError):
        raise InputError(
            f"{path}: this is not a whole Sojourn results file. Run the model again to write one."
        ) from None
    raise InputError(
        f"{path}: it is in format {written}, from a later Sojourn. Upgrade to open it."
    )
