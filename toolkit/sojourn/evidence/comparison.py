"""Specifications of one network, side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sojourn.errors import InputError, Note
from sojourn.evidence.posterior import Posterior

_OF_THE_FIT = ["residual_deviance", "elpd_loo", "pareto_k"]


def about_specifications(posteriors: Mapping[str, Posterior], base: Posterior) -> list[Note]:
    """Their warnings that the base does not have."""
    return [
        Note(f"In the specification '{name}': {note}", warning=True)
        for name, own in posteriors.items()
        for note in own.notes
        if note.warning and note not in base.notes
    ]


def compare_specifications(posteriors: Mapping[str, Posterior]) -> pd.DataFrame:
    """Their fit statistics by part, best first, with each one's LOO against the best's."""
    each = posteriors.values() if isinstance(posteriors, Mapping) else ()
    if not each or not all(isinstance(own, Posterior) for own in each):
        raise InputError('Give posteriors by name, as in {"Weibull": first, "Gompertz": second}.')
    counts = {name: own.counts() for name, own in posteriors.items()}
    statistics = pd.concat(
        own.fit_statistics().assign(specification=name, r_hat=own.summary().r_hat.max())
        for name, own in posteriors.items()
    )
    frames = []
    for part, rows in statistics.groupby("part", sort=False):
        rows = rows.sort_values("elpd_loo", ascending=False, kind="stable")
        points = {n: own[own.part == part].reset_index(drop=True) for n, own in counts.items()}
        best = rows.specification.iloc[0]
        for name, own in points.items():
            data = (table.drop(columns=_OF_THE_FIT).to_csv() for table in (own, points[best]))
            if len(set(data)) > 1:
                raise InputError(
                    f"'{name}' and '{best}' were fitted to different counts, so their DIC and LOO "
                    "do not compare. Give them the same data, `likelihood` and `interval`."
                )
        gaps = np.array([points[n].elpd_loo - points[best].elpd_loo for n in rows.specification])
        errors = np.sqrt(gaps.shape[1] * gaps.var(axis=1))
        frames.append(rows.assign(elpd_difference=gaps.sum(axis=1), difference_se=errors))
    table = pd.concat(frames, ignore_index=True)
    return table[["specification", *table.columns.drop("specification")]]
