"""The build, on a book of two small chapters."""

import os
import re
import shutil
import subprocess
import sys

import nbformat
import pandas as pd
import pytest
from bs4 import BeautifulSoup

from crabbook import build, cli, execute
from crabtools import ledger
from crabtools.data import datasets, external

SOURCES = datasets.sources()
HEADER = "".join((SOURCES / "chapters/red-crab.md").read_text().partition("\n---\n")[:2])


def write(book, name, code, prose=""):
    text = f"{HEADER}\n# {name}\n\n{prose}\n\n```{{code-cell}} ipython3\n{code}\n```\n"
    (path := book / "chapters" / f"{name}.md").parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


@pytest.fixture
def book(tmp_path):
    (tmp_path / "chapters").mkdir()
    for name in ("_config.yml", "chapters/references.bib"):
        shutil.copy(SOURCES / name, tmp_path / name)
    toc = "format: jb-book\nroot: chapters/one\nchapters:\n- file: chapters/two\n"
    (tmp_path / "_toc.yml").write_text(toc)
    write(tmp_path, "one", "print(6 * 7)")
    write(tmp_path, "two", "print('two')")
    return tmp_path


def test_a_build_gives_pages_notebooks_and_a_ledger_and_reruns_only_what_changed(book, capsys):
    assert build.build(book).exists()
    html = book / "_build/html"
    assert "42" in (html / "chapters/one.html").read_text()
    assert "../notebooks/one.ipynb" in (html / "chapters/one.html").read_text()
    assert nbformat.read(html / "notebooks/one.ipynb", 4).cells[-2].source == "print(6 * 7)"
    assert (html / "ledger.csv").read_text().startswith("document,table,item")
    capsys.readouterr()
    write(book, "two", "print('ed' + 'ited')")
    build.build(book)
    progress = capsys.readouterr().out
    assert "one.md: unchanged" in progress and "two.md: ran" in progress
    assert "edited" in (html / "chapters/two.html").read_text()


@pytest.mark.parametrize(
    ("code", "prose", "message"),
    [
        ("1 / 0", "", "(?s)two.md failed.*ZeroDivisionError"),
        ("import warnings; warnings.warn('take care')", "", "(?s)two.md warned.*take care"),
        ("1", "[a link](nowhere.md)", "nowhere"),
    ],
)
def test_a_failure_or_a_warning_fails_the_build_also_the_second_time(book, code, prose, message):
    write(book, "two", code, prose)
    for _ in range(2):
        with pytest.raises(SystemExit, match=message):
            cli.main(["book", str(book)])


def prose(book, **pages):
    for name, text in pages.items():
        (book / f"chapters/{name}.md").write_text(text)


def complaint(book):
    """Build in a new process, as an author does. A second run in one process writes every page."""
    command = [sys.executable, "-c", "from crabbook.cli import main; main()", "book", book]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stderr if done.returncode else None


def page(book, name):
    return book / f"_build/html/chapters/{name}.html"


@pytest.fixture
def linked(book):
    """Four pages without code. The third links to the second, and includes a file."""
    with (book / "_toc.yml").open("a") as toc:
        toc.write("- file: chapters/three\n- file: chapters/four\n")
    (book / "piece.txt").write_text("A piece.")
    three = "# Three\n\n{ref}`target`\n\n```{include} ../piece.txt\n```\n"
    prose(
        book,
        one="# One\n\n```{bibliography}\n:all:\n:list: bullet\n```",
        two="# Two\n\n(target)=\n## Section",
        three=three,
        four="# Four",
    )
    assert complaint(book) is None
    return book


def test_a_rebuild_writes_only_the_pages_that_an_edit_changes(linked):
    written = page(linked, "four").stat().st_mtime_ns
    prose(linked, two="# Two\n\nRestored.\n\n(target)=\n## Section")
    os.utime(linked / "chapters/two.md", (1e9, 1e9))  # as a copy from a backup would be dated
    assert complaint(linked) is None
    assert "Restored." in page(linked, "two").read_text("utf-8")
    assert page(linked, "four").stat().st_mtime_ns == written
    for title, section in [("Two", "Renamed"), ("Retitled", "Renamed")]:
        prose(linked, two=f"# {title}\n\n(target)=\n## {section}")
        assert complaint(linked) is None
        assert all(f">{s}<" in page(linked, "three").read_text("utf-8") for s in (title, section))
    assert page(linked, "one").read_text("utf-8").count("it names no author") == 1


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("chapters/two.md", "# Two", "three.md.*undefined label: 'target'"),
        ("piece.txt", "{nonsense}`role`", "Unknown interpreted text role"),
    ],
)
def test_a_warning_that_an_edit_causes_in_another_page_fails_until_mended(
    linked, file, text, message
):
    sound = (linked / file).read_text()
    (linked / file).write_text(text)
    for _ in range(2):
        assert re.search(message, complaint(linked))
        assert not (linked / "_build/html").exists()
    (linked / file).write_text(sound)
    assert build.build(linked).exists()


def test_a_change_in_the_package_has_every_page_read_again(linked, monkeypatch):
    # A docstring is such a change. Here, an include that keeps its date stands in for one.
    (linked / "piece.txt").write_text("{nonsense}`role`")
    os.utime(linked / "piece.txt", (1e9, 1e9))
    monkeypatch.setattr(build, "fingerprint", lambda: "another package")
    with pytest.raises(execute.BuildError, match="nonsense"):
        build.build(linked)


def test_a_page_taken_out_of_the_book_leaves_the_site(linked):
    toc = linked / "_toc.yml"
    toc.write_text(toc.read_text().replace("- file: chapters/three\n", ""))
    build.build(linked)
    assert page(linked, "two").exists() and not page(linked, "three").exists()


def test_an_answer_follows_its_chapter_and_goes_with_it(book):
    prose(book, one="# One\n\n```{include} ../_build/answers/two.md\n```\n")
    code = "display({'text/markdown': %r}, raw=True, metadata={'scrapbook': %r})"
    for answer in ("First.", "Second."):
        write(book, "two", code % (answer, {"name": "answer", "mime_prefix": ""}))
        build.build(book)
        assert answer in page(book, "one").read_text("utf-8")
    write(book, "two", "1")
    with pytest.raises(execute.BuildError, match="answers.two.md"):
        build.build(book)


@pytest.mark.parametrize("changed", ["crabtools/model.py", "data/a.csv", "external/b.csv"])
def test_a_change_in_the_package_or_the_data_reruns_a_chapter(book, monkeypatch, capsys, changed):
    monkeypatch.setattr(execute, "_PACKAGES", [book / "crabtools"])
    monkeypatch.setattr(datasets, "sources", lambda: book)
    monkeypatch.setenv("CRABTOOLS_EXTERNAL", str(book / "external"))
    (book / changed).parent.mkdir()
    for content in ("1", "1", "2"):
        (book / changed).write_text(content)
        execute.execute(book, ["chapters/one"], execute.fingerprint())
    assert [line.split()[3] for line in capsys.readouterr().out.splitlines()] == [
        "ran",
        "unchanged",
        "ran",
    ]


def test_a_page_in_a_subfolder_may_share_its_name_with_a_chapter(book):
    code = "import os; print('book at', os.environ['CRABTOOLS_BOOK'], 'found')"
    write(book, "more/one", code)
    with (book / "_toc.yml").open("a") as toc:
        toc.write("- file: chapters/more/one\n")
    html = build.build(book).parent
    assert f"book at {book} found" in (html / "chapters/more/one.html").read_text()
    for page, source in [("one", "print(6 * 7)"), ("more/one", code)]:
        assert nbformat.read(html / f"notebooks/{page}.ipynb", 4).cells[-2].source == source


def test_laying_out_the_book_copies_subfolders(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "sources", lambda: tmp_path / "origin")
    names = ["chapters/more/one.md", "_static/fonts/a.woff"]
    for name in names:
        (tmp_path / "origin" / name).parent.mkdir(parents=True)
        (tmp_path / "origin" / name).write_text(name)
    build.lay_out(tmp_path / "copy")
    assert [(tmp_path / "copy" / name).read_text() for name in names] == names


def test_only_the_projects_own_book_must_compare_every_published_value(tmp_path, capsys):
    row = {"document": "red_crab", "table": "Table A3-3", "item": "median, male, recruitment"}
    build._check_ledger(tmp_path, pd.DataFrame([row]))
    (notice,) = capsys.readouterr().out.splitlines()
    assert "no chapter of this book compares" in notice
    with pytest.raises(ledger.MismatchError, match="No chapter compares"):
        build._check_ledger(SOURCES, pd.DataFrame([row]))
    with pytest.raises(ledger.MismatchError, match="two rows"):
        build._check_ledger(tmp_path, pd.DataFrame([row, row]))


def test_laying_out_the_book_keeps_a_users_chapter(tmp_path):
    (tmp_path / "chapters").mkdir()
    (tmp_path / "chapters/red-crab.md").write_text("mine")
    build.lay_out(tmp_path)
    assert (tmp_path / "chapters/red-crab.md").read_text() == "mine"
    names = [{p.name for p in (root / "chapters").rglob("*.md")} for root in (tmp_path, SOURCES)]
    assert names[0] == names[1] and (tmp_path / "_static/book.css").exists()


@pytest.mark.parametrize("name", ["surveys", "trends"])
def test_a_chapter_runs_from_any_folder_without_the_external_data(book, monkeypatch, name):
    monkeypatch.setenv("CRABTOOLS_EXTERNAL", str(book / "nothing"))
    shutil.copy(SOURCES / f"chapters/{name}.md", book)
    cells = execute.execute(book, [name], "")[name].cells
    assert "crabtools download" in str([cell.get("outputs") for cell in cells])


def test_changing_a_models_input_fails_its_explained_rows(book):
    text = (SOURCES / "chapters/reproduction/red-crab.md").read_text("utf-8")
    (book / "changed.md").write_text(text.replace('A3-3": 0.15', 'A3-3": 0.25'), "utf-8")
    with pytest.raises(execute.BuildError, match="stated cause gives"):
        execute.execute(book, ["changed"], "")


def test_the_download_command_reports_a_failure_without_a_traceback(monkeypatch):
    def fail():
        raise OSError("Could not fetch 1 of 7 files.")

    monkeypatch.setattr(external, "download", fail)
    with pytest.raises(SystemExit, match="Could not fetch 1 of 7"):
        cli.main(["download"])


def test_a_glossary_term_is_linked_at_its_first_use_in_prose(book):
    entries = "Tow, haul\n: One drag of a net.\n\nLimit (of a stock)\n: A line not to cross.\n"
    entries += "\nTow rope\n: A rope.\n"
    (book / "chapters/glossary.md").write_text(f"# Glossary\n\n{entries}")
    with (book / "_toc.yml").open("a") as toc:
        toc.write("- file: chapters/glossary\n")
    (book / "chapters/two.md").write_text(
        "# Tow\n\nA town's `tow`: a tow rope, a tow rope, *Hauls*, a limit, a tow.\n"
    )
    page = build.build(book).with_name("chapters") / "two.html"
    rope, link = BeautifulSoup(page.read_text("utf-8"), "html.parser").select("a.crab-term")
    assert rope.text == "tow rope"
    assert (link.text, link["title"]) == ("Hauls", "One drag of a net.")
    name, _, anchor = link["href"].partition("#")
    assert f'id="{anchor}"' in page.with_name(name).read_text("utf-8")
