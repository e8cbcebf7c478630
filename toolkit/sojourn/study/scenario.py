"""One scenario of a study, and what each method makes of one of its data sets."""

import re
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from sojourn._numerics.streams import key_of, stream
from sojourn._utils.arrays import Array
from sojourn._utils.executor import SERIAL
from sojourn._utils.units import length
from sojourn.analysis.model_run import ModelRun, RunOptions
from sojourn.analysis.variants.variant import VARIANT_KEYS, variant
from sojourn.data.histories import THREE_STATES
from sojourn.errors import InputError, suggest
from sojourn.estimation.cache import FitCache
from sojourn.estimation.fitted_model import FittedModel
from sojourn.language.document import Document
from sojourn.language.fields import Context, Name, Spec, Unit, checked_by, parse
from sojourn.language.location import LocatedInputError, at
from sojourn.simulation.structure_run import SolverOptions
from sojourn.specification.analysis_spec import Changes
from sojourn.specification.definition import Definition
from sojourn.study import functions
from sojourn.study.functions import FIELDS, InFile
from sojourn.study.simulator import ESTIMANDS, Settled, TrialSimulator
from sojourn.study.spec import Length, Share, Simulated, Target, context_of

# Draws are wanted for their spread alone, so are solved to about 1e-3, some ten times as fast.
_SLACK = 100.0
_LACKING = re.compile(
    r"' is not a (family|type of structure|type of cost)\.|there is no such file|cannot be read \("
    r"|^(ModuleNotFound|Import|FileNotFound|Permission|Memory)Error"
)
_SUPPLIED = {
    "trial": "Each simulated trial takes its place.",
    "strategies": "They are the study's `arms`.",
    "discount": "The true means are not discounted.",
    **dict.fromkeys(VARIANT_KEYS, "Give the study a `grid`, or a method `changes`."),
}


class Landmarks(Spec):
    """The analyst knows when the first arm's PFS and OS fall to `survival`, within `margin`."""

    survival: Target
    margin: Share


class Method(Spec):
    structure: Name | None = None
    changes: Changes = {}
    function: Any = None

    @model_validator(mode="after")
    def _is_one(self) -> Self:
        if (self.structure is None) == (self.function is None) or (self.function and self.changes):
            raise InputError("Give either a `structure`, with any `changes`, or a `function`.")
        return self


def _method(raw: Any, context: Context) -> Method:
    is_function = callable(raw) or (isinstance(raw, str) and ":" in raw)
    key = "function" if is_function else "structure"
    return parse(Method, raw if isinstance(raw, dict) else {key: raw}, context)


class Analysis(Spec):
    model: dict[str, Any] = {}
    methods: dict[str, Annotated[Method, checked_by(_method)]] = {}
    landmarks: Landmarks | None = None


@dataclass(frozen=True)
class Replicate:
    #: (method, field, estimand, arm).
    values: Array
    #: For each method: why it failed, or nothing; and the families that it chose.
    failures: list[str]
    families: list[str]
    ratios: list[float]
    seconds: float

    @property
    def setup_failures(self) -> dict[int, str]:
        """By method, the failures for want of a file, a module or a registered class.

        They say nothing of the method, and may not happen in another process.
        """
        return {i: reason for i, reason in enumerate(self.failures) if _LACKING.search(reason)}


def _part(document: Document, keys: list[str]) -> dict[str, Any]:
    return {key: own for key, own in document.content.items() if key in keys}


class Scenario:
    """`levels` gives its level on each axis of the grid."""

    def __init__(self, document: Document, folder: Path, levels: Mapping[str, str]) -> None:
        self.document, self.folder, self.levels = document, folder, dict(levels)
        with document.located(), at():
            keys = _part(document, Analysis.key_names())
            self.analysis: Analysis = parse(Analysis, keys, context_of(document.content))
            self.functions: dict[str, Callable | InFile] = {}
            self.methods = self._methods()
        own = Document(_part(document, Simulated.key_names()), document.source, document.lines)
        marks = self.analysis.landmarks
        self.simulator = TrialSimulator._of(own, folder, marks.survival if marks else None)
        self.spec = spec = self.simulator._spec
        self.estimands = list(ESTIMANDS[: 2 + (spec.truth.utilities is not None)])
        self.arms = [*spec.arms, *(f"{arm} vs {spec.arms[0]}" for arm in spec.arms[1:])]

    def _methods(self) -> dict[str, Method]:
        model, methods = self.analysis.model, self.analysis.methods
        for key in model.keys() & _SUPPLIED.keys():
            raise LocatedInputError(f"Remove this. {_SUPPLIED[key]}", "model", key)
        with at("model", "structures"):
            names = list(parse(dict[str, Any], model.get("structures") or {}, Context()))
        if not (methods or names):
            raise InputError(
                "There is nothing to try. Give `model` some `structures`, or `methods`."
            )
        for name, own in methods.items():
            with at("methods", name):
                if own.function is not None:
                    self.functions[name] = functions.found(own.function, self.folder)
                elif own.structure not in names:
                    hint = suggest(own.structure, names)
                    raise InputError(f"The `model` has no structure '{own.structure}'. {hint}")
        return methods or {name: Method.model_construct(structure=name) for name in names}

    @property
    def uses_the_model(self) -> bool:
        return len(self.functions) < len(self.methods)

    def doubts(self) -> Iterator[str]:
        analysis, spec = self.analysis, self.spec
        if not self.uses_the_model and (analysis.model or analysis.landmarks):
            yield "No method is a structure, so `model` and `landmarks` have no effect."
        time = analysis.model.get("time")
        if self.uses_the_model and spec.horizon < np.inf and isinstance(time, dict):
            # One that rests on the model's parameters cannot be read here.
            with suppress(InputError):
                unit = parse(Unit, time.get("unit") or spec.unit, Context())
                own = parse(Length, time.get("horizon"), Context(("",), unit))
                if not np.isclose(own * length(unit, spec.unit), spec.horizon):
                    yield (
                        "The model's horizon is not the study's, at which the true means stop, so "
                        "the difference counts as bias."
                    )

    def _names(self, replicate: int) -> tuple[str, ...]:
        """Its random numbers go by its levels, so other scenarios may come and go."""
        return ("study", *sorted(f"{k}: {v}" for k, v in self.levels.items()), str(replicate))

    def trial(self, settled: Settled, seed: int, replicate: int) -> pd.DataFrame:
        names = self._names(replicate)
        return self.simulator._trial(seed, names, settled.follow_up, settled.pps_factor)

    def _content(self, trial: pd.DataFrame, settled: Settled) -> dict[str, Any]:
        """The model's keys, with what the study supplies."""
        spec, model, table = self.spec, self.analysis.model, self.simulator._table
        content: dict[str, Any] = {"states": list(THREE_STATES), **model, "strategies": spec.arms}
        content["trial"] = {"data": trial, "unit": spec.unit, "codes": {"event": 1, "censored": 0}}
        if isinstance(given := model.get("time") or {}, dict):
            horizon = {"horizon": f"{spec.horizon!r} {spec.unit}"} if spec.horizon < np.inf else {}
            content["time"] = {"unit": spec.unit, **horizon, **given}
        if spec.truth.age is not None:
            age = float(np.median(trial.age))
            content.setdefault("population", {"age": age, "female": spec.truth.female})
        if table is not None:
            rates = pd.DataFrame(
                {"age": table.ages, "male": table.rates[0], "female": table.rates[1]}
            )
            content.setdefault("life_table", {"data": rates, "holds": "rates"})
        if (own := spec.truth.utilities) is not None and isinstance(content["states"], list):
            first, *later = map(str, content["states"][:-1] or [""])
            utilities = {first: own.progression_free} | dict.fromkeys(later, own.progressed)
            content.setdefault("utilities", utilities)
        if (marks := self.analysis.landmarks) and isinstance(
            rule := model.get("selection") or {}, dict
        ):
            between = np.clip(marks.survival + np.array([-1, 1]) * marks.margin, 0, 1).tolist()
            known = [
                {"endpoint": endpoint, "at": f"{at!r} {spec.unit}", "between": between}
                for endpoint, at in zip(ESTIMANDS, settled.landmarks, strict=False)
                if at is not None
            ]
            others = rule.get("landmarks") or []
            others = others if isinstance(others, list) else [others]
            content["selection"] = rule | {"landmarks": [*others, *known]}
        return content

    def _fitted(self, trial: pd.DataFrame, settled: Settled) -> FittedModel:
        lines = {path[1:]: n for path, n in self.document.lines.items() if path[0] == "model"}
        document = Document(self._content(trial, settled), f"{self.document.source}, model", lines)
        with document.located():
            return FittedModel(Definition(document, self.folder), FitCache())

    def _model_run(self, estimation: FittedModel, name: str, draws: int, seed: int) -> ModelRun:
        method = self.methods[name]
        if method.changes:
            estimation = variant(estimation, [method.changes], f"method '{name}'")
        request = SolverOptions(slack=_SLACK if draws else 1.0)
        return ModelRun(
            estimation, RunOptions(draws, seed, SERIAL, request, [str(method.structure)])
        )

    def validate(self, settled: Settled, seed: int) -> None:
        """A mistake in the model should stop the study, and not count as failures."""
        if self.uses_the_model:
            estimation = self._fitted(self.trial(settled, seed, 1), settled)
            for name in (name for name in self.methods if name not in self.functions):
                self._model_run(estimation, name, 0, seed)

    def _means(self, model_run: ModelRun) -> Array:
        """(estimand, arm, draw)."""
        if not model_run.structures:
            raise InputError(" ".join(model_run.failures.values()) or "Its structure was removed.")
        data, unit = model_run.structures[0].solve(SERIAL).data, length("years", self.spec.unit)
        years = data.life_years.values
        free = years[..., 0] if years.shape[-1] > 2 else np.full(years.shape[:2], np.nan)
        means = np.array([free * unit, years.sum(axis=-1) * unit, data.qalys.values.sum(axis=-1)])
        return np.concatenate([means, means[:, 1:] - means[:, :1]], axis=1)[: len(self.estimands)]

    def _by_structure(
        self, estimation: FittedModel, name: str, draws: int, seed: int, values: Array
    ) -> str:
        model_run = self._model_run(estimation, name, 0, seed)
        estimates = self._means(model_run)[..., 0]
        if draws:
            each = self._means(self._model_run(estimation, name, draws, seed))
            # With these positions a 95% range holds 95% on average, however few the draws.
            values[2:] = np.quantile(each, [0.025, 0.975], -1, method="weibull")
            values[1] = each.std(axis=-1, ddof=1)
        values[0] = estimates
        return "; ".join(f"{own.name}: {own.family}" for own in model_run.draws.curves.values())

    def replicate(self, settled: Settled, seed: int, draws: int, number: int) -> Replicate:
        began, trial, names = (
            time.thread_time(),
            self.trial(settled, seed, number),
            self._names(number),
        )
        shape = len(self.methods), len(FIELDS), len(self.estimands), len(self.arms)
        values, estimation = np.full(shape, np.nan), None
        failures, families = [""] * shape[0], [""] * shape[0]
        for i, name in enumerate(self.methods):
            if name in self.functions:
                failures[i] = self._by_function(name, trial, stream(seed, *names, name), values[i])
                continue
            try:
                estimation = estimation or self._fitted(trial, settled)
                families[i] = self._by_structure(
                    estimation, name, draws, key_of(seed, *names), values[i]
                )
            except InputError as error:
                failures[i] = str(error).removeprefix(f"{self.document.source}, ")
        events = int(trial.pfs_event.sum())
        ratios = [events / len(trial), trial.os_event.sum() / events if events else np.nan]
        return Replicate(values, failures, families, ratios, time.thread_time() - began)

    def _by_function(
        self, name: str, trial: pd.DataFrame, generator: np.random.Generator, values: Array
    ) -> str:
        try:
            with warnings.catch_warnings(action="ignore"):
                given = functions.call(self.functions[name], trial, generator)
        except Exception as error:
            return functions.described(error)
        if given is None:
            return "It returned nothing."
        with self.document.located(), at("methods", name):
            values[:], is_finite = functions.answers(
                given, self.estimands, self.arms, len(self.spec.arms)
            )
        return "" if is_finite else "An estimate was missing, or not finite."
