"""Families and curves by name, as users write them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn.data.sample import Sample
from sojourn.errors import InputError, listing, suggest
from sojourn.survival.curves import Curve, Parametric, as_value
from sojourn.survival.families.cure import Cure
from sojourn.survival.family import Family, family_named


def make_family(name: str, options: Mapping[str, Any], sample: Sample | None = None) -> Family:
    kind = family_named(name)
    own = {key: value for key, value in options.items() if key != "cure"}
    for key in own:
        if key not in kind.options:
            hint = suggest(key, [*kind.options, "cure"])
            raise InputError(f"{name} has no option '{key}'. {hint}")
    family = kind.configure(sample, **own)
    return family if options.get("cure") is None else Cure(family, options["cure"])


def keys_of(name: str, cured: bool) -> tuple[list[str], list[str]]:
    """The parameters that a curve of this family must be given, and the options it may be."""
    kind = family_named(name)
    parameters = [kind.vector] if kind.vector else list(kind.parameters)
    return parameters + ["cure_fraction"] * cured, [*kind.options, "cure"]


def unpack(name: str, given: Mapping[str, Any]) -> tuple[Family, list[Any]]:
    """The family, and whatever was given for each of its parameters, in order."""
    cured = given.get("cure") is not None
    needed, options = keys_of(name, cured)
    for key in given:
        if key == "cure_fraction" and not cured:
            raise InputError("cure_fraction needs `cure`, which is mixture or non_mixture.")
        if key not in needed and key not in options:
            raise InputError(f"{name} has no parameter '{key}'. {suggest(key, needed + options)}")
    if missing := [key for key in needed if key not in given]:
        raise InputError(f"{name} needs {listing(missing)}.")
    family = make_family(name, {key: given[key] for key in options if key in given})
    vector = family_named(name).vector
    if vector is None:
        return family, [given[key] for key in family.parameters]
    size = len(family.parameters) - cured
    if not hasattr(given[vector], "__len__") or len(given[vector]) != size:
        raise InputError(f"With these options, {name} needs a list of {size} {vector}.")
    return family, [*([given["cure_fraction"]] if cured else []), *given[vector]]


def curve(family: str, **parameters: Any) -> Curve:
    """A curve from a family's parameters and options. An array gives a parameter by draw."""
    kind, given = unpack(family, parameters)
    theta = [as_value(value) for value in given]
    if len({np.shape(value) for value in theta} - {()}) > 1 or max(map(np.ndim, theta)) > 1:
        raise InputError("Each parameter must be one number, or a list with one for each draw.")
    kind.check(*theta)
    return Parametric(kind, theta)
