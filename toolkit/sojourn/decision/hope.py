"""The value of hope: what a chance of long survival is worth beyond its mean."""

from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.decision.outcomes import DRAW_COLUMNS, as_frame, check_columns, comparator_index
from sojourn.errors import InputError

_TOLERANCE, _MAX_STEPS = 1e-9, 200


def check_exponent(exponent: Any) -> float:
    if isinstance(exponent, bool | str) or not np.isscalar(exponent) or not 0.1 <= exponent <= 10:  # type: ignore[operator]
        raise InputError("The exponent must be from 0.1 to 10. Above 1, patients seek risk.")
    return float(exponent)  # type: ignore[arg-type]


def _mean(values: Array, shares: Array | None) -> Array:
    return values.mean(axis=-1) if shares is None else (values * shares).sum(axis=-1)


def _certainty_equivalent(
    qalys: Array, shares: Array | None, exponent: float
) -> tuple[Array, Array]:
    """Compute the sure QALYs that are as good as these, and the slope as all rise together."""
    floored = np.maximum(qalys, 0)
    slopes = np.power(floored, exponent - 1, where=floored > 0, out=np.zeros_like(floored))
    utility = np.maximum(_mean(slopes * floored, shares), 1e-300)
    equivalent = utility ** (1 / exponent)
    return equivalent, equivalent * _mean(slopes, shares) / utility


def hope(
    qalys: Array,
    comparator: Array,
    exponent: float,
    shares: tuple[Array, Array] | tuple[None, None] = (None, None),
) -> Array:
    """Compute the value of hope in each row, from QALYs by (row, patient).

    `shares` weight the strategy's patients and the comparator's, if they are not equally likely.
    """
    target = _certainty_equivalent(comparator, shares[1], exponent)[0]
    gain = _mean(qalys, shares[0]) - _mean(comparator, shares[1])
    low, high = qalys.min(axis=-1) - target, qalys.max(axis=-1)
    given_up, rows = np.clip(gain, low, high), np.arange(len(qalys))
    # Newton's method within a bracket. Each row stops for itself, so none depends on the others.
    for _ in range(_MAX_STEPS):
        guess = given_up[rows]
        equivalent, slope = _certainty_equivalent(qalys[rows] - guess[:, None], shares[0], exponent)
        excess = equivalent - target[rows]
        low[rows], high[rows] = np.where(excess > 0, (guess, high[rows]), (low[rows], guess))
        newton = guess + excess / np.maximum(slope, 1e-200)
        inside = (newton >= low[rows]) & (newton <= high[rows])
        given_up[rows] = np.where(inside, newton, (low[rows] + high[rows]) / 2)
        tolerance = np.where(inside, _TOLERANCE**0.5, _TOLERANCE)
        rows = rows[np.abs(given_up[rows] - guess) > tolerance]
        if not len(rows):
            break
    return given_up - gain


def hope_table(strategies: list[Any], by_draw: Array, pooled: Array) -> pd.DataFrame:
    """Tabulate the mean value of hope and its 95% interval. `by_draw` is (strategy, draw)."""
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
    """Compute the value of hope: what a spread of outcomes is worth beyond its mean, in QALYs.

    A patient's utility is QALYs to the power `exponent`. The value of hope is the QALYs that every
    patient could give up and be as well off as on the comparator, less the gain in mean QALYs
    (Incerti and Jansen 2019, appendix H).

    Parameters
    ----------
    table : DataFrame or mapping of columns
        A row for each patient, with a strategy, QALYs and, optionally, a `draw`.
    exponent : float
        From 0.1 to 10. Above 1, patients seek risk.
    effect, strategy : str
        The names of those columns in `table`.
    comparator : str, optional
        The strategy that the others are compared with. By default the first.

    Returns
    -------
    DataFrame
        For each strategy: the mean `value_of_hope` over the draws, their 95% interval from `lower`
        to `upper`, and the value with all draws' patients `pooled`.

    Examples
    --------
    >>> from sojourn.decision import value_of_hope
    >>> patients = {"strategy": ["old", "old", "new", "new"], "qalys": [2, 2, 0.5, 4]}
    >>> value_of_hope(patients, exponent=1.39)[["strategy", "value_of_hope"]].round(2)
      strategy  value_of_hope
    0      old           0.00
    1      new           0.46
    """
    frame, exponent = as_frame(table, strategy, *DRAW_COLUMNS), check_exponent(exponent)
    check_columns(frame, strategy=strategy, effect=effect)
    qalys = pd.to_numeric(frame[effect], errors="coerce").astype(float)
    if frame.empty or not np.isfinite(qalys).all() or frame[strategy].isna().any():
        raise InputError("Every row needs a strategy, and a number for its effect.")
    draw = next((frame[name] for name in DRAW_COLUMNS if name in frame), 0 * qalys)
    names = list(dict.fromkeys(frame[strategy]))
    first = comparator_index(names, comparator)

    def against_comparator(patients: pd.Series) -> list[float]:
        by_strategy = [patients[frame[strategy] == name].to_numpy()[None] for name in names]
        if not all(values.size for values in by_strategy):
            raise InputError("Every strategy needs patients in every draw.")
        return [hope(values, by_strategy[first], exponent)[0] for values in by_strategy]

    by_draw = [against_comparator(patients) for _, patients in qalys.groupby(draw, dropna=False)]
    return hope_table(names, np.transpose(by_draw), np.array(against_comparator(qalys)))
