"""The README's figure: the colon model's survival and gains under each structure."""

import warnings
from pathlib import Path

import seaborn
from matplotlib import pyplot

import sojourn
from sojourn.report import plot_increments, plot_survival

if __name__ == "__main__":
    warnings.simplefilter("ignore", sojourn.ModelWarning)
    results = sojourn.load("colon").run(draws=1000, base_only=True)
    seaborn.set_theme(style="whitegrid", rc={"grid.color": "0.93"})
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 3.9), width_ratios=(3, 2))
    plot_survival(results, "Obs", ax=left).set_title("Survival on observation")
    seaborn.move_legend(left, "upper right", bbox_to_anchor=(1, 1), ncols=2, fontsize="small")
    plot_increments(results, "Lev+5FU", ax=right).set_title(
        "With chemotherapy: mean and 95% interval"
    )
    figure.tight_layout()
    figure.savefig(Path(__file__).parent.parent / "docs/figures/colon.png", dpi=100)
