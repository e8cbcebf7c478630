"""Published networks, fitted to curves traced from their trials: models 4 and 1 of table 3 in
Jansen et al. (2023), and the first-line Weibull model of Incerti and Jansen (2019).

Needs SOJOURN_REFERENCE. Seeds may be given as arguments.
"""

import os
import sys
import warnings
from pathlib import Path

import pandas as pd

import sojourn
from sojourn.evidence import Network

MODEL_4 = {"transitions": {"progression": {"powers": [0], "effects": ["scale", "shape"]}}}
MODEL_1 = {
    "transitions": {
        "progression": {"powers": [0, 1], "effects": ["scale", "shape", "shape2"]},
        "pre_progression_death": {"powers": [0]},
        "post_progression_death": {"powers": [0], "effects": ["scale"]},
    },
    "heterogeneity": "random",
}
#: The paper's names for the effects.
EFFECTS = {
    "d1": "progression.scale",
    "d2": "progression.shape",
    "d3": "progression.shape2",
    "d4": "post_progression_death.scale",
}
MIXTURES = {"gefitinib_or_erlotinib": {"gefitinib": 0.66, "erlotinib": 0.34}}


def folder():
    return Path(os.environ["SOJOURN_REFERENCE"], "curves")


def network(**keys):
    files = {name: folder() / f"network_{name}.csv" for name in ("curves", "at_risk")}
    return Network(**files, unit="months", reference="gefitinib", **keys)


def adverse_events(event):
    """Build the 2019 report's model of one event, with its counts, its class and its mixed arm."""
    members = ["erlotinib", "afatinib", "dacomitinib", "osimertinib"]
    counts = pd.read_csv(folder() / "ae_counts.csv").query("event == @event")
    counts = counts.rename(columns={"n": "patients"})
    keys = {"reference": "gefitinib", "classes": {"TKI": members}, "mixtures": MIXTURES}
    return Network(counts=counts, **keys), counts, (members, MIXTURES)


def beside_table_3(posterior, model):
    paper = pd.read_csv(folder() / "published_coefficients_2023.csv")
    paper = paper[(paper.table == 3) & (paper.model == model) & paper.parameter.isin(EFFECTS)]
    paper = paper.assign(label=paper.treatment + ", " + paper.parameter.map(EFFECTS))
    table = paper.rename(columns={"median": "published"}).merge(posterior.summary(), on="label")
    table["inside"] = table["median"].between(table.lower95, table.upper95)
    return table[["label", "median", "lower", "upper", "published", "lower95", "upper95", "inside"]]


def show(title, posterior, model):
    summary, sampler = posterior.summary(), posterior.record["sampler"]
    table = beside_table_3(posterior, model)
    print(
        f"\n{title}: {table.inside.sum()} of {len(table)} inside; R-hat {summary.r_hat.max():.4f}, "
        f"least effective {summary.ess_bulk.min():.0f}, {sampler['divergent']:.2%} divergent, "
        f"thinned by {sampler['thin']}"
    )
    print(table.round(3).to_string(index=False), flush=True)


def report_2019():
    """Set Sojourn's medians and standard deviations beside those of the report's own draws."""
    tables = {
        n: pd.read_csv(folder() / f"km_{n}.csv").query("line == 1") for n in ("curves", "at_risk")
    }
    transitions = MODEL_4["transitions"] | {"post_progression_death": {"powers": [0]}}
    keys = {"mixtures": MIXTURES, "transitions": transitions, "likelihood": "multinomial"}
    ours = Network(**tables, unit="months", reference="gefitinib", **keys).sample().summary()
    names = {"progression": "sp", "pre_progression_death": "sd", "post_progression_death": "pd"}
    published, rows = pd.read_csv(folder().parent / "nsclc/transitions_weibull.csv"), []
    for row in ours.query("variable != 'study_baseline'").itertuples():
        treatment, _, coefficient = row.label.rpartition(", ")
        transition, term = coefficient.split(".")
        block = f"d_{treatment[:3]}" if treatment else "gef_1L"
        if (
            draws := published.get(f"{block}_{names[transition]}_b{int(term == 'shape')}")
        ) is not None:
            rows.append((row.label, row.median, row.sd, draws.median(), draws.std()))
    table = pd.DataFrame(rows, columns=["label", "median", "sd", "published", "published_sd"])
    return table.assign(gap_in_sds=(table["median"] - table.published) / table.published_sd)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sojourn.ModelWarning)
    print("The 2019 report, multinomial", report_2019().round(2).to_string(index=False), sep="\n")
    show("Model 4, published", network(**MODEL_4, likelihood="published").sample(), 4)
    show("Model 1, published", network(**MODEL_1, likelihood="published").sample(), 1)
    for seed in map(int, sys.argv[1:] or [1]):
        show(f"Model 1, chained, seed {seed}", network(**MODEL_1).sample(seed=seed), 1)
