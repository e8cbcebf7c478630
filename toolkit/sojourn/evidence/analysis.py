"""What a kind of network gives the sampler, and makes of its draws."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sojourn._utils.arrays import Array
from sojourn.errors import Note
from sojourn.evidence.bayes.linear import LinearModel
from sojourn.evidence.bayes.sampling import Chains


class Analysis(ABC):
    model: LinearModel
    notes: list[Note]
    #: Warnings that go wherever the draws do.
    caveats: Sequence[Note] = ()
    #: SHA-256 hashes of the data.
    inputs: Mapping[str, str]
    #: For each data point: its `part`, whose fit is judged by itself, then its labels and counts.
    points: pd.DataFrame

    @abstractmethod
    def quantities(self) -> dict[str, tuple[Array, dict[str, Sequence[str]]]]:
        """The posterior's variables: their rows, and the labels along their axes."""

    @abstractmethod
    def record(self) -> dict[str, Any]: ...

    def tables(self, chains: Chains) -> dict[str, pd.DataFrame]:
        return {}

    def posterior(self, chains: Chains) -> xr.Dataset:
        variables = {
            name: (self.model.quantities(rows, chains.theta), labels)
            for name, (rows, labels) in self.quantities().items()
        }
        variables["sd"] = (chains.spreads, {"spread": [own.name for own in self.model.spreads]})
        return xr.Dataset(
            {
                name: xr.DataArray(
                    values,
                    {axis: np.array(own, str) for axis, own in labels.items()},
                    ("chain", "draw", *labels),
                )
                for name, (values, labels) in variables.items()
                if values.size
            },
            dict(zip(("chain", "draw"), map(np.arange, chains.theta.shape), strict=False)),
        )


def quantiles(draws: Array) -> dict[str, Array]:
    """Over the first axis: the median, and the 95% interval."""
    values = np.quantile(draws, [0.5, 0.025, 0.975], axis=0)
    return dict(zip(("median", "lower", "upper"), values, strict=True))
