"""A notebook as `crabtools lab` opens it, in Chromium."""

import os
import re
import subprocess
import sys

import pytest


@pytest.fixture
def lab(tmp_path, chromium):
    """The address that `crabtools lab` gives, in a folder where nothing was built."""
    own = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    command = [sys.executable, "-c", "from crabbook.cli import main; main()", "lab"]
    command += ["--no-browser", "--allow-root", "--ip", "127.0.0.1", "--LabApp.news_url=None"]
    command += ["--LabApp.extension_manager=readonly"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    settings = os.environ | dict.fromkeys(own, str(tmp_path / "jupyter"))
    with subprocess.Popen(
        command, cwd=tmp_path, env=settings, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            found = (re.search(r"http://127\S+token=\w+", line) for line in server.stderr)
            yield next(filter(None, found))[0]
        finally:
            server.terminate()
            server.communicate()


def test_jupyterlab_shows_a_caption_and_maths_and_no_directive_or_solution(lab, tab, tmp_path):
    tab.set_default_timeout(120_000)
    tab.goto(lab)
    tab.get_by_role("link", name="Red crab: two surveys").click()
    notebook = tab.locator(".jp-Notebook:visible", has_text="All of the data. Landings rose")
    notebook.get_by_role("heading", name="Further reading").wait_for()
    notebook.locator("mjx-container").first.wait_for()
    text = notebook.inner_text()
    assert "def project(" in text and re.search(r"Exercise \d+", text)
    assert not re.search(r"\{(glue|exercise|solution)|:label:|```", text)
    assert "for yearly_catch" not in text and "plots.figure" not in text
    assert (tmp_path / "my-notebooks/red-crab.ipynb").exists()
