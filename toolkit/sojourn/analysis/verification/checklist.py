"""Every check, run on a model, and what a model may waive."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from sojourn._utils.progress import Progress
from sojourn.analysis.model_run import ModelRun, RunOptions
from sojourn.analysis.requested import check_stated_weights, validate_scenarios
from sojourn.analysis.verification import experiments, properties
from sojourn.analysis.verification.model_under_test import ModelUnderTest
from sojourn.errors import suggest
from sojourn.estimation.fitted_model import FittedModel
from sojourn.language.location import LocatedInputError
from sojourn.results import trace_checks
from sojourn.results.findings import DESCRIPTIONS, Finding, Findings, table_of
from sojourn.specification.definition import Definition

_OF_THE_MODEL: dict[str, Callable[[ModelUnderTest], Findings]] = {
    "fits": properties.curves_fit,
    "parameters": partial(properties.all_used, kind="parameter"),
    "curves": partial(properties.all_used, kind="curve"),
    "utilities": experiments.utilities_of_one,
    "strategies": experiments.equal_strategies,
    "engines": experiments.engines,
    "mortality": properties.general_population,
    "draws": properties.draws_centre,
}


def check_waivers(definition: Definition) -> None:
    """Refuse a name under `waive` that is not a check."""
    for name in definition.spec.waive:
        if name not in DESCRIPTIONS:
            hint = suggest(name, DESCRIPTIONS)
            raise LocatedInputError(f"'{name}' is not a check. {hint}", "waive", name)


def _findings(name: str, tested: ModelUnderTest) -> Findings:
    if name in _OF_THE_MODEL:
        yield from _OF_THE_MODEL[name](tested)
        return
    for structure, data in tested.estimates.items():
        if name in trace_checks.ON_AVERAGE:
            yield Finding(structure, *trace_checks.ON_AVERAGE[name](data))
            continue
        kept = ["trace", "life_years", "discounted_life_years", "qalys"]
        both = xr.concat([data[kept], tested.sampled.get(structure, data)[kept]], "draw")
        yield Finding(structure, *trace_checks.IN_EVERY_DRAW[name](both))


def check_model(model: FittedModel, options: RunOptions, progress: Progress) -> pd.DataFrame:
    """Run every check on a model, and tabulate what they find."""
    check_stated_weights(ModelRun(model, options))
    validate_scenarios(model, options)
    progress(DESCRIPTIONS["fits"], 0)
    with np.errstate(all="ignore"):
        tested, findings = ModelUnderTest(model, options), {}
        for i, (name, description) in enumerate(DESCRIPTIONS.items()):
            progress(description, i / len(DESCRIPTIONS))
            findings[name] = list(_findings(name, tested))
    return table_of(findings, model.definition.spec.waive)
