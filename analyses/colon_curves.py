"""Rank the candidate families for each curve of the colon model, by AIC summed over the arms.

Run `python analyses/colon_curves.py`.
"""

import warnings
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

import sojourn

FOLDER = Path(__file__).parent.parent / "models" / "colon"
STANDARD = ["exponential", "weibull", "gompertz", "lognormal", "loglogistic", "gamma", "gengamma"]
CURE = [
    {"family": family, "cure": cure}
    for family in ("weibull", "lognormal", "loglogistic", "gamma")
    for cure in ("mixture", "non_mixture")
]


def candidates() -> dict[str, Any]:
    """Read the colon model, with each curve's family replaced by a list to choose from."""
    keys = YAML(typ="safe").load(FOLDER / "model.yaml")
    for source in ("trial", "life_table"):
        keys[source]["file"] = FOLDER / keys[source]["file"]
    del keys["structures"]["Li"], keys["structures"]["Copula"]
    for curve in keys["curves"].values():
        curve["family"] = STANDARD + (CURE if curve.pop("cure", None) else [])
    return keys


def main() -> None:
    warnings.simplefilter("ignore", sojourn.ModelWarning)
    fits = sojourn.Model(**candidates()).run(draws=0, base_only=True).fits
    for curve, rows in fits.groupby("curve", sort=False):
        totals = rows.groupby("family").aic.agg(lambda aic: aic.sum(skipna=False))
        print(
            f"\n{curve}\n{totals.sort_values().round(1).to_string(header=False, na_rep='failed')}"
        )


if __name__ == "__main__":
    main()
