"""A structure's joint fit, as a stand-in for the separate fits of its curves."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from sojourn.errors import FitError, InputError, listing
from sojourn.estimation.cache import digest
from sojourn.estimation.fitted_curve import FittedCurve, Group
from sojourn.estimation.fitted_model import FittedModel
from sojourn.language.location import at
from sojourn.specification.curve_spec import BasedOn, Fitted
from sojourn.specification.definition import Definition
from sojourn.structures.base import JointFit
from sojourn.survival.ranking import ranked


def _fitted_behind(definition: Definition, structure: str) -> dict[str, str]:
    """Name, by endpoint, the fitted curve that the structure's margin is, or is based on."""
    names = {}
    for endpoint, name in definition.margins(structure).items():
        spec = definition.spec.curves[name]
        while isinstance(spec, BasedOn) and spec.based_on.is_shared:
            name = spec.based_on.values()[0]
            spec = definition.spec.curves[name]
        with at(endpoint):
            if not isinstance(spec, Fitted) or spec.fit != endpoint:
                raise InputError(
                    f"To estimate the correlation, '{name}' must be a curve with `fit: {endpoint}`."
                    " Name one, or give the structure a `correlation`."
                )
            if spec.kaplan_meier_until is not None:
                raise InputError(
                    f"'{name}' has a Kaplan-Meier part, which cannot be fitted jointly. Name a "
                    "curve without one."
                )
        names[endpoint] = name
    return names


def joint_fit(model: FittedModel, structure: str, families: Mapping[str, Any]) -> FittedCurve:
    """Fit a structure's margins together. `families` has the choice for any not at its best."""
    method = model.definition.spec.structures[structure].joint_fit()
    assert method is not None
    with at("structures", structure, rooted=True):
        if method.chosen_first is None:
            make = partial(_from_samples, model, structure, method)
            return model.standing(("joint", structure), make)
        choice = families.get(_fitted_behind(model.definition, structure)[method.chosen_first], 0)
        make = partial(_from_separate_fits, model, structure, method, choice)
        return model.standing(("joint", structure, choice), make)


def _stand_in(
    curve: FittedCurve, structure: str, method: JointFit, names: Mapping[str, str]
) -> FittedCurve:
    """Copy one margin's arms into a joint fit that has nothing fitted yet."""
    return replace(
        curve,
        name=f"{structure} (joint)",
        stream=("joint", method.name),
        parts={name: endpoint for endpoint, name in names.items()},
        groups={},
        _sets=[],
    )


def _from_samples(model: FittedModel, structure: str, method: JointFit) -> FittedCurve:
    names = model.definition.margins(structure)
    first, *_ = names
    joint = _stand_in(model.outline(names[first]), structure, method, names)
    family, by_arm = joint.spec.family.values()[0][0]["family"], joint.spec.arms == "joint"
    try:
        groups = {endpoint: model.by_group(model.outline(name)) for endpoint, name in names.items()}
        for group in groups[first]:
            samples = {endpoint: groups[endpoint][group] for endpoint in names}
            key = (method.name, by_arm, *map(digest, samples.values()))
            fit = partial(model.cache.fit, key, partial(method.fit, samples, by_arm))
            joint.groups[group] = Group(samples[first], ranked({family: fit}, "aic"))
        joint.rank()
    except FitError as error:
        joint.failure = f"The joint fit of '{structure}' failed: {error}"
    return joint


def _from_separate_fits(
    model: FittedModel, structure: str, method: JointFit, choice: int | str
) -> FittedCurve:
    """Fit each candidate of one margin with the family that was chosen for the other."""
    names = _fitted_behind(model.definition, structure)
    arms = getattr(model.definition.spec.structures[structure], "arms", None)
    margins = {endpoint: model.curve(name, arms) for endpoint, name in names.items()}
    chosen = margins.pop(str(method.chosen_first)).with_option(choice)
    (free,) = margins.values()
    if (free.spec.arms, free.arms) != (chosen.spec.arms, chosen.arms):
        raise InputError(
            f"The curves {listing(names.values())} are fitted together, so must treat the arms "
            "alike. Give the structure its own `arms`, and the curves the same `arm`."
        )
    joint = _stand_in(free, structure, method, names)
    joint.covariates = free.covariates | chosen.covariates
    joint.variables = free.variables | chosen.variables
    for name, group in free.groups.items():
        settled = chosen.groups[name].sample, chosen.fit(name)
        candidates = {
            f"{label} with {chosen.chosen[name]}": partial(
                model.cache.fit,
                (method.name, fit, chosen.fit(name)),
                partial(method.fit, (group.sample, fit), settled),
            )
            for label, fit in group.ranking.items()
        }
        joint.groups[name] = Group(group.sample, ranked(candidates, free.spec.criterion))
    try:
        joint.rank()
    except FitError as error:
        joint.failure = f"The joint fit of '{structure}' failed: {error}"
    return joint
