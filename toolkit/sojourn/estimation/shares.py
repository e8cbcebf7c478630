"""The share of PFS events that are deaths, fitted to the arms that a model follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from sojourn.errors import FitError
from sojourn.estimation.cache import FitCache, digest
from sojourn.estimation.fitted_curve import ALL_ARMS, in_words
from sojourn.estimation.samples import Samples
from sojourn.survival.death_share import Events, ShareFit, fit_share


@dataclass(frozen=True)
class FittedShares:
    """The fits of one death share, by arm."""

    name: str
    #: For each strategy, the fit that holds it and its place among that fit's intercepts.
    places: dict[str, tuple[str, int]]
    fits: dict[str, ShareFit]
    #: The trial's arms that it is fitted to.
    arms: list[str]


def fit_shares(
    name: str, form: str, how: str, arms: dict[str, str], samples: Samples, cache: FitCache
) -> FittedShares:
    """Fit a death share of this `form`, with the arms separate, joint or pooled, as `how` says."""
    pfs = samples.within(samples.trial.endpoint("pfs"), arms)
    deaths = samples.within(samples.trial.endpoint("pre_progression_death"), arms)
    died, events = deaths.event[pfs.event], pfs.take(pfs.event)
    events = events.without_instants()[0] if len(events) else events
    levels = list(events.covariates.arm.cat.categories)
    index = events.covariates.arm.cat.codes.to_numpy(int)
    strategies: Sequence[str] = samples.definition.strategies
    if how == "separate":
        groups = {arm: index == i for i, arm in enumerate(levels)}
        places = {strategy: (arms[strategy], 0) for strategy in strategies}
    else:
        groups = {ALL_ARMS: index >= 0}
        places = {s: (ALL_ARMS, levels.index(arms[s]) if how == "joint" else 0) for s in strategies}
    fits, size = {}, len(levels) if how == "joint" else 1
    for group, rows in groups.items():
        sample = events.take(rows)
        patients = sample.covariates.patient.to_numpy()
        place, is_robust = index[rows] * (size > 1), sample.clusters is not None
        data = Events(sample.time, died[rows], place, size, sample.weights, patients, is_robust)
        try:
            key = ("share", form, size, digest(sample), data.died.tobytes())
            fits[group] = cache.fit(key, partial(fit_share, form, data))
        except FitError as error:
            raise FitError(f"The death share failed: in {in_words(group)}, {error}") from None
    return FittedShares(name, places, fits, levels)
