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
    """Write the `discount` key at the shortfall's rate, or nothing if that is the model's."""
    spec, discount = definition.spec.severity, definition.spec.discount
    if spec is None or spec.discount is None:
        return {}
    with at("severity", "discount", rooted=True):
        if not -0.1 < (rate := definition.fixed(spec.discount)) < 1:
            raise InputError("A yearly rate is a fraction, such as 0.035 for 3.5%.")
    if rate == definition.effects_rate():
        return {}
    continuous = bool(discount and discount.continuous)
    return {"discount": {"costs": rate, "effects": rate, "continuous": continuous}}


def about_severity(definition: Definition, table: pd.DataFrame) -> Iterator[Note]:
    """Warn of a negative shortfall, and say if it is discounted at a rate of its own."""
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
    model: FittedModel, options: RunOptions, datasets: Mapping[str, xr.Dataset]
) -> dict[str, float]:
    """Find the comparator's QALYs in each structure, at the shortfall's discount rate.

    `datasets` are at the model's rate.
    """
    if not (keys := _discount(model.definition)):
        return {name: float(headline(data)[1, 0].mean()) for name, data in datasets.items()}
    content = model.definition.document.content | keys
    discounted = model.with_content(content, "`severity`", ("severity",))
    solver = replace(options.solver, per_patient=False, histories=False)
    options = replace(options, solver=solver, structures=list(datasets), chooser=model)
    return means(discounted, options).groupby("structure").qalys.first().to_dict()


def general_qalys(model: FittedModel) -> float:
    """Find the lifetime QALYs of people like the patients, but without the disease."""
    return model.once("general QALYs", lambda: _general_qalys(model))


def _general_qalys(model: FittedModel) -> float:
    """Take the general population's QALYs as given, or solve them at the point estimates."""
    definition = model.definition
    spec, content = definition.spec.severity, definition.document.content
    assert spec is not None
    if spec.general_qalys is not None:
        with at("severity", "general_qalys", rooted=True):
            if (qalys := definition.fixed(spec.general_qalys)) <= 0:
                raise InputError("It must be above 0.")
        return qalys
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
    healthy = model.with_content(keys, "`severity`", ("severity",))
    return float(means(healthy, RunOptions()).qalys[0])


def shortfalls(
    model: FittedModel, options: RunOptions, datasets: Mapping[str, xr.Dataset]
) -> Iterator[pd.DataFrame]:
    """Yield each structure's shortfall, its weight, and the increments so weighted."""
    comparator, general = _comparator_qalys(model, options, datasets), general_qalys(model)
    price = model.definition.willingness_to_pay
    price = np.nan if price is None else price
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
            "weighted_incremental_net_benefit": price * gains - extra,
        }
        yield pd.DataFrame(columns)
