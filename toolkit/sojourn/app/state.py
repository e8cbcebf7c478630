"""A model with its levers set, and its results. It knows nothing of the browser."""

import re
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sojourn._utils.executor import threads_of
from sojourn._utils.progress import quiet
from sojourn.analysis.model_run import RunOptions
from sojourn.analysis.record import with_decision_settings
from sojourn.analysis.run import run
from sojourn.analysis.variants.variant import with_severity_rate
from sojourn.app.advanced import advanced_controls, structures_control
from sojourn.app.basic import basic_controls
from sojourn.app.control import Content
from sojourn.errors import InputError
from sojourn.estimation.fitted_model import FittedModel
from sojourn.model import Model
from sojourn.results.results import Results

_LABEL = "as changed"
#: These would be run again at every change, and may name what a lever has taken away.
_LEFT_OUT = ("scenarios", "grid", "sensitivity")
_JUDGING = ("willingness_to_pay", "mcda")


@dataclass(frozen=True)
class Setting:
    values: Mapping[int, Any]
    estimation: FittedModel
    structures: list[str]
    #: At the point estimates.
    results: Results

    @property
    def content(self) -> Content:
        return self.estimation.definition.document.content


def plain(error: Exception) -> str:
    """Without the file, line and keys, which mean nothing beside a control.

    A fault of Sojourn's own is shown too, since raising it would lose the visit's inputs.
    """
    if not isinstance(error, InputError):
        traceback.print_exception(error)
        return f"Sojourn failed on this ({type(error).__name__}). The terminal has the details."
    return re.sub(rf"^.*?(, {_LABEL})+(, line \d+)?( \(.*?\))?: ", "", str(error), flags=re.DOTALL)


class AppState:
    def __init__(self, model: Model) -> None:
        self._original, definition = model._fitted, model._definition
        self.controls = [
            structures_control(definition),
            *basic_controls(definition),
            *advanced_controls(definition),
        ]
        self.setting = self._solved({i: own.start for i, own in enumerate(self.controls)}, None)

    @property
    def moved(self) -> dict[int, Any]:
        return {i: own for i, own in self.setting.values.items() if own != self.controls[i].start}

    def take_over(self, other: "AppState") -> None:
        """Set the levers that were moved there, where this model has them and can take them."""
        places = {
            (own.group, own.label, *own.choices[1:]): i for i, own in enumerate(self.controls)
        }
        keys = {i: (own.group, own.label, *own.choices[1:]) for i, own in enumerate(other.controls)}
        self.set({places[keys[i]]: own for i, own in other.moved.items() if keys[i] in places})

    def _solved(self, values: Mapping[int, Any], before: Setting | None) -> Setting:
        if not (names := [self.controls[0].choices[i] for i in values[0]]):
            raise InputError("Keep at least one.")
        content = self._original.definition.document.content
        content = {key: own for key, own in content.items() if key not in _LEFT_OUT}
        by_label = {self.controls[i].label: own for i, own in values.items()}
        for i, lever in enumerate(self.controls):
            if values[i] != lever.start:
                content = lever.apply(content, values[i], by_label)
        estimation = self._original.with_content(content, _LABEL)
        estimation = with_severity_rate(estimation, self._original)
        keys = {*content, *(before.content if before else ())}.difference(_JUDGING)
        if (
            before
            and names == before.structures
            and all(content.get(key) == before.content.get(key) for key in keys)
        ):
            return Setting(
                values,
                estimation,
                names,
                with_decision_settings(before.results, estimation.definition),
            )
        with estimation.definition.document.located():
            options = RunOptions(executor=threads_of(None), structures=names, is_brief=True)
            return Setting(values, estimation, names, run(estimation, options, True, False, quiet))

    def set(self, given: Mapping[int, Any]) -> dict[int, str]:
        """What is wrong with each value that cannot be taken. Its lever keeps its last good one."""
        mistakes, wanted = {}, {}
        for i, raw in given.items():
            try:
                if (value := self.controls[i].read(raw)) != self.setting.values[i]:
                    wanted[i] = value
            except InputError as error:
                mistakes[i] = str(error)
        if len(wanted) > 1 and self._take(wanted) is None:
            return mistakes
        found = {i: self._take({i: value}) for i, value in wanted.items()}
        return mistakes | {i: text for i, text in found.items() if text}

    def _take(self, values: Mapping[int, Any]) -> str | None:
        try:
            self.setting = self._solved({**self.setting.values, **values}, self.setting)
        except Exception as error:
            return plain(error)
        return None


def model_of(setting: Setting, tornado: bool) -> Model:
    """As it is run and downloaded."""
    content: Content = setting.content | ({"sensitivity": {}} if tornado else {})
    return Model._of(setting.estimation.with_content(content, _LABEL))
