"""The model under test, and the altered models that checks compare it with."""

from dataclasses import replace
from typing import Any

import xarray as xr

from sojourn.analysis.model_run import ModelRun, RunOptions
from sojourn.analysis.variants.variant import VARIANT_KEYS
from sojourn.estimation.fitted_model import FittedModel
from sojourn.simulation.structure_run import SolverOptions

DRAWS, PATIENTS = 100, 50_000


class ModelUnderTest:
    """A model, with each structure's dataset at the point `estimates` and when `sampled`."""

    def __init__(self, model: FittedModel, options: RunOptions) -> None:
        self._model, self.definition = model, model.definition
        self._options = replace(options, draws=0, solver=SolverOptions())
        content = self.definition.document.content
        self.content = {key: value for key, value in content.items() if key not in VARIANT_KEYS}
        self.sampled, failures_in_draws = self.run(model, draws=DRAWS)
        self.estimates, failures = self.run(model)
        self.failures = failures_in_draws | failures

    def run(
        self, model: FittedModel, **options: Any
    ) -> tuple[dict[str, xr.Dataset], dict[str, str]]:
        """Solve a model, and return its datasets and why any structure could not be run."""
        model_run = ModelRun(model, replace(self._options, **options))
        return {name: result.data for name, result in model_run.solve().items()}, model_run.failures

    def solved_by(self, structure: str, solver: SolverOptions) -> xr.Dataset:
        """Solve one structure at the point estimates, with another engine."""
        return self.run(self._model, solver=solver, structures=[structure])[0][structure]

    def altered(self, label: str, **keys: Any) -> FittedModel:
        """Make a model with these top-level keys replaced, or removed where they are None."""
        content = {key: value for key, value in (self.content | keys).items() if value is not None}
        return self._model.with_content(content, label)
