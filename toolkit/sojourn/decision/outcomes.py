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
    """The labels of a table's draws, and the order in which it gave them."""

    #: The labels, sorted as the draws are laid out.
    labels: list[Any]
    #: Their places, in the order in which the table gave them.
    given: Array


def draw_column(frame: pd.DataFrame) -> Any:
    """Find the column that labels the draws, in upper or lower case, or return None."""
    names = {str(name).casefold().lstrip("."): name for name in frame}
    exact = [name for name in DRAW_COLUMNS if name in frame]
    return next(iter(exact + [names[name] for name in DRAW_COLUMNS if name in names]), None)


def as_frame(table: Any, *labels: str) -> pd.DataFrame:
    """Make a DataFrame of a table, turning any of `labels` that are in its index into columns."""
    try:
        frame = pd.DataFrame(table)
    except (TypeError, ValueError) as error:
        raise InputError(f"Expected a table: {error}") from None
    indexed = any(name in frame.index.names and name not in frame for name in labels)
    return frame.reset_index(drop=not indexed)


def as_list(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def check_columns(frame: pd.DataFrame, **columns: str) -> None:
    """Refuse a table that lacks a column. Each keyword is the argument that names one."""
    for argument, name in columns.items():
        if name not in frame:
            hint = suggest(name, map(str, frame.columns))
            raise InputError(f"There is no column '{name}'; name it with {argument}=. {hint}")


def comparator_index(strategies: list[Any], comparator: Any) -> int:
    if comparator is not None and comparator not in strategies:
        raise InputError(f"'{comparator}' is not among the strategies {listing(strategies)}.")
    return 0 if comparator is None else strategies.index(comparator)


@dataclass(frozen=True)
class Outcomes:
    """One model's costs and effects, each as (strategy, draw), in the table's order."""

    strategies: list[Any]
    costs: Array
    effects: Array
    comparator: int
    #: None if the table does not label its draws.
    draws: DrawLabels | None

    @classmethod
    def of(cls, table: Any, cost: str, effect: str, strategy: str, comparator: Any) -> "Outcomes":
        frame = as_frame(table, strategy, *DRAW_COLUMNS)
        check_columns(frame, strategy=strategy, cost=cost, effect=effect)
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
        numbers = frame[column] if column else frame.groupby(index).cumcount()
        draw, labels = pd.factorize(numbers, sort=True)
        order = np.lexsort((draw, index)).reshape(len(counts), -1)
        if (np.asarray(draw)[order] != np.arange(counts[0])).any():
            raise InputError(f"Every strategy needs each {column} once. Look for gaps or repeats.")
        names = list(strategies)
        first = comparator_index(names, comparator)
        draws = DrawLabels(list(labels), pd.unique(draw)) if column else None
        return cls(names, *levelled(values[order, 0], values[order, 1]), first, draws)

    def aligned_with(self, other: "Outcomes") -> "Outcomes":
        """Put the strategies in another model's order, checking that the two models match."""
        draws = self.draws.labels if self.draws else self.costs.shape
        other_draws = other.draws.labels if other.draws else other.costs.shape
        if set(self.strategies) != set(other.strategies) or draws != other_draws:
            raise InputError("Every model needs the same strategies and the same draws.")
        order = [self.strategies.index(name) for name in other.strategies]
        return replace(other, costs=self.costs[order], effects=self.effects[order])
