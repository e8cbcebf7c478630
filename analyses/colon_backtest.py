"""The table and the figure of docs/backtests.md."""

import warnings
from pathlib import Path

from matplotlib import pyplot

from sojourn import ModelWarning
from sojourn.report import plot_backtest_survival
from sojourn.study import backtest

FIGURE = Path(__file__).parent.parent / "docs/figures/colon-backtest.png"
SETTINGS = {"pfs_share": [0.7, 0.9], "accrual": "3 years"}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ModelWarning)
    results = backtest("colon", **SETTINGS)
    print(results, results.table.query("outcome == 'qalys'").round(2).to_string(), sep="\n")
    figure, axes = pyplot.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
    for ax, strategy in zip(axes, results.curves.strategy.unique(), strict=True):
        plot_backtest_survival(results, strategy, ax=ax).set_title(strategy)
        ax.get_legend().set_visible(ax is axes[-1])
        ax.label_outer()
    figure.savefig(FIGURE, dpi=100)
    # How much of the order is the chance of who entered when?
    for seed in range(1, 11):
        errors = backtest("colon", seed=seed, **SETTINGS | {"pfs_share": 0.7}).errors()
        errors = errors.set_index("structure")
        print(seed, len(errors), errors.qalys.idxmin(), errors.incremental_qalys.idxmin(), sep=", ")
