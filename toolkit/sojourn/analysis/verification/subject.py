"""The model under test, and the altered models that checks compare it with."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import xarray as xr

from sojourn.analysis.model_run import ModelRun, Plan
from sojourn.analysis.variants.variant import FURTHER, with_content
from sojourn.estimation.fitted_model import FittedModel
from sojourn.simulation.structure_run import Request

DRAWS, PATIENTS = 100, 50_000


class ModelUnderTest:
    def __init__(self, estimation: FittedModel, plan: Plan) -> None:
        self.estimation, self.definition, self._plan = estimation, estimation.definition, plan
        document = self.definition.document
        self.content = {k: own for k, own in document.content.items() if k not in FURTHER}

    def run(
        self, estimation: FittedModel, draws: int = 0, request: Request | None = None, **plan: Any
    ) -> tuple[dict[str, xr.Dataset], dict[str, str]]:
        """The datasets, and why any structure could not be run."""
        asked = replace(self._plan, count=draws, request=request or Request(), **plan)
        with estimation.definition.document.located():
            batch = ModelRun(estimation, asked)
            datasets = {own.name: own.run(asked.executor) for own in batch.runners}
        return datasets, batch.failures

    def altered(self, label: str, **keys: Any) -> FittedModel:
        content = {k: own for k, own in (self.content | keys).items() if own is not None}
        return with_content(self.estimation, content, label)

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
