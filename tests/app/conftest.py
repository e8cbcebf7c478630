import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest


@pytest.fixture(scope="session")
def serving():
    @contextmanager
    def serve(model):
        command = [sys.executable, "-m", "sojourn", "app", model, "--port", "0", "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                yield re.search(r"http://[\d.:]+\d", server.stdout.readline())[0]
            finally:
                server.kill()

    return serve


@pytest.fixture(scope="module")
def browser():
    if (path := shutil.which("chromium")) is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import expect, sync_playwright

    # The first fit is compiled, on a machine that may be busy.
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)
