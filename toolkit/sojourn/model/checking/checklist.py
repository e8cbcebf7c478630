"""Every check, run on a model, and what a model may waive."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from sojourn.errors import suggest
from sojourn.language.location import Misplaced
from sojourn.model.batch import Batch, Plan
from sojourn.model.checking import experiments, properties, traces
from sojourn.model.checking.findings import DESCRIPTIONS, Finding, Findings, table_of
from sojourn.model.checking.subject import Subject
from sojourn.model.definition import Definition
from sojourn.model.fitting.estimation import Estimation
from sojourn.model.variants.further import check_stated_weights, rehearse
from sojourn.progress import Progress

_OF_THE_MODEL: dict[str, Callable[[Subject], Findings]] = {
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
            raise Misplaced(f"'{name}' is not a check. {hint}", "waive", name)


def _findings(name: str, subject: Subject) -> Findings:
    if name in _OF_THE_MODEL:
        yield from _OF_THE_MODEL[name](subject)
        return
    for structure, data in subject.estimates.items():
        if name in traces.ON_AVERAGE:
            yield Finding(structure, *traces.ON_AVERAGE[name](data))
            continue
        kept = ["trace", "life_years", "discounted_life_years", "qalys"]
        both = xr.concat([data[kept], subject.sampled.get(structure, data)[kept]], "draw")
        yield Finding(structure, *traces.IN_EVERY_DRAW[name](both))


def check_model(estimation: Estimation, plan: Plan, progress: Progress) -> pd.DataFrame:
    check_stated_weights(Batch(estimation, plan))
    rehearse(estimation, plan)
    subject, found = Subject(estimation, plan), {}
    for i, (name, description) in enumerate(DESCRIPTIONS.items()):
        progress(description, i / len(DESCRIPTIONS))
        with np.errstate(all="ignore"):
            found[name] = list(_findings(name, subject))
    return table_of(found, estimation.definition.spec.waive)
