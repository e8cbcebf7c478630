"""Refusing a multi-state network whose curves cannot give what is asked of them."""

from collections.abc import Iterator, Sequence

import numpy as np

from sojourn.errors import InputError, Note, listing
from sojourn.evidence.arms import Arm
from sojourn.evidence.bayes.approximation import information, weak_means
from sojourn.evidence.bayes.linear import LinearModel
from sojourn.evidence.polynomials import ENDPOINTS
from sojourn.evidence.spec import MultiStateSpec
from sojourn.evidence.treatments import Treatments
from sojourn.language.location import LocatedInputError

Studies = Sequence[Sequence[Arm]]


def _unlinked(treatments: Treatments, studies: Studies, *endpoints: str) -> list[str]:
    """By the comparisons of curves of any of these endpoints."""
    arms = ([a.treatment for a in s if e in a.curves] for e in endpoints for s in studies)
    return treatments.unlinked(treatments.contrasts(arms))


def check_links(spec: MultiStateSpec, treatments: Treatments, studies: Studies) -> None:
    reference = treatments.reference
    if apart := _unlinked(treatments, studies, *ENDPOINTS):
        raise InputError(
            f"The network is disconnected: no chain of studies links {listing(apart)} to "
            f"'{reference}'. Add a study that does, correct a name that is spelt in two ways, or "
            "list the `studies` to use. Give an arm of several treatments under `mixtures`."
        )
    affected = [name for name, own in spec.transitions if own.effects]
    needs = ENDPOINTS if len(affected) > 1 else ["os"] * (affected not in ([], ["progression"]))
    for endpoint in needs:
        if apart := _unlinked(treatments, studies, endpoint):
            raise LocatedInputError(
                f"Effects on {listing(affected)} cannot be identified for {listing(apart)}: no "
                f"chain of {endpoint.upper()} curves leads from there to '{reference}'. Add those "
                "curves, or keep effects on progression alone.",
                "transitions",
            )


def check_baseline(reference: str, pooled: Sequence[Arm]) -> None:
    for endpoint in ENDPOINTS:
        if not any(endpoint in arm.curves for arm in pooled):
            raise InputError(
                f"The baseline cannot be identified: none of its '{reference}' arms has a curve of "
                f"{endpoint.upper()}, and three transitions need both PFS and OS. Add one, or "
                "choose another `reference` or other `baseline` studies."
            )


def check_information(model: LinearModel) -> None:
    """No effect, and no part of the baseline, may lie along a direction that the data ignore."""
    free = [i for i, own in model.statements.items() if not own.name.startswith("borrowed.")]
    scales = np.array([model.statements[i].weak.arguments[1] for i in free])
    # Away from any special point, such as one where all hazards are flat.
    theta = weak_means(model)
    theta[free] += 0.1 * scales * np.cos(np.arange(len(free)))
    curvature = information(model, theta)[1][np.ix_(free, free)] * np.outer(scales, scales)
    values, vectors = np.linalg.eigh(curvature)
    loose = np.linalg.norm(vectors[:, values < 1e-9], axis=1) > 0.02
    names = [model.statements[i].name for i in np.array(free)[loose]]
    if wanted := [name for name in names if not name.startswith("study.")]:
        raise LocatedInputError(
            f"The curves cannot identify {listing(wanted, 6)}: other values fit exactly as well. "
            "They may be too short. Use fewer powers or effects, or a shorter `interval`.",
            "transitions",
        )


def about_heterogeneity(treatments: Treatments, studies: Sequence[Sequence[str]]) -> Iterator[Note]:
    contrasts = treatments.contrasts(studies)
    if not len(contrasts) or len(contrasts) == np.linalg.matrix_rank(contrasts):
        yield Note(
            "No comparison is made twice, directly or round a loop, so the heterogeneity between "
            "studies comes from its prior alone.",
            warning=True,
        )
