"""A smoothed hazard: events over time at risk, each weighted by nearness."""

import numpy as np
import pandas as pd

from sojourn.data.sample import Sample

_POINTS, _MIN_EVENTS, _MIN_AT_RISK = 60, 12, 10


def smoothed_hazard(sample: Sample) -> pd.DataFrame:
    """Estimate a smoothed hazard with 95% confidence limits, until ten patients are left at risk.

    It needs no correction at the ends. The kernel is Epanechnikov's. Its half-width is a third of
    the range over the fifth root of the number of events, and is widened wherever that holds fewer
    than 12 of them.
    """
    events = sample.take(sample.event)
    if len(events) < 3 or len(sample) <= _MIN_AT_RISK:
        return pd.DataFrame(columns=["time", "hazard", "lower", "upper"], dtype=float)
    times = np.linspace(0, np.sort(sample.time)[-_MIN_AT_RISK], _POINTS)[:, None]
    nearest = np.sort(np.abs(events.time - times), axis=1)[:, min(_MIN_EVENTS, len(events)) - 1]
    width = np.maximum(times[-1] / (3 * len(events) ** 0.2), 1.01 * nearest)[:, None]
    kernel = np.maximum(1 - ((events.time - times) / width) ** 2, 0)
    first, last = (np.clip((ends - times) / width, -1, 1) for ends in (sample.entry, sample.time))
    exposure = (width * (last - last**3 / 3 - first + first**3 / 3)) @ sample.weights
    count = kernel @ events.weights
    factor = np.exp(1.96 * np.sqrt(kernel**2 @ events.weights) / count)
    hazard = count / exposure
    return pd.DataFrame(
        {"time": times[:, 0], "hazard": hazard, "lower": hazard / factor, "upper": hazard * factor}
    )
