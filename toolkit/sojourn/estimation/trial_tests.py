"""The evidence that reviewers ask for, from the trial alone."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sojourn.data.sample import Sample
from sojourn.errors import FitError
from sojourn.estimation.fitted_model import FittedModel
from sojourn.estimation.observed import by_strategy, observed_sample
from sojourn.survival.band import ConfidenceBand
from sojourn.survival.cox import SIGNIFICANT, Cox, Test, arm_columns, log_rank
from sojourn.survival.smoothed import smoothed_hazard

ENDPOINTS = ("pfs", "os", "pps")
COLUMNS = ["test", "endpoint", "term", "hazard_ratio", "lower", "upper", "statistic", "degrees"]
COLUMNS += ["p_value", "reading"]


def _by_arm(model: FittedModel) -> Iterator[tuple[dict[str, str], Sample]]:
    for endpoint in ENDPOINTS:
        for strategy, sample in by_strategy(observed_sample(model, endpoint)).items():
            yield {"endpoint": endpoint, "strategy": strategy}, sample


def kaplan_meiers(model: FittedModel) -> Iterator[pd.DataFrame]:
    """Yield the Kaplan-Meier estimate, with its band, for each endpoint and arm."""
    for labels, sample in _by_arm(model):
        yield pd.DataFrame(labels | vars(ConfidenceBand.of(sample)))


def smoothed_hazards(model: FittedModel) -> Iterator[pd.DataFrame]:
    """Yield the smoothed hazard for each endpoint and arm."""
    for labels, sample in _by_arm(model):
        yield smoothed_hazard(sample).assign(**labels)


def tests(model: FittedModel) -> Iterator[pd.DataFrame]:
    """Yield the table of tests between the arms, and of dependence on time to progression."""
    rows = [
        {"endpoint": endpoint, **row}
        for endpoint in ENDPOINTS
        if (sample := observed_sample(model, endpoint)) is not None and sample.event.any()
        for row in _tests(sample, endpoint)
    ]
    yield pd.DataFrame(rows, columns=COLUMNS)


def _row(name: str, test: Test, if_significant: str, otherwise: str) -> dict[str, Any]:
    return {
        "test": name,
        "term": "",
        **test._asdict(),
        "p_value": test.p_value,
        "reading": if_significant if test.p_value <= SIGNIFICANT else otherwise,
    }


def _ratio(name: str, cox: Cox, i: int, term: str, *readings: str) -> dict[str, Any]:
    """Describe a hazard ratio. `readings` are for significantly below 1, above, and neither."""
    estimate, error = cox.coefficients[i], np.sqrt(cox.covariance[i, i])
    row = _row(name, Test((estimate / error) ** 2, 1), readings[int(estimate > 0)], readings[2])
    ratios = np.exp(estimate + np.array([0, -1.959964, 1.959964]) * error)
    return row | {"term": term} | dict(zip(("hazard_ratio", "lower", "upper"), ratios, strict=True))


def _tests(sample: Sample, endpoint: str) -> Iterator[dict[str, Any]]:
    """Yield an endpoint's tests. One that the events cannot support is left out."""
    arm = sample.covariates.arm
    comparator, *others = arm.cat.categories
    if others and endpoint == "pps":
        yield _row(
            "pooling",
            log_rank(sample),
            "The arms differ: fit them apart.",
            "The arms may be pooled.",
        )
    if others:
        with suppress(FitError):
            cox = Cox(sample, arm_columns(sample))
            readings = ("The hazard is lower.", "The hazard is higher.", "No clear difference.")
            for i, name in enumerate(others):
                yield _ratio("hazard ratio", cox, i, f"{name} against {comparator}", *readings)
            yield _row(
                "proportional hazards",
                cox.proportional_hazards(),
                "The hazard ratio changes with time.",
                "No clear change in the hazard ratio.",
            )
    origin = sample.covariates.origin.to_numpy()
    if endpoint == "pps" and (origin > 0).any():
        with suppress(FitError):
            doublings = np.log2(np.maximum(origin, origin[origin > 0].min() / 2))
            yield _ratio(
                "dependence",
                Cox(sample, doublings[:, None], arm.cat.codes.to_numpy(int)),
                0,
                "each doubling of time to progression",
                "Those who progress later live longer afterwards.",
                "Those who progress later die sooner afterwards.",
                "No clear dependence on time to progression.",
            )
