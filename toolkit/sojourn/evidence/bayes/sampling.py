"""Draws from a linear model's posterior, by nutpie."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sojourn._numerics.streams import key_of
from sojourn._utils.arrays import Array
from sojourn.errors import FitError
from sojourn.evidence.bayes.approximation import Coordinates, approximate
from sojourn.evidence.bayes.extra import import_bayes
from sojourn.evidence.bayes.linear import LinearModel

#: nutpie's names for the sampler's statistics, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
    "maxdepth_reached": "reached_max_treedepth",
}


@dataclass(frozen=True)
class SamplerSettings:
    """The sampler's settings. `draws` are kept from each chain, one in every `thin`."""

    draws: int
    chains: int
    tune: int
    target_accept: float
    seed: int
    thin: int = 1


@dataclass(frozen=True)
class Chains:
    """The sampler's draws. Each array starts with (chain, draw)."""

    theta: Array
    spreads: Array
    shares: Array
    statistics: xr.Dataset


class NutsSampler:
    """nutpie's sampler for a linear model. Making one compiles the model."""

    def __init__(self, model: LinearModel) -> None:
        self._model, self._nutpie = model, import_bayes("nutpie")
        self._coordinates = Coordinates(model, approximate(model))
        # PyTensor speaks of its caches and compilers, which are nothing to an analyst.
        with warnings.catch_warnings(action="ignore"):
            graph = import_bayes("sojourn.evidence.bayes.graph")
            pymc_graph = graph.pymc_model(model, self._coordinates)
            self._compiled = self._nutpie.compile_pymc_model(pymc_graph)

    def _trace(self, settings: SamplerSettings, threads: int | None) -> Any:
        # With hundreds of unknown shares, a low-rank mass matrix costs more than it saves.
        low_rank = not len(self._model.likelihood.shares_prior)
        with warnings.catch_warnings(action="ignore"):
            running = self._nutpie.sample(
                self._compiled,
                draws=settings.draws * settings.thin,
                tune=settings.tune,
                chains=settings.chains,
                cores=threads,
                seed=key_of(settings.seed, "network"),
                target_accept=settings.target_accept,
                low_rank_modified_mass_matrix=low_rank,
                save_warmup=False,
                progress_bar=False,
                # If it did the waiting, nutpie would answer Ctrl-C with the draws so far.
                blocking=False,
            )
            try:
                return running.wait()
            except RuntimeError as error:
                raise FitError(f"The sampler failed ({error}). Simplify the model.") from None
            except BaseException:
                with suppress(Exception):
                    running.cancel()
                raise

    def run(self, settings: SamplerSettings, threads: int | None) -> Chains:
        trace, coordinates = self._trace(settings, threads), self._coordinates

        def kept(group: str, name: str, *empty: int) -> Array:
            if name not in trace[group]:
                return np.zeros((settings.chains, settings.draws, *empty))
            return trace[group][name].to_numpy()[:, :: settings.thin]

        spreads = kept("posterior", "spreads", 0)
        position = coordinates.position(kept("posterior", "normals"), spreads, np)[0]
        statistics = {
            new: (("chain", "draw"), kept("sample_stats", old)) for old, new in _STATISTICS.items()
        }
        theta = coordinates.origin + position @ coordinates.axes.T
        return Chains(theta, spreads, kept("posterior", "shares", 0, 3), xr.Dataset(statistics))
