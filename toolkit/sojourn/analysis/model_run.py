"""One model's structures, made ready on the same draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sojourn._utils.executor import SERIAL, Executor
from sojourn._utils.progress import Progress, quiet
from sojourn.analysis.selection.selector import Selector, selected
from sojourn.errors import FitError
from sojourn.estimation.draws import Draws
from sojourn.estimation.fitted_model import FailedFit, FittedModel
from sojourn.simulation.structure_run import Request, StructureRun
from sojourn.specification.parameters import Given


@dataclass(frozen=True)
class Plan:
    """What a run asks of the model and of all its variants."""

    count: int = 0
    seed: int = 1
    executor: Executor = SERIAL
    request: Request = field(default_factory=Request)
    #: The structures to run, or None for all.
    structures: Sequence[str] | None = None
    #: The model whose choice of families is kept, if that is not each variant's own.
    chooser: FittedModel | None = None
    #: Whether to leave out the evidence on the curves, which only the report shows.
    is_brief: bool = False

    def names(self, estimation: FittedModel) -> list[str]:
        own = estimation.definition.spec.structures
        return list(own) if self.structures is None else [s for s in self.structures if s in own]


class ModelRun:
    """Making one fits the curves and finds mistakes. A failed fit stops only what needs it."""

    def __init__(
        self,
        estimation: FittedModel,
        plan: Plan,
        given: Given | None = None,
        progress: Progress = quiet,
    ) -> None:
        self.draws = Draws(estimation, plan.count, plan.seed, plan.executor, given)
        self.runners: list[StructureRun] = []
        self.selectors: dict[str, Selector] = {}
        self.failures: dict[str, str] = {}
        chooser = plan.chooser or estimation
        for i, name in enumerate(names := plan.names(estimation)):
            progress(f"Fitting the curves of {name}", i / len(names))
            try:
                if chooser.definition.spec.selection is not None:
                    self.selectors[name] = selected(chooser, name)
                options = self.selectors[name].options if name in self.selectors else {}
                with np.errstate(all="ignore"):
                    self.runners.append(StructureRun(self.draws, name, plan.request, options))
            except FitError as error:
                self.failures[name] = str(error)
                if isinstance(error, FailedFit):
                    self.draws.use(error.fitted)

    def require_one(self) -> None:
        if not self.runners:
            source, reasons = self.draws.definition.document.source, self.failures.values()
            raise FitError(
                f"{source}: no structure could be run. {' '.join(dict.fromkeys(reasons))}"
            )
