"""Each structure's totals less those of a chosen one, draw by draw."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from sojourn.results.outcomes import all_states

PERIODS = ("trial", "extrapolated")
TOTAL = "total"
_PARTS = {"life_years": "state", "qalys": "state", "costs": "category"}


def _by_period(data: xr.Dataset) -> xr.Dataset:
    """Split the totals into those within the trial's follow-up and those after, if it has one."""
    whole = data[list(_PARTS)]
    if "follow_up" not in data.attrs:
        return whole.expand_dims(period=[TOTAL])
    early = xr.Dataset({name: data[f"{name}_in_trial"] for name in _PARTS})
    return xr.concat([early, whole - early], pd.Index(PERIODS, name="period"))


def differences(
    datasets: Mapping[str, xr.Dataset], reference: str, incremental: bool
) -> xr.Dataset:
    """Subtract the reference structure's totals. Time in a state that a structure lacks is 0."""
    union = all_states(datasets.values())
    parts = [_by_period(data).reindex(state=union, fill_value=0.0) for data in datasets.values()]
    totals = xr.concat(parts, pd.Index(list(datasets), name="structure"))
    if incremental:
        totals = totals.isel(strategy=slice(1, None)) - totals.isel(strategy=0, drop=True)
    gaps = totals - totals.sel(structure=reference, drop=True)
    gaps = gaps.transpose("structure", "strategy", "draw", "period", ...)
    return gaps.drop_attrs().assign_attrs(reference=reference)


def difference_table(gaps: xr.Dataset) -> pd.DataFrame:
    """Tabulate the means and 95% intervals of the differences, with totals over their parts."""
    frames = []
    for name, dimension in _PARTS.items():
        outcome = gaps[name]
        if dimension == "state":
            # Death has no life-years, and seldom any QALYs.
            outcome = outcome.isel(state=slice(None) if outcome[..., -1].any() else slice(-1))
        values, periods = outcome.to_numpy(), gaps.period.values.tolist()
        if len(periods) > 1:
            values = np.concatenate([values, values.sum(axis=3, keepdims=True)], axis=3)
            periods.append(TOTAL)
        values = np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)
        labels = {
            "structure": gaps.structure.values,
            "strategy": gaps.strategy.values,
            "period": periods,
            "part": [*outcome[dimension].values, TOTAL],
        }
        index = pd.MultiIndex.from_product(labels.values(), names=list(labels))
        lower, upper = np.quantile(values, [0.025, 0.975], axis=2)
        columns = {"mean": values.mean(axis=2), "lower": lower, "upper": upper}
        frame = pd.DataFrame({key: columns[key].ravel() for key in columns}, index).reset_index()
        frame.insert(2, "outcome", "cost" if name == "costs" else name)
        frames.append(frame[frame.structure != gaps.attrs["reference"]])
    return pd.concat(frames, ignore_index=True)
