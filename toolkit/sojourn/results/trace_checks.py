"""Checks that need only one structure's results. Each says whether it passed, and why."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from sojourn._utils.units import length
from sojourn.results.findings import DESCRIPTIONS, Finding, largest_by_strategy, table_of
from sojourn.results.outcomes import traces

ROUNDING, MAX_ALIVE, MAX_CAPPED = 1e-6, 0.05, 0.02
NOT_RUN = "The further runs that this needs are made by `sojourn run --check`."

#: Whether a check passed, or None if it does not apply, and what it found.
CheckOutcome = tuple[bool | None, str]


def occupancy(data: xr.Dataset) -> CheckOutcome:
    """Check that state probabilities sum to one, and that none is negative."""
    trace = traces(data).to_numpy()
    gap, strategy = largest_by_strategy(
        data, np.maximum(np.abs(trace.sum(axis=-1) - 1), -trace.min(axis=-1))
    )
    if not gap <= ROUNDING:
        return False, f"It is out by {gap:.1g} on {strategy}."
    return True, "It is, at every time" + " and in every draw" * ("trace" in data) + "."


def death_is_final(data: xr.Dataset) -> CheckOutcome:
    """Check that the share who are dead never falls."""
    dead = traces(data).to_numpy()[..., -1]
    fall, strategy = largest_by_strategy(data, np.maximum.accumulate(dead, axis=-1) - dead)
    if not fall <= ROUNDING:
        return False, f"The share who are dead falls by {fall:.2g} on {strategy}."
    return True, "It never falls."


def life_years(data: xr.Dataset) -> CheckOutcome:
    """Check life-years against the area under survival.

    Survival only falls, so its area lies between the sums at the steps' ends and starts.
    """
    alive, years = 1 - traces(data).to_numpy()[..., -1], data.life_years.values.sum(axis=-1)
    years = years if "trace" in data else years.mean(axis=1, keepdims=True)
    steps = np.diff(data.time) * length(data.time.unit, "years")
    low, high = alive[..., 1:] @ steps, alive[..., :-1] @ steps
    # Published weights can be a fraction of a step out where nobody dies.
    slack = 1e-4 * high + steps[0] / 2 * ("counting" in data.attrs)
    gap, strategy = largest_by_strategy(data, np.maximum(low - years, years - high) - slack)
    if not gap <= 0:
        return False, f"They are {gap:.3g} or more from the area under survival, on {strategy}."
    return True, "They match the area under survival."


def qalys(data: xr.Dataset) -> CheckOutcome:
    """Check that no state's QALYs exceed its discounted life-years."""
    years = data.discounted_life_years.to_numpy()
    slack = 1e-4 * years.sum(axis=-1, keepdims=True)
    excess, strategy = largest_by_strategy(data, data.qalys.to_numpy() - years - slack)
    if not excess <= 0:
        where = f"In some state they exceed them by {excess:.2g} on {strategy}."
        return False, f"{where} A utility is above 1."
    return True, "They never exceed them."


def horizon(data: xr.Dataset) -> CheckOutcome:
    """Check that few are alive at the horizon."""
    alive, strategy = largest_by_strategy(
        data, 1 - traces(data).to_numpy()[:, :, -1, -1].mean(axis=1)
    )
    detail = f"Up to {max(alive, 0):.1%} are alive, on {strategy}."
    remedy = f" That is over {MAX_ALIVE:.0%}: lengthen the horizon, or add background mortality."
    return alive <= MAX_ALIVE, detail + remedy * (alive > MAX_ALIVE)


def caps(data: xr.Dataset) -> CheckOutcome:
    """Check that the caps on crossing curves change little."""
    if not data.sizes["cap"]:
        return None, "It has no curve that could be capped."
    years = data.life_years.to_numpy().sum(axis=-1, keepdims=True).mean(axis=1)
    in_years = data.cap_measure.to_numpy() == "years"
    amounts = data.capped_amount.to_numpy().mean(axis=1)
    shares = amounts / np.where(in_years, np.maximum(years, 1e-300), 1)
    (share, strategy), cap = largest_by_strategy(data, shares), shares.max(axis=0).argmax()
    what = "life-years" if in_years[cap] else "patients"
    detail = f"On {strategy}, {data.cap.values[cap]}, which affects {share:.1%} of {what}."
    return share <= MAX_CAPPED, detail if share >= 5e-4 else "None is capped."


#: These must hold in every draw, and the others on average.
IN_EVERY_DRAW: dict[str, Callable[[xr.Dataset], CheckOutcome]] = {
    "occupancy": occupancy,
    "death": death_is_final,
    "life_years": life_years,
    "qalys": qalys,
}
ON_AVERAGE: dict[str, Callable[[xr.Dataset], CheckOutcome]] = {"horizon": horizon, "crossing": caps}


def check_results(
    datasets: Mapping[str, xr.Dataset], failures: Mapping[str, str], waived: Mapping[str, str]
) -> pd.DataFrame:
    """Make the checks that a finished run allows, and list the others as skipped."""
    findings = {name: [Finding("", None, NOT_RUN)] for name in DESCRIPTIONS}
    findings["fits"] = [
        Finding(name, name in datasets, failures.get(name, "It ran."))
        for name in (*datasets, *failures)
    ]
    for name, function in (IN_EVERY_DRAW | ON_AVERAGE).items():
        findings[name] = [
            Finding(structure, *function(data)) for structure, data in datasets.items()
        ]
    return table_of(findings, waived)
