"""Patients with each adverse event, by study and arm."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sojourn.data.headers import check_roles
from sojourn.data.reading import Source, read_table
from sojourn.data.table import Table
from sojourn.data.text import key

#: Each role's names, the likeliest first.
_NAMES = {
    "study": ("study", "trial"),
    "treatment": ("treatment", "trt", "arm"),
    "events": ("events", "r", "responders", "cases"),
    "patients": ("patients", "n", "sample_size", "total"),
    "event": ("event", "adverse_event", "ae", "outcome"),
}
SINGLE_EVENT = "event"


def read_event_counts(
    source: Source, columns: Mapping[str, str] | None = None, **reading: Any
) -> tuple[pd.DataFrame, Table]:
    """Read counts of adverse events.

    Return a row for each event and arm, with a column for each role; and the table as it was read.
    """
    mapped = dict(columns or {})
    check_roles(mapped, _NAMES)
    known = {key(name) for names in (*_NAMES.values(), mapped.values()) for name in names}
    table = read_table(
        source,
        lambda headers: len(known & set(map(key, headers))),
        "It needs the columns event, study, treatment, events and patients.",
        required=list(mapped.values()),
        **reading,
    )
    column_of = {
        role: table.require(mapped[role]) if role in mapped else table.find(*names)
        for role, names in _NAMES.items()
    }
    frame = pd.DataFrame({"event": SINGLE_EVENT}, index=range(len(table)))
    for role, column in column_of.items():
        if column is None and role != "event":
            raise table.absent(role)
        if column is not None and role in ("events", "patients"):
            frame[role] = values = table.numbers(column)
            wrong = (values < (1 if role == "patients" else 0)) | (values % 1 != 0)
            table.refuse(wrong, column, "this must be a number of patients. Correct it.")
        elif column is not None:
            frame[role] = table.labels(column)
    message = "more have the event than are in the arm. Count patients, not episodes."
    table.refuse((frame.events > frame.patients).to_numpy(), column_of["events"], message)
    labels = frame[["event", "study", "treatment"]]
    table.refuse(
        labels.duplicated().to_numpy(),
        None,
        lambda i: (
            f"{frame.study[i]}, {frame.treatment[i]} has a row for this event already. Keep one."
        ),
    )
    table.check_encoding("names", list(pd.unique(labels.values.ravel())))
    return frame.astype({"events": int, "patients": int}), table
