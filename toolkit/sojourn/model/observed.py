"""What the trial itself shows for each strategy, to hold the structures against."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sojourn.arrays import Array
from sojourn.data.sample import Sample
from sojourn.data.times import just_after, tied
from sojourn.errors import InputError
from sojourn.model.curve_spec import Fitted
from sojourn.model.definition import Definition
from sojourn.model.fitting.estimation import Estimation
from sojourn.model.fitting.samples import Samples
from sojourn.survival.nonparametric import KaplanMeier


def followed_arms(definition: Definition) -> dict[str, str]:
    """The strategies that the trial tested. Of several that follow one arm, the first is it."""
    trial, strategies = definition.trial, definition.strategies
    if trial is None:
        return {}
    if not trial.has_arms:
        return {strategies[0]: trial.arms[0]}
    arms = {s: arm for s in strategies if (arm := trial.arm_named(s)) is not None}
    for curve in definition.spec.curves.values():
        if not isinstance(curve, Fitted) or curve.arm is None:
            continue
        for strategy in strategies:
            arm = trial.arm_named(curve.arm[strategy])
            if arm is not None and strategy not in arms and arm not in arms.values():
                arms[strategy] = arm
    return {strategy: arms[strategy] for strategy in strategies if strategy in arms}


def observed_sample(estimation: Estimation, endpoint: str) -> Sample | None:
    """In the model's unit, with strategies for arms. None if the trial lacks the endpoint."""

    def make() -> Sample | None:
        definition = estimation.definition
        if definition.trial is None or not (arms := followed_arms(definition)):
            return None
        try:
            sample = Samples(definition, definition.trial).within(
                definition.trial.endpoint(endpoint), arms
            )
            sample = sample.take(sample.weights > 0)
            if not len(sample):
                return None
            sample = sample.without_instants()[0]
        except InputError:
            return None
        strategy = sample.covariates.arm.cat.rename_categories(
            {a: s for s, a in reversed(arms.items())}
        )
        return replace(sample, covariates=sample.covariates.assign(arm=strategy))

    return estimation.once(("observed", endpoint), make)


def by_strategy(sample: Sample | None) -> dict[str, Sample]:
    if sample is None:
        return {}
    arm = sample.covariates.arm
    return {s: sample.take((arm == s).to_numpy()) for s in arm.cat.categories if (arm == s).any()}


@dataclass(frozen=True)
class Band:
    """A Kaplan-Meier estimate and its 95% limits, at time 0 and whenever anyone leaves."""

    time: Array
    survival: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, sample: Sample) -> "Band":
        estimate, times = KaplanMeier.of(sample), np.unique(tied(np.r_[0, sample.time]))
        return cls(times, estimate.survival(times), *estimate.interval(times))

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> "Band":
        return cls(*(table[name].to_numpy() for name in ("time", "survival", "lower", "upper")))

    def until(self, end: float) -> "Band":
        return Band(*(column[self.time <= just_after(end)] for column in vars(self).values()))

    def share_inside(self, survival: Array) -> Array:
        """Of the times at which the band has any width. `survival` is (time, ...)."""
        inside = (self.lower <= survival.T) & (self.upper >= survival.T)
        wide = self.upper > self.lower
        return inside[..., wide].mean(axis=-1) if wide.any() else np.full(inside.shape[:-1], np.nan)
