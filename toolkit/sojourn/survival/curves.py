"""A survival curve: what users ask of one, and what engines do.

Inside, arrays are (time, entry time, draw), and any axis may have length 1. `entry` is the model
time at which the curve's clock started: 0, or an (entry time, 1) array after a clock reset.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sojourn._numerics.mesh import Mesh, geometric
from sojourn._utils.arrays import Array, Value, by_patient
from sojourn.errors import InputError
from sojourn.survival.family import Family

# These stand for the limits at 0 and infinity, in any unit of time.
INSTANT, FOREVER = 1e-300, 1e40

Parameter: TypeAlias = Value | Callable[[Value], Value]


def as_value(given: ArrayLike, rule: str = "Expected a number, or one for each draw") -> Value:
    """A number, or an array with one for each draw."""
    try:
        value = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{rule}, not {given!r:.60}.") from None
    return value if value.ndim else float(value)


def at_entry(parameter: Parameter, entry: Value) -> Value:
    return parameter(entry) if callable(parameter) else parameter


class Curve(ABC):
    """A time-to-event distribution, or one for each draw.

    Results have the shape of the argument, after a leading axis of draws if the curve has them.
    """

    @abstractmethod
    def _cumulative(self, t: Array, entry: Value) -> Array: ...

    @abstractmethod
    def _hazard(self, t: Array, entry: Value) -> Array: ...

    @property
    @abstractmethod
    def sampled(self) -> bool:
        """Whether there is a curve for each draw."""

    @property
    def uses_entry(self) -> bool:
        """Whether the hazard depends on the model's clock as well as its own."""
        return False

    @property
    def differs_by_patient(self) -> bool:
        """In a microsimulation: whether it does, other than through the entry time."""
        return False

    @property
    def has_formula(self) -> bool:
        """Whether the cumulative hazard is known without integrating."""
        return True

    @property
    def steps(self) -> Array:
        """The times at which survival drops at once, as a Kaplan-Meier estimate does."""
        return np.empty(0)

    @property
    def stepped_until(self) -> float:
        """The time up to which survival changes only by those steps."""
        return 0.0

    def breakpoints(self, reset: bool = False) -> tuple[float, ...]:
        """Where the hazard is not smooth, on the curve's clock, in every draw alike."""
        return ()

    def envelope(self) -> "Curve":
        """A curve whose hazard is nowhere lower, made of this one's parts without their corners."""
        return self

    def cumulative_on(self, mesh: Mesh, entry: Value = 0.0) -> Array:
        return self._cumulative(mesh.nodes[:, None, None], entry)

    def hazard_on(self, mesh: Mesh, entry: Value = 0.0) -> Array:
        return mesh.hazard(self.cumulative_on(mesh, entry))

    def tail_index(self, entry: Value = 0.0) -> Array:
        """The limit of t h(t), by draw. The mean is finite only if it is above 1."""
        with np.errstate(all="ignore"):
            return FOREVER * self._hazard(np.full((1, 1, 1), FOREVER), entry)[0, 0]

    def _answer(self, name: str, given: ArrayLike, compute: Callable[[Array], Array]) -> Array:
        x = np.asarray(as_value(given, f"{name} must be a number or a list of them"))
        if not (x >= 0).all():
            raise InputError(f"{name} must be 0 or more, and not missing.")
        if not x.size:
            return x
        with np.errstate(all="ignore"):
            values = compute(x.reshape(-1, 1, 1))[:, 0]
        return values.T.reshape(-1, *x.shape) if self.sampled else values.reshape(x.shape)[()]

    def cumulative_hazard(self, time: ArrayLike) -> Array:
        def compute(t: Array) -> Array:
            values = self._cumulative(np.clip(t, INSTANT, FOREVER), 0.0)
            if np.isinf(t).any():
                values = np.where(np.isinf(t) & (self.tail_index() > 1e-9), np.inf, values)
            return np.where(t == 0, 0.0, values)

        return self._answer("time", time, compute)

    def hazard(self, time: ArrayLike) -> Array:
        def compute(t: Array) -> Array:
            values = self._hazard(np.clip(t, INSTANT, FOREVER), 0.0)
            if (t == 0).any():
                # Which way the hazard is still heading, this close to 0, gives its limit.
                trend = values / self._hazard(np.full((1, 1, 1), INSTANT * 1e100), 0.0)
                limit = np.where(trend > 1 + 1e-9, np.inf, np.where(trend < 1 - 1e-9, 0, values))
                values = np.where(t == 0, limit, values)
            return values

        return self._answer("time", time, compute)

    def survival(self, time: ArrayLike) -> Array:
        return np.exp(-self.cumulative_hazard(time))

    def quantile(self, p: ArrayLike) -> Array:
        """The time by which a share p has had the event; infinite if it never does."""
        if np.any(as_value(p, "p must be a probability") > 1):
            raise InputError("p is a probability, so it cannot be above 1.")

        def compute(p: Array) -> Array:
            target = -np.log1p(-p)
            never = ~(self._cumulative(np.full((1, 1, 1), FOREVER), 0.0) >= target) | (p == 1)
            low, high = np.full(never.shape, np.log(INSTANT)), np.full(never.shape, np.log(FOREVER))
            for _ in range(62):
                middle = (low + high) / 2
                short = self._cumulative(np.exp(middle), 0.0) < target
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            return np.where(p == 0, 0.0, np.where(never, np.inf, np.exp(high)))

        return self._answer("p", p, compute)

    def restricted_mean(self, time: ArrayLike) -> Array:
        """The area under the survival curve up to `time`."""

        def area(t: Array, per_doubling: int) -> Array:
            mesh = geometric(np.clip(t.max(), 1, FOREVER), self.breakpoints(), per_doubling)
            survival = np.exp(-self.cumulative_on(mesh))
            values = mesh.interpolate(mesh.integral(survival[1:]), t)
            if not np.isinf(t).any():
                return values
            # What lies beyond the mesh is a power law's tail, or nothing.
            index = self.tail_index()
            rest = np.where(index > 1 + 1e-9, mesh.edges[-1] * survival[-1] / (index - 1), np.inf)
            return values + np.where(np.isinf(t) & (survival[-1] > 0), rest, 0)

        def compute(t: Array) -> Array:
            values = area(t, 1)
            for per_doubling in (2, 4, 8, 16, 32):
                previous, values = values, area(t, per_doubling)
                if np.allclose(values, previous, rtol=1e-9, atol=0):
                    break
            return values

        return self._answer("time", time, compute)

    def mean(self) -> Array:
        """The mean time to the event, which may be infinite."""
        return self.restricted_mean(np.inf)


class Parametric(Curve):
    """A family at given parameters. A parameter may be a function of the entry time."""

    def __init__(self, family: Family, theta: Sequence[Parameter]) -> None:
        #: The family as it was given, and as it is followed: held level where survival would rise.
        self.formula, self.family = family, family if family.monotone else family.levelled()
        self.theta = tuple(theta)

    def __repr__(self) -> str:
        return f"<Curve: {self.family.label}>"

    def _at(self, entry: Value) -> list[Value]:
        return [at_entry(value, entry) for value in self.theta]

    @property
    def sampled(self) -> bool:
        return any(np.ndim(value) for value in self._at(1.0))

    @property
    def uses_entry(self) -> bool:
        return any(callable(value) for value in self.theta)

    @property
    def differs_by_patient(self) -> bool:
        return any(map(by_patient, self._at(1.0)))

    @property
    def has_formula(self) -> bool:
        return self.family.has_formula and self.family.monotone

    def breakpoints(self, reset: bool = False) -> tuple[float, ...]:
        return self.family.breakpoints

    def _cumulative(self, t: Array, entry: Value) -> Array:
        return self.family.cumulative_hazard(np.maximum(t, INSTANT), *self._at(entry))

    def _hazard(self, t: Array, entry: Value) -> Array:
        return np.exp(self.family.log_hazard(t, *self._at(entry)))

    def cumulative_on(self, mesh: Mesh, entry: Value = 0.0) -> Array:
        values = self.family.on_mesh(mesh, *self._at(entry))
        # A family that cannot level its own formula is held level on the mesh, in every engine.
        return values if self.family.monotone else np.maximum.accumulate(values, axis=0)
