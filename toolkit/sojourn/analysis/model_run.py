"""All of one model's structures, made ready on the same draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sojourn._utils.executor import SERIAL, Executor
from sojourn._utils.progress import Progress, quiet
from sojourn.analysis.selection.selector import Selector, select_families
from sojourn.errors import FitError, Note
from sojourn.estimation.draws import Draws
from sojourn.estimation.fitted_model import FailedFit, FittedModel
from sojourn.notes import review
from sojourn.simulation.structure_run import SolverOptions, StructureResult, StructureRun
from sojourn.specification.definition import Definition
from sojourn.specification.parameters import Given


@dataclass(frozen=True)
class RunOptions:
    """The options of a run, which hold for the model and for all its variants."""

    #: The number of PSA draws. With none, the run is at the point estimates.
    draws: int = 0
    seed: int = 1
    executor: Executor = SERIAL
    solver: SolverOptions = field(default_factory=SolverOptions)
    #: The structures to run, or None for all.
    structures: Sequence[str] | None = None
    #: The model whose choice of families is kept, if each variant is not to choose for itself.
    chooser: FittedModel | None = None
    #: Whether to leave out the evidence on the curves, which only the report shows.
    is_brief: bool = False

    def structures_of(self, definition: Definition) -> list[str]:
        """List the structures that were asked for and that this model has."""
        known = definition.spec.structures
        return [name for name in (self.structures or known) if name in known]


class ModelRun:
    """The base case or one variant: its draws, and a `StructureRun` for each structure.

    Making one fits the curves and finds mistakes. A failed fit stops only what needs it.
    """

    def __init__(
        self,
        model: FittedModel,
        options: RunOptions,
        given: Given | None = None,
        progress: Progress = quiet,
    ) -> None:
        self.model, self.definition, self._executor = model, model.definition, options.executor
        self.has_draws = bool(options.draws)
        self.draws = Draws(model, options.draws, options.seed, options.executor, given)
        self.structures: list[StructureRun] = []
        self.selectors: dict[str, Selector] = {}
        self.failures: dict[str, str] = {}
        chooser, names = options.chooser or model, options.structures_of(self.definition)
        for i, name in enumerate(names):
            progress(f"Fitting the curves of {name}", i / len(names))
            try:
                with self.definition.document.located(), np.errstate(all="ignore"):
                    if chooser.definition.spec.selection is not None:
                        self.selectors[name] = select_families(chooser, name)
                    families = self.selectors[name].families if self.selectors else {}
                    run = StructureRun(self.definition, self.draws, name, options.solver, families)
                self.structures.append(run)
            except FitError as error:
                self.failures[name] = str(error)
                if isinstance(error, FailedFit):
                    self.draws.use(error.fitted)

    def require_one(self) -> None:
        """Raise a `FitError` unless some structure can be run."""
        if not self.structures:
            reasons = " ".join(dict.fromkeys(self.failures.values()))
            source = self.definition.document.source
            raise FitError(f"{source}: no structure could be run. {reasons}")

    def solve(self) -> Mapping[str, StructureResult]:
        """Solve each structure that could be fitted."""
        with self.definition.document.located():
            return {run.name: run.solve(self._executor) for run in self.structures}

    def input_notes(self, has_idle_inputs: bool = True) -> list[Note]:
        """List the notes on the model's inputs, which are known before it is solved."""
        return review.about_inputs(self.model, self.draws, self.structures, has_idle_inputs)
