"""One structure at the point estimates, as it is and with other keys, to measure a doubt."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from sojourn.errors import InputError
from sojourn.executor import SERIAL
from sojourn.model.assembly import Assembly, Job
from sojourn.model.draws import Draws
from sojourn.model.fitting.estimation import Estimation
from sojourn.model.solving.runner import Request, Runner
from sojourn.model.variants.variant import with_content

# Both runs of a pair share their random numbers, so few patients show a difference.
_PATIENTS = 10_000


def at_estimates(runner: Runner) -> Iterator[Assembly]:
    """A typical patient of each strategy and subgroup."""
    job = runner.job
    job = Job(Draws(job.draws.estimation, 0, 0), job.structure, job.engine, job.options)
    population = runner.definition.population
    for case in runner.definition.estimates:
        yield job.assemble(population.typical(case), slice(None))


def solved_with(runner: Runner, engine: str | None = None, **keys: Any) -> xr.Dataset | None:
    """With these top-level keys in place of the model's, or None if it cannot be run so."""
    estimation: Estimation = runner.job.draws.estimation
    try:
        if keys:
            estimation = with_content(estimation, runner.definition.document.content | keys, "")
        request = Request(engine or runner.request.engine, _PATIENTS)
        with np.errstate(all="ignore"):
            return Runner(Draws(estimation, 0, 0), runner.name, request, runner.job.options).run(
                SERIAL
            )
    except InputError:
        return None
