"""Cut a mature trial short, refit each structure, and see which was right (Rafia 2021, ch. 9)."""

import warnings
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sojourn._utils import notebook
from sojourn._utils.arrays import Array
from sojourn._utils.progress import Progress, reporter, stretch
from sojourn._utils.units import length
from sojourn.analysis.model_run import ModelRun, RunOptions
from sojourn.analysis.variants.variant import variant
from sojourn.data.times import just_after
from sojourn.data.trial import Trial
from sojourn.errors import InputError, ModelWarning, Note, listing
from sojourn.estimation.cache import FitCache
from sojourn.estimation.fitted_model import FittedModel
from sojourn.estimation.observed import followed_arms
from sojourn.model import Model, load
from sojourn.simulation.strategy_model import StructureSetup
from sojourn.study import observed
from sojourn.study.cuts import Calendar
from sojourn.study.horizon import judged_until

OUTCOMES = ("life_years", "qalys")
_COLUMNS = ["cut", "structure", "strategy", "is_increment", "outcome", "error"]
_COLUMNS += [f"{own}{end}" for own in ("predicted", "observed") for end in ("", "_lower", "_upper")]
_HINDSIGHT = Note(
    "Only the fits are made again. Families, landmarks and other inputs that were chosen with the "
    "full data in view flatter the structures that use them."
)


@dataclass(frozen=True, repr=False)
class Backtest:
    title: str
    #: Outcomes are totalled up to this time, in `unit`.
    horizon: float
    unit: str
    structures: list[str]
    #: For each cut: its time from the trial's opening, and the patients, events and follow-up.
    cuts: pd.DataFrame
    #: For each cut, structure, strategy or increment, and outcome: what was predicted and observed.
    table: pd.DataFrame
    #: Overall survival: as each structure predicts it, as seen at each cut, and as seen in full.
    curves: pd.DataFrame
    notes: tuple[Note, ...]

    def __repr__(self) -> str:
        return f"Back-test of {self.title}\n{self.errors().to_string(index=False)}"

    def _repr_html_(self) -> str:
        title = f"Back-test of {self.title}: absolute errors"
        return notebook.shown(title, self.errors(), notes=self.notes)

    def errors(self) -> pd.DataFrame:
        """By cut and structure: the mean absolute error in each outcome, and in its increments."""
        table = self.table.assign(size=self.table.error.abs())
        table["name"] = np.where(table.is_increment, "incremental_", "") + table.outcome
        groups = table.groupby(["cut", "structure"], sort=False)
        rows = {key: own.groupby("name")["size"].mean() for key, own in groups}
        names = [f"{kind}{own}" for kind in ("", "incremental_") for own in OUTCOMES]
        wide = (
            pd.DataFrame(rows).T.filter(names).rename_axis(index=["cut", "structure"], columns=None)
        )
        return wide.reset_index()


def _with_increments(values: Array) -> Array:
    """Strategies are the second axis."""
    return np.concatenate([values, values[:, 1:] - values[:, :1]], axis=1)


class _Tester:
    def __init__(
        self, estimation: FittedModel, trial: Trial, horizon: Any, options: RunOptions
    ) -> None:
        self.estimation, self.definition, self.trial = estimation, estimation.definition, trial
        self.options, self.arms = options, followed_arms(self.definition)
        if not self.arms:
            raise InputError(f"No strategy is one of the trial's arms, {listing(trial.arms)}.")
        self.horizon, self.notes = judged_until(
            self.definition, trial, list(self.arms.values()), horizon
        )
        self.factor = length(trial.unit, self.definition.unit)
        first, *others = self.arms
        self.labels = [*self.arms, *(f"{own} vs {first}" for own in others)]
        self.repeats = observed.weightings(trial, options.seed)
        self.survival = [
            observed.kaplan_meiers(trial, arm, ["os"], self.repeats) for arm in self.arms.values()
        ]
        self._observed: dict[tuple[str, ...], Array] = {}
        if untested := [own for own in self.definition.strategies if own not in self.arms]:
            self.notes.append(Note(f"The trial has no arm for {listing(untested)}, left out here."))

    def _truth(self, setup: StructureSetup) -> Array:
        """(outcome, strategy or increment, weighting). It is valued in the structure's states."""
        states = self.definition.states(setup.structure)
        endpoints = observed.endpoints_of(self.definition, setup.structure)
        if (key := (*states, *(endpoints or ()))) not in self._observed:
            values = np.full((len(OUTCOMES), len(self.arms), len(self.repeats)), np.nan)
            for i, (strategy, arm) in enumerate(self.arms.items()):
                area = observed.area(self.survival[i], self.horizon / self.factor)[0]
                values[0, i] = area * length(self.trial.unit, "years")
                steps = observed.in_states(self.trial, arm, states, endpoints, self.repeats)
                qalys = steps and observed.qalys(setup, strategy, steps, self.horizon)
                values[1, i] = np.nan if qalys is None else qalys
            self._observed[key] = _with_increments(values)
        if np.isnan(self._observed[key]).any():
            text = "its QALYs rest on more than the trial shows of who is where, so are not judged."
            self.notes.append(Note(f"{setup.structure}: {text}", warning=True))
        return self._observed[key]

    def _predicted(self, data: xr.Dataset) -> Array:
        own = data.sel(strategy=list(self.arms))
        return _with_increments(np.array([own[f"{n}_in_trial"].values.sum(-1) for n in OUTCOMES]))

    def _refitted(self, label: str, cut: Trial) -> FittedModel:
        definition = copy(self.definition)
        definition.trial = cut
        changes = [{"time": {"follow_up": self.horizon}}]
        return variant(FittedModel(definition, FitCache()), changes, f"cut at {label}")

    def _solved(
        self, estimation: FittedModel, name: str, draws: int
    ) -> tuple[StructureSetup, xr.Dataset]:
        options = RunOptions(draws, self.options.seed, self.options.executor, structures=[name])
        model_run = ModelRun(estimation, options)
        if not model_run.structures:
            raise InputError(model_run.failures[name])
        return model_run.structures[0].setup, model_run.solve()[name].data

    def at(
        self, label: str, cut: Trial, done: Progress
    ) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """For each structure that can be fitted, its rows of the table and of the curves."""
        estimation, names = self._refitted(label, cut), self.options.structures_of(self.definition)
        families: dict[str, list[str]] = {}
        for i, name in enumerate(names):
            done(f"{name} at {label}", i / len(names))
            try:
                setup, data = self._solved(estimation, name, 0)
                drawn = (
                    self._solved(estimation, name, self.options.draws)[1]
                    if self.options.draws
                    else None
                )
            except InputError as error:
                self.notes.append(Note(f"At {label}, {name} was not run. {error}", warning=True))
                continue
            if fits := [f"{fit.name} {fit.family}" for fit in setup.draws.curves.values()]:
                families.setdefault(", ".join(fits), []).append(name)
            truth, predicted = self._truth(setup), self._predicted(data)[..., 0]
            each = (
                np.full((*predicted.shape, 1), np.nan) if drawn is None else self._predicted(drawn)
            )
            columns = {"predicted": predicted, "observed": truth[..., 0]}
            for key, values in (("predicted", each), ("observed", truth[..., 1:])):
                limits = np.quantile(values, [0.025, 0.975], axis=-1)
                columns |= {f"{key}_lower": limits[0], f"{key}_upper": limits[1]}
            rows = pd.MultiIndex.from_product(
                [OUTCOMES, self.labels], names=["outcome", "strategy"]
            )
            table = pd.DataFrame({k: own.ravel() for k, own in columns.items()}, rows).reset_index()
            shown = data.sel(strategy=list(self.arms)).isel(
                time=slice(np.searchsorted(data.time, self.horizon) + 1)
            )
            alive = 1 - shown.trace.isel(draw=0, state=-1, drop=True)
            curves = alive.to_series().rename("survival").reset_index()
            yield table.assign(cut=label, structure=name), curves.assign(cut=label, structure=name)
        if families:
            cases = (f"{', '.join(users)}: {fits}." for fits, users in families.items())
            self.notes.append(Note(f"At {label}, these families were chosen. {' '.join(cases)}"))

    def seen(self, trial: Trial, label: str) -> Iterator[pd.DataFrame]:
        """The Kaplan-Meier estimates. A structure of nothing marks them as data."""
        sample = trial.endpoint("os")
        for strategy, arm in self.arms.items():
            own = sample.take((sample.covariates.arm == arm).to_numpy() & (sample.weights > 0))
            if len(own) and own.time.any():
                times, levels = observed.kaplan_meiers(trial, arm, ["os"], self.repeats[:1])
                end = min(own.time.max(), self.horizon / self.factor)
                steps = np.flatnonzero(times <= just_after(end))
                times, levels = np.r_[times[steps], end], levels[0, [*steps, steps[-1]], 0]
                table = pd.DataFrame({"time": times * self.factor, "survival": levels})
                yield table.assign(strategy=strategy, cut=label, structure="")


def _described(label: str, time: float, cut: Trial, factor: float) -> dict[str, Any]:
    deaths = cut.endpoint("os")
    events = cut.endpoint("pfs") if cut.has_endpoint("pfs") else None
    return {
        "cut": label,
        "time": time,
        "patients": deaths.weights.sum(),
        "pfs_events": np.nan if events is None else events.weights @ events.event,
        "deaths": deaths.weights @ deaths.event,
        "follow_up": deaths.time.max(initial=0) * factor,
    }


def backtest(
    model: Model | str,
    *,
    at: Any = None,
    pfs_share: Any = None,
    accrual: Any = None,
    entry: str | None = None,
    horizon: Any = None,
    structures: list[str] | None = None,
    draws: int = 0,
    seed: int = 1,
    progress: Progress | None = None,
) -> Backtest:
    """Cut a model's trial `at` some times from its opening, or at some shares of its PFS events.

    Patients enter at random over `accrual`, or as the trial's column `entry` says. Outcomes are
    compared up to `horizon`: by default, while every arm has ten patients at risk.
    """
    model, done = model if isinstance(model, Model) else load(model), reporter(progress)
    definition = model._definition
    if (trial := definition.trial) is None or not trial.has_endpoint("os"):
        raise InputError(f"{definition.document.source}: a back-test needs a `trial` with OS.")
    tester = _Tester(model._fitted, trial, horizon, model._options(structures, draws, seed))
    calendar = Calendar.of(definition, accrual, entry, seed)
    times = dict(sorted(calendar.cuts(at, pfs_share), key=lambda pair: pair[1]))
    cuts, tables, curves = [], [], list(tester.seen(trial, ""))
    for i, (label, time) in enumerate(times.items()):
        cuts.append(_described(label, time, cut := calendar.cut(time), tester.factor))
        if not cuts[-1]["deaths"]:
            raise InputError(f"By {label}, nobody has died. Cut the trial later.")
        if just_after(cuts[-1]["follow_up"]) >= tester.horizon:
            text = f"At {label}, follow-up already reaches the horizon, so little is extrapolated."
            tester.notes.append(Note(text, warning=True))
        curves += tester.seen(cut, label)
        with np.errstate(all="ignore"):
            for own in tester.at(label, cut, stretch(done, i / len(times), (i + 1) / len(times))):
                tables.append(own[0])
                curves.append(own[1])
    if not tables:
        raise InputError(f"No structure could be fitted. {tester.notes[-1]} Cut the trial later.")
    table = pd.concat(tables, ignore_index=True)
    table["is_increment"], table["error"] = (
        ~table.strategy.isin(tester.arms),
        table.predicted - table.observed,
    )
    notes = tuple(dict.fromkeys([calendar.note, *tester.notes, _HINDSIGHT]))
    for note in (note for note in notes if note.warning):
        warnings.warn(note.text, ModelWarning, stacklevel=2)
    return Backtest(
        model.title,
        tester.horizon,
        definition.unit,
        tester.options.structures_of(definition),
        pd.DataFrame(cuts),
        table[_COLUMNS],
        pd.concat(curves, ignore_index=True)[["cut", "structure", "strategy", "time", "survival"]],
        notes,
    )
