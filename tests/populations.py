"""What the tests of populations share."""

import pytest

from models import (
    STRUCTURES,
)

RESET = {"reset": STRUCTURES["reset"]}


TOTALS = ["trace", "life_years", "qalys", "costs"]


def assert_mix(mixed, parts, shares, tolerance=1e-12):
    for name in TOTALS:
        expected = sum(share * part[name] for share, part in zip(shares, parts, strict=True))
        assert mixed[name].values == pytest.approx(
            expected.transpose(*mixed[name].dims).values, rel=tolerance, abs=tolerance
        )


def normal(mean, sd, **more):
    return {"normal": {"mean": mean, "sd": sd, **more}}
