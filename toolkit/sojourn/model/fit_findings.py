"""What a reader should be told about the draws of fitted curves."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sojourn.arrays import Array
from sojourn.errors import Note, listing
from sojourn.mesh import graded
from sojourn.model.assembly import Assembly
from sojourn.model.curves import Curves
from sojourn.model.draws import Draws
from sojourn.model.fitting.fitted import in_words
from sojourn.model.phrases import in_draws
from sojourn.structures.process import Partition
from sojourn.survival.curves import Parametric

MANY_FAILED = 0.01


def about_fitted_curves(parts: Mapping[str, Sequence[Assembly]]) -> Iterator[Note]:
    """`parts` has, by strategy, a typical patient of each subgroup."""
    yield from _splines(parts)
    first = next(iter(parts.values()))[0]
    if isinstance(first.process, Partition) and first.draws.count and not first.draws.bootstrap:
        fitted = [own for own in first.process.names if own in first.fits]
        trial = first.definition.trial
        if len(fitted) > 1 and trial is not None and not trial.unlinked:
            yield Note(
                f"{listing(fitted)} come from the same patients but are sampled "
                "independently, which overstates the uncertainty in the gap between them. "
                "`uncertainty: bootstrap` keeps them correlated."
            )


def about_refits(draws: Draws) -> Iterator[Note]:
    if draws.bootstrap is None or not (fitted := list(draws.fitted())):
        return
    failed = np.any([drawn.failed for *_, drawn in fitted], axis=0)
    text = "Each draw refits every curve to one resample of the trial's patients."
    if not failed.any():
        yield Note(f"{text} No refit failed.")
        return
    cases = (
        f"'{source}' in {in_words(group)}, {drawn.failed.sum():,}"
        for source, group, drawn in fitted
        if drawn.failed.any()
    )
    yield Note(
        f"{text} In {failed.sum():,} of {len(failed):,} draws a refit found no proper optimum "
        f"({'; '.join(cases)}). Those draws are kept, with the best point that it reached."
        + " A family with fewer parameters would be steadier."
        * bool(failed.mean() > 0.1),
        warning=bool(failed.mean() > MANY_FAILED),
    )


def _splines(parts: Mapping[str, Sequence[Assembly]]) -> Iterator[Note]:
    for own in (own for subgroups in parts.values() for own in subgroups):
        for name in list(own.built):
            if (rising := _rising(own, name)) is not None and rising.any():
                yield Note(
                    f"the spline '{name}' has survival rising for {own.case}{in_draws(rising)}, "
                    "and is held level there.",
                    warning=True,
                )


def _rising(curves: Curves, name: str) -> Array | None:
    curve = curves.fitted(name) if name in curves.fits else curves.base(name)
    if not isinstance(curve, Parametric) or curve.family.monotone:
        return None
    mesh = graded(curves.definition.horizon, (), 1)
    entry = curves.definition.horizon / 10
    survival = np.exp(-curve._cumulative(mesh.points[:, None, None], entry))[:, 0]
    return (survival - np.minimum.accumulate(survival, axis=0)).max(axis=0) > 1e-6
