"""Groups of a netCDF-4 file as datasets and tables."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def as_dataset(table: pd.DataFrame) -> xr.Dataset:
    is_number = pd.api.types.is_numeric_dtype
    return xr.Dataset(
        {c: ("row", v.to_numpy(None if is_number(v) else str)) for c, v in table.items()}
    )


def as_table(dataset: xr.Dataset) -> pd.DataFrame:
    table = pd.DataFrame({column: values.values for column, values in dataset.items()})
    # With no rows, nothing says that a column is of numbers, so it was written as text.
    return table if len(table) else table.astype(object)


def loaded(node: Any) -> xr.Dataset:
    dataset = node.to_dataset().load()
    text = {
        name: (own.dims, np.array(own.values, str))
        for name, own in dataset.coords.items()
        if own.dtype == object
    }
    attributes = {k: v.item() if isinstance(v, np.generic) else v for k, v in dataset.attrs.items()}
    return dataset.assign_coords(text).assign_attrs(attributes).drop_encoding()
