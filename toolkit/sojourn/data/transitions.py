"""Patients' histories from a table with a row per transition."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.data.columns import Columns
from sojourn.data.histories import CENSORED, Endpoints, Histories, spells_of
from sojourn.data.text import folded
from sojourn.errors import InputError, listing, suggest

_NO_TRANSITION = re.compile(r"cens|^alive$|lost to|ltfu|^withdr[ae]w")
_DEATH = re.compile(r"dea(d|th)|died|deceased", re.IGNORECASE)


def from_transitions(columns: Columns, progression_free: Sequence[str] | None) -> Histories:
    """Read the histories from a table with a row for each transition.

    Rows are the transitions made or, as in R's mstate, every one at risk, with a `status`.
    """
    table = columns.table
    patient, _ = pd.factorize(table.labels(columns.require("id")))
    start, stop = columns.times("start"), columns.times("stop")
    table.refuse(stop < start, None, "it stops before it starts. Correct the times.")
    to = columns.require("to")
    sources = table.labels(columns.require("from"))
    stayed = np.array([c == "0" or bool(_NO_TRANSITION.search(c)) for c in table.codes(to)])
    held = np.isin(table.codes(to), table.codes(columns.require("from")))
    moved = held | (~table.missing(to) & ~stayed)
    targets = np.where(moved, table.labels(to, optional=~moved), sources)
    states = _ordered_states(sources, targets, start)
    has_status = columns.find("status") is not None
    if has_status:
        moved &= columns.events("status")
    elif (moved & (sources != targets)).all():
        _check_no_status(columns)
    index = {state: i for i, state in enumerate(states)}
    source, target = (np.array([index[s] for s in names]) for names in (sources, targets))
    target = np.where(moved & (target != source), target, CENSORED)
    spells = _join_stays(columns, spells_of(patient, source, target, start, stop))
    first_rows = np.unique(patient, return_index=True)[1]
    free = (0,) if progression_free is None else _state_indices(progression_free, states, spells)
    obstacle = _obstacle(spells, states, free, has_status)
    endpoints = None if obstacle else _derive_endpoints(columns, spells, states, free)
    return Histories(first_rows, states, spells, endpoints, obstacle, free)


def _state_indices(
    names: Sequence[str], states: tuple[str, ...], spells: pd.DataFrame
) -> tuple[int, ...]:
    held = {folded(states[i]): int(i) for i in np.unique(spells.source)}
    names = [names] if isinstance(names, str) else [str(name) for name in names] or [""]
    if unknown := [name for name in names if folded(name) not in held]:
        name, hint = unknown[0], suggest(unknown[0], (states[i] for i in held.values()))
        raise InputError(f"`progression_free`: nobody in the trial is ever in '{name}'. {hint}")
    return tuple(held[folded(name)] for name in names)


def _check_no_status(columns: Columns) -> None:
    """Query a trial in which nobody is censored: its status more likely has another name."""
    table = columns.table
    known = {columns.find(role) for role in ("id", "arm", "female", "sex", "from", "to", "start")}
    for column in sorted(set(range(len(table.headers))) - known):
        if set(table.codes(column)) in ({"0", "1"}, {"true", "false"}, {"yes", "no"}):
            raise table.error(
                None,
                column,
                "nobody is censored, unless this column says so. If it does, give columns: "
                f"{{status: {table.headers[column]}}}; if not, add a `status` column of 1s.",
            )
    table.notes.append(f"{table.source}: no stay is censored. Those that were need rows too.")


def _obstacle(
    spells: pd.DataFrame, states: tuple[str, ...], free: tuple[int, ...], has_status: bool
) -> str | None:
    """Say why PFS and OS cannot be worked out from these stays, or return None if they can."""
    first = spells.groupby("patient").first()
    if (first.start > 0).any() or not first.source.isin(free).all():
        return f"not everyone starts in {listing(states[i] for i in free)} at time 0"
    final = [states[i] for i in np.setdiff1d(range(len(states)), spells.source)]
    # R's mstate numbers its states, and may have one for each cause of death.
    are_deaths = all(_DEATH.search(s) or (has_status and s.isdecimal()) for s in final)
    if len(final) > 1 and not are_deaths:
        return f"nobody leaves {listing(final)}, and not all are named as death"
    return None


def _ordered_states(sources: Array, targets: Array, start: Array) -> tuple[str, ...]:
    """Order the states by number if numbered; else by when they are held, with death last."""
    held = list(pd.Series(start).groupby(sources).mean().sort_values(kind="stable").index)
    states = held + [state for state in dict.fromkeys(targets) if state not in held]
    return tuple(sorted(states, key=int) if all(s.isdecimal() for s in states) else states)


def _join_stays(columns: Columns, rows: pd.DataFrame) -> pd.DataFrame:
    """Make one spell for each stay, from the rows for its competing transitions and its pieces."""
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


def _derive_endpoints(
    columns: Columns, spells: pd.DataFrame, states: tuple[str, ...], free: tuple[int, ...]
) -> Endpoints:
    """Derive PFS, until the `free` states are first left, and OS, until one that nobody leaves."""
    ending = ~spells.target.isin(free) | ~spells.patient.duplicated(keep="last")
    first, last = spells[ending].groupby("patient").first(), spells.groupby("patient").last()
    final = np.setdiff1d(range(len(states)), spells.source)
    if len(final) > 1:
        names = listing(states[i] for i in final)
        columns.table.notes.append(f"Nobody leaves {names}, so for OS each counts as death.")
    left = ~first.target.isin([CENSORED, *free]).to_numpy()
    progressed, died = left & ~np.isin(first.target, final), np.isin(last.target, final)
    return Endpoints(first.stop.to_numpy(float), left, progressed, last.stop.to_numpy(float), died)
