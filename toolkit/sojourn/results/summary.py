"""Totals from a structure's dataset, and its rows of the summary table."""

import numpy as np
import pandas as pd
import xarray as xr

from sojourn._utils.arrays import Array
from sojourn.decision import acceptability, icers, net_benefit
from sojourn.decision.rounding import levelled
from sojourn.results.outcomes import MEASURES, error_of_mean

OUTCOMES = ("life_years", "qalys", "cost")


def headline(data: xr.Dataset) -> Array:
    """Sum life-years, QALYs and cost, as (outcome, strategy, draw).

    Strategies that only rounding parts are given equal totals.
    """
    totals = ("life_years", "qalys", "costs")
    years, qalys, costs = (data[name].values.sum(axis=-1) for name in totals)
    costs, qalys = levelled(costs, qalys)
    return np.array([years, qalys, costs])


def cost_per_qaly(cost: Array, qalys: Array) -> Array:
    """Divide incremental cost by incremental QALYs. That is an ICER only where both are above 0."""
    return np.where((qalys > 0) & (cost > 0), cost, np.nan) / qalys.clip(1e-300)


def means_and_increments(outcomes: pd.DataFrame, willingness_to_pay: float | None) -> pd.DataFrame:
    """Tabulate each strategy's means, 95% intervals and incremental analysis."""
    by_strategy = outcomes.drop(columns="draw").groupby("strategy", sort=False)
    table = by_strategy.mean().filter(["life_years", "qalys", "cost", "discounted_life_years"])
    ranked = icers(outcomes).set_index("strategy")
    for name, totals in (("qalys", ranked.effect), ("cost", ranked.cost)):
        table[f"incremental_{name}"] = totals - totals[table.index[0]]
    columns = ["vs_comparator", "icer_vs_comparator", "status", "compared_with", "icer"]
    table = table.join(ranked[columns])
    decision = ["net_benefit", "incremental_net_benefit", "probability_best"]
    table[decision] = np.nan
    if willingness_to_pay is not None:
        benefit = net_benefit(outcomes, willingness_to_pay)
        table[decision[:2]] = benefit[decision[:2]].to_numpy()
        table[decision[2]] = acceptability(outcomes, willingness_to_pay)[decision[2]].to_numpy()
    for name in OUTCOMES:
        table[f"{name}_lower"] = by_strategy[name].quantile(0.025)
        table[f"{name}_upper"] = by_strategy[name].quantile(0.975)
    return table


def _errors_of_draws(outcomes: pd.DataFrame, willingness_to_pay: float | None) -> pd.DataFrame:
    """Find the standard error of each mean over the draws. With one draw it is missing."""
    by_strategy = outcomes.groupby("strategy", sort=False)
    draws = {name: np.array([rows for _, rows in by_strategy[name]]) for name in OUTCOMES}
    qalys, cost = (draws[name] - draws[name][0] for name in ("qalys", "cost"))
    price = np.nan if willingness_to_pay is None else willingness_to_pay
    measures = zip(MEASURES, (*draws.values(), qalys, cost, price * qalys - cost), strict=True)
    errors = {
        f"{name}_psa_mcse": pd.DataFrame(values).sem(axis=1).to_numpy() for name, values in measures
    }
    return pd.DataFrame(errors, outcomes.strategy.unique())


def summarise(
    structure: str, data: xr.Dataset, outcomes: pd.DataFrame, willingness_to_pay: float | None
) -> pd.DataFrame:
    """Make one structure's rows of the summary table."""
    table = means_and_increments(outcomes, willingness_to_pay)
    for name in MEASURES:
        table[f"{name}_mcse"] = table[name].abs() * 0
        if "mcse" in data and name in data.measure:
            table[f"{name}_mcse"] = error_of_mean(data.mcse.sel(measure=name)).to_numpy()
    table["engine"] = data.attrs["engine"]
    names = [f"cost:{category}" for category in data.category.values]
    table = table.join(pd.DataFrame(data.costs.values.mean(axis=1), table.index, names))
    table = table.join(_errors_of_draws(outcomes, willingness_to_pay)).reset_index()
    table.insert(0, "structure", structure)
    return table
