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
from sojourn.study.functions import FIELDS, FileFunction
from sojourn.study.performance import with_increments
from sojourn.study.simulator import ESTIMANDS, CalibratedTruth, TrialSimulator
from sojourn.study.spec import Length, Share, SimulatorSpec, Target, context_of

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
    """A method under study: one of the model's structures, or a researcher's function."""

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


class MethodsSpec(Spec):
    """The keys of a study that say how each simulated trial is analysed."""

    model: dict[str, Any] = {}
    methods: dict[str, Annotated[Method, checked_by(_method)]] = {}
    landmarks: Landmarks | None = None


@dataclass(frozen=True)
class Replicate:
    """What every method made of one simulated trial."""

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


def _part(document: Document, spec: type[Spec]) -> Document:
    """Pick out the keys of a study that belong to one `spec`."""
    content = {key: entry for key, entry in document.content.items() if key in spec.key_names()}
    return Document(content, document.source, document.lines)


class Scenario:
    """One cell of a study's grid. `levels` gives its level on each axis."""

    def __init__(self, document: Document, folder: Path, levels: Mapping[str, str]) -> None:
        self.document, self.folder, self.levels = document, folder, dict(levels)
        with document.located(), at():
            keys = _part(document, MethodsSpec).content
            self.analysis: MethodsSpec = parse(MethodsSpec, keys, context_of(document.content))
            self.functions: dict[str, Callable | FileFunction] = {}
            self.methods = self._methods()
        level = self.analysis.landmarks.survival if self.analysis.landmarks else None
        self.simulator = TrialSimulator._of(_part(document, SimulatorSpec), folder, level)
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
            remedy = "Give `model` some `structures`, or `methods`."
            raise InputError(f"There is nothing to try. {remedy}")
        for name, method in methods.items():
            with at("methods", name):
                if method.function is not None:
                    self.functions[name] = functions.find_method(method.function, self.folder)
                elif method.structure not in names:
                    hint = suggest(method.structure, names)
                    raise InputError(f"The `model` has no structure '{method.structure}'. {hint}")
        return methods or {name: Method.model_construct(structure=name) for name in names}

    @property
    def uses_the_model(self) -> bool:
        return len(self.functions) < len(self.methods)

    def doubts(self) -> Iterator[str]:
        """Yield a warning for each key that has no effect, or would count as bias."""
        analysis, spec = self.analysis, self.spec
        if not self.uses_the_model and (analysis.model or analysis.landmarks):
            yield "No method is a structure, so `model` and `landmarks` have no effect."
        time = analysis.model.get("time")
        if self.uses_the_model and spec.horizon < np.inf and isinstance(time, dict):
            # A horizon that rests on the model's parameters cannot be read here.
            with suppress(InputError):
                unit = parse(Unit, time.get("unit") or spec.unit, Context())
                horizon = parse(Length, time.get("horizon"), Context(("",), unit))
                if not np.isclose(horizon * length(unit, spec.unit), spec.horizon):
                    yield (
                        "The model's horizon is not the study's, at which the true means stop, so "
                        "the difference counts as bias."
                    )

    def _names(self, replicate: int) -> tuple[str, ...]:
        """Name a replicate's random stream by its levels, so other scenarios may come and go."""
        return ("study", *sorted(f"{k}: {v}" for k, v in self.levels.items()), str(replicate))

    def trial(self, calibrated: CalibratedTruth, seed: int, replicate: int) -> pd.DataFrame:
        return self.simulator._trial(seed, self._names(replicate), calibrated)

    def _content(self, trial: pd.DataFrame, calibrated: CalibratedTruth) -> dict[str, Any]:
        """Complete the model's keys with what the study supplies."""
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
            rates = {"age": table.ages, "male": table.rates[0], "female": table.rates[1]}
            content.setdefault("life_table", {"data": pd.DataFrame(rates), "holds": "rates"})
        if (truth := spec.truth.utilities) is not None and isinstance(content["states"], list):
            first, *later = map(str, content["states"][:-1] or [""])
            utilities = {first: truth.progression_free} | dict.fromkeys(later, truth.progressed)
            content.setdefault("utilities", utilities)
        marks, rule = self.analysis.landmarks, model.get("selection") or {}
        if marks and isinstance(rule, dict):
            between = np.clip(marks.survival + np.array([-1, 1]) * marks.margin, 0, 1).tolist()
            known = [
                {"endpoint": endpoint, "at": f"{at!r} {spec.unit}", "between": between}
                for endpoint, at in zip(ESTIMANDS, calibrated.landmarks, strict=False)
                if at is not None
            ]
            others = rule.get("landmarks") or []
            others = others if isinstance(others, list) else [others]
            content["selection"] = rule | {"landmarks": [*others, *known]}
        return content

    def _fitted(self, trial: pd.DataFrame, calibrated: CalibratedTruth) -> FittedModel:
        lines = {path[1:]: n for path, n in self.document.lines.items() if path[0] == "model"}
        content = self._content(trial, calibrated)
        document = Document(content, f"{self.document.source}, model", lines)
        with document.located():
            return FittedModel(Definition(document, self.folder), FitCache())

    def _model_run(self, fitted: FittedModel, name: str, draws: int, seed: int) -> ModelRun:
        method = self.methods[name]
        if method.changes:
            fitted = variant(fitted, [method.changes], f"method '{name}'")
        solver = SolverOptions(slack=_SLACK if draws else 1.0)
        return ModelRun(fitted, RunOptions(draws, seed, SERIAL, solver, [str(method.structure)]))

    def validate(self, calibrated: CalibratedTruth, seed: int) -> None:
        """Try each structure once, so that a mistake in the model stops the study at the start."""
        if self.uses_the_model:
            fitted = self._fitted(self.trial(calibrated, seed, 1), calibrated)
            for name in (name for name in self.methods if name not in self.functions):
                self._model_run(fitted, name, 0, seed)

    def _means(self, model_run: ModelRun) -> Array:
        """Solve a structure for its mean outcomes, as (estimand, arm, draw)."""
        if not model_run.structures:
            raise InputError(" ".join(model_run.failures.values()) or "Its structure was removed.")
        data, unit = model_run.structures[0].solve(SERIAL).data, length("years", self.spec.unit)
        years = data.life_years.values
        free = years[..., 0] if years.shape[-1] > 2 else np.full(years.shape[:2], np.nan)
        means = np.array([free * unit, years.sum(axis=-1) * unit, data.qalys.values.sum(axis=-1)])
        return with_increments(means)[: len(self.estimands)]

    def _by_structure(
        self, fitted: FittedModel, name: str, draws: int, seed: int, values: Array
    ) -> str:
        """Fill `values` with a structure's estimates, and name the families that it chose."""
        model_run = self._model_run(fitted, name, 0, seed)
        estimates = self._means(model_run)[..., 0]
        if draws:
            sampled = self._means(self._model_run(fitted, name, draws, seed))
            # With these positions a 95% range holds 95% on average, however few the draws.
            values[2:] = np.quantile(sampled, [0.025, 0.975], -1, method="weibull")
            values[1] = sampled.std(axis=-1, ddof=1)
        values[0] = estimates
        return "; ".join(f"{fit.name}: {fit.family}" for fit in model_run.draws.curves.values())

    def replicate(
        self, calibrated: CalibratedTruth, seed: int, draws: int, number: int
    ) -> Replicate:
        """Simulate one trial, and try every method on it."""
        began = time.thread_time()
        trial, names = self.trial(calibrated, seed, number), self._names(number)
        shape = len(self.methods), len(FIELDS), len(self.estimands), len(self.arms)
        values, fitted = np.full(shape, np.nan), None
        failures, families = [""] * shape[0], [""] * shape[0]
        for i, name in enumerate(self.methods):
            if name in self.functions:
                failures[i] = self._by_function(name, trial, stream(seed, *names, name), values[i])
                continue
            try:
                fitted = fitted or self._fitted(trial, calibrated)
                draw_seed = key_of(seed, *names)
                families[i] = self._by_structure(fitted, name, draws, draw_seed, values[i])
            except InputError as error:
                failures[i] = str(error).removeprefix(f"{self.document.source}, ")
        events = int(trial.pfs_event.sum())
        ratios = [events / len(trial), trial.os_event.sum() / events if events else np.nan]
        return Replicate(values, failures, families, ratios, time.thread_time() - began)

    def _by_function(
        self, name: str, trial: pd.DataFrame, generator: np.random.Generator, values: Array
    ) -> str:
        """Fill `values` with a function's estimates, and return why it failed, if it did."""
        try:
            with warnings.catch_warnings(action="ignore"):
                given = functions.call(self.functions[name], trial, generator)
        except Exception as error:
            return functions.describe_error(error)
        if given is None:
            return "It returned nothing."
        with self.document.located(), at("methods", name):
            arms = len(self.spec.arms)
            values[:], is_finite = functions.read_answer(given, self.estimands, self.arms, arms)
        return "" if is_finite else "An estimate was missing, or not finite."
