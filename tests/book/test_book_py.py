"""What book.py installs for each command, with pip replaced by a record of its calls."""

from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from subprocess import CompletedProcess

import pytest


@pytest.fixture
def launcher(tmp_path, monkeypatch):
    spec = spec_from_file_location("launcher", Path(__file__).parents[2] / "book.py")
    spec.loader.exec_module(book := module_from_spec(spec))
    book.VENV, book.PYTHON = tmp_path, tmp_path / "python"
    book.calls, book.fits = [], {"pins", "ranges"}

    def pip_install(*arguments):
        kind = "pins" if "constraints.txt" in arguments else "ranges"
        book.calls.append((kind, arguments[-1]))
        return CompletedProcess(arguments, kind not in book.fits, "", "No distribution of casadi")

    def command(*words):
        monkeypatch.setattr("sys.argv", ["book.py", *words])
        book.main()

    book.pip_install, book.command, book.run = pip_install, command, lambda *_, **__: None
    monkeypatch.setattr("venv.create", lambda *_, **__: book.PYTHON.touch())
    return book


def test_tools_are_installed_once_and_only_for_the_commands_that_need_them(launcher):
    for words in ([], ["report", "a.ipynb"], ["lab"], ["setup", "test"], ["pdf"], [], ["setup"]):
        launcher.command(*words)
    extras = [".[book]", ".[book,lab]", ".[book,dask,dev,lab,pdf]"]
    assert launcher.calls[1::2] == [("pins", names) for names in extras]
    assert launcher.calls[::2] == [("pins", "constraints.txt")] * 3


def test_pins_that_do_not_fit_give_way_to_the_ranges_and_every_run_says_so(launcher, capsys):
    launcher.fits = {"ranges"}
    for _ in range(2):
        launcher.command()
        assert "not the tested ones" in capsys.readouterr().out
    launcher.command("test")
    # The resolver is never given pins that cannot fit, and they are not tried again.
    later = [("ranges", ".[book]"), ("ranges", ".[book,dask,dev,lab,pdf]")]
    assert launcher.calls == [("pins", "constraints.txt"), *later]


def test_a_system_without_wheels_is_told_so_every_time(launcher):
    launcher.fits = set()
    for _ in range(2):
        with pytest.raises(SystemExit, match="(?s)No distribution of casadi.*has no wheel"):
            launcher.command()
