"""Checks that need only one structure's results. Each says whether it passed, and why."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from sojourn._utils.units import length
from sojourn.results.findings import DESCRIPTIONS, Finding, table_of, worst
from sojourn.results.outcomes import traces

ROUNDING, MAX_ALIVE, MAX_CAPPED = 1e-6, 0.05, 0.02
NOT_RUN = "The further runs that this needs are made by `sojourn run --check`."

Verdict = tuple[bool | None, str]


def occupancy(data: xr.Dataset) -> Verdict:
    trace = traces(data).to_numpy()
    gap, strategy = worst(data, np.maximum(np.abs(trace.sum(axis=-1) - 1), -trace.min(axis=-1)))
    if not gap <= ROUNDING:
        return False, f"It is out by {gap:.1g} on {strategy}."
    return True, "It is, at every time" + " and in every draw" * ("trace" in data) + "."


def death_is_final(data: xr.Dataset) -> Verdict:
    dead = traces(data).to_numpy()[..., -1]
    fall, strategy = worst(data, np.maximum.accumulate(dead, axis=-1) - dead)
    if not fall <= ROUNDING:
        return False, f"The share who are dead falls by {fall:.2g} on {strategy}."
    return True, "It never falls."


def life_years(data: xr.Dataset) -> Verdict:
    """Survival only falls, so its area lies between the sums at the steps' ends and starts."""
    alive, found = 1 - traces(data).to_numpy()[..., -1], data.life_years.values.sum(axis=-1)
    found = found if "trace" in data else found.mean(axis=1, keepdims=True)
    steps = np.diff(data.time) * length(data.time.unit, "years")
    low, high = alive[..., 1:] @ steps, alive[..., :-1] @ steps
    # Published weights can be a fraction of a step out where nobody dies.
    slack = 1e-4 * high + steps[0] / 2 * ("counting" in data.attrs)
    gap, strategy = worst(data, np.maximum(low - found, found - high) - slack)
    if not gap <= 0:
        return False, f"They are {gap:.3g} or more from the area under survival, on {strategy}."
    return True, "They match the area under survival."


def qalys(data: xr.Dataset) -> Verdict:
    years = data.discounted_life_years.to_numpy()
    slack = 1e-4 * years.sum(axis=-1, keepdims=True)
    excess, strategy = worst(data, data.qalys.to_numpy() - years - slack)
    if not excess <= 0:
        where = f"In some state they exceed them by {excess:.2g} on {strategy}."
        return False, f"{where} A utility is above 1."
    return True, "They never exceed them."


def horizon(data: xr.Dataset) -> Verdict:
    alive, strategy = worst(data, 1 - traces(data).to_numpy()[:, :, -1, -1].mean(axis=1))
    detail = f"Up to {max(alive, 0):.1%} are alive, on {strategy}."
    remedy = f" That is over {MAX_ALIVE:.0%}: lengthen the horizon, or add background mortality."
    return alive <= MAX_ALIVE, detail + remedy * (alive > MAX_ALIVE)


def caps(data: xr.Dataset) -> Verdict:
    if not data.sizes["cap"]:
        return None, "It has no curve that could be capped."
    years = data.life_years.to_numpy().sum(axis=-1, keepdims=True).mean(axis=1)
    in_years = data.cap_measure.to_numpy() == "years"
    amounts = data.capped_amount.to_numpy().mean(axis=1)
    shares = amounts / np.where(in_years, np.maximum(years, 1e-300), 1)
    (share, strategy), cap = worst(data, shares), shares.max(axis=0).argmax()
    what = "life-years" if in_years[cap] else "patients"
    detail = f"On {strategy}, {data.cap.values[cap]}, which affects {share:.1%} of {what}."
    return share <= MAX_CAPPED, detail if share >= 5e-4 else "None is capped."


#: These must hold in every draw, and the others on average.
IN_EVERY_DRAW: dict[str, Callable[[xr.Dataset], Verdict]] = {
    "occupancy": occupancy,
    "death": death_is_final,
    "life_years": life_years,
    "qalys": qalys,
}
ON_AVERAGE: dict[str, Callable[[xr.Dataset], Verdict]] = {"horizon": horizon, "crossing": caps}


def check_results(
    datasets: Mapping[str, xr.Dataset], failures: Mapping[str, str], waived: Mapping[str, str]
) -> pd.DataFrame:
    """All that a finished run can tell. The other checks are listed as skipped."""
    found = {name: [Finding("", None, NOT_RUN)] for name in DESCRIPTIONS}
    found["fits"] = [
        Finding(name, name in datasets, failures.get(name, "It ran."))
        for name in (*datasets, *failures)
    ]
    for name, function in (IN_EVERY_DRAW | ON_AVERAGE).items():
        found[name] = [Finding(own, *function(data)) for own, data in datasets.items()]
    return table_of(found, waived)
