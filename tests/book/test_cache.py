"""When a page is run again, and when its outputs are kept."""

import shutil

import pytest

from crabbook import cache, execute
from crabtools.data import datasets


@pytest.fixture
def run(book, capsys):
    """A function that gives what page one printed, and whether it had to be run."""

    def run_page(folder=book):
        notebook = execute.execute(folder, ["chapters/one"], "")["chapters/one"]
        return notebook.cells[-1].outputs[0].text.strip(), "ran in" in capsys.readouterr().out

    return run_page


IN_ANOTHER_PROCESS = """\
import subprocess, sys
code = "import sys; print(open(sys.argv[1]).read())"
print(subprocess.check_output([sys.executable, "-c", code, "mine.csv"], text=True))"""


@pytest.mark.parametrize(
    ("file", "code"),
    [
        ("chapters/mine.csv", "print(open('mine' + '.csv').read())"),
        ("elsewhere/mine.csv", "print(open('../elsewhere/mine' + '.csv').read())"),
        ("chapters/mine.py", "import mine; print('x =', mine.x)"),
        ("chapters/mine.csv", IN_ANOTHER_PROCESS),
    ],
    ids=["beside it", "elsewhere", "imported", "by another process"],
)
def test_a_page_is_run_again_when_a_file_that_it_read_changes(book, write, run, file, code):
    write("one", code)
    (book / file).parent.mkdir(exist_ok=True)
    (book / file).write_text("x = 1")
    assert [run(), run()] == [("x = 1", True), ("x = 1", False)]
    (book / file).write_text("x = 22")
    assert run() == ("x = 22", True)


@pytest.mark.parametrize(
    "code",
    [
        "import glob; print(len(glob.glob('*.csv')))",
        "import os; print(int(os.path.exists('mine.csv')))",
    ],
)
def test_a_page_is_run_again_when_a_file_that_it_looked_for_appears(book, write, run, code):
    write("one", code)
    assert run() == ("0", True)
    (book / "chapters/mine.csv").touch()
    assert run() == ("1", True)


def test_a_file_that_is_edited_while_the_page_runs_is_read_again(book, write, run):
    (book / "chapters/mine.csv").write_text("old")
    write("one", "print(open('mine.csv').read())\nwith open('mine.csv', 'w') as f: f.write('new')")
    assert [run(), run()] == [("old", True), ("new", True)]


def test_prose_other_files_its_own_results_and_a_move_do_not_rerun_a_page(book, write, run):
    code = (
        "import os, wave\nopen('result.part', 'w').close()\n"
        "os.replace('result.part', 'result.json'); open('result.json').close()\n"
        "print(open('mine.csv').read())"
    )
    (book / "chapters/mine.csv").write_text("mine")
    write("one", code)
    assert run() == ("mine", True)
    write("one", code, "New words.")
    (book / "chapters/other.csv").touch()
    (book / "chapters/result.json").write_text("2")
    shutil.copytree(book, copy := book.with_name(f"{book.name}-copy"))
    (book / "chapters/mine.csv").write_text("not the copy's")
    assert run(copy) == ("mine", False)
    assert (
        "New words." in execute.execute(copy, ["chapters/one"], "")["chapters/one"].cells[0].source
    )
    shutil.rmtree(copy / "_build/executed")
    assert run(copy) == ("mine", True)


@pytest.mark.parametrize("changed", ["crabtools/model.py", "data/a.csv", "external/b.csv"])
def test_a_change_in_the_package_or_the_data_reruns_a_chapter(book, monkeypatch, capsys, changed):
    monkeypatch.setattr(cache, "_PACKAGE", book / "crabtools")
    monkeypatch.setattr(datasets, "sources", lambda: book)
    monkeypatch.setenv("CRABTOOLS_EXTERNAL", str(book / "external"))
    (book / changed).parent.mkdir()
    for content in ("1", "1", "2"):
        (book / changed).write_text(content)
        execute.execute(book, ["chapters/one"], cache.fingerprint())
    progress = [line.split()[3] for line in capsys.readouterr().out.splitlines()]
    assert progress == ["ran", "unchanged", "ran"]
