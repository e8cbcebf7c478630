"""The QALY shortfall on the comparator, and the weight that it gives, in each structure."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sojourn.analysis.model_run import RunOptions
from sojourn.analysis.sensitivity.points import means
from sojourn.decision import severity
from sojourn.errors import InputError, Note
from sojourn.estimation.fitted_model import FittedModel
from sojourn.language.location import at
from sojourn.notes.values import doubts_of_rate
from sojourn.results.summary import cost_per_qaly, headline
from sojourn.specification.definition import Definition

_KEPT = ("discount", "strategies", "parameters", "population", "life_table", "time")
_YEARS = 120


def _discount(definition: Definition) -> dict[str, Any]:
    """The model's `discount` key at the shortfall's own rate, if it has another."""
    spec, discount = definition.spec.severity, definition.spec.discount
    if spec is None or spec.discount is None:
        return {}
    with at("severity", "discount", rooted=True):
        if not -0.1 < (rate := definition.fixed(spec.discount)) < 1:
            raise InputError("A yearly rate is a fraction, such as 0.035 for 3.5%.")
    if rate == definition.effects_rate():
        return {}
    return {
        "discount": {
            "costs": rate,
            "effects": rate,
            "continuous": bool(discount and discount.continuous),
        }
    }


def about_severity(definition: Definition, table: pd.DataFrame) -> Iterator[Note]:
    if names := table.structure[table.absolute_shortfall < 0].unique().tolist():
        yield Note(
            f"In {', '.join(names)}, patients have more QALYs than the general population, so "
            "there is no shortfall. Check `severity`, and the curves' background mortality.",
            warning=True,
        )
    if not (keys := _discount(definition)):
        return
    rate = keys["discount"]["effects"]
    yield Note(
        f"The QALY shortfall is discounted at {100 * rate:.3g}%, which is `severity.discount` or "
        "the base case's rate. The increments that it weights are at the model's rate."
    )
    yield from (Note(text, warning=True) for text in doubts_of_rate(rate))


def _comparator_qalys(
    estimation: FittedModel, options: RunOptions, datasets: Mapping[str, xr.Dataset]
) -> dict[str, float]:
    """By structure, at the shortfall's discount rate. `datasets` are at the model's."""
    if not (keys := _discount(estimation.definition)):
        return {name: float(headline(data)[1, 0].mean()) for name, data in datasets.items()}
    content = estimation.definition.document.content | keys
    discounted = estimation.with_content(content, "`severity`", ("severity",))
    request = replace(options.solver, per_patient=False, histories=False)
    table = means(
        discounted, replace(options, solver=request, structures=list(datasets), chooser=estimation)
    )
    return table.groupby("structure").qalys.first().to_dict()


def general_qalys(estimation: FittedModel) -> float:
    return estimation.once("general QALYs", lambda: _general_qalys(estimation))


def _general_qalys(estimation: FittedModel) -> float:
    """For the model's own population, at the point estimates, over a whole life."""
    definition = estimation.definition
    spec, content = definition.spec.severity, definition.document.content
    assert spec is not None
    if spec.general_qalys is not None:
        with at("severity", "general_qalys", rooted=True):
            if (value := definition.fixed(spec.general_qalys)) <= 0:
                raise InputError("It must be above 0.")
        return value
    keys = {key: content[key] for key in _KEPT if key in content} | _discount(definition)
    if (sequences := definition.treatments.sequences).is_written:
        keys["regimens"] = {name: [] for name in sequences.regimens}
    keys |= {
        "time": {**content["time"], "horizon": f"{_YEARS} years"},
        "states": ["alive", "dead"],
        "curves": {"general population": {"family": "life_table"}},
        "structures": {"general population": {"type": "psm", "curves": ["general population"]}},
        "utilities": {"alive": [{"value": content["severity"]["general_utility"]}]},
    }
    healthy = estimation.with_content(keys, "`severity`", ("severity",))
    return float(means(healthy, RunOptions()).qalys[0])


def shortfalls(
    estimation: FittedModel, options: RunOptions, datasets: Mapping[str, xr.Dataset]
) -> Iterator[pd.DataFrame]:
    """Yield each structure's shortfall, its weight, and the increments so weighted."""
    comparator, general = (
        _comparator_qalys(estimation, options, datasets),
        general_qalys(estimation),
    )
    price = estimation.definition.willingness_to_pay
    for name, data in datasets.items():
        _, qalys, cost = headline(data).mean(axis=2)
        shortfall = severity(comparator[name], general).iloc[0]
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
        yield pd.DataFrame(columns)
