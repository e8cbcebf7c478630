"""Which column of a trial's table holds what."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn.arrays import Array
from sojourn.data.table import Table, as_text, code
from sojourn.data.text import key, words
from sojourn.errors import InputError, listing, suggest
from sojourn.units import DAYS, unit_name

_NAMES = {
    "id": "id patient patientid patid subject subjectid subjid usubjid ptid",
    "arm": "arm treatment treat trt treatmentarm trialarm studyarm treatmentgroup group strategy",
    "age": "age ageyears",
    "female": "female",
    "sex": "sex gender",
    "progressed": "progressed",
    "from": "from fromstate",
    "to": "to tostate",
    "start": "start tstart starttime",
    "stop": "stop tstop stoptime end endtime",
    "status": "status event",
}
_ROLE_OF = {name: role for role, names in _NAMES.items() for name in names.split()}
_ENDPOINTS = {
    "pfs": "pfs progressionfreesurvival progressionfree",
    "os": "os overallsurvival death dead died survival",
    "ttp": "ttp prog progression",
    "tot": "tot ttd ontreatment treatmentdiscontinuation",
}
_ENDPOINT_OF = {name: endpoint for endpoint, names in _ENDPOINTS.items() for name in names.split()}
_TIME = {"time", "t", "durn", "duration", "dur"}
_EVENT = {"event", "events", "status", "flag", "e", "ev", "evt", "ind", "indicator"}
_CENSOR = re.compile(r"cens|cnsr")
_UNIT_WORDS = {word: unit for unit in DAYS for word in (unit, unit[:-1])}
_UNIT_WORDS |= {"wk": "weeks", "wks": "weeks", "mo": "months", "mos": "months", "yrs": "years"}
_JOINED = re.compile(r"(pfs\d?|os|ttp|tot)(time|event|status|days|weeks|months|years|cens\w*|cnsr)")
_CODES_REMEDY = "say so with codes: {event: %s, censored: %s} under `trial`"


def role_of(header: str) -> str | None:
    """A role such as `arm` or `os_time`. A bare endpoint, such as `os`, may be either part."""
    if key(header) in _ROLE_OF:
        return _ROLE_OF[key(header)]
    joined = _JOINED.fullmatch(key(header))
    parts = list(joined.groups()) if joined else words(header)
    is_event = [part in _EVENT or _CENSOR.match(part) is not None for part in parts]
    is_time = [part in _TIME or part in _UNIT_WORDS for part in parts]
    stem = "".join(
        part
        for part, event, time in zip(parts, is_event, is_time, strict=True)
        if not (event or time or part in ("to", "in"))
    )
    stem = _ENDPOINT_OF.get(stem, stem)
    if stem and (any(is_event) or any(is_time)):
        return f"{stem}_{'time' if any(is_time) else 'event'}"
    return stem if stem in _ENDPOINTS else None


def recognised(headers: list[str], mapped: Mapping[str, str]) -> int:
    """How many of a row's cells are headers of a trial's table."""
    own = {key(name) for name in mapped.values()}
    roles = {key(h) if key(h) in own else role_of(h) or "" for h in headers}
    return sum(role in own or role.split("_")[0] in (*_NAMES, *_ENDPOINTS) for role in roles)


class Columns:
    """A trial's table, read by role."""

    def __init__(
        self, table: Table, unit: str, mapped: Mapping[str, str], codes: Mapping[str, Any] | None
    ) -> None:
        self.table, self.unit = table, unit_name(unit)
        # Body weight is a common column, so a weight in the likelihood must be asked for.
        roles = [*_NAMES, "weight", *(f"{e}_{p}" for e in _ENDPOINTS for p in ("time", "event"))]
        for role in mapped:
            if role not in roles and not role.endswith(("_time", "_event")):
                raise InputError(f"'{role}' is not a role for a column. {suggest(role, roles)}")
        self._mapped = {role: table.require(name) for role, name in mapped.items()}
        self._roles = [
            None if j in self._mapped.values() else role_of(header)
            for j, header in enumerate(table.headers)
        ]
        if codes is not None and set(codes) != {"event", "censored"}:
            raise InputError("codes needs both keys, as in codes: {event: 2, censored: 1}.")
        self.codes = codes and {meaning: code(str(value)) for meaning, value in codes.items()}

    def _named(self, role: str) -> int | None:
        if role in self._mapped:
            return self._mapped[role]
        found = [j for j, own in enumerate(self._roles) if own == role]
        found = [j for j in found if key(self.table.headers[j]) == key(role)] or found
        if len(found) > 1:
            names = listing(self.table.headers[j] for j in found)
            raise self.table.error(
                None, None, f"{names} could each be the {role}. Choose one under `columns`."
            )
        return found[0] if found else None

    def find(self, role: str) -> int | None:
        column = self._named(role)
        endpoint, _, part = role.rpartition("_")
        if column is None and endpoint:
            other = self._named(f"{endpoint}_{'event' if part == 'time' else 'time'}")
            bare = self._named(endpoint)
            # Alone, a bare `progression` is a flag; beside `pfs_status`, a bare `pfs` is a time.
            if other is not None or (part == "event" and endpoint == "ttp"):
                return bare
        return column

    def absent(self, role: str) -> InputError:
        return self.table.error(
            None,
            None,
            f"there is no {role} column among {listing(filter(None, self.table.headers), 20)}. "
            f"Add it, or say which it is with columns: {{{role}: HEADER}}.",
        )

    def require(self, role: str) -> int:
        column = self.find(role)
        if column is None:
            raise self.absent(role)
        return column

    def times(self, role: str, optional: Array | bool = False) -> Array:
        column = self.require(role)
        table = self.table
        for word in words(f"{table.headers[column]} {table.subheaders[column]}"):
            if _UNIT_WORDS.get(word, self.unit) != self.unit:
                raise table.error(
                    None,
                    column,
                    f"the header says {_UNIT_WORDS[word]}, but the unit given is {self.unit}. "
                    "Correct whichever is wrong.",
                )
        values = table.numbers(column, optional)
        table.refuse(
            values < 0, column, lambda i: f"the time {values[i]:g} is negative. Correct it."
        )
        return values

    def events(self, role: str) -> Array:
        column = self.require(role)
        table = self.table
        found = table.codes(column)
        if self.codes:
            table.refuse(
                ~np.isin(found, list(self.codes.values())),
                column,
                lambda i: (
                    f"'{as_text(table.columns[column][i])}' is neither of the codes given, "
                    f"{listing((self.codes or {}).values())}. Correct it or them."
                ),
            )
            return np.array(found) == self.codes["event"]
        if _CENSOR.search(key(table.headers[column])):
            raise self.reversed(role, "its name suggests that it flags censoring, not events")
        if "2" in found and set(found) <= {"1", "2"}:
            raise table.error(
                found.index("2"),
                column,
                "events are coded 1/2, and either could be the event. Recode them as 1 for an "
                f"event and 0 for censored or, if 2 is the event, {_CODES_REMEDY % (2, 1)}.",
            )
        return table.flags(column, yes=("dead", "died", "progressed"), no=("alive",))

    def reversed(self, role: str, doubt: str) -> InputError:
        return self.table.error(
            None,
            self.require(role),
            f"{doubt}. If 1 means censored, {_CODES_REMEDY % (0, 1)}; "
            "if 1 does mean an event, give codes: {event: 1, censored: 0}.",
        )

    def endpoint(self, name: str) -> tuple[Array, Array]:
        """The times and events of an endpoint."""
        time, event = self.times(f"{name}_time"), self.events(f"{name}_event")
        # Follow-up ends in censoring and starts with events far more often than the reverse.
        fifth = len(time) // 5
        ordered = event[np.argsort(time, kind="stable")]
        if (
            not self.codes
            and fifth >= 6
            and ordered[:fifth].mean() < 0.1
            and ordered[-fifth:].mean() > 0.8
        ):
            raise self.reversed(
                f"{name}_event",
                "nearly all the longest times are events and nearly all the shortest are "
                "censored, as if it flagged censoring",
            )
        return time, event
