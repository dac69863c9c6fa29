"""A small book, and a browser for the tests of what a reader opens."""

import os
import shutil
from importlib.util import find_spec

import pytest

from crabtools.data import datasets

SOURCES = datasets.sources()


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


@pytest.fixture
def write(tmp_path):
    """A function that writes a page of the book with one cell."""
    header = "".join((SOURCES / "chapters/red-crab.md").read_text("utf-8").partition("\n---\n")[:2])

    def write_page(name, code, prose=""):
        path = tmp_path / "chapters" / f"{name}.md"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(
            f"{header}\n# {name}\n\n{prose}\n\n```{{code-cell}} ipython3\n{code}\n```\n"
        )
        return path

    return write_page


@pytest.fixture
def book(tmp_path, write):
    """A book of two small chapters, with the project's settings."""
    write("one", "print(6 * 7)")
    write("two", "print('two')")
    for name in ("_config.yml", "chapters/references.bib"):
        shutil.copy(SOURCES / name, tmp_path / name)
    toc = "format: jb-book\nroot: chapters/one\nchapters:\n- file: chapters/two\n"
    (tmp_path / "_toc.yml").write_text(toc)
    return tmp_path
