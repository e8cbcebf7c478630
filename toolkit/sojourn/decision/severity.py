"""NICE's weights for severity, with the cuts of its renal cancer model."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn.errors import InputError

WEIGHTS = np.array([1.0, 1.2, 1.7])
ABSOLUTE_CUTS, PROPORTIONAL_CUTS = (12, 18), (0.85, 0.95)


def severity(with_disease: ArrayLike, general_population: ArrayLike) -> pd.DataFrame:
    """The QALY shortfalls, and the higher of the two weights that they give.

    The arguments are the discounted QALYs to come on current care, and without the disease.
    """
    try:
        given = (np.asarray(own, float).ravel() for own in (with_disease, general_population))
        ill, well = np.broadcast_arrays(*given)
    except (TypeError, ValueError):
        raise InputError("Give two numbers of QALYs, or two lists of one length.") from None
    if not (np.isfinite(ill) & np.isfinite(well) & (well > 0)).all():
        raise InputError("QALYs must be finite, and the general population's above 0.")
    absolute = well - ill
    # A shortfall on a cut takes the higher weight, also when rounding puts it a hair below.
    levels = [
        np.searchsorted(cuts, shortfall + 1e-9, side="right")
        for cuts, shortfall in ((ABSOLUTE_CUTS, absolute), (PROPORTIONAL_CUTS, absolute / well))
    ]
    return pd.DataFrame(
        {
            "qalys_with_disease": ill,
            "qalys_general_population": well,
            "absolute_shortfall": absolute,
            "proportional_shortfall": absolute / well,
            "weight": WEIGHTS[np.maximum(*levels)],
        }
    )
