"""NICE's weights for severity, with the cuts of its renal cancer model."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn.errors import InputError

WEIGHTS = np.array([1.0, 1.2, 1.7])
ABSOLUTE_CUTS, PROPORTIONAL_CUTS = (12, 18), (0.85, 0.95)


def severity(with_disease: ArrayLike, general_population: ArrayLike) -> pd.DataFrame:
    """Compute the QALY shortfalls, and NICE's severity weight.

    The weight is 1.2 from an absolute shortfall of 12 or a proportional one of 0.85, and 1.7 from
    18 or 0.95. The higher of the two weights applies.

    Parameters
    ----------
    with_disease : float or sequence of float
        The discounted QALYs that patients can expect on current care.
    general_population : float or sequence of float
        The discounted QALYs that they could expect without the disease.

    Returns
    -------
    DataFrame
        Each pair of QALYs, with its `absolute_shortfall`, `proportional_shortfall` and `weight`.

    Examples
    --------
    >>> from sojourn.decision import severity
    >>> severity([2.1, 0.4], 11.5)[["proportional_shortfall", "weight"]].round(2)
       proportional_shortfall  weight
    0                    0.82     1.0
    1                    0.97     1.7
    """
    try:
        given = (np.asarray(qalys, float).ravel() for qalys in (with_disease, general_population))
        ill, well = np.broadcast_arrays(*given)
    except (TypeError, ValueError):
        raise InputError("Give two numbers of QALYs, or two lists of one length.") from None
    if not (np.isfinite(ill) & np.isfinite(well) & (well > 0)).all():
        raise InputError("QALYs must be finite, and the general population's above 0.")
    absolute = well - ill
    proportional = absolute / well
    # A shortfall on a cut takes the higher weight, also when rounding puts it a hair below.
    by_absolute = np.searchsorted(ABSOLUTE_CUTS, absolute + 1e-9, side="right")
    by_proportion = np.searchsorted(PROPORTIONAL_CUTS, proportional + 1e-9, side="right")
    return pd.DataFrame(
        {
            "qalys_with_disease": ill,
            "qalys_general_population": well,
            "absolute_shortfall": absolute,
            "proportional_shortfall": proportional,
            "weight": WEIGHTS[np.maximum(by_absolute, by_proportion)],
        }
    )
