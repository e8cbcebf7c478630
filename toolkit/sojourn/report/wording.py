"""The comparison in words and formatted numbers, for the terminal and the report alike."""

import math
from collections.abc import Iterator

import pandas as pd

from sojourn.errors import count
from sojourn.model.results import Results

_MOST_NAMED = 5


def money(amount: float, currency: str = "") -> str:
    if math.isnan(amount):
        return ""
    digits = 2 if 0 < abs(amount) < 100 else 0
    gap = " " if currency.isalpha() else ""
    return f"{'-' if round(amount, digits) < 0 else ''}{currency}{gap}{abs(amount):,.{digits}f}"


def basis(results: Results) -> str:
    if not results.draws:
        return "At the point estimates"
    return f"Means of {count(results.draws, 'draw')}, seed {results.seed}"


def icer(row: pd.Series, currency: str = "") -> str:
    """The fully incremental ICER, or why there is none."""
    if row.status != "frontier":
        return str(row.status)
    return "cheapest" if math.isnan(row.icer) else money(row.icer, currency)


def against_comparator(row: pd.Series, currency: str = "") -> str:
    ratio = row.icer_vs_comparator
    return str(row.vs_comparator) if math.isnan(ratio) else money(ratio, currency)


def _joined(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def verdict(results: Results, summary: pd.DataFrame) -> Iterator[str]:
    """Which strategy each structure favours, and how far apart they put each gain in QALYs."""
    if results.willingness_to_pay is not None and len(results.strategies) > 1:
        favoured: dict[str, list[str]] = {}
        for structure, rows in summary.groupby("structure", sort=False):
            best = rows.strategy[rows.net_benefit == rows.net_benefit.max()]
            favoured.setdefault(" and ".join(best), []).append(structure)
        price = f"At {money(results.willingness_to_pay, results.currency)} per QALY"
        if len(favoured) == 1:
            where = " in every structure" if len(results) > 1 else ""
            yield f"{price}, net benefit is highest for {next(iter(favoured))}{where}."
        else:
            cases = "; ".join(f"{best} in {_joined(names)}" for best, names in favoured.items())
            yield f"{price}, the structures disagree. Net benefit is highest for {cases}."
    if len(results) > 1:
        for strategy in results.strategies[1 : 1 + _MOST_NAMED]:
            gains = summary[summary.strategy == strategy].set_index("structure").incremental_qalys
            yield (
                f"Against {results.strategies[0]}, {strategy} changes QALYs by between "
                f"{gains.min():+.3f} ({gains.idxmin()}) and {gains.max():+.3f} ({gains.idxmax()})."
            )
        if (more := len(results.strategies) - 1 - _MOST_NAMED) > 0:
            yield f"The table has {more} more."
