"""Totals from a structure's dataset, and its rows of the summary table."""

import numpy as np
import pandas as pd
import xarray as xr

from sojourn.arrays import Array
from sojourn.decision import acceptability, icers, net_benefit
from sojourn.model.solving.noise import MEASURES, error_of_mean

OUTCOMES = ("life_years", "qalys", "cost")


def headline(data: xr.Dataset) -> Array:
    """(outcome, strategy, draw)."""
    return np.array([data[name].values.sum(axis=-1) for name in ("life_years", "qalys", "costs")])


def cost_per_qaly(cost: Array, qalys: Array) -> Array:
    """Of increments. It is an ICER only where both are above 0."""
    return np.where((qalys > 0) & (cost > 0), cost, np.nan) / qalys.clip(1e-300)


def means_and_increments(outcomes: pd.DataFrame, willingness_to_pay: float | None) -> pd.DataFrame:
    by_strategy = outcomes.drop(columns="draw").groupby("strategy", sort=False)
    table = by_strategy.mean().filter(["life_years", "qalys", "cost", "discounted_life_years"])
    for name in ("qalys", "cost"):
        table[f"incremental_{name}"] = table[name] - table[name].iloc[0]
    ranked = icers(outcomes).set_index("strategy")
    table = table.join(
        ranked[["vs_comparator", "icer_vs_comparator", "status", "compared_with", "icer"]]
    )
    decision = ["net_benefit", "incremental_net_benefit", "probability_best"]
    table[decision] = np.nan
    if willingness_to_pay is not None:
        benefit = net_benefit(outcomes, willingness_to_pay)
        table[decision[:2]] = benefit[decision[:2]].to_numpy()
        table[decision[2]] = acceptability(outcomes, willingness_to_pay)[decision[2]].to_numpy()
    for name in ("life_years", "qalys", "cost"):
        table[f"{name}_lower"] = by_strategy[name].quantile(0.025)
        table[f"{name}_upper"] = by_strategy[name].quantile(0.975)
    return table


def summarise(
    structure: str, data: xr.Dataset, outcomes: pd.DataFrame, willingness_to_pay: float | None
) -> pd.DataFrame:
    table = means_and_increments(outcomes, willingness_to_pay)
    for name in MEASURES:
        table[f"{name}_mcse"] = table[name].abs() * 0
        if "mcse" in data and name in data.measure:
            table[f"{name}_mcse"] = error_of_mean(data.mcse.sel(measure=name)).to_numpy()
    table["engine"] = data.attrs["engine"]
    names = [f"cost:{category}" for category in data.category.values]
    table = table.join(pd.DataFrame(data.costs.values.mean(axis=1), table.index, names))
    table = table.reset_index()
    table.insert(0, "structure", structure)
    return table
