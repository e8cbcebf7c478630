"""The QALY shortfall on the comparator, and the weight that it gives, in each structure."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from sojourn.decision import severity
from sojourn.errors import InputError
from sojourn.language.location import at
from sojourn.model.batch import Plan
from sojourn.model.fitting.estimation import Estimation
from sojourn.model.summary import cost_per_qaly, headline
from sojourn.model.variants.inputs import means
from sojourn.model.variants.variant import with_content

_KEPT = ("discount", "strategies", "parameters", "population", "life_table", "time")
_YEARS = 120


def general_qalys(estimation: Estimation) -> float:
    """For the model's own population, at the point estimates, over a whole life."""
    definition = estimation.definition
    spec, content = definition.spec.severity, definition.document.content
    assert spec is not None
    if spec.general_qalys is not None:
        with at("severity", "general_qalys", rooted=True):
            if (value := definition.fixed(spec.general_qalys)) <= 0:
                raise InputError("It must be above 0.")
        return value
    keys = {key: content[key] for key in _KEPT if key in content}
    if (sequences := definition.treatments.sequences).is_written:
        keys["regimens"] = {name: [] for name in sequences.regimens}
    keys |= {
        "time": {**content["time"], "horizon": f"{_YEARS} years"},
        "states": ["alive", "dead"],
        "curves": {"general population": {"family": "life_table"}},
        "structures": {"general population": {"type": "psm", "curves": ["general population"]}},
        "utilities": {"alive": [{"value": content["severity"]["general_utility"]}]},
    }
    healthy = with_content(estimation, keys, "`severity`", ("severity",))
    return float(means(healthy, Plan()).qalys[0])


def severity_table(
    datasets: Mapping[str, xr.Dataset], general: float, price: float | None
) -> pd.DataFrame:
    frames = []
    for name, data in datasets.items():
        _, qalys, cost = headline(data).mean(axis=2)
        shortfall = severity(qalys[0], general).iloc[0]
        gains, extra = shortfall.weight * (qalys - qalys[0]), cost - cost[0]
        columns = {
            "structure": name,
            "strategy": data.strategy.values,
            **shortfall,
            "weighted_incremental_qalys": gains,
            "weighted_icer_vs_comparator": cost_per_qaly(extra, gains),
            "weighted_incremental_net_benefit": (np.nan if price is None else price) * gains
            - extra,
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)
