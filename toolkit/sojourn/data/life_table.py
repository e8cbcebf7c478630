"""General-population mortality by age and sex."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.arrays import Array, Value
from sojourn.data.table import Source, Table, as_text, read_table
from sojourn.data.text import key, words
from sojourn.errors import InputError, suggest

MEANINGS = {"probabilities": "qx", "rates": "mx"}
_SEXES = (("male", "males", "men", "m"), ("female", "females", "women", "f"))
_BOTH = ("total", "all", "both", "persons", "probability", "rate", "value", "mortality")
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
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<LifeTable: ages {self.ages[0]:g} to {self.ages[-1]:g}>"

    @cached_property
    def _accumulated(self) -> Array:
        return np.pad(np.cumsum(self.rates[:, :-1] * np.diff(self.ages), axis=1), ((0, 0), (1, 0)))

    def _band(self, age: Value) -> Array:
        return np.maximum(np.searchsorted(self.ages, age, side="right") - 1, 0)

    def cumulative(self, age: Value, sex: int) -> Array:
        band = self._band(age)
        return self._accumulated[sex, band] + self.rates[sex, band] * (age - self.ages[band])

    def rate(self, age: Value, female: Value) -> Array:
        """The yearly death rate at an age, where `female` is the share who are women."""
        men, women = self.rates[:, self._band(age)]
        return men + np.asarray(female, dtype=float) * (women - men)


def _recognised(headers: list[str]) -> int:
    known = {"age", "x", "sex", *MEANINGS.values(), *_BOTH, *_SEXES[0], *_SEXES[1]}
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
    column = table.find("age", "x", "age x", "age years")
    column = table.require("age") if column is None else column
    # The last age is often an open band, as in 110+.
    table.columns[column] = [as_text(cell).rstrip("+ ") for cell in table.columns[column]]
    ages = table.numbers(column)
    table.refuse(ages < 0, column, lambda i: "an age cannot be negative. Correct it.")
    return ages


def _parts(table: Table, symbol: str) -> list[tuple[int, Array]]:
    """For men and then women, or for everyone: the column of values, and the rows."""
    every_row = np.ones(len(table), dtype=bool)
    wide = [
        table.find(*(form for n in names for form in (f"{n} {symbol}", f"{symbol} {n}", n)))
        for names in _SEXES
    ]
    if wide[0] is not None and wide[1] is not None:
        return [(wide[0], every_row), (wide[1], every_row)]
    column = table.find(symbol, *_BOTH)
    if column is None:
        raise table.error(
            None, None, f"it needs columns headed male and female, or one headed {symbol}."
        )
    if (sex := table.find("sex", "gender")) is None:
        return [(column, every_row)]
    codes = table.codes(sex)
    rows = [np.isin(codes, names) for names in _SEXES]
    table.refuse(
        ~(rows[0] | rows[1] | np.isin(codes, _BOTH)),
        sex,
        lambda i: f"'{codes[i]}' is not male or female. Use those words.",
    )
    return [(column, own) for own in rows if own.any()] or [(column, every_row)]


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
    expected = "A life table needs an age column, and columns headed male and female, qx or mx."
    table = read_table(
        source, _recognised, expected, sheet=sheet, encoding=encoding, decimal=decimal
    )
    holds = _meaning(table, holds)
    all_ages = _ages(table)
    parts = [_rates(table, all_ages, *part, holds) for part in _parts(table, MEANINGS[holds])]
    (ages, men), (women_ages, women) = parts[0], parts[-1]
    if not np.array_equal(ages, women_ages):
        raise table.error(None, None, "men and women have different ages. Give the same for both.")
    rates = np.array([men, women])
    return LifeTable(ages, rates, len(parts) == 2, table.source, table.digest, tuple(table.notes))
