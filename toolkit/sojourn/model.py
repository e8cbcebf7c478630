"""A decision problem, described once."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd

from sojourn._utils import notebook
from sojourn._utils.bundled import find
from sojourn._utils.checks import whole
from sojourn._utils.executor import executor_of, threads_of
from sojourn._utils.progress import Progress, reporter
from sojourn.analysis.model_run import ModelRun, RunOptions
from sojourn.analysis.requested import check_variants
from sojourn.analysis.run import run
from sojourn.analysis.sensitivity import deterministic
from sojourn.analysis.sensitivity.points import solve
from sojourn.analysis.size import check_size
from sojourn.analysis.variants.new_warnings import VariantWarnings, warnings_of
from sojourn.analysis.variants.scenarios import scenario
from sojourn.analysis.variants.variant import variant, with_severity_rate
from sojourn.analysis.verification.checklist import check_model, check_waivers
from sojourn.errors import InputError, suggest, warn_of
from sojourn.estimation.cache import FitCache
from sojourn.estimation.fitted_model import FittedModel
from sojourn.language.document import Document, from_file, from_python
from sojourn.language.fields import Choice
from sojourn.results.results import Results
from sojourn.simulation.structure_run import SolverOptions
from sojourn.specification.definition import Definition
from sojourn.structures.base import ENGINES


class Model:
    """Takes the keys of a model file as arguments. Files are found from the working folder."""

    def __init__(self, /, **keys: Any) -> None:
        self._adopt(_read(Document(from_python(keys)), Path()))

    @classmethod
    def _of(cls, estimation: FittedModel) -> Self:
        model = cls.__new__(cls)
        model._adopt(estimation)
        return model

    def _adopt(self, estimation: FittedModel) -> None:
        self._fitted, self._definition = estimation, estimation.definition
        with self._located():
            check_variants(estimation)
            check_waivers(self._definition)

    def _located(self) -> AbstractContextManager[None]:
        return self._definition.document.located()

    def __repr__(self) -> str:
        return (
            f"<Model '{self.title}': {', '.join(self.strategies)} by {', '.join(self.structures)}>"
        )

    def _repr_html_(self) -> str:
        definition, spec = self._definition, self._definition.spec
        rows = [
            (n, own.type, ", ".join(definition.states(n))) for n, own in spec.structures.items()
        ]
        return notebook.shown(
            self.title,
            spec.description,
            f"{', '.join(self.strategies)}, over {definition.horizon:g} {definition.unit}.",
            pd.DataFrame(rows, columns=["structure", "type", "states"]),
            f"Scenarios: {', '.join(self.scenarios)}." * bool(self.scenarios),
        )

    @property
    def title(self) -> str:
        return self._definition.spec.title

    @property
    def strategies(self) -> list[str]:
        return list(self._definition.strategies)

    @property
    def structures(self) -> list[str]:
        return list(self._definition.spec.structures)

    @property
    def scenarios(self) -> list[str]:
        return list(self._definition.spec.scenarios)

    def with_changes(self, changes: Mapping[str, Any]) -> "Model":
        """A new model with some keys changed, as a scenario would. It reuses this one's fits."""
        if not isinstance(changes, Mapping):
            raise InputError('Give the keys to change, as in {"time.horizon": "10 years"}.')
        changed = variant(self._fitted, [from_python(changes)], "as changed", dropped=())
        return Model._of(with_severity_rate(changed, self._fitted))

    def scenario(self, name: str) -> "Model":
        """One of the model's scenarios, as a model of its own."""
        return Model._of(scenario(self._fitted, name))

    def _options(
        self,
        structures: Sequence[str] | None,
        draws: int = 0,
        seed: int = 1,
        threads: int | None = None,
    ) -> RunOptions:
        options = RunOptions(whole("draws", draws, 0), whole("seed", seed, 0), threads_of(threads))
        if structures is None:
            return options
        names = list(dict.fromkeys([structures] if isinstance(structures, str) else structures))
        for name in names or [""]:
            if name not in self.structures:
                raise InputError(
                    f"The model has no structure '{name}'. {suggest(name, self.structures)}"
                )
        return replace(options, structures=names)

    def run(
        self,
        draws: int = 1000,
        seed: int = 1,
        *,
        structures: Sequence[str] | None = None,
        engine: str | None = None,
        patients: int | None = None,
        per_patient: bool = False,
        histories: bool = False,
        base_only: bool = False,
        check: bool = False,
        traces: str = "all",
        threads: int | None = None,
        scheduler: Any = None,
        progress: Progress | None = None,
    ) -> Results:
        """Run the structures on the same draws; `draws=0` is one draw, at the point estimates.

        `engine` and `patients` override the structures' own. A microsimulation keeps each patient's
        totals if `per_patient`, and their stays too if `histories`.
        `base_only` leaves out scenarios, the grid and sensitivity analysis.
        `check` also makes the black-box checks that need further runs.
        `traces="summary"` keeps the traces' means and intervals in place of each draw's.
        `scheduler` is a Dask cluster's address or client. It and `threads` change no result.
        `progress` is called with what is being worked on and the share of the run that is done.
        """
        options = self._options(structures, draws, seed, threads)
        if engine is not None and (not isinstance(engine, str) or engine not in ENGINES):
            raise InputError(f"'{engine}' is not an engine. {suggest(engine, ENGINES)}")
        patients = None if patients is None else whole("patients", patients, 2)
        traces = Choice(("all", "summary")).read(traces)
        request = SolverOptions(engine, patients, bool(per_patient), bool(histories), traces=traces)
        check_size(self._fitted, options := replace(options, solver=request), base_only)
        with self._located(), executor_of(scheduler, options.executor) as executor:
            options = replace(options, executor=executor)
            results = run(self._fitted, options, base_only, check, reporter(progress))
        warn_of(results.notes)
        return results

    def _varied(
        self, options: RunOptions, analysis: Callable[[VariantWarnings], pd.DataFrame]
    ) -> pd.DataFrame:
        """A sensitivity analysis warns of what its values add to the base case's warnings."""
        (base,) = solve(self._fitted, options)
        added = VariantWarnings(
            warnings_of(base.model_run.input_notes(), base.model_run, base.notes())
        )
        table = analysis(added)
        warn_of(added.notes(), callers=2)
        return table

    def select(self, *, structures: Sequence[str] | None = None) -> pd.DataFrame:
        """Judge each structure's candidate families by the selection rule, without a run."""
        model = self if self._definition.spec.selection else self.with_changes({"selection": {}})
        with model._located():
            model_run = ModelRun(model._fitted, self._options(structures))
            model_run.require_one()
        return pd.concat([own.table for own in model_run.selectors.values()], ignore_index=True)

    def one_way(
        self, inputs: Mapping[str, Any] | None = None, *, structures: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Each input at each of its values; by default, each distribution at its 95% limits."""
        options = self._options(structures)
        return self._varied(
            options,
            partial(deterministic.one_way, self._fitted, options, inputs or {}, inputs is None),
        )

    def two_way(
        self, inputs: Mapping[str, Any], *, structures: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Two inputs at every pair of their values."""
        options = self._options(structures)
        return self._varied(options, partial(deterministic.two_way, self._fitted, options, inputs))

    def threshold(
        self,
        inputs: Mapping[str, Any],
        draws: int = 0,
        seed: int = 1,
        *,
        structures: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Where, between two values of each input, another strategy becomes the best."""
        check_size(self._fitted, options := self._options(structures, draws, seed), True)
        return self._varied(
            options, partial(deterministic.threshold, self._fitted, options, inputs)
        )

    def check(self, *, progress: Progress | None = None) -> pd.DataFrame:
        """Run black-box checks on the model. Each row's `status` says whether it passed."""
        with self._located():
            return check_model(self._fitted, self._options(None), reporter(progress))


def _read(document: Document, folder: Path) -> FittedModel:
    with document.located():
        return FittedModel(Definition(document, folder), FitCache())


def load(source: str | PathLike[str]) -> Model:
    """Read a model file, or a bundled model by name."""
    path = find(source, "model")
    return Model._of(_read(from_file(path), path.parent))
