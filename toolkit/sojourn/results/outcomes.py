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
    """Give each draw's trace or, where those were not kept, their mean as if it were one draw."""
    return data.trace if "trace" in data else data.trace_mean.expand_dims("draw", axis=1)


def all_states(datasets: Collection[xr.Dataset]) -> list[str]:
    """List the states of any of the structures, with death last."""
    lists = [data.state.values.tolist() for data in datasets]
    living = [state for states in lists for state in states[:-1]]
    return list(dict.fromkeys([*living, *(states[-1] for states in lists)]))


def _columns(data: xr.Dataset, parts: bool) -> Iterator[tuple[str, Array]]:
    totals = TOTALS | ({EVENTS: EVENTS} if parts and EVENTS in data else {})
    yield from ((name, data[variable].values.sum(axis=-1)) for name, variable in totals.items())
    if not parts:
        return
    for name, variable in (
        totals | ({ATTRIBUTES: ATTRIBUTES} if ATTRIBUTES in data else {})
    ).items():
        dimension, values = data[variable].dims[-1], data[variable].values
        labels = data[dimension].values
        for i, label in enumerate(labels[:-1] if dimension == "state" else labels):
            yield label if name == ATTRIBUTES else f"{name}:{label}", values[..., i]
    if HOPE in data:
        yield HOPE, data[HOPE].values


def outcome_table(data: xr.Dataset, parts: bool) -> pd.DataFrame:
    """Tabulate totals by strategy and draw, and with `parts` also by state and category."""
    strategies, draws = data.strategy.values.tolist(), data.sizes["draw"]
    labels = {"strategy": np.repeat(strategies, draws), "draw": np.tile(data.draw, len(strategies))}
    columns = {str(name): column.ravel() for name, column in _columns(data, parts)}
    return pd.DataFrame(labels | columns)


def _means(values: xr.DataArray, name: str) -> pd.DataFrame:
    lower, upper = values.quantile([0.025, 0.975], "draw", skipna=False).drop_vars("quantile")
    columns = {name: values.mean("draw", skipna=False), "lower": lower, "upper": upper}
    dims = [dim for dim in values.dims if dim != "draw"]
    return xr.Dataset(columns).to_dataframe(dims).reset_index()


def by_structure(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Stack the structures' tables, with a first column that names each."""
    table = pd.concat(tables, names=["structure"]).reset_index("structure")
    return table.reset_index(drop=True)


def state_summary(datasets: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """Tabulate mean life-years and QALYs by structure, strategy and state."""

    def means(data: xr.Dataset) -> pd.DataFrame:
        living = data[list(TOTALS)[:3]].mean("draw", skipna=False)
        # Death has no life-years, and seldom any QALYs.
        living = living.isel(state=slice(None if living.qalys[:, -1].any() else -1))
        return living.to_dataframe(["strategy", "state"]).reset_index()

    return by_structure({name: means(data) for name, data in datasets.items()})


def summary_of(
    datasets: Mapping[str, xr.Dataset], variable: str, name: str, factor: float = 1.0
) -> pd.DataFrame | None:
    """Tabulate the means and 95% intervals of a variable that only some models have."""
    tables = {s: _means(factor * d[variable], name) for s, d in datasets.items() if variable in d}
    return by_structure(tables) if tables else None


def mcda_of(datasets: Mapping[str, xr.Dataset], criteria: Any, living: list[str]) -> MCDA:
    """Score the structures' outcomes by the criteria of an MCDA.

    Time in a state that a structure lacks is 0. One with no value of hope may be left out.
    """
    needed = {name for criterion in read_criteria(criteria).values() for name in criterion.outcome}
    states = [*living, ""]
    tables = {
        name: outcome_table(data.drop_dims("time").reindex(state=states, fill_value=0.0), True)
        for name, data in datasets.items()
        if HOPE not in needed or HOPE in data
    }
    if not tables:
        raise InputError("A criterion needs the value of hope, and no structure here has one.")
    scores = scored(by_structure(tables), criteria)
    if not (left_out := [name for name in datasets if name not in tables]):
        return scores
    text = (
        f"The MCDA leaves out {listing(left_out)}, as a criterion needs the value of hope, which "
        "only a structure that follows patients has. Remove that criterion to score them all."
    )
    return replace(scores, notes=(*scores.notes, Note(text, warning=True)))
