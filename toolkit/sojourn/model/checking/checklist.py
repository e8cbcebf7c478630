"""The checks in order, and what a model may waive."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sojourn.errors import suggest
from sojourn.language.location import Misplaced
from sojourn.model.batch import Batch, Plan
from sojourn.model.checking import experiments, properties
from sojourn.model.checking.properties import Findings
from sojourn.model.checking.subject import Subject
from sojourn.model.definition import Definition
from sojourn.model.fitting.estimation import Estimation
from sojourn.model.variants.further import check_stated_weights, rehearse
from sojourn.progress import Progress

CHECKS: dict[str, tuple[str, Callable[[Subject], Findings]]] = {
    "fits": ("Every curve can be fitted", properties.curves_fit),
    "parameters": ("Every parameter is used", properties.parameters_used),
    "curves": ("Every curve is used", properties.curves_used),
    "occupancy": ("Occupancy sums to one, and is never negative", properties.occupancy),
    "death": ("Nobody comes back from death", properties.death_is_final),
    "life_years": ("Life-years agree with the trace", properties.life_years),
    "qalys": ("QALYs do not exceed life-years", properties.qalys),
    "utilities": ("Utilities of one give life-years", experiments.utilities_of_one),
    "strategies": ("Equal strategies give equal results", experiments.equal_strategies),
    "engines": ("The engines agree", experiments.engines),
    "horizon": ("Few are alive at the horizon", properties.horizon),
    "mortality": ("Patients do not outlive the general population", properties.general_population),
    "crossing": ("Curves hardly cross", properties.caps),
    "draws": ("The draws centre on the point estimates", properties.draws_centre),
}

#: These rest on a judgement, so they warn and do not fail.
ADVISORY = ("mortality", "crossing", "draws")


def check_waivers(definition: Definition) -> None:
    for name in definition.spec.waive:
        if name not in CHECKS:
            raise Misplaced(f"'{name}' is not a check. {suggest(name, CHECKS)}", "waive", name)


def check(estimation: Estimation, plan: Plan, progress: Progress) -> pd.DataFrame:
    check_stated_weights(Batch(estimation, plan))
    rehearse(estimation, plan)
    subject, waived, rows = Subject(estimation, plan), estimation.definition.spec.waive, []
    for i, (name, (description, function)) in enumerate(CHECKS.items()):
        progress(description, i / len(CHECKS))
        with np.errstate(all="ignore"):
            findings = list(function(subject))
        for structure, passed, detail in findings:
            status = "skipped" if passed is None else "passed" if passed else "failed"
            if status == "failed" and name in ADVISORY and name not in waived:
                status = "warned"
            elif status == "failed" and name in waived:
                status, detail = "waived", f"{detail} The model's reason: {waived[name]}"
            rows.append((name, description, structure, status, detail))
    return pd.DataFrame(rows, columns=["check", "description", "structure", "status", "detail"])
