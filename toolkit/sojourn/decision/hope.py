"""The value of hope: what a chance of long survival is worth beyond its mean."""

from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.decision.outcomes import DRAW_COLUMNS, as_frame
from sojourn.errors import InputError, listing, suggest

_TOLERANCE, _MAX_STEPS = 1e-9, 200


def check_exponent(exponent: Any) -> float:
    if isinstance(exponent, bool | str) or not np.isscalar(exponent) or not 0.1 <= exponent <= 10:  # type: ignore[operator]
        raise InputError("The exponent must be from 0.1 to 10. Above 1, patients seek risk.")
    return float(exponent)  # type: ignore[arg-type]


def _mean(values: Array, shares: Array | None) -> Array:
    return values.mean(axis=-1) if shares is None else (values * shares).sum(axis=-1)


def _sure(qalys: Array, shares: Array | None, exponent: float) -> tuple[Array, Array]:
    """The sure QALYs that are as good as these, and their slope as all of these rise together."""
    kept = np.maximum(qalys, 0)
    slopes = np.power(kept, exponent - 1, where=kept > 0, out=np.zeros_like(kept))
    utility = np.maximum(_mean(slopes * kept, shares), 1e-300)
    sure = utility ** (1 / exponent)
    return sure, sure * _mean(slopes, shares) / utility


def hope(
    qalys: Array,
    comparator: Array,
    exponent: float,
    shares: tuple[Array, Array] | tuple[None, None] = (None, None),
) -> Array:
    """By row, from (row, patient) QALYs. `shares` weight the patients of each, if they differ."""
    target = _sure(comparator, shares[1], exponent)[0]
    gain = _mean(qalys, shares[0]) - _mean(comparator, shares[1])
    low, high = qalys.min(axis=-1) - target, qalys.max(axis=-1)
    given_up, rows = np.clip(gain, low, high), np.arange(len(qalys))
    # Newton's method within a bracket. Each row stops for itself, so none depends on the others.
    for _ in range(_MAX_STEPS):
        now = given_up[rows]
        sure, slope = _sure(qalys[rows] - now[:, None], shares[0], exponent)
        excess = sure - target[rows]
        low[rows], high[rows] = np.where(excess > 0, (now, high[rows]), (low[rows], now))
        tried = now + excess / np.maximum(slope, 1e-200)
        inside = (tried >= low[rows]) & (tried <= high[rows])
        given_up[rows] = np.where(inside, tried, (low[rows] + high[rows]) / 2)
        if not len(rows := rows[np.abs(given_up[rows] - now) > _TOLERANCE ** (1 - inside / 2)]):
            break
    return given_up - gain


def hope_table(strategies: list[Any], by_draw: Array, pooled: Array) -> pd.DataFrame:
    """`by_draw` is (strategy, draw)."""
    lower, upper = np.quantile(by_draw, [0.025, 0.975], axis=1)
    columns = {"value_of_hope": by_draw.mean(axis=1), "lower": lower, "upper": upper}
    return pd.DataFrame({"strategy": strategies, **columns, "pooled": pooled})


def value_of_hope(
    table: Any,
    exponent: float,
    *,
    effect: str = "qalys",
    strategy: str = "strategy",
    comparator: Any = None,
) -> pd.DataFrame:
    """From a row for each patient: its mean over any draws, their 95% interval, and pooled."""
    frame, exponent = as_frame(table, strategy, *DRAW_COLUMNS), check_exponent(exponent)
    for argument, name in (("strategy", strategy), ("effect", effect)):
        if name not in frame:
            hint = suggest(name, map(str, frame.columns))
            raise InputError(f"There is no column '{name}'; name it with {argument}=. {hint}")
    qalys = pd.to_numeric(frame[effect], errors="coerce").astype(float)
    if frame.empty or not np.isfinite(qalys).all() or frame[strategy].isna().any():
        raise InputError("Every row needs a strategy, and a number for its effect.")
    draw = next((frame[name] for name in DRAW_COLUMNS if name in frame), 0 * qalys)
    names = list(dict.fromkeys(frame[strategy]))
    if (first := names[0] if comparator is None else comparator) not in names:
        raise InputError(f"'{comparator}' is not among the strategies {listing(names)}.")

    def against_first(own: pd.Series) -> list[float]:
        each = {name: own[frame[strategy] == name].to_numpy()[None] for name in names}
        if not all(values.size for values in each.values()):
            raise InputError("Every strategy needs patients in every draw.")
        return [hope(values, each[first], exponent)[0] for values in each.values()]

    by_draw = np.transpose([against_first(own) for _, own in qalys.groupby(draw, dropna=False)])
    return hope_table(names, by_draw, np.array(against_first(qalys)))
