"""Which row of a table of parameters belongs to which draw of the costs and effects."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.decision.outcomes import DRAW_COLUMNS, DrawLabels, as_frame, draw_column
from sojourn.errors import InputError, ModelWarning

# A correlation of this many standard errors does not come from rows that are paired at random.
_MIN_EVIDENCE = 5.0


def _natural_key(label: Any) -> list[Any]:
    """Make a sort key by which sim2 comes before sim10."""
    if not isinstance(label, str):
        return ["", label]
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", label))]


def _orders(labels: Sequence[Any], given: Array) -> list[Array]:
    """List the labels' places in each order that may be meant, the likeliest first."""
    places = range(len(labels))
    by_number = np.array(sorted(places, key=lambda i: _natural_key(labels[i])))
    if not any(isinstance(label, str) for label in labels):
        return [by_number, given]
    return [given, by_number, np.array(sorted(places, key=lambda i: str(labels[i])))]


def _features(values: pd.DataFrame) -> Array:
    """Make standardised ranks and their squares, which show a relation of almost any shape."""
    ranks = values.apply(pd.to_numeric, errors="coerce").rank(pct=True).fillna(0.5).to_numpy() - 0.5
    columns = np.hstack([ranks, ranks**2])
    columns = columns[:, columns.std(axis=0) > 1e-9]
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def _likeliest_pairing(pairings: list[Array], table: pd.DataFrame, outcomes: Array) -> Array:
    """Choose the pairing that relates the parameters to the outcomes, as only the true one does."""
    if all((rows == pairings[0]).all() for rows in pairings):
        return pairings[0]
    inputs, outputs = _features(table), _features(pd.DataFrame(outcomes.T))
    evidence = [np.abs(inputs[rows].T @ outputs).max(initial=0) for rows in pairings]
    if max(evidence) > _MIN_EVIDENCE * len(table) ** 0.5:
        return pairings[int(np.argmax(evidence))]
    warnings.warn(
        "The draws are not in the order of their labels, and the two tables share no labels, so "
        "they may be paired wrongly. Give both a `draw` column with the same labels.",
        ModelWarning,
        stacklevel=5,
    )
    return pairings[0]


def pair_with_draws(parameters: Any, draws: DrawLabels | None, outcomes: Array) -> pd.DataFrame:
    """Order the parameters' rows to match the draws of `outcomes`, which is (outcome, draw).

    They are paired by label if both tables have the same labels, and otherwise by their order.
    """
    count, index = outcomes.shape[1], getattr(parameters, "index", None)
    table = as_frame(parameters, *DRAW_COLUMNS).rename(columns=str)
    if len(table) != count:
        raise InputError(
            f"`parameters` needs a row for each of {count:,} draws, not {len(table):,}."
        )
    places, labels = np.arange(count), None
    if (column := draw_column(table)) is not None and (
        column in DRAW_COLUMNS or (table[column].is_unique and table[column].dtype != float)
    ):
        labels = table.pop(column)
    elif isinstance(index, pd.Index) and pd.api.types.is_string_dtype(index):
        labels = pd.Series(index)
    rows = [places]
    if labels is not None and labels.is_unique and labels.notna().all():
        by_label = {str(label): i for i, label in enumerate(labels)}
        if draws is not None and by_label.keys() == set(map(str, draws.labels)):
            return table.iloc[[by_label[str(label)] for label in draws.labels]]
        rows = _orders(list(labels), places)
    elif isinstance(index, pd.Index) and set(index) in ({*places}, {*(places + 1)}):
        # Sorting or shuffling a table leaves the draws' numbers in its index.
        rows.append(np.argsort(index.to_numpy()))
    columns = [places] if draws is None else _orders(draws.labels, draws.given)
    pairings = [row[np.argsort(order)] for order in columns for row in rows]
    return table.iloc[_likeliest_pairing(pairings, table, outcomes)]
