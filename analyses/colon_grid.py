"""Split the colon model's uncertainty among structure, curves, treatment effect and parameters.

Run `python analyses/colon_grid.py`. It takes about three minutes on two cores.
"""

import warnings

import sojourn

WANING = {"start": "2 years", "end": "5 years"}
GRID = {
    "families": {curve: ["loglogistic", "lognormal"] for curve in ("pfs", "os", "pps")},
    "treatment effect": {
        "lasts": {},
        "wanes": {f"curves.{curve}.waning": WANING for curve in ("pfs", "os", "ttp")}
        | {"structures.Li.waning": WANING},
    },
}


def main() -> None:
    warnings.simplefilter("ignore", sojourn.ModelWarning)
    comparison = sojourn.load("colon").with_changes({"grid": GRID}).run(1000).compare()
    decisions = comparison.decisions()
    for table in (comparison.variance_shares(), comparison.value_of_information()):
        print(table.round(3).to_string(index=False), end="\n\n")
    print(decisions.groupby(["treatment effect", "best"]).structure.agg(["size", "unique"]))


if __name__ == "__main__":
    main()
