"""Families and curves by name, as users write them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn.data.sample import Sample
from sojourn.errors import InputError, listing, suggest
from sojourn.survival.curves import Curve, Parametric, as_value
from sojourn.survival.families.cure import Cure
from sojourn.survival.family import (
    FAMILIES,
    Family,
    check_hazard,
    check_parameters,
    default_location,
    family_named,
)


def make_family(name: str, options: Mapping[str, Any], sample: Sample | None = None) -> Family:
    """Make the named family with its options, as a cure model if they ask for one."""
    kind = family_named(name)
    settings = {key: value for key, value in options.items() if key != "cure"}
    for key in settings:
        if key not in kind.options:
            hint = suggest(key, [*kind.options, "cure"])
            raise InputError(f"{name} has no option '{key}'. {hint}")
    family = kind.configure(sample, **settings)
    check_parameters(family)
    if not family.location:
        family.location = default_location(family.parameters)
    if sample is not None:
        check_hazard(family, sample)
    return family if options.get("cure") is None else Cure(family, options["cure"])


def keys_of(name: str, cured: bool) -> tuple[list[str], list[str]]:
    """List the parameters that a curve of this family must have, and the options that it may."""
    kind = family_named(name)
    parameters = [kind.vector] if kind.vector else list(kind.parameters)
    return parameters + ["cure_fraction"] * cured, [*kind.options, "cure"]


def unpack(name: str, given: Mapping[str, Any]) -> tuple[Family, list[Any]]:
    """Split a curve's keys into its family and what was given for each parameter, in order."""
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
    """Make a survival curve from a family's parameters.

    These are the built-in families, with their parameters and options. The standard ones have
    flexsurv's.

    {families}

    `rates`, `coefficients` and `gamma` are lists, as are `cuts`, `powers` and `knots`. The hazard
    is constant before the time `flat_below`. A spline's `knots` are log times and include both
    boundaries; its `scale` is "hazard" (the default), "odds" or "normal". Any family may add
    ``cure="mixture"`` or ``cure="non_mixture"``, with a `cure_fraction`.

    Parameters
    ----------
    family : str
        One of the families above, or one added by `sojourn.survival.register_family`.
    **parameters
        The family's parameters and options. A parameter is a number, or an array with a value for
        each draw.

    Returns
    -------
    Curve
        The curve, with a leading axis of draws in its results if any parameter is an array.

    Examples
    --------
    >>> import sojourn
    >>> print(sojourn.curve("weibull", shape=1.2, scale=40).survival([12, 60]).round(3))
    [0.79  0.197]
    >>> print(sojourn.curve("exponential", rate=[0.1, 0.2, 0.5]).mean().round(3))
    [10.  5.  2.]
    """
    kind, given = unpack(family, parameters)
    theta = [as_value(value) for value in given]
    if len({np.shape(value) for value in theta} - {()}) > 1 or max(map(np.ndim, theta)) > 1:
        raise InputError("Each parameter must be one number, or a list with one for each draw.")
    kind.check(*theta)
    return Parametric(kind, theta)


def _listed(name: str) -> str:
    parameters, options = keys_of(name, cured=False)
    return f"- {name}: {', '.join([*parameters, *options[:-1]])}"


# The list is made from the register, so that a new family needs only its own file.
curve.__doc__ = (curve.__doc__ or "").replace("{families}", "\n    ".join(map(_listed, FAMILIES)))
