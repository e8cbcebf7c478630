"""Run the thesis's study, and write the two summaries beside it. See docs/thesis-study.md.

Give a folder for the checkpoints and the full results. A run that was stopped resumes from there.
"""

import sys
from pathlib import Path

import pandas as pd

from sojourn.study import load_study

HERE = Path(__file__).parent
#: Each dependence, with the least mature data and with the most.
FOR_COVERAGE, DRAWS = [1, 18, 19, 36, 37, 54], 200
MEASURES = ["truth", "mean", "percent_bias", "percent_bias_mcse", "empirical_se", "rmse"]
INTERVALS = ["empirical_se", "model_se", "model_se_mcse", "coverage", "coverage_mcse"]


def write(table: pd.DataFrame, name: str, columns: list[str]) -> None:
    rows = table[["scenario", "method", "estimand", *columns, "replicates", "failures"]]
    rows.to_csv(HERE / name, index=False, float_format="%.5g", lineterminator="\n")


def main(folder: Path) -> None:
    study = load_study(HERE)
    results = study.run(checkpoint=folder / "estimates.jsonl")
    results.save(folder / "estimates.nc")
    trimmed = results.summary(trim=0.05).percent_bias
    table = results.summary().assign(percent_bias_trimmed=trimmed)
    write(table, "performance.csv", [*MEASURES, "relative_precision", "percent_bias_trimmed"])
    results.scenarios.to_csv(HERE / "scenarios.csv", index=False, float_format="%.4f")
    results = study.run(draws=DRAWS, scenarios=FOR_COVERAGE, checkpoint=folder / "intervals.jsonl")
    results.save(folder / "intervals.nc")
    write(results.summary(), "coverage.csv", INTERVALS)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
