"""The contract that every parametric family meets, and the register of families."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from scipy import special

from sojourn._numerics.mesh import Mesh
from sojourn._utils.arrays import Array, Value
from sojourn._utils.checks import require
from sojourn.data.sample import Sample
from sojourn.errors import InputError, suggest

# From the scale on which a parameter is estimated and sampled to its own, and back.
INVERSE_LINKS: dict[str, Any] = {
    "identity": np.asarray,
    "log": np.exp,
    "logit": special.expit,
    "atanh": np.tanh,
}
LINKS: dict[str, Any] = {
    "identity": np.asarray,
    "log": np.log,
    "logit": special.logit,
    "atanh": np.arctanh,
}


class Family(ABC):
    """A family of survival curves: a few lines around its cumulative hazard.

    Methods take the parameters in the order of `parameters`, and must broadcast over them.
    """

    name: str
    #: Each parameter's link: "log" if it is positive, "logit" if a share, else "identity".
    parameters: Mapping[str, str]
    #: The parameters that covariates and arms act on, unless told otherwise.
    location: tuple[str, ...]
    #: Parameters with a log link that may still be 0 when they are given.
    may_be_zero: tuple[str, ...] = ()
    #: Settings that are not estimated, such as knots.
    options: ClassVar[tuple[str, ...]] = ()
    #: The key under which all the parameters are given as one list, if they are.
    vector: ClassVar[str | None] = None
    #: False if some parameter values give a negative hazard.
    monotone = True
    #: False if the cumulative hazard is slow to work out, as by quadrature.
    has_formula = True
    #: What a user should be told about how the options were settled.
    notes: tuple[str, ...] = ()
    #: For a family from `conditioned`, the matrix that turns its parameters into the usual ones.
    rotation: Array | None = None

    @abstractmethod
    def cumulative_hazard(self, t: Array, /, *args: Any, **kwargs: Any) -> Array: ...

    @abstractmethod
    def log_hazard(self, t: Array, /, *args: Any, **kwargs: Any) -> Array: ...

    @abstractmethod
    def starts(self, sample: Sample) -> Sequence[Sequence[float]]:
        """Parameter values to start a fit from. Each is tried."""

    @classmethod
    def configure(cls, sample: Sample | None, /, **options: Any) -> Self:
        """The family with these options. `sample` is the data, if it is about to be fitted."""
        return cls(**options)

    @property
    def label(self) -> str:
        return self.name

    @property
    def settings(self) -> dict[str, Any]:
        """The options, as they must be given to make the same family again."""
        return {option: getattr(self, option) for option in self.options}

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """Times at which the hazard jumps or has a corner."""
        return ()

    def scales(self, sample: Sample) -> Sequence[float]:
        """For each parameter, a change on its link's scale that moves the curve a good deal."""
        return [1.0] * len(self.parameters)

    def simplest(self, *theta: Value) -> tuple["Family", Sequence[Value]]:
        """The same curve in a family that is quicker to work with, if there is one."""
        return self, theta

    def conditioned(self, sample: Sample) -> "Family":
        """The family in parameters that the sample can tell apart without losing digits."""
        return self

    def is_proper(self, *theta: Value) -> Array:
        """Where the formula itself is a survival curve, which starts at 1 and never rises."""
        return np.array(True)

    def levelled(self) -> "Family":
        """The family with survival held level wherever its formula would have it rise."""
        return self

    def on_mesh(self, mesh: Mesh, *theta: Value) -> Array:
        """The cumulative hazard at a mesh's nodes, as (node, entry time, draw)."""
        values = self.cumulative_hazard(mesh.points[:, None, None], *theta)
        return np.concatenate([np.zeros_like(values[:1]), values])

    def check(self, *theta: Value) -> None:
        """Refuse parameter values that give no survival curve."""
        for (name, link), value in zip(self.parameters.items(), theta, strict=True):
            value = np.asarray(value)
            valid, rule = np.isfinite(value), "a finite number"
            if link == "logit":
                valid, rule = (value >= 0) & (value <= 1), "between 0 and 1"
            elif link == "log" and name in self.may_be_zero:
                valid, rule = valid & (value >= 0), "0 or more"
            elif link == "log":
                valid, rule = valid & (value > 0), "above 0"
            require(valid, value, f"{name} must be {rule}")


def as_numbers(name: str, values: Any, rising: bool = False) -> tuple[float, ...]:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise InputError(f"Give `{name}` as a list of numbers, such as {name}: [1, 2].")
    if rising and (np.diff(numbers) <= 0).any():
        raise InputError(f"List the {name} in rising order, each once.")
    return tuple(numbers.tolist())


def combine(coefficients: Sequence[Value], basis: Sequence[Array]) -> Array:
    return sum((c * b for c, b in zip(coefficients, basis, strict=True)), start=np.zeros(()))


FAMILIES: dict[str, type[Family]] = {}
F = TypeVar("F", bound=type[Family])


def register_family(family: F) -> F:
    """Make a family known by its `name` to `fit`, `curve` and model files."""
    known = FAMILIES.get(family.name)
    if known is not None and known is not family and known.__module__.startswith("sojourn."):
        raise InputError(f"'{family.name}' is a built-in family. Give yours another name.")
    FAMILIES[family.name] = family
    return family


def family_named(name: str) -> type[Family]:
    if not isinstance(name, str) or name not in FAMILIES:
        raise InputError(f"'{name}' is not a family. {suggest(name, FAMILIES)}")
    return FAMILIES[name]
