"""Cut a mature trial short, refit each structure, and see which was right (Rafia 2021, ch. 9)."""

from __future__ import annotations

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
from sojourn.errors import InputError, Note, listing, warn_of
from sojourn.estimation.cache import FitCache
from sojourn.estimation.fitted_model import FittedModel
from sojourn.estimation.observed import followed_arms
from sojourn.model import Model, load
from sojourn.simulation.strategy_model import StructureSetup
from sojourn.specification.curve_spec import Supplied
from sojourn.study import observed
from sojourn.study.cuts import Calendar, judged_until
from sojourn.study.performance import with_increments

OUTCOMES = ("life_years", "qalys")
_COLUMNS = ["cut", "structure", "strategy", "is_increment", "outcome", "error"]
_COLUMNS += ["predicted", "predicted_lower", "predicted_upper"]
_COLUMNS += ["observed", "observed_lower", "observed_upper"]
_HINDSIGHT = Note(
    "Only the fits are made again. Families, landmarks and other inputs that were chosen with the "
    "full data in view flatter the structures that use them."
)


@dataclass(frozen=True, repr=False)
class Backtest:
    """A back-test's results: what each structure predicted, and what the trial went on to show.

    Attributes
    ----------
    title : str
        The model's title.
    horizon : float
        The time up to which outcomes are totalled, in `unit`.
    unit : str
        The model's unit of time.
    structures : list of str
        The structures that were tried.
    cuts : DataFrame
        For each cut: its time from the trial's opening, and the patients, events and follow-up.
    table : DataFrame
        For each cut, structure, strategy or increment, and outcome: what was `predicted` and
        `observed`, with 95% limits, and the `error`.
    curves : DataFrame
        Overall survival: as each structure predicts it, as seen at each cut (`structure` is
        empty), and as seen in full (`cut` is empty too).
    notes : tuple of Note
        Assumptions and warnings.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn
    >>> from sojourn.study import backtest
    >>> patients = pd.DataFrame({"arm": "care", "os_time": range(1, 61), "os_event": 1})
    >>> model = sojourn.Model(
    ...     time={"unit": "months", "horizon": 120, "step": 12},
    ...     strategies=["care"],
    ...     states=["alive", "dead"],
    ...     trial={"data": patients, "unit": "months"},
    ...     curves={"os": {"fit": "os", "family": "exponential"}},
    ...     structures={"PSM": {"type": "psm", "curves": ["os"]}},
    ... )
    >>> backtest(model, at="30 months", accrual=0).cuts[["cut", "patients", "deaths"]]
             cut  patients  deaths
    0  30 months      60.0    30.0
    """

    title: str
    horizon: float
    unit: str
    structures: list[str]
    cuts: pd.DataFrame
    table: pd.DataFrame
    curves: pd.DataFrame
    notes: tuple[Note, ...]

    def __repr__(self) -> str:
        return f"Back-test of {self.title}\n{self.errors().to_string(index=False)}"

    def _repr_html_(self) -> str:
        title = f"Back-test of {self.title}: absolute errors"
        return notebook.shown(title, self.errors(), notes=self.notes)

    def errors(self) -> pd.DataFrame:
        """Tabulate the mean absolute error in each outcome, and in its increments.

        Returns
        -------
        DataFrame
            A row for each cut and structure, averaged over the strategies.
        """
        table = self.table.assign(size=self.table.error.abs())
        table["name"] = np.where(table.is_increment, "incremental_", "") + table.outcome
        groups = table.groupby(["cut", "structure"], sort=False)
        rows = {key: errors.groupby("name")["size"].mean() for key, errors in groups}
        names = [f"{kind}{outcome}" for kind in ("", "incremental_") for outcome in OUTCOMES]
        wide = pd.DataFrame(rows).T.filter(names)
        return wide.rename_axis(index=["cut", "structure"], columns=None).reset_index()


class _Backtester:
    """Refits a model to each cut of its trial, and sets the predictions beside the full data."""

    def __init__(self, model: FittedModel, trial: Trial, horizon: Any, options: RunOptions) -> None:
        self.definition, self.trial = model.definition, trial
        self.options, self.arms = options, followed_arms(self.definition)
        if not self.arms:
            raise InputError(f"No strategy is one of the trial's arms, {listing(trial.arms)}.")
        arms = list(self.arms.values())
        self.horizon, self.notes = judged_until(self.definition, trial, arms, horizon)
        self.factor = length(trial.unit, self.definition.unit)
        first, *others = self.arms
        self.labels = [*self.arms, *(f"{strategy} vs {first}" for strategy in others)]
        self.repeats = observed.weightings(trial, options.seed)
        self.survival = [observed.kaplan_meiers(trial, arm, ["os"], self.repeats) for arm in arms]
        self._observed: dict[tuple[str, ...], Array] = {}
        if untested := [name for name in self.definition.strategies if name not in self.arms]:
            self.notes.append(Note(f"The trial has no arm for {listing(untested)}, left out here."))
        curves = self.definition.spec.curves
        if given := [
            n for n, curve in curves.items() if isinstance(curve, Supplied) and curve.fits
        ]:
            text = (
                f"The fits of {listing(given)} were made outside the model, so are the same at "
                "every cut, and may have seen the later data. To test them, give each a `fit`."
            )
            self.notes.append(Note(text, warning=True))

    def _truth(self, setup: StructureSetup) -> Array:
        """Value the full trial in a structure's states.

        The axes are outcome, strategy or increment, and weighting."""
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
            self._observed[key] = with_increments(values)
        if np.isnan(self._observed[key]).any():
            text = "its QALYs rest on more than the trial shows of who is where, so are not judged."
            self.notes.append(Note(f"{setup.structure}: {text}", warning=True))
        return self._observed[key]

    def _predicted(self, data: xr.Dataset) -> Array:
        followed = data.sel(strategy=list(self.arms))
        totals = [followed[f"{outcome}_in_trial"].values.sum(-1) for outcome in OUTCOMES]
        return with_increments(np.array(totals))

    def _refitted(self, label: str, cut: Trial) -> FittedModel:
        definition = copy(self.definition)
        definition.trial = cut
        changes = [{"time": {"follow_up": self.horizon}}]
        return variant(FittedModel(definition, FitCache()), changes, f"cut at {label}")

    def _solved(
        self, model: FittedModel, name: str, draws: int
    ) -> tuple[StructureSetup, xr.Dataset]:
        options = RunOptions(draws, self.options.seed, self.options.executor, structures=[name])
        model_run = ModelRun(model, options)
        if not model_run.structures:
            raise InputError(model_run.failures[name])
        return model_run.structures[0].setup, model_run.solve()[name].data

    def at(
        self, label: str, cut: Trial, done: Progress
    ) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """Yield the rows of the table and of the curves, for each structure that fits this cut."""
        model, names = self._refitted(label, cut), self.options.structures_of(self.definition)
        families: dict[str, list[str]] = {}
        rows = pd.MultiIndex.from_product([OUTCOMES, self.labels], names=["outcome", "strategy"])
        draws = self.options.draws
        for i, name in enumerate(names):
            done(f"{name} at {label}", i / len(names))
            try:
                setup, data = self._solved(model, name, 0)
                drawn = self._solved(model, name, draws)[1] if draws else None
            except InputError as error:
                self.notes.append(Note(f"At {label}, {name} was not run. {error}", warning=True))
                continue
            if fits := [f"{fit.name} {fit.family}" for fit in setup.draws.curves.values()]:
                families.setdefault(", ".join(fits), []).append(name)
            truth, predicted = self._truth(setup), self._predicted(data)[..., 0]
            no_draws = np.full((*predicted.shape, 1), np.nan)
            sampled = no_draws if drawn is None else self._predicted(drawn)
            columns = {"predicted": predicted, "observed": truth[..., 0]}
            for key, values in (("predicted", sampled), ("observed", truth[..., 1:])):
                limits = np.quantile(values, [0.025, 0.975], axis=-1)
                columns |= {f"{key}_lower": limits[0], f"{key}_upper": limits[1]}

            table = pd.DataFrame({k: v.ravel() for k, v in columns.items()}, rows).reset_index()
            to_horizon = slice(np.searchsorted(data.time, self.horizon) + 1)
            shown = data.sel(strategy=list(self.arms)).isel(time=to_horizon)
            alive = 1 - shown.trace.isel(draw=0, state=-1, drop=True)
            curves = alive.to_series().rename("survival").reset_index()
            yield table.assign(cut=label, structure=name), curves.assign(cut=label, structure=name)
        if families:
            cases = (f"{', '.join(users)}: {fits}." for fits, users in families.items())
            self.notes.append(Note(f"At {label}, these families were chosen. {' '.join(cases)}"))

    def seen(self, trial: Trial, label: str) -> Iterator[pd.DataFrame]:
        """Yield each arm's Kaplan-Meier estimate of OS. An empty `structure` marks it as data."""
        sample = trial.endpoint("os")
        for strategy, arm in self.arms.items():
            patients = sample.take((sample.covariates.arm == arm).to_numpy() & (sample.weights > 0))
            if len(patients) and patients.time.any():
                times, levels = observed.kaplan_meiers(trial, arm, ["os"], self.repeats[:1])
                end = min(patients.time.max(), self.horizon / self.factor)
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
    """Cut a model's trial short, refit each structure, and compare it with the full follow-up.

    Parameters
    ----------
    model : Model or str
        A model whose `trial` has OS, or the file or bundled name of one.
    at : float, str or sequence of them, optional
        When to cut: a time from the trial's opening, such as "2 years", or a date if `entry`
        holds dates. A plain number is in the model's unit.
    pfs_share : float or sequence of float, optional
        Cut when this share of the PFS events has happened. Without `at`, the default is 0.7.
    accrual : float or str, optional
        The time over which patients enter, at random. By default, a quarter of the follow-up.
    entry : str, optional
        The trial's column of entry dates or times, in place of `accrual`.
    horizon : float or str, optional
        Compare outcomes up to this time. By default, while every arm has ten patients at risk.
    structures : list of str, optional
        The structures to try. By default, all.
    draws : int, default 0
        PSA draws for the predictions' 95% intervals. With 0 there are none.
    seed : int, default 1
        Decides the entry times, the draws and the resamples behind the observed intervals.
    progress : callable, optional
        Called with a description of the work in hand, and the share that is done.

    Returns
    -------
    Backtest
        Predicted and observed life-years and QALYs, by cut, structure and strategy.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn
    >>> from sojourn.study import backtest
    >>> patients = pd.DataFrame({"arm": "care", "os_time": range(1, 61), "os_event": 1})
    >>> model = sojourn.Model(
    ...     time={"unit": "months", "horizon": 120, "step": 12},
    ...     strategies=["care"],
    ...     states=["alive", "dead"],
    ...     trial={"data": patients, "unit": "months"},
    ...     curves={"os": {"fit": "os", "family": "exponential"}},
    ...     structures={"PSM": {"type": "psm", "curves": ["os"]}},
    ... )
    >>> table = backtest(model, at="30 months", accrual=0).table
    >>> table.set_index("outcome").loc[["life_years"], ["predicted", "observed"]].round(2)
                predicted  observed
    outcome
    life_years       2.78      2.54
    """
    model, done = model if isinstance(model, Model) else load(model), reporter(progress)
    definition = model._definition
    if (trial := definition.trial) is None or not trial.has_endpoint("os"):
        raise InputError(f"{definition.document.source}: a back-test needs a `trial` with OS.")
    tester = _Backtester(model._fitted, trial, horizon, model._options(structures, draws, seed))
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
            cut_progress = stretch(done, i / len(times), (i + 1) / len(times))
            for table, survival in tester.at(label, cut, cut_progress):
                tables.append(table)
                curves.append(survival)
    if not tables:
        raise InputError(f"No structure could be fitted. {tester.notes[-1]} Cut the trial later.")
    table = pd.concat(tables, ignore_index=True)
    table["is_increment"] = ~table.strategy.isin(tester.arms)
    table["error"] = table.predicted - table.observed
    notes = tuple(dict.fromkeys([calendar.note, *tester.notes, _HINDSIGHT]))
    warn_of(notes)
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
