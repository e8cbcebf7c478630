"""What happened to each patient, from a table with a row per patient or a row per transition."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sojourn.arrays import Array
from sojourn.data.columns import Columns
from sojourn.errors import count, listing

THREE_STATES = ("progression_free", "progressed", "dead")
CENSORED = -1


@dataclass(frozen=True)
class Endpoints:
    """One entry for each patient. `progressed` marks the PFS events that were not deaths."""

    pfs_time: Array
    pfs_event: Array
    progressed: Array
    os_time: Array
    os_event: Array


@dataclass(frozen=True)
class Histories:
    #: The table's row in which each patient first appears.
    rows: Array
    states: tuple[str, ...]
    #: One row for each stay: patient, source, target (or CENSORED), start, stop.
    spells: pd.DataFrame | None
    endpoints: Endpoints | None


def _spells(*parts: Array) -> pd.DataFrame:
    return pd.DataFrame(
        dict(zip(("patient", "source", "target", "start", "stop"), parts, strict=True))
    )


def from_patients(columns: Columns) -> Histories:
    table = columns.table
    rows = np.arange(len(table))
    if (column := columns.find("id")) is not None:
        ids = pd.DataFrame({"id": table.columns[column]})
        # Numbering may start again in each arm.
        if (arm := columns.find("arm")) is not None:
            ids["arm"] = table.columns[arm]
        table.refuse(
            (ids.duplicated() & (ids.id != "")).to_numpy(),
            column,
            lambda i: "this patient has a row already. Keep one row for each patient.",
        )
    has = {name: columns.find(f"{name}_time") is not None for name in ("pfs", "ttp", "os")}
    if not has["os"] or not (has["pfs"] or has["ttp"]):
        columns.endpoint("pfs" if has["pfs"] else "os")
        return Histories(rows, THREE_STATES, None, None)
    e = _endpoints(columns, "pfs" if has["pfs"] else "ttp")
    first = np.where(e.progressed, 1, np.where(e.pfs_event, 2, CENSORED))
    second = np.where(e.os_event, 2, CENSORED)
    before = _spells(rows, 0 * rows, first, 0.0 * rows, e.pfs_time)
    after = _spells(rows, 0 * rows + 1, second, e.pfs_time, e.os_time)[e.progressed]
    return Histories(rows, THREE_STATES, pd.concat([before, after], ignore_index=True), e)


def _endpoints(columns: Columns, first: str) -> Endpoints:
    table = columns.table
    os_time, os_event = columns.endpoint("os")
    if first == "pfs":
        time, event = columns.endpoint("pfs")
    else:
        event = columns.events("ttp_event")
        time = columns.times("ttp_time", optional=~event)
        if blank := int(np.isnan(time).sum()):
            table.notes.append(
                f"{count(blank, 'patient')} with no progression and no time for it: "
                "taken as followed for progression until their OS time."
            )
        time = np.where(np.isnan(time), os_time, time)
    # Two spreadsheet formulas for one date can differ in the last digits.
    time = np.where(np.isclose(time, os_time, rtol=1e-9, atol=0), os_time, time)
    table.refuse(
        time > os_time,
        columns.require(f"{first}_time"),
        lambda i: (
            f"the {first.upper()} time, {time[i]:g}, is after the OS time, {os_time[i]:g}. "
            "Correct whichever is wrong."
        ),
    )
    at_death = os_event & (time == os_time)
    if first == "ttp":
        progressed, event = event, event | at_death
    else:
        progressed = _progressed(columns, event, at_death)
    if early := int((~event & os_event).sum()):
        table.notes.append(
            f"{count(early, 'patient')} whose PFS follow-up ended before a known death: "
            "censored for progression, with the death counted for OS."
        )
    return Endpoints(time, event, progressed, os_time, os_event)


def _progressed(columns: Columns, event: Array, at_death: Array) -> Array:
    table = columns.table
    table.refuse(
        at_death & ~event,
        columns.require("pfs_event"),
        lambda i: (
            "PFS is censored at the very time of a death, but a death is a PFS event. "
            "If one of the two columns flags censoring, recode it as 1 for an event. If this is "
            "time to progression, head its columns ttp_time and ttp_event."
        ),
    )
    role = next((r for r in ("progressed", "ttp_event") if columns.find(r) is not None), None)
    if role is None:
        return event & ~at_death
    progressed = columns.events(role)
    table.refuse(
        (progressed & ~event) | (event & ~progressed & ~at_death),
        columns.require(role),
        lambda i: (
            "progression is marked, but PFS is censored. Correct whichever is wrong."
            if progressed[i]
            else "the PFS event is neither progression nor at the time of a death. Correct the row."
        ),
    )
    return progressed


def from_transitions(columns: Columns) -> Histories:
    """Rows are the moves made or, as in R's mstate, every move at risk with a `status`."""
    table = columns.table
    patient, _ = pd.factorize(table.labels(columns.require("id")))
    start, stop = columns.times("start"), columns.times("stop")
    table.refuse(stop < start, None, lambda i: "it stops before it starts. Correct the times.")
    to = columns.require("to")
    moved = ~table.missing(to) & ~np.isin(table.codes(to), ["censored", "cens", "censor"])
    sources = table.labels(columns.require("from"))
    targets = np.where(moved, table.labels(to, optional=~moved), sources)
    states = _ordered_states(sources, targets, start)
    if columns.find("status") is not None:
        moved &= columns.events("status")
    index = {state: i for i, state in enumerate(states)}
    source, target = (np.array([index[s] for s in names]) for names in (sources, targets))
    rows = _spells(
        patient, source, np.where(moved & (target != source), target, CENSORED), start, stop
    )
    spells = _join(columns, rows)
    first_rows = np.unique(patient, return_index=True)[1]
    return Histories(first_rows, states, spells, _derived(columns, spells, states))


def _ordered_states(sources: Array, targets: Array, start: Array) -> tuple[str, ...]:
    """By number if they are numbered; else by when they are first held, with death last."""
    held = list(pd.Series(start).groupby(sources).mean().sort_values(kind="stable").index)
    states = held + [state for state in dict.fromkeys(targets) if state not in held]
    return tuple(sorted(states, key=int) if all(s.isdecimal() for s in states) else states)


def _join(columns: Columns, rows: pd.DataFrame) -> pd.DataFrame:
    """One spell for each stay, from the rows for its competing moves and its pieces."""
    spells: list[list[float]] = []
    ordered = rows.sort_values(["patient", "start", "stop", "source", "target"], kind="stable")
    previous = None
    for row, patient, source, target, start, stop in ordered.itertuples():
        last = spells[-1] if spells and spells[-1][0] == patient else None
        fault = None
        if last is None:
            spells.append([patient, source, target, start, stop])
        elif previous == (source, start, stop):
            if last[2] != CENSORED:
                fault = "this patient leaves one state twice at one time"
            last[2] = target
        elif not np.isclose(start, last[4], rtol=1e-9, atol=0):
            fault = f"it starts at {start:g}, but this patient's last spell stopped at {last[4]:g}"
        elif source != (last[1] if last[2] == CENSORED else last[2]):
            fault = "it starts in a state that this patient was not in at that time"
        elif last[2] == CENSORED:
            last[2], last[4] = target, stop
        else:
            spells.append([patient, source, target, last[4], stop])
        if fault:
            remedy = "Give times since the start of the trial, with no gap or overlap."
            raise columns.table.error(row, None, f"{fault}. {remedy}")
        previous = (source, start, stop)
    return pd.DataFrame(spells, columns=rows.columns)


def _derived(columns: Columns, spells: pd.DataFrame, states: tuple[str, ...]) -> Endpoints | None:
    """PFS is the stay in the first state, and OS the time to a state that nobody leaves."""
    first, last = spells.groupby("patient").first(), spells.groupby("patient").last()
    if (first.start > 0).any() or first.source.any():
        return None
    final = np.setdiff1d(range(len(states)), spells.source)
    if len(final) > 1:
        names = listing(states[i] for i in final)
        columns.table.notes.append(f"Nobody leaves {names}, so for OS each counts as death.")
    left = first.target.to_numpy() != CENSORED
    return Endpoints(
        first.stop.to_numpy(float),
        left,
        left & ~np.isin(first.target, final),
        last.stop.to_numpy(float),
        np.isin(last.target, final),
    )
