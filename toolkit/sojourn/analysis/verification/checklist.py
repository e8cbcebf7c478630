"""Every check, run on a model, and what a model may waive."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from sojourn._utils.progress import Progress
from sojourn.analysis.model_run import ModelRun, RunOptions
from sojourn.analysis.requested import check_stated_weights, validate_scenarios
from sojourn.analysis.verification import experiments, properties
from sojourn.analysis.verification.subject import ModelUnderTest
from sojourn.errors import suggest
from sojourn.estimation.fitted_model import FittedModel
from sojourn.language.location import LocatedInputError
from sojourn.results import trace_checks
from sojourn.results.findings import DESCRIPTIONS, Finding, Findings, table_of
from sojourn.specification.definition import Definition

_OF_THE_MODEL: dict[str, Callable[[ModelUnderTest], Findings]] = {
    "fits": properties.curves_fit,
    "parameters": properties.parameters_used,
    "curves": properties.curves_used,
    "utilities": experiments.utilities_of_one,
    "strategies": experiments.equal_strategies,
    "engines": experiments.engines,
    "mortality": properties.general_population,
    "draws": properties.draws_centre,
}


def check_waivers(definition: Definition) -> None:
    for name in definition.spec.waive:
        if name not in DESCRIPTIONS:
            hint = suggest(name, DESCRIPTIONS)
            raise LocatedInputError(f"'{name}' is not a check. {hint}", "waive", name)


def _findings(name: str, subject: ModelUnderTest) -> Findings:
    if name in _OF_THE_MODEL:
        yield from _OF_THE_MODEL[name](subject)
        return
    for structure, data in subject.estimates.items():
        if name in trace_checks.ON_AVERAGE:
            yield Finding(structure, *trace_checks.ON_AVERAGE[name](data))
            continue
        kept = ["trace", "life_years", "discounted_life_years", "qalys"]
        both = xr.concat([data[kept], subject.sampled.get(structure, data)[kept]], "draw")
        yield Finding(structure, *trace_checks.IN_EVERY_DRAW[name](both))


def check_model(estimation: FittedModel, options: RunOptions, progress: Progress) -> pd.DataFrame:
    check_stated_weights(ModelRun(estimation, options))
    validate_scenarios(estimation, options)
    subject, found = ModelUnderTest(estimation, options), {}
    for i, (name, description) in enumerate(DESCRIPTIONS.items()):
        progress(description, i / len(DESCRIPTIONS))
        with np.errstate(all="ignore"):
            found[name] = list(_findings(name, subject))
    return table_of(found, estimation.definition.spec.waive)
