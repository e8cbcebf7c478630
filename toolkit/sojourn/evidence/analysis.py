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


class NetworkAnalysis(ABC):
    """A network's data as a model to sample. Each kind of network has a subclass."""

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
        """Give each of the posterior's variables: its rows, and the labels along its axes."""

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """Describe the network, for the posterior's record."""

    def tables(self, chains: Chains) -> dict[str, pd.DataFrame]:
        """Make any tables that only this kind of network stores."""
        return {}

    def posterior(self, chains: Chains) -> xr.Dataset:
        """Turn the sampler's draws into labelled variables."""
        variables = {
            name: (self.model.quantities(rows, chains.theta), labels)
            for name, (rows, labels) in self.quantities().items()
        }
        spreads = [spread.name for spread in self.model.spreads]
        variables["sd"] = (chains.spreads, {"spread": spreads})
        arrays = {}
        for name, (values, labels) in variables.items():
            if values.size:
                coordinates = {axis: np.array(names, str) for axis, names in labels.items()}
                arrays[name] = xr.DataArray(values, coordinates, ("chain", "draw", *labels))
        n_chains, n_draws = chains.theta.shape[:2]
        return xr.Dataset(arrays, {"chain": np.arange(n_chains), "draw": np.arange(n_draws)})
