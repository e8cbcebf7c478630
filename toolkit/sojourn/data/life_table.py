"""General-population mortality by age and sex."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sojourn._utils.arrays import Array, Value
from sojourn.data.reading import Source, read_table
from sojourn.data.table import Table, as_text
from sojourn.data.text import key, words
from sojourn.errors import InputError, Note, suggest, warn_of

MEANINGS = {"probabilities": "qx", "rates": "mx"}
_SEXES = (("male", "males", "men", "m"), ("female", "females", "women", "f"))
_WHO = ("men", "women")
_INITIALS = {"m": "men", "f": "women"}
_IN_TITLES = (
    {
        "male",
        "males",
        "men",
        "männer",
        "männlich",
        "hommes",
        "hombres",
        "maschi",
        "mannen",
        "mltper",
    },
    {
        "female",
        "females",
        "women",
        "frauen",
        "weiblich",
        "femmes",
        "mujeres",
        "femmine",
        "vrouwen",
        "fltper",
    },
)
# A few patients of the other sex, as in breast cancer, make no difference worth a warning.
MAX_OTHER_SEX = 0.05
MAX_AGE = 200
_BOTH = ("total", "t", "all", "both", "both sexes", "persons")
_VALUES = {"probability", "prob", "rate", "value", "mortality", "total", "all", "both", "persons"}
_MEASURES = {"qx", "mx", "lx", "dx", "ex", "px", "ax", "tx", "expectancy", "lives", "population"}
# A probability of 1 has no finite rate; this leaves one in a billion alive after the year.
_LARGEST_PROBABILITY = 1 - 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable:
    """Yearly death rates, each constant from its age to the next. The last holds for ever."""

    ages: Array
    #: (sex, age), men first.
    rates: Array
    by_sex: bool
    source: str
    digest: str
    findings: tuple[Note, ...]
    #: "men" or "women", if the table says that it is for them alone.
    only_for: str | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        """Each rule that was applied in reading the table, and each doubt about it."""
        return tuple(note.text for note in self.findings)

    def wrong_sex(self, female: float, patients: str) -> list[Note]:
        """A warning, if the table is for one sex and `female` is a share with too few of it."""
        others = 1 - female if self.only_for == "women" else female
        if self.only_for is None or not others > MAX_OTHER_SEX + 1e-9:
            return []
        text = (
            f"The life table, {self.source}, is for {self.only_for} only, but {others:.0%} of "
            f"{patients} are {_WHO[self.only_for == 'men']}. Give a table for "
            f"{'them' if others == 1 else 'each sex, with columns headed male and female'}."
        )
        return [Note(text, warning=True)]

    def __repr__(self) -> str:
        return f"<LifeTable: ages {self.ages[0]:g} to {self.ages[-1]:g}>"

    @cached_property
    def _accumulated(self) -> Array:
        return np.pad(np.cumsum(self.rates[:, :-1] * np.diff(self.ages), axis=1), ((0, 0), (1, 0)))

    @cached_property
    def _is_yearly(self) -> bool:
        return bool((np.diff(self.ages) == 1).all())

    def _band(self, age: Value) -> Array:
        if self._is_yearly:
            return np.fmin(np.fmax(age - self.ages[0], 0), len(self.ages) - 1).astype(np.intp)
        return np.maximum(np.searchsorted(self.ages, age, side="right") - 1, 0)

    def cumulative(self, age: Value, sex: int) -> Array:
        band = self._band(age)
        so_far, rates = self._accumulated[sex], self.rates[sex]
        return so_far[band] + rates[band] * (age - self.ages[band])

    def rate(self, age: Value, female: Value) -> Array:
        """The yearly death rate at an age, where `female` is the share who are women."""
        men, women = self.rates.take(self._band(age), axis=1)
        return men + np.asarray(female, dtype=float) * (women - men)


def _recognised(headers: list[str]) -> int:
    known = {"age", "x", "sex", *MEANINGS.values(), *_VALUES, *_SEXES[0], *_SEXES[1]}
    return sum(bool(known.intersection([key(h), *words(h)])) for h in headers if len(h) < 30)


def _meaning(table: Table, holds: str | None) -> str:
    if holds is not None and holds not in MEANINGS:
        raise InputError(f"A life table cannot hold '{holds}'. {suggest(holds, MEANINGS)}")
    headed = {word for header in table.headers for word in (key(header), *words(header))}
    stated = [meaning for meaning, symbol in MEANINGS.items() if symbol in headed]
    if holds is None and not stated:
        raise table.error(
            None,
            None,
            "it does not say what its numbers are. Give `holds: probabilities` for the chance of "
            "dying within the year (qx), or `holds: rates` for deaths per person-year (mx).",
        )
    if holds is not None and stated and holds not in stated:
        raise table.error(
            None,
            None,
            f"it is headed {MEANINGS[stated[0]]}, but `holds` says {holds}. Correct that.",
        )
    return holds or stated[0]


def _ages(table: Table) -> Array:
    headed = (j for j, h in enumerate(table.headers) if "age" in words(h) or key(h) == "x")
    column = next(headed, None)
    column = table.require("age") if column is None else column
    # A band, such as 0-4, 110+ or 100 and over, is known by its first age.
    band = re.compile(r"\s*(\+|[-\u2013]\s*\d+|(and|or) \w+)$")
    table.columns[column] = [
        band.sub("", as_text(cell)) if isinstance(cell, str) and cell[:1].isdigit() else cell
        for cell in table.columns[column]
    ]
    ages = table.numbers(column)
    table.refuse(ages < 0, column, lambda i: "an age cannot be negative. Correct it.")
    if (ages > MAX_AGE).any():
        row = int(np.argmax(ages > MAX_AGE))
        table.warnings.append(
            f"{table.source}, row {table.rows[row]}: {ages[row]:g} is not an age in years. A "
            "spreadsheet may have turned a band such as 1-4 into a date. Give the band's first age."
        )
    return ages


def _value_columns(table: Table, symbol: str) -> dict[int, set[str]]:
    """The columns that may hold the values, each with the words of its header and group."""
    sexes, group, found = {*_SEXES[0][:-1], *_SEXES[1][:-1]}, set[str](), {}
    for j, header in enumerate(table.headers):
        # National tables often set the sexes side by side, each named once above its columns.
        above = table.above[j] if j < len(table.above) else ""
        group = {key(above)} if key(above) in sexes else group
        # The m of m(x) does not stand for men.
        own = {symbol} if key(header) == symbol else {key(header), *words(header)}
        if symbol in own or (own & {*_VALUES, *_SEXES[0], *_SEXES[1]} and not own & _MEASURES):
            found[j] = own | group
    return {j: own for j, own in found.items() if symbol in own} or found


def _sex_in_titles(titles: list[str]) -> str | None:
    """By the last of them that settles it, which is the nearest to the table."""
    for title in reversed(titles):
        text = " ".join(words(re.sub(r"\d+", " ", title)))
        if text.startswith(("note", "source")):
            continue
        if re.search(r"\b(both|sexes|unisex|(all|total) (persons|population))\b|^persons\b", text):
            return None
        # A lone initial counts only after "sex", or between underscores as in a file's name.
        initials = re.findall(r"(?i)(?:sex\W+|_)([mf])(?:_|\W*$)", title)
        found = {*text.split(), *(_INITIALS[initial.lower()] for initial in initials)}
        named = [who for who, names in zip(_WHO, _IN_TITLES, strict=True) if names & found]
        if len(named) == 1:
            return named[0]
    return None


def _parts(table: Table, symbol: str, file: str) -> tuple[list[tuple[int, Array]], str | None]:
    """For men and then women, or for everyone, the column of values and the rows; and which sex
    the table is for, if only one.
    """
    every_row = np.ones(len(table), dtype=bool)
    candidates = _value_columns(table, symbol)
    men, women = ([j for j, own in candidates.items() if own & set(names)] for names in _SEXES)
    if len(men) == len(women) == 1 and men != women:
        return [(men[0], every_row), (women[0], every_row)], None
    if len(candidates) != 1:
        raise table.error(
            None, None, f"it needs one column headed male and one female, or one headed {symbol}."
        )
    (column,) = candidates
    only_for = _WHO[bool(women)] if bool(men) != bool(women) else None
    if (sex := table.find("sex", "gender")) is None:
        is_for_all = men or women or candidates[column] & set(_BOTH)
        titled = None if is_for_all else _sex_in_titles([file, *table.titles])
        return [(column, every_row)], only_for or titled
    codes = table.codes(sex)
    rows = [np.isin(codes, names) for names in _SEXES]
    table.refuse(
        ~(rows[0] | rows[1] | np.isin(codes, _BOTH)),
        sex,
        lambda i: f"'{codes[i]}' is not male or female. Use those words.",
    )
    if rows[0].any() != rows[1].any():
        only_for = _WHO[bool(rows[1].any())]
    return [(column, own) for own in rows if own.any()] or [(column, every_row)], only_for


def _rates(table: Table, ages: Array, column: int, rows: Array, holds: str) -> tuple[Array, Array]:
    values = table.numbers(column, optional=~rows)
    order = np.flatnonzero(rows)[np.argsort(ages[rows], kind="stable")]
    gap = np.ones(len(table))
    gap[order[1:]] = np.diff(ages[order])
    table.refuse(
        gap == 0, None, lambda i: f"age {ages[i]:g} is there twice. Keep one year's table."
    )
    table.refuse(
        rows & ((values < 0) | (values > (1 if holds == "probabilities" else 10))),
        column,
        lambda i: (
            f"{values[i]:g} is not among possible {holds} of death. Give them per person, "
            "not per 100 or 1,000, and check `holds`."
        ),
    )
    if values[order[0]] > max(0.5, values[order[-1]]):
        raise table.error(None, column, "it falls with age from near 1. Give deaths, not survival.")
    if scale := re.search(r"(?i)%|per ?cent|per 1[0,. ]+|\u2030", table.headers[column]):
        raise table.error(
            None, column, f"it is headed '{scale[0].strip()}'. Give {holds} per person."
        )
    if len(order) > 1 and values[order[-1]] == 0 < values[order[-2]]:
        table.warnings.append(
            f"{table.source}: its last age, {ages[order[-1]]:g}, has no deaths, so nobody would "
            "die from then on. Remove that row, or give its value."
        )
    if holds == "rates":
        return ages[order], values[order]
    table.refuse(
        gap != 1,
        None,
        lambda i: (
            f"age {ages[i]:g} is not a year after the one before. Probabilities need "
            "single years of age; for wider bands give rates."
        ),
    )
    return ages[order], -np.log1p(-np.minimum(values[order], _LARGEST_PROBABILITY))


def read_life_table(
    source: Source,
    holds: str | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> LifeTable:
    """Read a table with an age column and either a column for each sex or a sex column.

    `holds` is "probabilities" or "rates", and may be left out if a header says qx or mx.
    """
    reading = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    table = life_table_from(source, holds, reading)
    warn_of(table.findings)
    return table


def life_table_from(source: Source, holds: str | None, reading: Mapping[str, Any]) -> LifeTable:
    """For a model or a study, which gives the table's warnings with its own."""
    expected = "A life table needs an age column, and columns headed male and female, qx or mx."
    table = read_table(source, _recognised, expected, **reading)
    holds = _meaning(table, holds)
    all_ages = _ages(table)
    file = Path(source).stem if isinstance(source, str | PathLike) else ""
    places, only_for = _parts(table, MEANINGS[holds], file)
    if only_for:
        table.notes.append(
            f"{table.source} is for {only_for} only, and is used for the whole cohort."
        )
    parts = [_rates(table, all_ages, *place, holds) for place in places]
    (ages, men), (women_ages, women) = parts[0], parts[-1]
    if not np.array_equal(ages, women_ages):
        raise table.error(None, None, "men and women have different ages. Give the same for both.")
    rates = np.array([men, women])
    return LifeTable(
        ages, rates, len(parts) == 2, table.source, table.digest, table.findings, only_for
    )
