"""The tables and the figure of docs/thesis-study.md, from the summaries and the thesis's own.

Give the folder that run.py wrote to, and a file of the thesis's appendix 13 with the columns
scenario, estimand, method, true_mean_weeks and percent_bias.
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib import pyplot

from sojourn.report import plot_nested_loop
from sojourn.study import open_study

HERE = Path(__file__).parent
NAMES = {"psm": "PSM", "stm": "STM", "stm_log_ttp": "STM log TTP", "stm_ttp": "STM TTP"}
NAMES |= {"msm": "MSM", "li": "Li", "fu": "Fu"}


def main(folder: Path, published: Path) -> None:
    scenarios, thesis = pd.read_csv(HERE / "scenarios.csv"), pd.read_csv(published)
    thesis = thesis.assign(method=thesis.method.map(NAMES)).rename(
        columns={"percent_bias": "thesis"}
    )
    table = pd.read_csv(HERE / "performance.csv").merge(thesis).merge(scenarios)
    for name, target in (
        ("pfs_events", "PFS events"),
        ("deaths_per_pfs_event", "deaths per PFS event"),
    ):
        print(name, (scenarios[name] - scenarios[target].str[:-1].astype(int) / 100).abs().max())
    means = table.query("method == 'PSM'").eval("gap = 100 * (truth / true_mean_weeks - 1)")
    print(means.groupby("estimand")[["truth", "true_mean_weeks", "gap"]].describe().T.round(1))
    biases = ["percent_bias", "percent_bias_trimmed", "thesis"]
    rows = table.query("estimand == 'os'")
    by_method = rows.groupby("method", sort=False)
    counts = by_method[biases].agg(lambda bias: (bias.abs() <= 5).sum())
    counts["correlation"] = by_method.apply(
        lambda runs: runs.percent_bias_trimmed.corr(runs.thesis)
    )
    print(counts.join(by_method[biases[1:]].mean().add_prefix("mean ")).round(2).to_string())
    print(by_method.agg(mcse=("percent_bias_mcse", "median"), failures=("failures", "sum")))
    stm = rows.query("method == 'STM'").groupby("dependence")[biases]
    print(stm.agg([lambda bias: (bias > 0).sum(), "mean"]).round(1).to_string())
    print(rows.groupby(["method", "PFS events"], sort=False)[biases[1:]].mean().unstack().round(1))
    coverage = pd.read_csv(HERE / "coverage.csv").query("estimand == 'os'")
    print(coverage.pivot(index="method", columns="scenario", values="coverage").round(2))
    ax = pyplot.subplots(figsize=(10, 5), layout="constrained")[1]
    results = open_study(folder / "estimates.nc")
    plot_nested_loop(results, "percent_bias", "os", methods=["PSM", "STM", "STM log TTP"], ax=ax)
    ax.figure.savefig(HERE.parent.parent / "docs/figures/thesis-study.png", dpi=100)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
