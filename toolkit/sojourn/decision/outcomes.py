"""A table of costs and effects, checked and laid out by strategy and draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sojourn.arrays import Array
from sojourn.errors import InputError, listing, suggest

_DRAW_COLUMNS = ("draw", "sample", "sim", "simulation", "iteration")


@dataclass(frozen=True)
class Outcomes:
    """`costs` and `effects` are (strategy, draw). Strategies keep the table's order."""

    strategies: list[Any]
    costs: Array
    effects: Array
    comparator: int

    @classmethod
    def of(cls, table: Any, cost: str, effect: str, strategy: str, comparator: Any) -> "Outcomes":
        try:
            frame = pd.DataFrame(table)
        except ValueError as error:
            raise InputError(f"Expected a table of costs and effects: {error}") from None
        frame = frame.reset_index(drop=strategy not in frame.index.names or strategy in frame)
        for argument, name in (("strategy", strategy), ("cost", cost), ("effect", effect)):
            if name not in frame:
                hint = suggest(name, map(str, frame.columns))
                raise InputError(f"There is no column '{name}'; name it with {argument}=. {hint}")
        if "structure" in frame and frame["structure"].nunique() > 1:
            raise InputError("The table mixes structures. Pass the rows of one at a time.")
        values = frame[[cost, effect]].apply(pd.to_numeric, errors="coerce").to_numpy(float)
        wrong = ~np.isfinite(values).all(axis=1) | frame[strategy].isna().to_numpy()
        if wrong.any() or frame.empty:
            where = f"Row {wrong.argmax() + 1}" if len(frame) else "The table"
            raise InputError(f"{where} lacks a strategy, or a number for cost or effect.")
        index, strategies = pd.factorize(frame[strategy])
        counts = np.bincount(index)
        if counts.min() != counts.max():
            raise InputError(
                f"Every strategy needs the same draws; the counts are {counts.tolist()}."
            )
        # Draws are paired by their number if the table has one, or else by their order.
        column = next((name for name in _DRAW_COLUMNS if name in frame), None)
        draw = pd.factorize(frame[column])[0] if column else frame.groupby(index).cumcount()
        order = np.lexsort((draw, index)).reshape(len(counts), -1)
        if (np.asarray(draw)[order] != np.arange(counts[0])).any():
            raise InputError(f"Every strategy needs each {column} once. Look for gaps or repeats.")
        names = list(strategies)
        if comparator is not None and comparator not in names:
            raise InputError(f"'{comparator}' is not among the strategies {listing(names)}.")
        first = 0 if comparator is None else names.index(comparator)
        return cls(names, values[order, 0], values[order, 1], first)


def tied(first: Any, second: Any) -> Any:
    """Equal but for rounding."""
    return np.abs(first - second) <= 1e-12 * np.maximum(np.abs(first), np.abs(second))
