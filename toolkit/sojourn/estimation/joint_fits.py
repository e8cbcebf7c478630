"""The joint fits of Li's model and the copula, as stand-ins for the curves that they replace."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from sojourn.errors import FitError, InputError, listing
from sojourn.estimation.cache import digest
from sojourn.estimation.fitted_curve import FittedCurve, Group
from sojourn.language.location import at
from sojourn.specification.curve_spec import BasedOn, Fitted
from sojourn.specification.definition import Definition
from sojourn.survival.joint_models import fit_copula, fit_li
from sojourn.survival.ranking import ranked

if TYPE_CHECKING:
    from sojourn.estimation.fitted_model import FittedModel


def joint_name(structure: str) -> str:
    return f"{structure} (joint)"


def fitted_behind(definition: Definition, structure: str) -> dict[str, str]:
    """For each endpoint, the fitted curve that the structure's own is, or is based on."""
    found = {}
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
        found[endpoint] = name
    return found


def li(estimation: "FittedModel", structure: str) -> FittedCurve:
    names = estimation.definition.margins(structure)
    joint = estimation.outline(names["ttp"])
    joint.name, joint.stream = joint_name(structure), ("joint", "li")
    joint.parts = {name: endpoint for endpoint, name in names.items()}
    try:
        samples = {e: estimation.by_group(estimation.outline(name)) for e, name in names.items()}
        for group, sample in samples["ttp"].items():
            own, by_arm = {e: samples[e][group] for e in names}, joint.spec.arms == "joint"
            key = ("li", by_arm, *map(digest, own.values()))
            fit = partial(estimation.memory.fit, key, partial(fit_li, own, by_arm))
            joint.groups[group] = Group(sample, ranked({"weibull": fit}, "aic"))
        joint.rank()
    except FitError as error:
        joint.failure = f"The joint fit of '{structure}' failed: {error}"
    return joint


def copula(estimation: "FittedModel", structure: str, os_option: int | str) -> FittedCurve:
    """Each candidate for progression is fitted with the one family that was chosen for OS."""
    names = fitted_behind(estimation.definition, structure)
    how = getattr(estimation.definition.spec.structures[structure], "arms", None)
    ttp, os = (estimation.curve(names[endpoint], how) for endpoint in ("ttp", "os"))
    os = os.with_option(os_option)
    if (ttp.spec.arms, ttp.arms) != (os.spec.arms, os.arms):
        raise InputError(
            f"The curves {listing(names.values())} are fitted together, so must treat the arms "
            "alike. Give the structure its own `arms`, and the curves the same `arm`."
        )
    joint = replace(
        ttp,
        name=joint_name(structure),
        stream=("joint", "copula"),
        groups={},
        covariates=ttp.covariates | os.covariates,
        variables=ttp.variables | os.variables,
        parts={name: endpoint for endpoint, name in names.items()},
        _sets=[],
    )
    for name, group in ttp.groups.items():
        deaths = os.groups[name].sample, os.fit(name)
        candidates = {
            f"{label} with {os.chosen[name]}": partial(
                estimation.memory.fit,
                (fit, deaths[1]),
                partial(fit_copula, (group.sample, fit), deaths),
            )
            for label, fit in group.ranking.items()
        }
        joint.groups[name] = Group(group.sample, ranked(candidates, ttp.spec.criterion))
    try:
        joint.rank()
    except FitError as error:
        joint.failure = f"The joint fit of '{structure}' failed: {error}"
    return joint
