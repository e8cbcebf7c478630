"""Refusing a multi-state network whose curves cannot give what is asked of them."""

from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.errors import InputError, Note, listing
from sojourn.evidence.arms import Arm, endpoints_of
from sojourn.evidence.bayes.approximation import information, weak_means
from sojourn.evidence.bayes.linear import LinearModel
from sojourn.evidence.polynomials import ENDPOINTS
from sojourn.evidence.spec import MultiStateSpec
from sojourn.evidence.treatments import NetworkTreatments
from sojourn.language.location import LocatedInputError

Studies = Sequence[Sequence[Arm]]


def _unlinked(treatments: NetworkTreatments, studies: Studies, *endpoints: str) -> list[str]:
    """List the treatments that no curves of these endpoints link to the reference."""
    arms = (
        [arm.treatment for arm in study if endpoint in arm.curves]
        for endpoint in endpoints
        for study in studies
    )
    return treatments.unlinked(treatments.contrasts(arms))


def check_links(spec: MultiStateSpec, treatments: NetworkTreatments, studies: Studies) -> None:
    """Refuse a network whose studies do not link every effect to the reference."""
    reference = treatments.reference
    if unlinked := _unlinked(treatments, studies, *ENDPOINTS):
        raise InputError(
            f"The network is disconnected: no chain of studies links {listing(unlinked)} to "
            f"'{reference}'. Add a study that does, correct a name that is spelt in two ways, or "
            "list the `studies` to use. Give an arm of several treatments under `mixtures`."
        )
    affected = [name for name, transition in spec.transitions if transition.effects]
    if len(affected) > 1:
        needed: Sequence[str] = ENDPOINTS
    else:
        needed = [] if affected in ([], ["progression"]) else ["os"]
    for endpoint in needed:
        if unlinked := _unlinked(treatments, studies, endpoint):
            raise LocatedInputError(
                f"Effects on {listing(affected)} cannot be identified for {listing(unlinked)}: no "
                f"chain of {endpoint.upper()} curves leads from there to '{reference}'. Add those "
                "curves, or keep effects on progression alone.",
                "transitions",
            )


def check_baseline(reference: str, pooled: Sequence[Arm]) -> None:
    """Refuse a baseline whose arms lack PFS or OS."""
    for endpoint in ENDPOINTS:
        if endpoint not in endpoints_of(pooled):
            raise InputError(
                f"The baseline cannot be identified: none of its '{reference}' arms has a curve of "
                f"{endpoint.upper()}, and three transitions need both PFS and OS. Add one, or "
                "choose another `reference` or other `baseline` studies."
            )


def check_information(model: LinearModel) -> None:
    """Refuse an effect, or a part of the baseline, along a direction that the data ignore."""
    priors = model.stated_priors
    free = [i for i, stated in priors.items() if not stated.name.startswith("borrowed.")]
    scales = np.array([priors[i].weak.arguments[1] for i in free])
    # The test point avoids special ones, such as where all hazards are flat.
    theta = weak_means(model)
    theta[free] += 0.1 * scales * np.cos(np.arange(len(free)))
    curvature = information(model, theta)[1][np.ix_(free, free)] * np.outer(scales, scales)
    values, vectors = np.linalg.eigh(curvature)
    loose = np.linalg.norm(vectors[:, values < 1e-9], axis=1) > 0.02
    names = [priors[i].name for i in np.array(free)[loose]]
    if wanted := [name for name in names if not name.startswith("study.")]:
        raise LocatedInputError(
            f"The curves cannot identify {listing(wanted, 6)}: other values fit exactly as well. "
            "They may be too short. Use fewer powers or effects, or a shorter `interval`.",
            "transitions",
        )


def about_heterogeneity(
    treatments: NetworkTreatments, studies: Sequence[Sequence[str]]
) -> Iterator[Note]:
    """Warn if the studies can say nothing of the heterogeneity between them."""
    contrasts = treatments.contrasts(studies)
    if not len(contrasts) or len(contrasts) == np.linalg.matrix_rank(contrasts):
        yield Note(
            "No comparison is made twice, directly or round a loop, so the heterogeneity between "
            "studies comes from its prior alone.",
            warning=True,
        )
