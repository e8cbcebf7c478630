"""The bundled lung cancer model on the full posterior, beside a separate computation of it.

Needs SOJOURN_REFERENCE. Prints each total's gap, for 4 hazard models, 2 structures and 5 drugs.
"""

import os
import warnings
from pathlib import Path

import pandas as pd

import sojourn

SCENARIOS = {"weibull": None, "gompertz": "Gompertz", "fp_0_0": "FP(0,0)", "fp_0_1": "FP(0,1)"}
STATES = {"3-state": 3, "4-state": 4, "4-state cohort": 4}
#: Our columns, and the reference's names for them.
OUTCOMES = {
    "discounted_life_years": "ly",
    "qalys": "qaly",
    "cost": "health_costs",
    "cost:drug_acquisition": "tx_ac",
    "cost:drug_administration": "tx_admin",
    "cost:outpatient": "op",
    "cost:inpatient": "inpt",
    "cost:adverse_events": "ae",
    "oral share": "oral_share",
    "years since approval": "years_since_approval",
    "pooled": "value_of_hope_vs_gefitinib",
}


def on_the_full_posterior(folder, hazards):
    model = sojourn.load("nsclc")
    model = model if SCENARIOS[hazards] is None else model.scenario(SCENARIOS[hazards])
    return model.with_changes({"b": {"draws": {"file": folder / f"transitions_{hazards}.csv"}}})


def compared(folder, hazards, results):
    """Tabulate Sojourn's value and the reference's, for each structure, drug and outcome."""
    reference = pd.read_csv(folder / "recomputed_outcomes.csv").query("model == @hazards")
    reference = reference.set_index(["states", "first_line", "outcome"])["mean"]
    rows = []
    for name in results:
        ours = results.outcomes(name, parts=True).groupby("strategy").mean()
        if (hope := results.value_of_hope) is not None:
            ours["pooled"] = hope[hope.structure == name].set_index("strategy").pooled
        for column in ours.columns.intersection(list(OUTCOMES)):
            for drug, value in ours[column].items():
                rows.append(
                    (name, drug, column, value, reference[STATES[name], drug, OUTCOMES[column]])
                )
    table = pd.DataFrame(rows, columns=["structure", "strategy", "outcome", "ours", "reference"])
    return table.assign(hazards=hazards, gap=table.ours / table.reference - 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sojourn.ModelWarning)
    folder, tables = Path(os.environ["SOJOURN_REFERENCE"]) / "nsclc", []
    for hazards in SCENARIOS:
        model = on_the_full_posterior(folder, hazards)
        results = model.run(1000, structures=list(STATES), base_only=True)
        tables.append(compared(folder, hazards, results))
    table = pd.concat(tables)
    gaps = table.assign(gap=100 * table.gap.abs()).query("outcome != 'pooled'")
    print("The largest gap over the drugs, %")
    print(gaps.pivot_table("gap", ["hazards", "structure"], "outcome", "max").round(2).to_string())
    hope = table.query("outcome == 'pooled' and structure != '4-state cohort'")
    print(
        hope.pivot_table(["ours", "reference"], ["hazards", "structure"], "strategy")
        .round(3)
        .to_string()
    )
