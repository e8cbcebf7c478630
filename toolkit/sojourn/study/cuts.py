"""When a trial's patients entered, and when it might have been cut."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sojourn._numerics.streams import stream
from sojourn._utils.arrays import Array
from sojourn._utils.units import length
from sojourn.data.times import just_after
from sojourn.data.trial import Trial
from sojourn.errors import InputError, Note
from sojourn.language.fields import Context, expression
from sojourn.specification.definition import Definition

#: Of the longest follow-up, and of the PFS events. The second is the thesis's.
ACCRUAL, PFS_SHARE = 0.25, 0.7
_ORDERS = ("%d/%m/%Y", "%m/%d/%Y")


def duration(definition: Definition, name: str, given: Any) -> float:
    """In the model's unit."""
    try:
        raw = (
            given if isinstance(given, str | bool) or not isinstance(given, Real) else float(given)
        )
        value = definition.fixed(expression(raw, Context(unit=definition.unit), (), True))
    except InputError as error:
        raise InputError(f"{name} is a length of time, such as '2 years'. {error}") from None
    if value < 0:
        raise InputError(f"{name} cannot be negative.")
    return value


def _dates(texts: Any) -> pd.Series:
    return pd.to_datetime(pd.Series(texts, dtype=str), format="ISO8601", errors="coerce", utc=True)


def _entry_dates(trial: Trial, entry: str, values: Array) -> pd.Series | None:
    """None for plain numbers. Day and month may come in either order, if only one can be meant."""
    if values.dtype != object:
        is_packed = (values % 1 == 0).all() and 1900e4 < values.min() <= values.max() < 2101e4
        if not is_packed:
            return None
        values = values.astype(int).astype(str)
    if (dates := _dates(values)).notna().all():
        return dates
    texts = pd.Series(values, dtype=str).str.replace(r"[.-]", "/", regex=True)
    tried = (pd.to_datetime(texts, format=own, errors="coerce", utc=True) for own in _ORDERS)
    if len(whole := [own for own in tried if own.notna().all()]) == 1:
        return whole[0]
    example = values[dates.isna()][0]
    doubt = ", and either its day or its month could be first" * bool(whole)
    raise InputError(
        f"{trial.source}: '{entry}' holds '{example}'{doubt}. Give dates as in 2019-03-31, or "
        f"{trial.unit} since the trial opened. From Excel, save the file as .xlsx."
    )


@dataclass(frozen=True)
class Calendar:
    """Times are from the first patient's entry, in the model's unit."""

    definition: Definition
    trial: Trial
    entry: Array
    #: The first patient's date, if the trial has dates.
    opening: pd.Timestamp | None
    note: Note

    @classmethod
    def of(cls, definition: Definition, accrual: Any, entry: str | None, seed: int) -> "Calendar":
        trial, unit = definition.trial, definition.unit
        assert trial is not None
        factor, opening = length(trial.unit, unit), None
        if entry is None:
            span = ACCRUAL * factor * (trial.follow_up or 0.0)
            span = span if accrual is None else duration(definition, "accrual", accrual)
            text = f"Patients enter at random over {span:.3g} {unit}, as the seed decides."
            text += " That is a quarter of the follow-up: give the trial's own accrual." * (
                accrual is None
            )
            times = span * stream(seed, "entry").random(len(trial))
            return cls(definition, trial, times, None, Note(text))
        if accrual is not None:
            raise InputError("Give a column of entry times, or an accrual period, not both.")
        values, how = trial.covariate(entry), ""
        if values.dtype != object and values.min() >= 1950 and values.max() <= 2100:
            factor, how = length("years", unit), ", in calendar years"
        elif (dates := _entry_dates(trial, entry, values)) is not None:
            opening = dates.min()
            values, factor = (
                ((dates - opening) / pd.Timedelta(days=1)).to_numpy(),
                length("days", unit),
            )
        times = (values - values.min()) * factor
        text = f"Patients enter as '{entry}' says{how}, over {times.max():.3g} {unit}."
        return cls(definition, trial, times, opening, Note(text))

    @property
    def _factor(self) -> float:
        return length(self.trial.unit, self.definition.unit)

    def cut(self, time: float) -> Trial:
        # An event on the very day of the cut is kept, whatever the rounding of units.
        limits = np.where(time > just_after(self.entry), just_after(time) - self.entry, 0)
        return self.trial.cut(limits / self._factor)

    def _at(self, given: Any) -> float:
        if isinstance(given, Real) or not re.search(r"\d([-/.])\w+\1\d", str(given)):
            return duration(self.definition, "at", given)
        if pd.isna(date := _dates([given])[0]) or self.opening is None:
            raise InputError(
                f"To cut at '{given}', write it as in 2019-03-31, and name the trial's column of "
                "entry dates. Or give a time from its opening, such as '2 years'."
            )
        return float(
            (date - self.opening) / pd.Timedelta(days=1) * length("days", self.definition.unit)
        )

    def _at_share(self, share: Any) -> float:
        if not isinstance(share, Real) or not 0 < float(share) <= 1:
            raise InputError(f"A share of the PFS events is like 0.7, not {share!r}.")
        sample = self.trial.endpoint("pfs")
        own = sample.take(sample.event & (sample.weights > 0))
        if not len(own):
            raise InputError("The trial has no PFS events. Cut it at a time instead.")
        dates = self.entry[own.covariates.patient] + own.time * self._factor
        return float(np.quantile(dates, float(share), weights=own.weights, method="inverted_cdf"))

    def cuts(self, at: Any, pfs_share: Any) -> Iterator[tuple[str, float]]:
        """Each one's label and time."""
        times, shares = (
            list(own)
            if isinstance(own, Sequence | np.ndarray) and not isinstance(own, str)
            else [own] * (own is not None)
            for own in (at, pfs_share)
        )
        for own in times:
            is_bare = str(own).replace(".", "", 1).isdecimal()
            yield f"{own} {self.definition.unit}" if is_bare else str(own), self._at(own)
        for share in shares or [PFS_SHARE] * (not times):
            time = self._at_share(share)
            yield f"{100 * share:g}% of PFS events", time
