"""Rows that sum up a table's other rows, and are not data themselves."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.data.numbers import parse
from sojourn.data.sheets import Cell, first_filled
from sojourn.data.text import folded

_Statistic = Callable[[Array], float]


def _deviation(values: Array) -> float:
    return float(values.std(ddof=min(len(values) - 1, 1)))


_LOWER, _UPPER = partial(np.quantile, q=0.25), partial(np.quantile, q=0.75)
_NAMED: list[tuple[str, tuple[_Statistic, ...]]] = [
    ("total totals subtotal sum summe gesamt totale totaal somme suma", (np.sum, len)),
    ("all overall", (np.sum, len, np.mean, np.median)),
    ("count n anzahl", (len, np.sum)),
    ("mean average avg mittelwert moyenne media gemiddelde promedio", (np.mean,)),
    ("median médiane mediana mediaan", (np.median,)),
    ("min minimum minimo mínimo lowest shortest", (np.min,)),
    ("max maximum massimo máximo highest longest", (np.max,)),
    ("sd std stdev stddev deviation standardabweichung", (_deviation, np.std)),
    ("var variance", (lambda values: _deviation(values) ** 2, np.var)),
    ("se sem stderr error", (lambda values: _deviation(values) / len(values) ** 0.5,)),
    ("q1 q3 25% 75% 50% qu quartile percentile", (_LOWER, _UPPER, np.median)),
    ("iqr range", (np.ptp, lambda values: _UPPER(values) - _LOWER(values))),
]
_STATISTICS = {word: functions for names, functions in _NAMED for word in names.split()}
# These are also initials, codes and names, so they need more than their spelling to count.
_AMBIGUOUS = {word for word in _STATISTICS if len(word) <= 3 and word != "sum"}
_AMBIGUOUS |= {"error", "media", "overall"}
_FILLERS = re.compile(
    r"grand|sub|of|no|number|patients|subjects|events|deaths|os|pfs|survival|time|"
    r"follow|up|days|weeks|months|years|standard|dev|lower|upper|value|\d+(st|rd|th)"
)
_WORD = re.compile(r"[^\W_]+%?")
_ANY = re.compile(rf"(?<![^\W_])({'|'.join(_STATISTICS)})(?![^\W_])", re.IGNORECASE)
# A label in more rows than this is a category. So many rows under a gap are more of the data.
MAX_REPEATS, MAX_UNLABELLED = 50, 8


def _names_a_statistic(text: str) -> bool:
    return not _STATISTICS.keys().isdisjoint(_WORD.findall(text.casefold()))


def _is_bare(label: str) -> bool:
    """Tell whether a label names nothing but a statistic, unlike 'Total gastrectomy'."""
    return all(word in _STATISTICS or _FILLERS.fullmatch(word) for word in _WORD.findall(label))


def _qualifier(label: str) -> str:
    """Return what a label says besides its statistic: the A of 'Mean (A)'."""
    return _ANY.sub("", label).strip(" :,()-")


def _is_unambiguous(label: str) -> bool:
    """Tell whether a label has a statistic's name that could not be a code or initials."""
    return any(word in _STATISTICS and word not in _AMBIGUOUS for word in _WORD.findall(label))


def _value(cell: Cell) -> float:
    if not isinstance(cell, str):
        return cell
    number = parse(cell, ".")
    number = parse(cell, ",") if number is None else number
    return np.nan if number is None else number


def _rounds_to(statistic: float, shown: float) -> bool:
    decimals = len(f"{shown:.6f}".rstrip("0").partition(".")[2])
    return abs(statistic - shown) <= min(0.501 * 10.0**-decimals, 0.05 * abs(shown) + 1e-12)


class Summaries:
    """A table's summary rows, told by their labels and, if those could be names, their numbers."""

    def __init__(self, rows: list[tuple[int, list[Cell]]]) -> None:
        self._numbers, self._rows = [number for number, _ in rows], [row for _, row in rows]
        texts = {cell for row in self._rows for cell in row if isinstance(cell, str)}
        labels = {text: folded(text) for text in texts if _names_a_statistic(text)}
        plain = {text for text, label in labels.items() if _is_unambiguous(label)}
        label_rows = defaultdict(list)
        for i, row in enumerate(self._rows if labels else ()):
            first = first_filled(row)
            text = first if first in labels else next((c for c in row if c in plain), None)
            if isinstance(text, str):
                label_rows[labels[text]].append(i)
        #: The rows that bear each label which may be a summary's.
        self._label_rows = {name: at for name, at in label_rows.items() if len(at) <= MAX_REPEATS}

    @cached_property
    def _values(self) -> Array:
        values = np.full((len(self._rows), max(map(len, self._rows))), np.nan)
        for i, row in enumerate(self._rows):
            values[i, : len(row)] = list(map(_value, row))
        return values

    @cached_property
    def _is_unlabelled(self) -> Array:
        labelled = [i for rows in self._label_rows.values() for i in rows]
        return ~np.isin(np.arange(len(self._rows)), labelled)

    @cached_property
    def _rows_with(self) -> dict[str, list[int]]:
        """The unlabelled rows that hold each name."""
        rows = defaultdict(list)
        for i in np.flatnonzero(self._is_unlabelled):
            for cell in self._rows[i]:
                if isinstance(cell, str) and cell[:1].isalpha():
                    rows[cell.casefold()].append(int(i))
        return dict(rows)

    def _groups(self, row: int, label: str) -> Iterator[Array]:
        """Yield the rows that a row may sum up: all, the run just above, or an arm it names."""
        others = np.flatnonzero(self._is_unlabelled)
        yield others
        above = others[others < row]
        yield above[np.r_[0, np.flatnonzero(np.diff(above) > 1) + 1][-1] :]
        texts = {cell.casefold() for cell in self._rows[row] if isinstance(cell, str)}
        for name in (texts | {_qualifier(label)}) & self._rows_with.keys():
            yield np.array(self._rows_with[name])

    def _agreement(self, row: int, group: Array, statistic: _Statistic) -> float:
        """Return the share of a row's numbers that are this statistic of the group's."""
        agreed = []
        for shown, column in zip(self._values[row], self._values[group].T, strict=True):
            values = column[np.isfinite(column)]
            # Any 0 or 1 is the least, the most or the middle of a column of flags.
            is_flag = shown in (0, 1) and len(np.unique(values)) <= 2
            if np.isfinite(shown) and len(values) > 1 and not is_flag:
                with np.errstate(all="ignore"):
                    agreed.append(_rounds_to(statistic(values), shown))
        return float(np.mean(agreed)) if agreed else 0.0

    def _has_company(self, row: int) -> bool:
        """Tell whether a row is last, or beside another label. Amid data, SD is initials."""
        labels_nearby = (~self._is_unlabelled[max(row - 1, 0) : row + 2]).sum()
        return row + 1 == len(self._rows) or labels_nearby > 1

    def _adds_up(self, row: int, label: str) -> bool:
        statistics = [f for word in _WORD.findall(label) for f in _STATISTICS.get(word, ())]
        groups = self._groups(row, label)
        return any(self._agreement(row, group, f) > 0.5 for group in groups for f in statistics)

    @cached_property
    def _last_block(self) -> range:
        """The rows below the last empty one, if they are few beside the rest."""
        gaps = [i for i, (a, b) in enumerate(pairwise(self._numbers), 1) if b > a + 1]
        block = range(gaps[-1] if gaps else 0, len(self._rows))
        return block if len(block) < block.start and len(gaps) < block.start / 2 else range(0)

    @cached_property
    def labelled(self) -> set[int]:
        """The numbers of the rows that are summaries."""
        if not self._label_rows:
            return set()
        summaries, last = set(), len(self._rows) - 1
        last_heading = folded(str(first_filled(self._rows[last])))
        is_footer = not self._is_unlabelled[list(self._last_block)].any()
        for label, rows in self._label_rows.items():
            is_bare, is_unambiguous = _is_bare(label), _is_unambiguous(label)
            # After an id, a word such as Total or Average is a patient's category.
            heads_last_row = rows[0] == last and label == last_heading
            is_in_footer = is_footer and rows[0] in self._last_block
            is_apart = len(rows) == 1 and (is_in_footer or (is_unambiguous and heads_last_row))
            is_likely = is_unambiguous or (is_bare and all(map(self._has_company, rows)))
            add_up = (self._adds_up(row, label) for row in rows)
            if (is_bare and is_apart) or (is_likely and all(add_up)):
                summaries.update(rows)
        if not summaries:
            return set()
        # One row that adds up vouches for those beside it, such as a Kaplan-Meier median.
        beside = {
            rows[0]
            for label, rows in self._label_rows.items()
            if len(rows) == 1 and (_is_bare(label) or _qualifier(label) in self._rows_with)
        }
        while joining := {row for row in beside - summaries if {row - 1, row + 1} & summaries}:
            summaries |= joining
        return {self._numbers[row] for row in summaries}

    def doubtful(self) -> list[int]:
        """Return the numbers of other rows, below the rest, that look like summaries.

        They stand beside a summary, or every number in them is one statistic.
        """
        rows = [row for row in self._last_block if self._numbers[row] not in self.labelled]
        if not rows or len(rows) > MAX_UNLABELLED:
            return []
        for label, indices in self._label_rows.items():
            if indices[0] in self._last_block and _is_unambiguous(label) and _is_bare(label):
                return [self._numbers[row] for row in rows]
        above = np.flatnonzero(self._is_unlabelled[: self._last_block.start])
        statistics = (np.sum, len, np.mean, np.median, np.min, np.max, _deviation)
        if all(any(self._agreement(row, above, f) == 1 for f in statistics) for row in rows):
            return [self._numbers[row] for row in rows]
        return []
