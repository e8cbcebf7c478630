import gc
import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

from models import COLON

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
# At its usual pace the garbage collector takes much of the time of importing and compiling.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def reference():
    folder = os.environ.get("SOJOURN_REFERENCE")
    if not folder:
        pytest.skip("set SOJOURN_REFERENCE to the folder of other tools' results")
    return Path(folder)


@pytest.fixture
def colon():
    return pd.read_csv(COLON)


def pytest_collection_modifyitems(items):
    """Start with the tests that sample a posterior, which are the longest.

    They then share one worker and what it compiles, while another compiles the engines' kernels.
    """
    from networks import needs_bayes

    items.sort(key=lambda test: needs_bayes.mark not in test.iter_markers())


def pytest_collection_finish():
    """Spare the garbage collector from searching the imported libraries again and again."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("SOJOURN_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"Nothing may skip here: {report.longrepr}"
    return report
