"""Families with as many parameters as their options ask for."""

from collections.abc import Sequence
from functools import cache
from typing import Any, Self

import numpy as np
from scipy import special

from sojourn.arrays import Array, Value
from sojourn.data.sample import Sample
from sojourn.data.times import just_after
from sojourn.errors import FitError, InputError, suggest
from sojourn.mesh import Mesh
from sojourn.survival.family import Family, register_family
from sojourn.survival.standard import Gompertz, Starts, WeibullPH, log_normal_hazard, softplus


def _numbers(name: str, values: Any, rising: bool = False) -> tuple[float, ...]:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise InputError(f"Give `{name}` as a list of numbers, such as {name}: [1, 2].")
    if rising and (np.diff(numbers) <= 0).any():
        raise InputError(f"List the {name} in rising order, each once.")
    return tuple(numbers.tolist())


def _combine(coefficients: Sequence[Value], basis: Sequence[Array]) -> Array:
    return sum((c * b for c, b in zip(coefficients, basis, strict=True)), start=np.zeros(()))


@register_family
class Piecewise(Family):
    """Constant hazards. A cut point belongs to the interval that it ends."""

    name = "piecewise"
    options = ("cuts",)
    vector = "rates"

    def __init__(self, cuts: Sequence[float] | None = None) -> None:
        self.cuts = _numbers("cuts", cuts, rising=True)
        if self.cuts and self.cuts[0] <= 0:
            raise InputError("cuts must be above 0: the first interval starts at 0 by itself.")
        self.parameters = {f"rate{i}": "log" for i in range(len(self.cuts) + 1)}
        self.location = self.may_be_zero = tuple(self.parameters)

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return self.cuts

    def _spans(self) -> list[tuple[float, float]]:
        return list(zip((0.0, *self.cuts), (*self.cuts, np.inf), strict=True))

    def _intervals(self, t: Array) -> list[Array]:
        """For each interval, which times are in it."""
        return [(t > start) & (t <= end) for start, end in just_after(self._spans())]

    def cumulative_hazard(self, t: Array, *rates: Value) -> Array:
        return _combine(rates, [np.clip(t - start, 0, end - start) for start, end in self._spans()])

    def log_hazard(self, t: Array, *rates: Value) -> Array:
        return np.log(_combine(rates, self._intervals(t)))

    def starts(self, sample: Sample) -> Starts:
        for (start, end), inside in zip(self._spans(), self._intervals(sample.time), strict=True):
            if not (sample.event & inside).any():
                raise FitError(f"there is no event between {start:g} and {end:g}. Move the cuts.")
        return [[sample.crude_rate] * len(self.parameters)]


def _quantiles(values: Array, weights: Array, shares: Array) -> Array:
    """R's default quantiles, with each value repeated by its weight."""
    order = np.argsort(values)
    repeats = weights[order] / min(weights.min(), 1)
    last = np.cumsum(repeats) - 1
    places = np.column_stack([last - repeats + 1, last]).ravel()
    return np.interp(shares * last[-1], places, np.repeat(values[order], 2))


@register_family
class Spline(Family):
    """Royston and Parmar's natural cubic spline in log time. Knots are log times."""

    name = "spline"
    options = ("knots", "scale")
    vector = "gamma"
    location = ("gamma0",)
    monotone = False
    SCALES = ("hazard", "odds", "normal")

    def __init__(self, knots: Sequence[float] | None = None, scale: str = "hazard") -> None:
        self.knots = _numbers("knots", knots, rising=True)
        if len(self.knots) < 2:
            raise InputError("A list of knots needs the two boundary knots, as log times.")
        if scale not in self.SCALES:
            raise InputError(f"'{scale}' is not a spline's scale. {suggest(scale, self.SCALES)}")
        self.scale = scale
        self.parameters = {f"gamma{i}": "identity" for i in range(len(self.knots))}

    @classmethod
    def configure(cls, sample: Sample | None, /, **options: Any) -> Self:
        knots = options.pop("knots", 1)
        if sample is not None and np.ndim(knots) == 0:
            if not str(knots).isdigit():
                raise InputError("knots is a count of internal knots, or a list of log times.")
            events = sample.take(sample.event)
            shares = np.linspace(0, 1, min(int(knots), len(events)) + 2)
            knots = _quantiles(np.log(events.time), events.weights, shares)
            if (np.diff(knots) <= 0).any():
                raise FitError("there are too few distinct event times. Use fewer knots.")
        spline = cls(knots, **options)
        if sample is not None and max(spline.knots[:-1]) > np.log(sample.time.max()):
            raise InputError("Some knots lie beyond the data. Give them as logs of times.")
        return spline

    @property
    def label(self) -> str:
        internal = len(self.knots) - 2
        return f"spline ({self.scale}, {internal} knot{'' if internal == 1 else 's'})"

    def _basis(self, x: Array, slope: bool) -> list[Array]:
        first, *internal, last = self.knots
        # Beyond the last knot the cubes cancel to a line; continue it without them.
        inside = np.minimum(x, last)
        basis = [np.zeros_like(x), np.ones_like(x)] if slope else [np.ones_like(x), x]
        for knot in internal:
            share = (last - knot) / (last - first)
            own, outer = np.maximum(inside - knot, 0), np.maximum(inside - first, 0)
            gradient = 3 * (own**2 - share * outer**2)
            basis.append(
                gradient
                if slope
                else own * own * own - share * outer * outer * outer + gradient * (x - inside)
            )
        return basis

    def cumulative_hazard(self, t: Array, *gamma: Value) -> Array:
        eta = _combine(gamma, self._basis(np.log(t), slope=False))
        if self.scale == "normal":
            return -special.log_ndtr(-eta)
        return np.exp(eta) if self.scale == "hazard" else softplus(eta)

    def log_hazard(self, t: Array, *gamma: Value) -> Array:
        x = np.log(t)
        eta = _combine(gamma, self._basis(x, slope=False))
        if self.scale != "hazard":
            eta = log_normal_hazard(eta) if self.scale == "normal" else -softplus(-eta)
        return eta - x + np.log(np.maximum(_combine(gamma, self._basis(x, slope=True)), 0))

    def starts(self, sample: Sample) -> Starts:
        starts = []
        # Delayed entry hides the early hazard, so there may be a second maximum with much of it.
        for shape in (1.0, 0.3, 0.03) if sample.entry.any() else (1.0,):
            exposure = sample.weights @ (sample.time**shape - sample.entry**shape)
            line = np.array([np.log(sample.weights @ sample.event / exposure), shape])
            line *= 0.8 if self.scale == "normal" else 1
            starts.append([*line, *[0.0] * (len(self.knots) - 2)])
        return starts

    def scales(self, sample: Sample) -> Sequence[float]:
        return [1 / max(np.sqrt(np.mean(b**2)), 1) for b in self._basis(np.log(sample.time), False)]


@cache
def _tanh_sinh() -> Array:
    """Points and weights on (0, 1) that crowd to both ends, where a hazard may be unbounded."""
    step = 1 / 20
    s = np.arange(-5.5, 3.2, step)
    x = np.pi * np.sinh(s)
    return special.expit(x) * np.array(
        [np.ones_like(s), step * np.pi * np.cosh(s) * special.expit(-x)]
    )


@register_family
class FractionalPolynomial(Family):
    """The log hazard is linear in powers of time, and constant before `flat_below`."""

    name = "fractional_polynomial"
    options = ("powers", "flat_below")
    vector = "coefficients"
    location = ("b0",)
    has_formula = False

    def __init__(self, powers: Sequence[float] | None = None, flat_below: float = 0.0) -> None:
        self.powers = _numbers("powers", powers)
        (self.flat_below,) = _numbers("flat_below", [flat_below])
        if self.flat_below < 0:
            raise InputError("flat_below is a time, so it cannot be negative.")
        self.parameters = {f"b{i}": "identity" for i in range(len(self.powers) + 1)}
        # Each term is t^power log(t)^logs.
        self._terms = [
            (power, self.powers[:i].count(power) + (power == 0))
            for i, power in enumerate(self.powers)
        ]
        # The terms that are unbounded at 0, the fastest-growing last.
        self._unbounded = sorted(
            (i for i, power in enumerate(self.powers) if power <= 0 and not self.flat_below),
            key=lambda i: (-self._terms[i][0], self._terms[i][1]),
        )

    @property
    def label(self) -> str:
        return f"fractional_polynomial ({', '.join(f'{p:g}' for p in self.powers)})"

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return (self.flat_below,)

    def terms(self, t: Array) -> list[Array]:
        t = np.maximum(t, self.flat_below)
        terms = (t**power * np.log(t) ** logs for power, logs in self._terms)
        return [np.ones_like(t), *(np.clip(term, -1e200, 1e200) for term in terms)]

    def log_hazard(self, t: Array, *b: Value) -> Array:
        return _combine(b, self.terms(t))

    def simplest(self, *b: Value) -> tuple[Family, Sequence[Value]]:
        if self.flat_below or self.powers not in ((0,), (1,)):
            return self, b
        if self.powers == (1,):
            return Gompertz(), (b[1], np.exp(b[0]))
        return WeibullPH(), (b[1] + 1, np.exp(b[0]) / (b[1] + 1))

    def _integrable(self, *b: Value) -> Array:
        finite = np.array(True)
        for i in self._unbounded:
            power, logs = self._terms[i]
            own = b[i + 1] > -1 if (power, logs) == (0, 1) else b[i + 1] * (-1) ** logs < 0
            finite = np.where(b[i + 1] == 0, finite, own)
        return finite

    def cumulative_hazard(self, t: Array, *b: Value) -> Array:
        flat = np.minimum(t, self.flat_below)
        total = np.zeros(())
        # A few points at a time, since t may already be large.
        for points, weights in np.array_split(_tanh_sinh(), 12, axis=1):
            u = np.maximum(flat[..., None] + (t - flat)[..., None] * points, 1e-300)
            hazard = np.exp(self.log_hazard(u, *(np.asarray(c)[..., None] for c in b)))
            total = total + (t - flat) * (np.minimum(hazard, 1e300) * weights).sum(axis=-1)
        if self.flat_below:
            total = total + flat * np.exp(self.log_hazard(flat, *b))
        return np.where(self._integrable(*b), total, np.inf)

    def on_mesh(self, mesh: Mesh, *b: Value) -> Array:
        rates = np.exp(self.log_hazard(mesh.points[:, None, None], *b))
        # Only the first panel needs the slow quadrature.
        return mesh.integral_from(self.cumulative_hazard(mesh.edges[1:2], *b), rates)

    def check(self, *b: Value) -> None:
        super().check(*b)
        finite = self._integrable(*b)
        if not finite.all():
            wrong = ~np.atleast_2d(finite).all(axis=0)
            share = f" in {np.sum(wrong):,} of {wrong.size:,} draws" if wrong.size > 1 else ""
            raise InputError(
                f"The hazard grows so fast towards time 0{share} that nobody survives it. Hold it "
                "flat there with, say, `flat_below: 0.01`."
            )

    def starts(self, sample: Sample) -> Starts:
        level = np.log(sample.crude_rate)
        if not self._unbounded:
            return [[level] + [0.0] * len(self.powers)]
        # A hazard that falls towards 0 is integrable. Measuring time against the data's own makes
        # these starts the same curves in any unit.
        i = self._unbounded[-1]
        term = self.terms(sample.time / np.median(sample.time))[i + 1] * (-1) ** self._terms[i][1]
        basis = np.transpose(self.terms(sample.time)) * self.scales(sample)
        targets = level - np.outer(term / np.sqrt(np.mean(term**2)), [0.05, 0.5])
        return (np.linalg.lstsq(basis, targets)[0].T * self.scales(sample)).tolist()

    def scales(self, sample: Sample) -> Sequence[float]:
        return [1 / np.sqrt(np.mean(term**2)) for term in self.terms(sample.time)]
