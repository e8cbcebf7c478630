"""Making a digitised curve and its numbers at risk into ones that a trial could have given."""

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.data.series import Series
from sojourn.errors import count

#: How far a digitiser may be out in survival, and in time as a share of the curve's length.
SLIP, JITTER = 0.05, 0.01


def _as_shares(points: Series, changes: list[str]) -> Array:
    """Return survival from 0 to 1, converting percentages and clipping small slips."""
    values, highest = points.values, int(np.argmax(points.values))
    if 100 * (1 + SLIP) >= values[highest] > 50:
        values = values / 100
        changes.append("read as percentages")
    if (outside := np.abs(values - 0.5) > 0.5 + SLIP).any():
        i = int(np.argmax(outside))
        raise points.error(
            i,
            f"survival is {points.values[i]:g}. It must fall from 1, or from 100%, towards 0. "
            "Check the digitiser's axes, and that the columns are not swapped.",
        )
    if clipped := int((np.abs(values - 0.5) > 0.5).sum()):
        changes.append(f"{count(clipped, 'point')} outside 0 to 1 brought inside")
    return np.clip(values, 0, 1)


def _check_falling(points: Series, order: Array, survival: Array) -> None:
    """Refuse survival that rises by more than a digitiser's slip.

    On a steep drop a slip in time puts points out of order, so only clearly earlier ones count.
    """
    time, survival = points.time[order], survival[order]
    earlier = np.searchsorted(time, time - JITTER * time[-1])
    lowest = np.r_[np.inf, np.minimum.accumulate(survival)][earlier]
    if (risen := survival - lowest > SLIP + 1e-9).any():
        i = int(np.argmax(risen))
        low = int(np.argmin(survival[: earlier[i]]))
        cause = "Correct the stray point or, if these are two curves, label them apart."
        if survival[-1] > survival[0]:
            cause = "If this is cumulative incidence, give one minus it."
        raise points.error(
            order[i],
            f"survival rises from {survival[low]:.3g} at {time[low]:g} (row "
            f"{points.table.rows[points.rows[order[low]]]}) to {survival[i]:.3g} at {time[i]:g}. "
            + cause,
        )


def _check_start(points: Series, survival: Array) -> None:
    time, first = points.time, int(np.argmin(points.time))
    if time[first] < -SLIP * time.max() and time[first] < -1:
        raise points.error(first, f"the time {time[first]:g} is well below 0. Check the time axis.")
    if time[first] <= 0 and (start := survival[time <= JITTER * time.max()].max()) < 1 - 2 * SLIP:
        raise points.error(
            first, f"survival starts at {start:.3g}. It must start at 1. Check the survival axis."
        )


def tidy_curve(points: Series) -> tuple[Array, Array, list[str]]:
    """Clean a curve. Return rising times from 0, survival falling from 1, and what changed."""
    if not (points.time > 0).any():
        raise points.error(0, "there is no point after time 0. Add the rest of the curve.")
    changes: list[str] = []
    survival = _as_shares(points, changes)
    order = np.lexsort((-survival, points.time))
    _check_falling(points, order, survival)
    _check_start(points, survival)
    if (np.diff(points.time) < 0).any():
        changes.append("put in order of time")
    time, survival = points.time[order], survival[order]
    repeated = np.r_[False, (np.diff(time) == 0) & (np.diff(survival) == 0)]
    if repeated.any():
        changes.append(f"{count(repeated.sum(), 'repeated point')} dropped")
    early = (time <= 0) & ~repeated
    if not early.any():
        changes.append("started from 1 at time 0")
    elif moved := int((early & ((time < 0) | (survival < 1))).sum()):
        changes.append(f"{count(moved, 'point')} at or before time 0 replaced by 1 at time 0")
    time, survival = time[~early & ~repeated], survival[~early & ~repeated]
    # Sorting mends a rise without letting one low point drag down all that follow it.
    falling = np.sort(survival)[::-1]
    if rises := int((np.diff(survival) > 0).sum()):
        largest = np.abs(falling - survival).max()
        changes.append(f"{count(rises, 'rise')} removed, moving no point by over {largest:.2g}")
    return np.r_[0, time], np.r_[1, falling], changes


def tidy_numbers(numbers: Series) -> tuple[Array, Array]:
    """Check numbers at risk. Return rising times from 0, and whole numbers that do not rise."""
    order = np.argsort(numbers.time, kind="stable")
    time, at_risk = numbers.time[order], numbers.values[order]
    for i, (when, number) in enumerate(zip(time, at_risk, strict=True)):
        if number < 0 or number % 1:
            raise numbers.error(order[i], f"{number:g} is not a number of patients. Correct it.")
        if i and when == time[i - 1] and number != at_risk[i - 1]:
            raise numbers.error(
                order[i],
                f"both {at_risk[i - 1]:g} and {number:g} are at risk at time {when:g}. Keep one "
                "or, if these are two curves, label them apart.",
            )
        if i and number > at_risk[i - 1]:
            raise numbers.error(
                order[i],
                f"the number at risk rises from {at_risk[i - 1]:g} to {number:g} between times "
                f"{time[i - 1]:g} and {when:g}. Check both against the figure.",
            )
    if time[0] != 0 or at_risk[0] == 0:
        raise numbers.error(order[0], "the first number must be the arm's size, at time 0. Add it.")
    distinct = np.r_[True, np.diff(time) > 0]
    return time[distinct], at_risk[distinct]
