"""Specifications of one network, side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sojourn.errors import InputError, Note
from sojourn.evidence.posterior import Posterior

_FIT_COLUMNS = ["residual_deviance", "elpd_loo", "pareto_k"]


def specification_warnings(posteriors: Mapping[str, Posterior], base: Posterior) -> list[Note]:
    """Collect the specifications' warnings that the base does not have."""
    return [
        Note(f"In the specification '{name}': {note}", warning=True)
        for name, posterior in posteriors.items()
        for note in posterior.notes
        if note.warning and note not in base.notes
    ]


def compare_specifications(posteriors: Mapping[str, Posterior]) -> pd.DataFrame:
    """Set the fit statistics of several specifications of one network side by side.

    Parameters
    ----------
    posteriors : mapping of str to Posterior
        The posteriors, by name. They must have been fitted to the same counts.

    Returns
    -------
    DataFrame
        The columns of `Posterior.fit_statistics` for each part of the data and `specification`,
        best first by LOO. `r_hat` is each one's largest, and `elpd_difference` and `difference_se`
        are against the best.

    Examples
    --------
    Each of `network.specifications` gives another posterior to add, by
    `network.specification(name).sample()`.

    >>> from sojourn.evidence import compare_specifications, open_posterior
    >>> table = compare_specifications({"Weibull": open_posterior("simulated_network")})
    >>> table[["specification", "part", "data_points", "elpd_difference"]]
      specification      part  data_points  elpd_difference
    0       Weibull   network          636              0.0
    1       Weibull  baseline          208              0.0
    """
    given = posteriors.values() if isinstance(posteriors, Mapping) else ()
    if not given or not all(isinstance(posterior, Posterior) for posterior in given):
        raise InputError('Give posteriors by name, as in {"Weibull": first, "Gompertz": second}.')
    counts = {name: posterior.counts() for name, posterior in posteriors.items()}
    statistics = pd.concat(
        posterior.fit_statistics().assign(specification=name, r_hat=posterior.summary().r_hat.max())
        for name, posterior in posteriors.items()
    )
    frames = []
    for part, rows in statistics.groupby("part", sort=False):
        rows = rows.sort_values("elpd_loo", ascending=False, kind="stable")
        points = {
            name: table[table.part == part].reset_index(drop=True) for name, table in counts.items()
        }
        best = rows.specification.iloc[0]
        data = {name: table.drop(columns=_FIT_COLUMNS).to_csv() for name, table in points.items()}
        if others := [name for name in points if data[name] != data[best]]:
            raise InputError(
                f"'{others[0]}' and '{best}' were fitted to different counts, so their DIC and LOO "
                "do not compare. Give them the same data, `likelihood` and `interval`."
            )
        densities = np.array([points[name].elpd_loo for name in rows.specification])
        gaps = densities - densities[0]
        errors = np.sqrt(gaps.shape[1] * gaps.var(axis=1))
        frames.append(rows.assign(elpd_difference=gaps.sum(axis=1), difference_se=errors))
    table = pd.concat(frames, ignore_index=True)
    return table[["specification", *table.columns.drop("specification")]]
