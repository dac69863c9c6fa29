"""A browser, for the tests of what a reader opens."""

import os
import shutil
from importlib.util import find_spec

import pytest


@pytest.fixture
def chromium():
    """The path of Chromium. Where CRABTOOLS_TEST_SITE is set, as in CI, no test is skipped."""
    found = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    ready = found and find_spec("jupyterlab") and find_spec("pypdf")
    if not ready and not os.environ.get("CRABTOOLS_TEST_SITE"):
        pytest.skip("this needs Chromium on the PATH, and the extras lab and pdf")
    return found


@pytest.fixture
def tab(chromium):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        # JupyterLab draws only the cells that are in view.
        browser = driver.chromium.launch(executable_path=chromium)
        yield browser.new_page(viewport={"width": 1100, "height": 12000})
