"""The model under test, and the altered models that checks compare it with."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import xarray as xr

from sojourn.analysis.model_run import ModelRun, RunOptions
from sojourn.analysis.variants.variant import VARIANT_KEYS
from sojourn.estimation.fitted_model import FittedModel
from sojourn.simulation.structure_run import SolverOptions

DRAWS, PATIENTS = 100, 50_000


class ModelUnderTest:
    def __init__(self, estimation: FittedModel, options: RunOptions) -> None:
        self.estimation, self.definition, self._options = estimation, estimation.definition, options
        document = self.definition.document
        self.content = {k: own for k, own in document.content.items() if k not in VARIANT_KEYS}

    def run(
        self,
        estimation: FittedModel,
        draws: int = 0,
        request: SolverOptions | None = None,
        **others: Any,
    ) -> tuple[dict[str, xr.Dataset], dict[str, str]]:
        """The datasets, and why any structure could not be run."""
        options = replace(self._options, draws=draws, solver=request or SolverOptions(), **others)
        model_run = ModelRun(estimation, options)
        return {name: result.data for name, result in model_run.solve().items()}, model_run.failures

    def altered(self, label: str, **keys: Any) -> FittedModel:
        content = {k: own for k, own in (self.content | keys).items() if own is not None}
        return self.estimation.with_content(content, label)

    @cached_property
    def _base(self) -> tuple[dict[str, xr.Dataset], dict[str, str]]:
        return self.run(self.estimation)

    @property
    def estimates(self) -> dict[str, xr.Dataset]:
        return self._base[0]

    @property
    def failures(self) -> dict[str, str]:
        return self._sampled[1] | self._base[1]

    @cached_property
    def _sampled(self) -> tuple[dict[str, xr.Dataset], dict[str, str]]:
        return self.run(self.estimation, DRAWS)

    @property
    def sampled(self) -> dict[str, xr.Dataset]:
        return self._sampled[0]
