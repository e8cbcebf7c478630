"""Each sampled parameter at its 95% limits, with all else at its point estimate."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn._utils.arrays import Array
from sojourn.analysis.model_run import ModelRun, RunOptions
from sojourn.analysis.sensitivity.inputs import dotted
from sojourn.analysis.sensitivity.points import SolvedPoints, at_points, reason, solve
from sojourn.analysis.variants.new_warnings import VariantWarnings
from sojourn.errors import InputError
from sojourn.estimation.fitted_model import FittedModel
from sojourn.results.axes import BASE_CASE


class ParameterLimits:
    """The points of a one-way analysis that puts each sampled parameter at its 95% limits.

    Point 0 is the base case, and each parameter has the next two. `left_out` are the paths of
    parameters not to vary, or None to vary none.
    """

    def __init__(
        self, model: FittedModel, options: RunOptions, left_out: Collection[str] | None
    ) -> None:
        self._model, self._options = model, options
        sampled = {}
        if left_out is not None:
            for label, given in model.definition.parameters.limits():
                if f"parameters.{dotted(label)}" not in left_out:
                    sampled[label] = given
        self.names = [BASE_CASE, *(label for label in sampled for _ in range(2))]
        limits = [next(iter(given.values())) for given in sampled.values()]
        self.values = np.concatenate([[np.nan], *limits])
        self._given: dict[Any, Array] = {}
        for i, given in enumerate(sampled.values()):
            for key, values in given.items():
                by_point = self._given.setdefault(key, np.full(len(self.names), np.nan))
                by_point[1 + 2 * i : 3 + 2 * i] = values

    def _label(self, number: int) -> str:
        side = "lower" if number % 2 else "upper"
        return f"'{self.names[number]}' at its {side} 95% limit, {self.values[number]:.4g}"

    def _solved(self, numbers: Sequence[int], warnings: VariantWarnings) -> Iterator[SolvedPoints]:
        """Solve these points. Halving finds any at which the model fails, and keeps the others."""
        try:
            yield from list(solve(self._model, self._options, self._given, numbers))
        except InputError as error:
            if len(numbers) > 1:
                yield from self._solved(numbers[: len(numbers) // 2], warnings)
                yield from self._solved(numbers[len(numbers) // 2 :], warnings)
            elif numbers[0] == 0:
                raise
            else:
                warnings.say(
                    f"The one-way analysis leaves out {self._label(numbers[0])}, where the model "
                    f"cannot be run ({reason(error).rstrip('.')}). Give it values under `one_way`."
                )

    def _review(self, points: SolvedPoints, warnings: VariantWarnings) -> None:
        """Trace to its limit each new warning that these points give together."""
        untraced = set(warnings.new_in(points.model_run, points.notes()))
        for number in (number for number in points.numbers if number and untraced):
            alone = ModelRun(self._model, self._options, at_points(self._given, [number]))
            new = warnings.new_in(alone, points.notes(number, alone))
            warnings.add(f"the one-way analysis with {self._label(number)}", new)
            untraced -= new.keys()

    def means(self, warnings: VariantWarnings) -> pd.DataFrame:
        """Solve the mean totals at every point at which the model can be run."""
        frames = []
        for points in self._solved(range(len(self.names)), warnings):
            frames.append(points.means())
            self._review(points, warnings)
        return pd.concat(frames, ignore_index=True)
