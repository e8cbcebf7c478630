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
_FEWEST = 1e-4


def _survival(data: xr.Dataset) -> Iterator[tuple[str, Array]]:
    """By endpoint, (strategy, draw, time). PFS is the first state, if there is a middle one."""
    trace = traces(data).to_numpy()
    if trace.shape[-1] > 2:
        yield "pfs", trace[..., 0]
    yield "os", 1 - trace[..., -1]


class Diagnostics:
    """Times and hazards are in the model's unit."""

    def __init__(
        self, datasets: Mapping[str, xr.Dataset], tables: Mapping[str, pd.DataFrame]
    ) -> None:
        self._datasets, self._tables = datasets, tables

    def __repr__(self) -> str:
        return str(self.tests.to_string(index=False, na_rep="", float_format="{:.3g}".format))

    @property
    def tests(self) -> pd.DataFrame:
        """Hazard ratios, proportional hazards, pooling, and how PPS depends on progression."""
        return self._tables["tests"].copy()

    @property
    def kaplan_meier(self) -> pd.DataFrame:
        table = self._tables["kaplan_meier"]
        inside = table.survival.astype(float).where(table.survival.between(0, 1, "neither"))
        return table.assign(log_cumulative_hazard=np.log(-np.log(inside)))

    @property
    def hazards(self) -> pd.DataFrame:
        """Smoothed, with 95% limits."""
        return self._tables["hazards"].copy()

    def hazard_ratios(self) -> pd.DataFrame:
        """What each structure implies against the comparator, in intervals up to the horizon."""
        frames = []
        for structure, data in self._datasets.items():
            steps = data.sizes["time"] - 1
            ends = np.unique(np.r_[0 : steps : -(-steps // _MAX_INTERVALS), steps])
            times = data.time.to_numpy()[ends]
            for endpoint, survival in _survival(data):
                left = survival[..., ends]
                with np.errstate(all="ignore"):
                    rises = -np.diff(np.log(np.where(left > _FEWEST, left, np.nan)))
                    ratios = np.where(rises[0] > 1e-9, rises[1:] / rises[0], np.nan)
                for strategy, own in zip(data.strategy.values[1:], ratios, strict=True):
                    # The draws that run out first are not like the rest, which would drift.
                    known = np.isfinite(own).mean(axis=0) >= 0.95
                    labels = {"structure": structure, "strategy": strategy, "endpoint": endpoint}
                    frame = pd.DataFrame(labels | {"time": (times[:-1] + times[1:])[known] / 2})
                    if known.any():
                        limits = np.nanquantile(own[:, known], [0.5, 0.025, 0.975], axis=0)
                        limits[1:] = limits[1:] if "trace" in data else np.nan
                        frames.append(
                            frame.assign(median=limits[0], lower=limits[1], upper=limits[2])
                        )
        columns = ["structure", "strategy", "endpoint", "time", "median", "lower", "upper"]
        return pd.concat(frames or [pd.DataFrame(columns=columns)], ignore_index=True)

    def fit(self) -> pd.DataFrame:
        """Each structure's mean PFS and OS against the Kaplan-Meier estimates, while those last."""
        rows, observed = [], self._tables["kaplan_meier"]
        for structure, data in self._datasets.items():
            times, strategies = data.time.to_numpy(), data.strategy.values.tolist()
            for endpoint, survival in _survival(data):
                bands = observed[observed.endpoint == endpoint].groupby("strategy", sort=False)
                for strategy, table in bands:
                    band = ConfidenceBand.from_table(table).until(times[-1])
                    mean = survival[strategies.index(strategy)].mean(axis=0)
                    model = np.interp(band.time, times, mean)
                    gaps, grid = (
                        model - band.survival,
                        np.union1d(times[times < band.time[-1]], band.time),
                    )
                    rows.append(
                        (
                            *(structure, strategy, endpoint, float(band.share_inside(model))),
                            *(gaps[np.abs(gaps).argmax()], band.time[-1]),
                            np.trapezoid(np.interp(grid, times, mean), grid),
                            band.survival[:-1] @ np.diff(band.time),
                        )
                    )
        columns = ["structure", "strategy", "endpoint", "within_band", "largest_gap", "until"]
        return pd.DataFrame(rows, columns=[*columns, "restricted_mean", "observed_restricted_mean"])
