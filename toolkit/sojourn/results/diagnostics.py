"""The trial's evidence, and how each structure stands to it."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from sojourn._utils.arrays import Array
from sojourn.results.outcomes import traces
from sojourn.survival.band import ConfidenceBand

_MAX_INTERVALS = 120
# With fewer left, the engine's error is a large part of a change in survival.
_MIN_SURVIVAL = 1e-4


def _survival(data: xr.Dataset) -> Iterator[tuple[str, Array]]:
    """Yield each endpoint's survival, as (strategy, draw, time).

    PFS is the first state, if there is a middle one.
    """
    trace = traces(data).to_numpy()
    if trace.shape[-1] > 2:
        yield "pfs", trace[..., 0]
    yield "os", 1 - trace[..., -1]


class Diagnostics:
    """The trial's evidence on the curves, and how well each structure follows it.

    `Results.diagnostics` gives one. Times and hazards are in the model's unit.
    """

    def __init__(
        self, datasets: Mapping[str, xr.Dataset], tables: Mapping[str, pd.DataFrame]
    ) -> None:
        self._datasets, self._tables = datasets, tables

    def __repr__(self) -> str:
        return str(self.tests.to_string(index=False, na_rep="", float_format="{:.3g}".format))

    @property
    def tests(self) -> pd.DataFrame:
        """Tests on the trial's data.

        They cover hazard ratios, proportional hazards, pooling of the arms, and how post-
        progression survival depends on the time of progression.
        """
        return self._tables["tests"].copy()

    @property
    def kaplan_meier(self) -> pd.DataFrame:
        """The Kaplan-Meier estimate of each endpoint and arm, with 95% limits.

        The column `log_cumulative_hazard` is for judging proportional hazards.
        """
        table = self._tables["kaplan_meier"]
        inside = table.survival.astype(float).where(table.survival.between(0, 1, "neither"))
        return table.assign(log_cumulative_hazard=np.log(-np.log(inside)))

    @property
    def hazards(self) -> pd.DataFrame:
        """The trial's smoothed hazard for each endpoint and arm, with 95% confidence limits."""
        return self._tables["hazards"].copy()

    def hazard_ratios(self) -> pd.DataFrame:
        """Find the hazard ratios against the comparator that each structure implies.

        Returns
        -------
        DataFrame
            The ``median``, ``lower`` and ``upper`` 95% limits of the draws, by structure,
            strategy, endpoint (PFS or OS) and time. It runs to the horizon, or until 5% of the
            draws have almost nobody left.
        """
        frames = []
        columns = ["structure", "strategy", "endpoint", "time", "median", "lower", "upper"]
        for structure, data in self._datasets.items():
            steps = data.sizes["time"] - 1
            ends = np.unique(np.r_[0 : steps : -(-steps // _MAX_INTERVALS), steps])
            times = data.time.to_numpy()[ends]
            for endpoint, survival in _survival(data):
                left = survival[..., ends]
                with np.errstate(all="ignore"):
                    rises = -np.diff(np.log(np.where(left > _MIN_SURVIVAL, left, np.nan)))
                    ratios = np.where(rises[0] > 1e-9, rises[1:] / rises[0], np.nan)
                for strategy, ratio in zip(data.strategy.values[1:], ratios, strict=True):
                    # The draws that run out first are not like the rest, which would drift.
                    known = np.isfinite(ratio).mean(axis=0) >= 0.95
                    if not known.any():
                        continue
                    # nanquantile takes one column at a time, which is slow.
                    has_gaps = np.isnan(ratio[:, known]).any()
                    limits = (np.nanquantile if has_gaps else np.quantile)(
                        ratio[:, known], [0.5, 0.025, 0.975], axis=0
                    )
                    limits[1:] = limits[1:] if "trace" in data else np.nan
                    middles = (times[:-1] + times[1:])[known] / 2
                    values = (structure, strategy, endpoint, middles, *limits)
                    frames.append(pd.DataFrame(dict(zip(columns, values, strict=True))))
        return pd.concat(frames or [pd.DataFrame(columns=columns)], ignore_index=True)

    def fit(self) -> pd.DataFrame:
        """Compare each structure's mean PFS and OS with the Kaplan-Meier estimates.

        Returns
        -------
        DataFrame
            By structure, strategy and endpoint: the share of times ``within_band``, the
            ``largest_gap`` in survival, and the ``restricted_mean`` and
            ``observed_restricted_mean``. All are up to the time ``until``, where the estimate or
            the horizon ends.
        """
        rows, observed = [], self._tables["kaplan_meier"]
        for structure, data in self._datasets.items():
            times, strategies = data.time.to_numpy(), data.strategy.values.tolist()
            for endpoint, survival in _survival(data):
                bands = observed[observed.endpoint == endpoint].groupby("strategy", sort=False)
                for strategy, table in bands:
                    band = ConfidenceBand.from_table(table).until(times[-1])
                    mean = survival[strategies.index(strategy)].mean(axis=0)
                    model = np.interp(band.time, times, mean)
                    gaps, end = model - band.survival, band.time[-1]
                    grid = np.union1d(times[times < end], band.time)
                    area = np.trapezoid(np.interp(grid, times, mean), grid)
                    observed_area = band.survival[:-1] @ np.diff(band.time)
                    inside, gap = float(band.share_inside(model)), gaps[np.abs(gaps).argmax()]
                    rows.append(
                        (structure, strategy, endpoint, inside, gap, end, area, observed_area)
                    )
        columns = ["structure", "strategy", "endpoint", "within_band", "largest_gap", "until"]
        return pd.DataFrame(rows, columns=[*columns, "restricted_mean", "observed_restricted_mean"])
