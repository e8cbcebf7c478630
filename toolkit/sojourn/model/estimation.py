"""A model's curves and shares, fitted to its trial once and drawn from for each run."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sojourn.data.sample import Sample
from sojourn.errors import FitError, InputError, Note, listing, suggest
from sojourn.language.cases import Case
from sojourn.language.expressions import Expression
from sojourn.language.location import at
from sojourn.language.scope import START_AGE
from sojourn.model.curve_spec import BasedOn, Fitted
from sojourn.model.definition import Definition
from sojourn.model.samples import ENTRY_COVARIATES, Samples
from sojourn.survival.death_share import ShareFit, fit_share
from sojourn.survival.fitting import WILD, Fit
from sojourn.survival.nonparametric import KaplanMeier
from sojourn.survival.ranking import Ranking, rank

ALL_ARMS = "all arms"


def settle(value: Any, definition: Definition) -> Any:
    """An option's words and numbers, with its expressions worked out."""
    if isinstance(value, list):
        return [settle(own, definition) for own in value]
    if not isinstance(value, Expression):
        return value
    number = definition.fixed(value)
    return int(number) if number.is_integer() else number


@dataclass
class Group:
    """Patients who are fitted together."""

    sample: Sample
    ranking: Ranking
    chosen: str | None = None

    @property
    def fit(self) -> Fit:
        assert self.chosen is not None
        return self.ranking[self.chosen]


@dataclass
class FittedCurve:
    name: str
    spec: Fitted
    #: Each strategy's arm, and the group that holds it.
    arms: dict[str, str]
    groups: dict[str, Group] = field(default_factory=dict)
    #: The covariates' values for the cohort, other than the arm and the entry time.
    covariates: dict[str, Any] = field(default_factory=dict)
    #: The covariates that the population gives, and the variable that holds each.
    variables: dict[str, str] = field(default_factory=dict)
    failure: str | None = None

    def group_of(self, strategy: str) -> str:
        return self.arms[strategy] if self.spec.arms == "separate" else ALL_ARMS

    def sample_of(self, strategy: str) -> Sample:
        sample = self.groups[self.group_of(strategy)].sample
        if self.spec.arms != "joint":
            return sample
        return sample.take((sample.covariates.arm == self.arms[strategy]).to_numpy())

    def kaplan_meier(self, strategy: str) -> KaplanMeier:
        return KaplanMeier.of(self.sample_of(strategy).without_instants()[0])


@dataclass(frozen=True)
class FittedShares:
    name: str
    #: For each strategy, the fit that holds it and its place among that fit's intercepts.
    places: dict[str, tuple[str, int]]
    fits: dict[str, ShareFit]


class Estimation:
    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self._samples = Samples(definition, definition.trial) if definition.trial else None
        self.curves: dict[str, FittedCurve] = {}
        self.shares: dict[str, FittedShares] = {}
        self._notes: list[Note] = []

    @property
    def samples(self) -> Samples:
        if self._samples is None:
            raise InputError("There is nothing to fit to. Add trial: {file: ..., unit: ...}.")
        return self._samples

    def curve(self, name: str) -> FittedCurve:
        if name not in self.curves:
            spec = self.definition.spec.curves[name]
            assert isinstance(spec, Fitted)
            with at("curves", name, rooted=True):
                given = spec.arm and {s: spec.arm[s] for s in self.definition.strategies}
                fitted = FittedCurve(name, spec, self.samples.arms(given or None, spec.arms))
                try:
                    self._fit(fitted)
                except FitError as error:
                    fitted.failure = f"The curve '{name}' failed: {error}"
            self.curves[name] = fitted
        if (failure := self.curves[name].failure) is not None:
            raise FitError(failure)
        return self.curves[name]

    def _fit(self, fitted: FittedCurve) -> None:
        spec = fitted.spec
        sample = self.samples.for_curve(spec, self.definition.clocks[fitted.name], fitted.arms)
        fitted.covariates = self._covariate_values(fitted, sample)
        effects = {parameter: list(names) for parameter, names in spec.covariates.items()}
        if spec.arms == "joint":
            effects["location"] = ["arm", *effects.get("location", ())]
        asked: dict[str, Any] = {}
        for strategy in self.definition.strategies:
            group, candidates = fitted.group_of(strategy), spec.family[strategy]
            if asked.setdefault(group, candidates) != candidates:
                raise InputError(f"Strategies that follow the arm '{group}' must share a family.")
        for group, candidates in asked.items():
            own = sample
            if spec.arms == "separate":
                own = sample.take((sample.covariates.arm == group).to_numpy())
            families = [{k: settle(v, self.definition) for k, v in c.items()} for c in candidates]
            fitted.groups[group] = Group(own, rank(own, families, effects, spec.criterion))
        together = (
            [fitted.groups] if spec.family.is_shared else [{n: g} for n, g in fitted.groups.items()]
        )
        for groups in together:
            _choose(groups, spec.criterion)

    def _covariate_values(self, fitted: FittedCurve, sample: Sample) -> dict[str, Any]:
        spec, values = fitted.spec, {}
        names = [
            n
            for own in spec.covariates.values()
            for n in own
            if n not in (*ENTRY_COVARIATES, "arm")
        ]
        if spec.arms != "joint" and any("arm" in own for own in spec.covariates.values()):
            raise InputError("The arm can only be a covariate with `arms: joint`.")
        for name in spec.at.keys() - set(names):
            raise InputError(
                f"`at` gives '{name}', which is not a covariate. {suggest(name, names)}"
            )
        for name in dict.fromkeys(names):
            column = sample.covariates[name]
            numeric = pd.api.types.is_numeric_dtype(column)
            if name in spec.at:
                number = pd.to_numeric(spec.at[name], errors="coerce")
                values[name] = float(number) if numeric and np.isfinite(number) else spec.at[name]
            elif self.definition.population.spec.has(own := START_AGE if name == "age" else name):
                fitted.variables[name] = own
                self._compare(fitted.name, name, own, column)
            elif numeric:
                values[name] = float(np.average(column, weights=sample.weights))
                text = f"'{fitted.name}' is for a patient at the mean {name}, {values[name]:.4g}."
                self._notes.append(Note(text))
            else:
                raise InputError(f"Say which {name} the cohort has, with at: {{{name}: LEVEL}}.")
        return values

    def _compare(self, curve: str, name: str, variable: str, column: pd.Series) -> None:
        """The population's values must be of the same kind as the trial's, and on its scale."""
        population = self.definition.population
        atoms = population.atoms(variable, next(iter(self.definition.estimates)))
        assert atoms is not None
        if (atoms[0].dtype == object) == pd.api.types.is_numeric_dtype(column):
            raise InputError(
                f"'{name}' holds numbers in one of the trial and the population, and words in the "
                "other. Make them alike."
            )
        text = f"'{curve}' takes each patient's {name} from the population."
        mean = None if atoms[0].dtype == object else population.mean(variable)
        if outside := mean is not None and not column.min() <= mean <= column.max():
            text += (
                f" Its mean there, {mean:.4g}, is outside the trial's range, {column.min():.4g} to "
                f"{column.max():.4g}. Check their units."
            )
        self._notes.append(Note(text, warning=outside))

    def share(self, pfs: str, form: str, how: str, subgroup: str) -> FittedShares:
        """The share of deaths among PFS events, in the arms that the curve `pfs` follows."""
        arms = {s: self._arm_behind(pfs, Case(s, subgroup)) for s in self.definition.strategies}
        usual = all(strategy == arm for strategy, arm in arms.items())
        name = f"death_share ({form}, {how}{'' if usual else f', of {pfs}'})"
        name += f" in {subgroup}" * bool(subgroup and not usual)
        if name not in self.shares:
            followed = self.samples.arms(None if usual else arms, how)
            self.shares[name] = FittedShares(name, *self._fit_shares(form, how, followed))
        return self.shares[name]

    def _arm_behind(self, curve: str, case: Case) -> str:
        spec = self.definition.spec.curves[curve]
        if isinstance(spec, BasedOn):
            return self._arm_behind(spec.based_on[case], case)
        return spec.arm[case.strategy] if isinstance(spec, Fitted) and spec.arm else case.strategy

    def _fit_shares(
        self, form: str, how: str, arms: dict[str, str]
    ) -> tuple[dict[str, tuple[str, int]], dict[str, ShareFit]]:
        samples = self.samples
        pfs = samples.within(samples.trial.endpoint("pfs"), arms)
        died = samples.within(samples.trial.endpoint("pre_progression_death"), arms).event[
            pfs.event
        ]
        events = (
            pfs.take(pfs.event).without_instants()[0] if pfs.event.any() else pfs.take(pfs.event)
        )
        levels = list(events.covariates.arm.cat.categories)
        index = events.covariates.arm.cat.codes.to_numpy(int)
        strategies = self.definition.strategies
        if how == "separate":
            groups = {arm: index == i for i, arm in enumerate(levels)}
            places = {strategy: (arms[strategy], 0) for strategy in strategies}
        else:
            groups = {ALL_ARMS: index >= 0}
            places = {
                s: (ALL_ARMS, levels.index(arms[s]) if how == "joint" else 0) for s in strategies
            }
        fits = {}
        for group, rows in groups.items():
            size = len(levels) if how == "joint" else 1
            try:
                fits[group] = fit_share(
                    form,
                    events.time[rows],
                    died[rows],
                    index[rows] * (size > 1),
                    size,
                    events.weights[rows],
                )
            except FitError as error:
                raise FitError(f"The death share failed: in {_arm(group)}, {error}") from None
            if not np.isfinite(fits[group].estimates).all():
                text = (
                    f"In {_arm(group)} all PFS events are alike, so the death share is not sampled."
                )
                self._notes.append(Note(text, warning=True))
        return places, fits

    def notes(self, used: set[str]) -> Iterator[Note]:
        yield from self._samples.notes if self._samples else ()
        yield from self._notes
        # The same thing often holds for several curves and arms, and is said once.
        arms: dict[tuple[str, str], list[str]] = {}
        for name, fitted in self.curves.items():
            for arm, group in fitted.groups.items() if name in used and not fitted.failure else ():
                failed = [
                    f"{label} could not be fitted, and was passed over."
                    for label in group.ranking.failures
                ]
                for text in (*group.fit.notes, *failed):
                    arms.setdefault((text, name), []).append(arm)
        curves: dict[tuple[str, str], list[str]] = {}
        for (text, name), own in arms.items():
            curves.setdefault((text, " and in ".join(map(_arm, own))), []).append(name)
        for (text, where), names in curves.items():
            yield Note(f"Fitting {listing(names)} in {where}: {text}", warning=text.endswith(WILD))


def _arm(group: str) -> str:
    return group if group == ALL_ARMS else f"'{group}'"


def _choose(groups: dict[str, Group], criterion: str) -> None:
    """One family for all these groups: the best by the sum of their criteria."""
    rankings = [group.ranking for group in groups.values()]
    common = [label for label in rankings[0] if all(label in ranking for ranking in rankings)]
    if not common:
        raise FitError(
            " ".join(
                f"in {_arm(name)}, {reason}"
                for name, group in groups.items()
                for reason in group.ranking.failures.values()
            )
        )
    best = min(common, key=lambda label: sum(getattr(r[label], criterion) for r in rankings))
    for group in groups.values():
        group.chosen = best
