"""The tables and figures of the report's sections on structure, sensitivity and evidence."""

from typing import Any

import pandas as pd

from sojourn.decision import Comparison
from sojourn.model.results import Results
from sojourn.report import (
    hazard_figures,
    model_tables,
    sensitivity_figures,
    structure_figures,
    treatment_figures,
)
from sojourn.report.style import embedded
from sojourn.report.verdict import comparison_of, leader

# With fewer, a regression's estimate of the value of information is mostly noise.
_DRAWS_FOR_EVPPI = 200
_MOST_STRATEGIES, _MOST_CELLS = 6, 100


def _rows(table: pd.DataFrame | None) -> list[dict[str, Any]]:
    return [] if table is None else table.to_dict("records")


def structural(results: Results, summary: pd.DataFrame) -> dict[str, Any]:
    found: dict[str, Any] = {"differences": {}, "reference": ""}
    if len(results) > 1:
        first, found["reference"] = results.strategies[0], results.differences().reference
        totals = results.difference_summary().query(
            "strategy == @first and outcome == 'life_years'"
        )
        figures = {f"Life-years on {first}": (totals, "Difference in life-years")}
        if len(results.strategies) > 1:
            strategy, gains = leader(results, summary), results.difference_summary(incremental=True)
            gains = gains[(gains.strategy == strategy) & (gains.outcome == "qalys")]
            figures[f"QALYs gained with {strategy}"] = (gains, "Difference in QALYs gained")
        for title, (table, label) in figures.items():
            found["differences"][title] = embedded(
                structure_figures.differences(results, table, label)
            )
    if model_tables.has_costs(results) and (comparison := comparison_of(results)) is not None:
        found |= _compared(results, comparison)
    return found


def _compared(results: Results, comparison: Comparison) -> dict[str, Any]:
    weights = comparison.weights
    found = {
        "average": [row for _, row in comparison.average().iterrows()],
        "models": len(weights),
        "weights": {
            axis: weights.groupby(axis, sort=False).weight.sum().to_dict()
            for axis in weights.columns[:-1]
        },
        "regions": embedded(structure_figures.regions(results)),
        "information": embedded(structure_figures.information(results, comparison)),
    }
    if results.willingness_to_pay is None:
        return found
    shares, values = comparison.variance_shares(), comparison.value_of_information()
    if results.draws < 2:
        shares, values = shares[shares.source != "parameters"], values.iloc[:-2]
    if shares.source.nunique() > 1:
        shown = results.strategies[1 : 1 + _MOST_STRATEGIES]
        found["variance"] = embedded(
            structure_figures.variance(shares[shares.strategy.isin(shown)])
        )
    found["values"] = _rows(values)
    return found


def partial_values(results: Results) -> list[dict[str, Any]]:
    if (
        results.draws < _DRAWS_FOR_EVPPI
        or results.willingness_to_pay is None
        or len(results.strategies) < 2
    ):
        return []
    table = (comparison_of(results) or results.compare("equal")).evppi()
    return _rows(table.sort_values("evppi", ascending=False, kind="stable"))


def _matrices(table: pd.DataFrame, names: pd.Series) -> dict[str, Any]:
    """For each strategy, a row for each variant and a column for each structure."""
    highest = table.groupby([names, "structure"]).net_benefit.transform("max")
    table, found = table.assign(is_best=table.net_benefit == highest), dict[str, Any]()
    shown = table if table.strategy.nunique() == 1 else table[table.vs_comparator != "comparator"]
    for i, row in shown.iterrows():
        found.setdefault(row.strategy, {}).setdefault(names[i], {})[row.structure] = row
    return {"structures": table.structure.unique(), "strategies": found}


def sensitivity(results: Results) -> dict[str, Any]:
    found: dict[str, Any] = {
        "thresholds": _rows(results.thresholds),
        "tornadoes": {},
    }
    if results.scenarios is not None:
        table = results.scenario_summary()
        found["scenarios"] = _matrices(table, table.scenario)
        if not model_tables.has_costs(results) and len(results.strategies) > 1:
            found["gains"] = model_tables.scenario_gains(results)
    if (grid := results.grid) is not None:
        axes = list(grid.qalys.dims[:-3])
        found["axes"] = axes
        if len(results.strategies) > 1:
            found["grid_figure"] = embedded(structure_figures.grid(results))
        if grid.qalys[..., 0, 0, 0].size <= _MOST_CELLS:
            table = results.grid_summary()
            found["grid"] = _matrices(table, table[axes].agg(" / ".join, axis=1))
    if (table := results.one_way) is not None and table.input.nunique() > 1:
        for strategy in results.strategies[1 : 1 + _MOST_STRATEGIES]:
            found["tornadoes"][strategy] = embedded(
                sensitivity_figures.tornado(results, table, strategy)
            )
    if (table := results.two_way) is not None and table.best.any():
        found["two_way"] = embedded(sensitivity_figures.two_way(results, table))
    found["severity"] = _rows(results.severity)
    return found


def treatments(results: Results) -> dict[str, Any]:
    names = ("sequences", "dosing", "adverse_events", "attributes", "hope", "balance")
    found = {name: getattr(model_tables, name)(results) for name in names}
    found |= dict.fromkeys(("scores", "ranks"))
    if (mcda := model_tables.mcda_of(results)) is not None:
        found["scores"] = model_tables.scores(results, mcda)
        found["criteria"] = model_tables.criteria(results, mcda)
        if results.draws > 1 and len(results.strategies) > 1:
            found["ranks"] = embedded(treatment_figures.ranks(mcda.ranks))
    if (balance := results.balance) is not None:
        found["balance_figure"] = embedded(treatment_figures.balance(balance))
    return found


def evidence(results: Results) -> dict[str, Any]:
    diagnostics = results.diagnostics
    fit, ratios = diagnostics.fit().query("endpoint == 'os'"), diagnostics.hazard_ratios()
    found: dict[str, Any] = {
        "tests": _rows(diagnostics.tests),
        "fit": {name: _rows(own) for name, own in fit.groupby("structure", sort=False)},
        "ratios": {
            hazard_figures.ENDPOINTS[name]: embedded(hazard_figures.implied_ratios(results, own))
            for name, own in ratios[
                ratios.strategy.isin(results.strategies[: 1 + _MOST_STRATEGIES])
            ].groupby("endpoint")
        },
        "selection": {},
    }
    if len(table := diagnostics.kaplan_meier.dropna()):
        found["log_cumulative"] = embedded(hazard_figures.log_cumulative(results, table))
    if len(table := diagnostics.hazards):
        found["smoothed"] = embedded(hazard_figures.smoothed(results, table))
    if (selection := results.selection) is not None:
        each = selection.groupby(["structure", "endpoint"], sort=False)
        found["selection"] = {key: _rows(own) for key, own in each}
    return found
