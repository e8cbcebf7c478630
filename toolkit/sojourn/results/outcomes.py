"""A structure's totals by draw, whole and in their parts."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sojourn._utils.arrays import Array
from sojourn.decision.criteria import MCDA, read_criteria, scored
from sojourn.errors import InputError, Note, listing

#: Each total's column, and its variable in a dataset.
TOTALS = {
    "life_years": "life_years",
    "discounted_life_years": "discounted_life_years",
    "qalys": "qalys",
    "cost": "costs",
}
HOPE, EVENTS, ATTRIBUTES = "value_of_hope", "adverse_events", "attributes"


#: In a microsimulation each draw has a standard error for these,
#: and then for each category of cost.
MEASURES = (
    "life_years",
    "qalys",
    "cost",
    "incremental_qalys",
    "incremental_cost",
    "incremental_net_benefit",
)


def error_of_mean(errors: xr.DataArray) -> xr.DataArray:
    """Combine each draw's Monte Carlo error into that of the mean over the draws."""
    return (errors**2).sum("draw", skipna=False) ** 0.5 / errors.sizes["draw"]


def traces(data: xr.Dataset) -> xr.DataArray:
    """Each draw's trace or, where those were not kept, their mean as if it were one draw."""
    return data.trace if "trace" in data else data.trace_mean.expand_dims("draw", axis=1)


def all_states(datasets: Collection[xr.Dataset]) -> list[str]:
    """Of any structure, with death last."""
    each = [data.state.values.tolist() for data in datasets]
    return list(dict.fromkeys([*(s for own in each for s in own[:-1]), *(own[-1] for own in each)]))


def _columns(data: xr.Dataset, parts: bool) -> Iterator[tuple[str, Array]]:
    totals = TOTALS | ({EVENTS: EVENTS} if parts and EVENTS in data else {})
    yield from ((name, data[own].values.sum(axis=-1)) for name, own in totals.items())
    if not parts:
        return
    for name, own in (totals | ({ATTRIBUTES: ATTRIBUTES} if ATTRIBUTES in data else {})).items():
        labels = data[data[own].dims[-1]].values
        for i, label in enumerate(labels[:-1] if data[own].dims[-1] == "state" else labels):
            yield label if name == ATTRIBUTES else f"{name}:{label}", data[own].values[..., i]
    if HOPE in data:
        yield HOPE, data[HOPE].values


def outcome_table(data: xr.Dataset, parts: bool) -> pd.DataFrame:
    strategies, draws = data.strategy.values.tolist(), data.sizes["draw"]
    labels = {"strategy": np.repeat(strategies, draws), "draw": np.tile(data.draw, len(strategies))}
    return pd.DataFrame(labels | {str(name): own.ravel() for name, own in _columns(data, parts)})


def _means(values: xr.DataArray, name: str) -> pd.DataFrame:
    lower, upper = values.quantile([0.025, 0.975], "draw", skipna=False).drop_vars("quantile")
    columns = {name: values.mean("draw", skipna=False), "lower": lower, "upper": upper}
    return (
        xr.Dataset(columns)
        .to_dataframe([own for own in values.dims if own != "draw"])
        .reset_index()
    )


def by_structure(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(tables, names=["structure"]).reset_index("structure")
    return table.reset_index(drop=True)


def state_summary(datasets: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    def means(data: xr.Dataset) -> pd.DataFrame:
        living = data[list(TOTALS)[:3]].mean("draw", skipna=False)
        # Death has no life-years, and seldom any QALYs.
        living = living.isel(state=slice(None if living.qalys[:, -1].any() else -1))
        return living.to_dataframe(["strategy", "state"]).reset_index()

    return by_structure({name: means(data) for name, data in datasets.items()})


def summary_of(
    datasets: Mapping[str, xr.Dataset], variable: str, name: str, factor: float = 1.0
) -> pd.DataFrame | None:
    """Means and 95% intervals of a variable that only some models have."""
    tables = {s: _means(factor * d[variable], name) for s, d in datasets.items() if variable in d}
    return by_structure(tables) if tables else None


def mcda_of(datasets: Mapping[str, xr.Dataset], criteria: Any, living: list[str]) -> MCDA:
    """Time in a state that a structure lacks is 0. One with no value of hope may be left out."""
    needed = {name for own in read_criteria(criteria).values() for name in own.outcome}
    states = [*living, ""]
    tables = {
        name: outcome_table(data.drop_dims("time").reindex(state=states, fill_value=0.0), True)
        for name, data in datasets.items()
        if HOPE not in needed or HOPE in data
    }
    if not tables:
        raise InputError("A criterion needs the value of hope, and no structure here has one.")
    found = scored(by_structure(tables), criteria)
    if not (left_out := [name for name in datasets if name not in tables]):
        return found
    text = (
        f"The MCDA leaves out {listing(left_out)}, as a criterion needs the value of hope, which "
        "only a structure that follows patients has. Remove that criterion to score them all."
    )
    return replace(found, notes=(*found.notes, Note(text, warning=True)))
