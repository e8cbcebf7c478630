"""A study's and a back-test's tables and findings, for the terminal and a page alike."""

from collections.abc import Iterator

import pandas as pd

from sojourn.errors import count
from sojourn.report.tables import Shown, shown
from sojourn.study import Backtest, StudyResults

#: Each one's name, and its unit if that is not the estimand's.
MEASURES = {
    "bias": ("Bias", ""),
    "percent_bias": ("Bias", "%"),
    "empirical_se": ("Empirical SE", ""),
    "model_se": ("Model SE", ""),
    "rmse": ("RMSE", ""),
    "coverage": ("Coverage", "95% intervals"),
    "relative_precision": ("Gain in precision", "%"),
}
OUTCOMES = {"life_years": "Life-years", "qalys": "QALYs"}
SMALL_BIAS = 5


def estimand_in_words(estimand: str) -> str:
    return "QALYs" if estimand == "qalys" else f"mean {estimand.upper()}"


def basis(results: StudyResults, trim: float) -> str:
    sizes, record = results.estimates.sizes, results.record
    draws = (
        f"intervals from {record['draws']:,} draws" if record["draws"] else "at the point estimates"
    )
    trimmed = f"The most extreme {100 * trim:g}% are trimmed." if trim else "Nothing is trimmed."
    size = f"{count(sizes['scenario'], 'scenario')} of {count(sizes['replicate'], 'trial')}"
    return f"{size}, seed {record['seed']}, {draws}. Times are in {record['unit']}. {trimmed}"


def headline(summary: pd.DataFrame) -> str:
    """OS, unless no method estimates it."""
    offered = summary.estimand[summary.replicates > 0].tolist()
    return "os" if "os" in offered or not offered else str(offered[0])


def overview(summary: pd.DataFrame) -> Shown:
    """Each method over all the scenarios, for one estimand."""
    rows = [
        {
            "arm": arm if summary.arm.nunique() > 1 else "",
            "method": method,
            "small": (own.percent_bias.abs() <= SMALL_BIAS).sum()
            if own.percent_bias.count()
            else None,
            "lowest": own.percent_bias.min(),
            "highest": own.percent_bias.max(),
            **own[["bias", "rmse", "coverage"]].mean(),
            "failures": own.failures.sum(),
        }
        for arm, each in summary.groupby("arm", sort=False)
        for method, own in each.groupby("method", sort=False)
    ]
    table = pd.DataFrame(rows).dropna(axis=1, how="all")
    numbers = {
        "small": (f"Scenarios within {SMALL_BIAS}%", ".0f"),
        "lowest": ("Lowest bias, %", "+.1f"),
        "highest": ("Highest bias, %", "+.1f"),
        "bias": ("Mean bias", "+.3g"),
        "rmse": ("Mean RMSE", ".3g"),
        "coverage": ("Mean coverage", ".0%"),
        "failures": ("Failures", ","),
    }
    table["arm"] = table.arm.mask(table.arm.duplicated(), "")
    return shown(table, {"arm": "Arm", "method": "Method"}, numbers)


def measures(summary: pd.DataFrame) -> Shown:
    """Every measure for one estimand, with its Monte Carlo error in brackets."""
    table, numbers = summary.copy(), {"truth": ("Truth", ".4g")}
    for name, (label, unit) in MEASURES.items():
        form = ".1%" if name == "coverage" else ".1f" if unit else ".3g"
        cells = (
            "" if pd.isna(value) else f"{value:{form}}" + f" ({error:{form}})" * pd.notna(error)
            for value, error in zip(summary[name], summary[f"{name}_mcse"], strict=True)
        )
        if summary[name].notna().any():
            table[name], numbers[name] = list(cells), (label + ", %" * (unit == "%"), "")
    labels = {"scenario": "Scenario", "arm": "Arm", "method": "Method"}
    labels = {k: own for k, own in labels.items() if k == "method" or table[k].nunique() > 1}
    table = table.sort_values("arm", key=lambda own: pd.factorize(own)[0], kind="stable")
    return shown(table, labels, numbers | {"failures": ("Failures", ",")})


def scenarios(results: StudyResults) -> Shown:
    record = results.record
    numbers = {
        "follow_up": (f"Follow-up after accrual, {record['unit']}", ".1f"),
        "pps_factor": ("Factor on PPS", ".4g"),
        "pfs_events": ("PFS events for each patient", ".3f"),
        "deaths_per_pfs_event": ("Deaths for each PFS event", ".3f"),
    }
    labels = {"scenario": "Scenario"} | {axis: axis for axis in record["levels"]}
    return shown(results.scenarios, labels, numbers)


def cuts(backtest: Backtest) -> Shown:
    numbers = {
        "time": (f"{backtest.unit.capitalize()} from opening", ".1f"),
        "patients": ("Patients", ",.0f"),
        "pfs_events": ("PFS events", ",.0f"),
        "deaths": ("Deaths", ",.0f"),
    }
    return shown(backtest.cuts.dropna(axis=1), {"cut": "Cut"}, numbers)


_ERRORS = OUTCOMES | {f"incremental_{name}": f"{own} gained" for name, own in OUTCOMES.items()}


def errors(backtest: Backtest) -> Shown:
    table = backtest.errors()
    table["cut"] = table.cut.mask(table.cut.duplicated(), "")
    numbers = {name: (own, ".3f") for name, own in _ERRORS.items()}
    return shown(table, {"cut": "Cut", "structure": "Structure"}, numbers)


def predictions(table: pd.DataFrame) -> Shown:
    def cells(name: str) -> list[str]:
        parts = table[[name, f"{name}_lower", f"{name}_upper"]].itertuples(index=False)
        return [
            f"{value:.3f}" * pd.notna(value) + f" ({low:.3f} to {high:.3f})" * pd.notna(low)
            for value, low, high in parts
        ]

    table = table.assign(predicted=cells("predicted"), observed=cells("observed"))
    numbers = {
        "predicted": ("Predicted", ""),
        "observed": ("Observed", ""),
        "error": ("Error", "+.3f"),
    }
    labels = {"outcome": "Outcome", "strategy": "Strategy", "structure": "Structure"}
    table = table.sort_values(
        ["outcome", "strategy"], key=lambda own: pd.factorize(own)[0], kind="stable"
    )
    return shown(table.assign(outcome=table.outcome.map(OUTCOMES)), labels, numbers)


def findings(backtest: Backtest) -> Iterator[str]:
    """For each cut, the nearest structure, and how many the trial itself cannot rule out."""
    for cut, own in backtest.errors().groupby("cut", sort=False):
        outcome = "qalys" if own.qalys.notna().all() else "life_years"
        nearest = [
            f"{own.structure[own[name].idxmin()]} came nearest on "
            f"{_ERRORS[name].replace('Life', 'life')} (out by {own[name].min():.2f} on average)"
            for name in (outcome, f"incremental_{outcome}")
            if name in own
        ]
        rows = backtest.table[(backtest.table.cut == cut) & (backtest.table.outcome == outcome)]
        inside = rows.predicted.between(rows.observed_lower, rows.observed_upper)
        within = int(inside.groupby(rows.structure).all().sum())
        yield (
            f"Cut at {cut}: {', and '.join(nearest)}. {within or 'None'} of "
            f"{count(len(own), 'structure')} stayed within all the observed values' 95% intervals."
        )


def backtest_basis(backtest: Backtest) -> str:
    return (
        f"Each structure is fitted to the cut trial, and judged over the first "
        f"{backtest.horizon:.3g} {backtest.unit}. Life-years are undiscounted, and QALYs are "
        "valued as the model says."
    )
