import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

from models import COLON

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference():
    folder = os.environ.get("SOJOURN_REFERENCE")
    if not folder:
        pytest.skip("set SOJOURN_REFERENCE to the folder of other tools' results")
    return Path(folder)


@pytest.fixture
def colon():
    return pd.read_csv(COLON)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("SOJOURN_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"Nothing may skip here: {report.longrepr}"
    return report
