"""A table with a row for each patient and endpoint, as reconstruction from curves gives."""

from collections.abc import Mapping

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.data.headers import endpoint_named, role_of, units_in
from sojourn.data.table import Table
from sojourn.data.text import words

#: The name under which `Columns` reads the one pair of time and event columns.
ROW = "row"
LIMITS = (
    "A patient's PFS is not linked to their OS. These times can feed a PSM, and the PFS curve of "
    "an STM. They cannot be fitted for progression, death before it or survival after it, which "
    "an STM, an MSM, Li's model and the copula need. `sojourn nma` estimates those from the curves."
)


def unlinked_columns(table: Table, mapped: Mapping[str, str]) -> dict[str, str]:
    """Return the headers of the time and the event, if the table has this layout."""
    roles = {*map(role_of, table.headers), *mapped}
    time = [header for header in table.headers if words(header)[:1] == ["time"]]
    event = [header for header in table.headers if role_of(header) == "status"]
    if table.find("endpoint") is None or roles & {"os_time", "pfs_time"} or len(time + event) != 2:
        return {}
    return {f"{ROW}_time": time[0], f"{ROW}_event": event[0]} if time and event else {}


def check_unit(table: Table, unit: str) -> None:
    """Refuse a `unit` column that contradicts the trial's unit."""
    if (column := table.find("unit")) is not None:
        said = [units_in(label) for label in table.labels(column, optional=True)]
        table.refuse(
            np.array([bool(units - {unit}) for units in said]),
            column,
            lambda i: f"its time is in {min(said[i])}, not {unit}. Correct whichever is wrong.",
        )


def endpoint_rows(table: Table) -> dict[str, Array]:
    names = np.array([endpoint_named(label) for label in table.labels(table.require("endpoint"))])
    return {str(name): np.flatnonzero(names == name) for name in dict.fromkeys(names)}
