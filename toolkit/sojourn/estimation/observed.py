"""What the trial itself shows for each strategy, to hold the structures against."""

from dataclasses import replace

from sojourn.data.sample import Sample
from sojourn.errors import InputError
from sojourn.estimation.fitted_model import FittedModel
from sojourn.estimation.samples import Samples
from sojourn.specification.curve_spec import Fitted
from sojourn.specification.definition import Definition


def followed_arms(definition: Definition) -> dict[str, str]:
    """Map the strategies that the trial tested to arms. Of several on one arm, the first is it."""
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


def observed_sample(model: FittedModel, endpoint: str) -> Sample | None:
    """Return an endpoint in the model's unit, with strategies for arms, if the trial has it."""

    def make() -> Sample | None:
        definition = model.definition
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

    return model.once(("observed", endpoint), make)


def by_strategy(sample: Sample | None) -> dict[str, Sample]:
    """Split an observed sample by strategy."""
    if sample is None:
        return {}
    arm = sample.covariates.arm
    return {s: sample.take((arm == s).to_numpy()) for s in arm.cat.categories if (arm == s).any()}
