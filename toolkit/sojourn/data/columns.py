"""A trial's table, read by the roles of its columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn.arrays import Array
from sojourn.data.headers import ENDPOINTS, NAMES, flags_censoring, role_of, units_in
from sojourn.data.table import Table, as_text, code
from sojourn.data.text import key
from sojourn.errors import InputError, listing, suggest
from sojourn.units import unit_name

_MEANINGS = {"event", "censored"}
_EVENT_WORDS = ("dead", "died", "death", "deceased", "progressed", "progression")
_CENSORED_WORDS = ("alive", "living")


def _coding(given: Any) -> dict[str, list[str]]:
    if not isinstance(given, Mapping) or set(given) != _MEANINGS:
        raise InputError(
            "codes needs both meanings, as in {event: 2, censored: 1}, or those for each column, "
            "as in {os_event: {event: 2, censored: 1}}."
        )
    lists = {m: own if isinstance(own, list | tuple) else [own] for m, own in given.items()}
    coding = {meaning: [code(str(value)) for value in own] for meaning, own in lists.items()}
    if set(coding["event"]) & set(coding["censored"]):
        raise InputError("In codes, one value cannot mean both an event and censoring.")
    return coding


def _declaration(role: str, event: object, censored: object) -> str:
    return f"codes: {{{role}: {{event: {event}, censored: {censored}}}}}"


class Columns:
    def __init__(
        self, table: Table, unit: str, mapped: Mapping[str, str], codes: Mapping[str, Any] | None
    ) -> None:
        self.table, self.unit = table, unit_name(unit)
        codes = codes or {}
        self._shared_codes = _coding(codes) if _MEANINGS & set(codes) else None
        self._codes = {} if self._shared_codes else {r: _coding(own) for r, own in codes.items()}
        # Body weight is a common column, so a weight in the likelihood must be asked for.
        roles = [*NAMES, "weight", *(f"{e}_{p}" for e in ENDPOINTS for p in ("time", "event"))]
        for role in (*mapped, *self._codes):
            if role not in roles and not role.endswith(("_time", "_event")):
                raise InputError(f"'{role}' is not a role for a column. {suggest(role, roles)}")
        self._mapped = {role: table.require(name) for role, name in mapped.items()}
        self._roles = [
            None if j in self._mapped.values() else role_of(header)
            for j, header in enumerate(table.headers)
        ]

    def is_mapped(self, role: str) -> bool:
        return role in self._mapped

    def _named(self, role: str) -> int | None:
        if role in self._mapped:
            return self._mapped[role]
        headers = self.table.headers
        found = [j for j, own in enumerate(self._roles) if own == role]
        found = [j for j in found if units_in(headers[j]) == {self.unit}] or found
        for name in NAMES[role].split() if role in ("arm", "id") else [key(role)]:
            found = [j for j in found if key(headers[j]) == name] or found
        if len(found) > 1:
            names = listing(headers[j] for j in found)
            raise self.table.error(
                None, None, f"{names} could each be the {role}. Choose one under `columns`."
            )
        return found[0] if found else None

    def find(self, role: str) -> int | None:
        column = self._named(role)
        endpoint, _, part = role.rpartition("_")
        if column is None and endpoint:
            other = self._named(f"{endpoint}_{'event' if part == 'time' else 'time'}")
            # Alone, a bare `progression` is a flag; beside `pfs_status`, a bare `pfs` is a time.
            if other is not None or (part == "event" and endpoint == "ttp"):
                return self._named(endpoint)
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
        column, table = self.require(role), self.table
        for unit in units_in(f"{table.headers[column]} {table.subheaders[column]}") - {self.unit}:
            raise table.error(
                None,
                column,
                f"the header says {unit}, but the unit given is {self.unit}. "
                "Correct whichever is wrong.",
            )
        values = table.numbers(column, optional)
        table.refuse(
            values < 0, column, lambda i: f"the time {values[i]:g} is negative. Correct it."
        )
        if role != "start" and len(values) > 1 and not values.any():
            raise table.error(
                None, column, "every time is 0. If they are formulas, recalculate and save them."
            )
        return values

    def _coding(self, role: str, column: int) -> dict[str, list[str]] | None:
        if self._shared_codes is None:
            return self._codes.get(role)
        headers = self.table.headers
        events = (j for j, own in enumerate(self._roles) if own and own.endswith("_event"))
        censoring = [
            headers[j] for j in (*events, *self._mapped.values()) if flags_censoring(headers[j])
        ]
        if (
            censoring
            and not flags_censoring(headers[column])
            and self._shared_codes["event"] == ["0"]
        ):
            raise self.table.error(
                None,
                column,
                f"the codes given suit {listing(censoring)}, but would reverse this column too. "
                f"Give them by column, as in {_declaration('ROLE', 0, 1)}.",
            )
        return self._shared_codes

    def events(self, role: str) -> Array:
        column, table = self.require(role), self.table
        found = table.codes(column)
        if coding := self._coding(role, column):
            known = coding["event"] + coding["censored"]
            table.refuse(
                ~np.isin(found, known),
                column,
                lambda i: (
                    f"'{as_text(table.columns[column][i])}' is none of the codes given, "
                    f"{listing(known)}. Correct it, or give `codes` by column."
                ),
            )
            return np.isin(found, coding["event"])
        if flags_censoring(table.headers[column]):
            raise self._reversed(role, "its name suggests that it flags censoring, not events")
        if "2" in found and set(found) <= {"1", "2"}:
            raise table.error(
                found.index("2"),
                column,
                "events are coded 1/2, and either could be the event. Recode them as 1 for an "
                f"event and 0 for censored or, if 2 is the event, give {_declaration(role, 2, 1)}.",
            )
        remedy = f"Correct it, or give {_declaration(role, '[...]', '[...]')}."
        return table.flags(column, _EVENT_WORDS, _CENSORED_WORDS, remedy)

    def _reversed(self, role: str, doubt: str) -> InputError:
        return self.table.error(
            None,
            self.require(role),
            f"{doubt}. If 1 means censored, give {_declaration(role, 0, 1)}; "
            f"if it does mean an event, give {_declaration(role, 1, 0)}.",
        )

    def doubt_reversal(self, role: str, time: Array, event: Array) -> None:
        """Follow-up starts with events and ends in censoring far more often than the reverse."""
        fifth, ordered = len(time) // 5, event[np.argsort(time, kind="stable")]
        if fifth < 6 or self._coding(role, self.require(role)):
            return
        if ordered[:fifth].mean() < 0.1 and ordered[-fifth:].mean() > 0.8:
            raise self._reversed(
                role,
                "nearly all the longest times are events and nearly all the shortest are "
                "censored, as if it flagged censoring",
            )

    def endpoint(self, name: str) -> tuple[Array, Array]:
        """The times and events of an endpoint."""
        time, event = self.times(f"{name}_time"), self.events(f"{name}_event")
        self.doubt_reversal(f"{name}_event", time, event)
        return time, event
