"""The share of PFS events that are deaths: constant, or logistic in log time."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from sojourn.arrays import Array
from sojourn.errors import FitError
from sojourn.survival.fitting import normal_draws


@dataclass(frozen=True)
class Events:
    """The PFS events alone. `group` puts each in one of `groups`, counting from 0."""

    time: Array
    died: Array
    group: Array
    groups: int
    weights: Array
    patient: Array


@dataclass(frozen=True, eq=False)
class ShareFit:
    """Log odds: an intercept for each group and, if logistic, then a slope on log time."""

    events: Events
    estimates: Array
    covariance: Array
    #: For a constant share, each group's deaths and progressions.
    counts: Array | None = None

    @property
    def coefficients(self) -> pd.Series:
        groups = len(self.estimates) - (self.counts is None)
        names = ["intercept"] if groups == 1 else [f"intercept{i + 1}" for i in range(groups)]
        return pd.Series(self.estimates, index=[*names, "slope"][: len(self.estimates)])

    @property
    def _beta(self) -> Array:
        return self.estimates

    @property
    def _names(self) -> list[str]:
        return list(self.coefficients.index)

    def draw(self, draws: int, generator: np.random.Generator) -> Array:
        if self.counts is None:
            return normal_draws(self.estimates, self.covariance, draws, generator)
        # A count of 0 fixes the share, where a normal draw of its log odds would be wild.
        deaths, others = np.maximum(self.counts, 1e-12)
        shares = generator.beta(deaths, others, (draws, len(deaths)))
        return special.logit(shares.T)

    @property
    def _rows(self) -> int:
        return len(self.events.time)

    def refit(self, repeats: Callable[[Array], Array]) -> tuple[Array, Array]:
        """As a curve's. A refit that fails keeps the trial's own estimates."""
        events, form = self.events, "logistic" if self.counts is None else "constant"
        weights = repeats(events.patient) * events.weights
        values, failed = np.tile(self.estimates, (len(weights), 1)), np.zeros(len(weights), bool)
        for i, own in enumerate(weights):
            try:
                values[i] = fit_share(form, replace(events, weights=own)).estimates
            except FitError:
                failed[i] = True
        return values.T, failed


def fit_share(form: str, events: Events) -> ShareFit:
    time, died, group, weights = events.time, events.died, events.group, events.weights
    counts = np.array([np.bincount(group, weights * own, events.groups) for own in (died, ~died)])
    if not counts.sum(axis=0).all():
        raise FitError("there are no PFS events. Pool the arms, or give the share as a number.")
    if form == "constant":
        with np.errstate(divide="ignore"):
            odds, variances = np.log(counts[0] / counts[1]), (1 / counts).sum(axis=0)
        return ShareFit(events, odds, np.diag(variances), counts)
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    design = np.column_stack([np.eye(counts.shape[1])[group], np.log(time)])
    if counts.all() and np.linalg.matrix_rank(design) == design.shape[1]:
        with warnings.catch_warnings(action="ignore"):
            result = GLM(died.astype(float), design, Binomial(), freq_weights=weights).fit(
                tol=1e-12
            )
        covariance = np.asarray(result.cov_params())
        if result.converged and ((design @ covariance) * design).sum(axis=1).mean() < 100:
            return ShareFit(events, result.params, covariance)
    raise FitError(
        "deaths and progressions do not overlap enough in time for a logistic regression. "
        "Pool the arms, or use {fit: constant}."
    )
