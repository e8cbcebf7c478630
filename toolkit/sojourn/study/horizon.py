"""How long a back-test judges its predictions for."""

from typing import Any, NamedTuple

import numpy as np

from sojourn._utils.units import length
from sojourn.data.sample import Sample
from sojourn.data.trial import Trial
from sojourn.errors import InputError, Note
from sojourn.specification.definition import Definition
from sojourn.study.cuts import duration

MIN_AT_RISK = 10


class _Seen(NamedTuple):
    """The times until which an arm's survival is well known, known at all, and followed."""

    well: float
    known: float
    followed: float


def _seen(arm: Sample) -> _Seen:
    order, last = np.argsort(-arm.time), arm.time.max()
    at_risk = np.cumsum(arm.weights[order])
    enough = arm.time[order][np.argmax(at_risk >= min(MIN_AT_RISK, at_risk[-1] / 2))]
    # Where the last patients all died the curve stays at 0, and if none was lost it is whole.
    is_whole, reaches_zero = (arm.event[arm.time >= time].all() for time in (enough, last))
    return _Seen(np.inf if is_whole else enough, np.inf if reaches_zero else last, last)


def judged_until(
    definition: Definition, trial: Trial, arms: list[str], given: Any
) -> tuple[float, list[Note]]:
    """The horizon in the model's unit, and a warning if the default leaves out what is known."""
    sample, unit = trial.endpoint("os"), definition.unit
    factor = length(trial.unit, unit)
    members = ((sample.covariates.arm == arm).to_numpy() & (sample.weights > 0) for arm in arms)
    well, known, followed = np.transpose([_seen(sample.take(rows)) for rows in members]) * factor
    if given is not None:
        most = min(known.min(), definition.horizon)
        if not 0 < (horizon := duration(definition, "horizon", given)) <= most * (1 + 1e-9):
            raise InputError(
                f"The horizon must be above 0, and within the model's and every arm's follow-up: "
                f"{most:.4g} {unit}."
            )
        return horizon, []
    horizon = float(min(well.min(), sample.time.max() * factor, definition.horizon))
    later = min(np.ceil(10 * followed.max()) / 10, np.floor(10 * definition.horizon) / 10)
    if known.min() < np.inf or horizon >= min(followed.max(), later):
        return horizon, []
    text = (
        f"Predictions are judged only to {horizon:.3g} {unit}, after which an arm has few at risk "
        f"and some are censored. But every arm's survival reaches 0 by {followed.max():.3g} "
        f"{unit}, and the structures may rank otherwise over the whole curve. To judge that, add "
        f'--horizon "{later:g} {unit}" (in Python, `horizon`).'
    )
    return horizon, [Note(text, warning=True)]
