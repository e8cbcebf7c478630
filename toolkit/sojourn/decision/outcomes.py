"""A table of costs and effects, checked and laid out by strategy and draw."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.decision.rounding import levelled
from sojourn.errors import InputError, listing, suggest

DRAW_COLUMNS = ("draw", "sample", "sim", "simulation", "iteration")


class DrawLabels(NamedTuple):
    #: Sorted, as the draws are laid out.
    labels: list[Any]
    #: Their places, in the order in which the table gave them.
    given: Array


def draw_column(frame: pd.DataFrame) -> Any:
    """The column that labels the draws, in any case, or None."""
    names = {str(name).casefold().lstrip("."): name for name in frame}
    found = [name for name in DRAW_COLUMNS if name in frame]
    return next(iter(found + [names[name] for name in DRAW_COLUMNS if name in names]), None)


def as_frame(table: Any, *labels: str) -> pd.DataFrame:
    """With any of `labels` that are in its index as columns."""
    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError) as error:
        raise InputError(f"Expected a table: {error}") from None
    indexed = any(name in frame.index.names and name not in frame for name in labels)
    return frame.reset_index(drop=not indexed)


@dataclass(frozen=True)
class Outcomes:
    """`costs` and `effects` are (strategy, draw). Strategies keep the table's order."""

    strategies: list[Any]
    costs: Array
    effects: Array
    comparator: int
    #: None if the table does not label its draws.
    draws: DrawLabels | None

    @classmethod
    def of(cls, table: Any, cost: str, effect: str, strategy: str, comparator: Any) -> "Outcomes":
        frame = as_frame(table, strategy, *DRAW_COLUMNS)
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
        column = draw_column(frame)
        if column not in (None, *DRAW_COLUMNS) and frame[column].nunique() != counts[0]:
            column = None
        draw, labels = pd.factorize(
            frame[column] if column else frame.groupby(index).cumcount(), sort=True
        )
        order = np.lexsort((draw, index)).reshape(len(counts), -1)
        if (np.asarray(draw)[order] != np.arange(counts[0])).any():
            raise InputError(f"Every strategy needs each {column} once. Look for gaps or repeats.")
        names = list(strategies)
        if comparator is not None and comparator not in names:
            raise InputError(f"'{comparator}' is not among the strategies {listing(names)}.")
        first = 0 if comparator is None else names.index(comparator)
        draws = DrawLabels(list(labels), pd.unique(draw)) if column else None
        return cls(names, *levelled(values[order, 0], values[order, 1]), first, draws)

    def like(self, other: "Outcomes") -> "Outcomes":
        """With its strategies in another's order."""
        mine, theirs = (
            each.draws.labels if each.draws else each.costs.shape for each in (self, other)
        )
        if set(self.strategies) != set(other.strategies) or mine != theirs:
            raise InputError("Every model needs the same strategies and the same draws.")
        order = [self.strategies.index(name) for name in other.strategies]
        return replace(other, costs=self.costs[order], effects=self.effects[order])
