"""A curve as risks that can be sampled quickly: a few shared baselines, scaled for each patient."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sojourn._numerics.mesh import Mesh
from sojourn._utils.arrays import Array, Value, by_patient
from sojourn.engines.microsim.lifespans import Lifespan
from sojourn.engines.microsim.risks import Power, Risk, Table
from sojourn.survival.curves import Curve, Parametric, at_entry
from sojourn.survival.derived import Accelerated, Proportional, Remembered, Sum
from sojourn.survival.families import flexible, spline, standard
from sojourn.survival.mortality import Mortality

# The mesh is too coarse near 0 to serve patients whose times differ more than this.
_MAX_STRETCH = 3000.0

_POWERS: dict[type, Callable[..., Risk]] = {
    standard.Exponential: lambda rate: Risk(Power(1.0), ratio=rate),
    standard.Weibull: lambda shape, scale: Risk(Power(shape), stretch=scale),
    standard.WeibullPH: lambda shape, scale: Risk(Power(shape), ratio=scale),
}

# For a family's location: which patient's the baseline takes, and how another's differs from that.
_Location = tuple[Callable[..., Array], Callable[[Array, Array], dict[str, Array]]]
_LOG_TIME: _Location = (np.min, lambda value, base: {"stretch": np.exp(value - base)})
_LOG_RATE: _Location = (np.max, lambda value, base: {"ratio": np.exp(value - base)})
_LOCATIONS: dict[type, _Location] = {
    standard.LogNormal: _LOG_TIME,
    standard.GeneralisedGamma: _LOG_TIME,
    standard.LogLogistic: (np.min, lambda value, base: {"stretch": value / base}),
    standard.Gamma: (np.max, lambda value, base: {"stretch": base / value}),
    standard.Gompertz: (np.max, lambda rate, base: {"ratio": rate / np.maximum(base, 1e-300)}),
    flexible.FractionalPolynomial: _LOG_RATE,
    spline.Spline: _LOG_RATE,
}


class RiskSplitter:
    """A way to split curves into risks.

    `entry` is when the clock started. `mesh` gives the mesh on which to tabulate a curve.
    """

    def __init__(self, entry: Value, mesh: Callable[[Curve], Mesh]) -> None:
        self.entry, self.mesh = entry, mesh

    def risks(self, curve: Curve) -> list[Risk] | None:
        """Give risks whose first event is the curve's, or None if each patient needs a table."""
        if isinstance(curve, Remembered):
            return self.risks(curve.base)
        if isinstance(curve, Parametric) and type(curve.family) in _POWERS:
            theta = (at_entry(value, self.entry) for value in curve.theta)
            return [_POWERS[type(curve.family)](*theta)]
        if isinstance(curve, Proportional):
            risks = self.risks(curve.base)
            return risks and [replace(risk, ratio=risk.ratio * curve.ratio) for risk in risks]
        if isinstance(curve, Mortality):
            return [self._lifespan(curve)]
        if isinstance(curve, Accelerated) and (risks := self._accelerated(curve)):
            return risks
        if not self._differs(curve):
            return [self._tabulated(curve)]
        if isinstance(curve, Sum):
            parts = [self.risks(part) for part in curve.parts]
            return [risk for part in parts for risk in part or ()] if all(parts) else None
        return self._located(curve) if isinstance(curve, Parametric) else None

    def _differs(self, curve: Curve) -> bool:
        return curve.differs_by_patient or (curve.uses_entry and bool(np.ndim(self.entry)))

    def _tabulated(self, curve: Curve) -> Risk:
        mesh = self.mesh(curve)
        return Risk(Table(mesh, curve.cumulative_on(mesh)))

    def _scaled(self, baseline: Curve, **scale: Array) -> list[Risk] | None:
        if np.max(scale.get("stretch", 1)) > _MAX_STRETCH:
            return None
        return [Risk(self._tabulated(baseline).baseline, **scale)]

    def _accelerated(self, curve: Accelerated) -> list[Risk] | None:
        base, factor = curve.base, curve.factor
        risks = self.risks(base)
        if risks and not any(isinstance(risk.baseline, Table) for risk in risks):
            return [replace(risk, stretch=risk.stretch * factor) for risk in risks]
        if not by_patient(factor) or self._differs(base):
            return None
        least = np.min(factor, axis=-1, keepdims=True)
        return self._scaled(Accelerated(base, least), stretch=factor / least)

    def _located(self, curve: Parametric) -> list[Risk] | None:
        """Scale one baseline for all patients, if they differ only in the family's location."""
        family = curve.family
        if type(family) not in _LOCATIONS or getattr(family, "scale", "hazard") != "hazard":
            return None
        theta = [at_entry(value, self.entry) for value in curve.theta]
        place = list(family.parameters).index(family.location[0])
        extreme, relative = _LOCATIONS[type(family)]
        location = np.atleast_1d(theta[place])
        theta[place] = base = extreme(location, axis=-1, keepdims=True)
        if any(map(by_patient, theta)):
            return None
        return self._scaled(Parametric(family, theta), **relative(location, base))

    def _lifespan(self, curve: Mortality) -> Risk:
        ages = np.r_[curve.table.ages, curve.table.ages[-1] + 1]
        cumulative = np.array([curve.table.cumulative(ages, sex) for sex in range(2)])
        age, female = curve.age + self.entry * curve.years, curve.share_female(self.entry)
        return Risk(Lifespan(ages, cumulative, age, female, curve.years))
