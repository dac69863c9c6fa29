"""A book from an earlier release, one of whose checks no longer holds."""

import pytest
from bs4 import BeautifulSoup

from crabbook import asserts, build, execute, released_checks

# b52699e's chapters/production.md has this check.
RELEASED = "line = [1]\nassert line[0] < 0\n"
ANSWER = """\
glue = {"scrapbook": {"name": "answer", "mime_prefix": ""}}
display({"text/markdown": "The old answer."}, raw=True, metadata=glue)"""


@pytest.mark.parametrize("address", ["crabtools.book", "crabtools.presentation"])
def test_a_released_check_gives_notes_even_in_a_hidden_cell_and_only_in_an_old_book(
    book, write, capsys, address
):
    write("production", f":tags: [remove-cell]\n{RELEASED}{ANSWER}", "The slope is negative.")
    (book / "chapters/one.md").write_text(
        "# One\n\n```{include} ../_build/answers/production.md\n```\n"
    )
    toc = book / "_toc.yml"
    toc.write_text(toc.read_text().replace("two", "production"))
    present = (book / "_config.yml").read_text()
    (book / "_config.yml").write_text(present.replace("- crabbook.", f"- {address}."))
    for how in ("ran", "unchanged"):
        site = build.build(book).parent
        progress = capsys.readouterr().out
        assert f"production.md: {how}" in progress and "no longer holds: line[0] < 0" in progress
        page = BeautifulSoup((site / "chapters/production.html").read_bytes(), "html.parser")
        top, beside = page.select("article .admonition.warning")
        assert "earlier release" in top.text and beside.code.text == "line[0] < 0"
        assert beside.find_previous_sibling("p").text == "The slope is negative."
        front = (site / "chapters/one.html").read_text("utf-8")
        assert "The old answer." in front and "may be out of date" in front
        assert "This no longer holds" in (site / "notebooks/production.ipynb").read_text()
    (book / "_config.yml").write_text(present)
    with pytest.raises(execute.BuildError):
        build.build(book)
    assert "AssertionError" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "code", "error"),
    [
        ("production", f"{RELEASED}assert line[0] > 5, 'my own check'", "my own check"),
        ("mine", RELEASED, "AssertionError"),
        ("production", RELEASED.replace("[1]", "[]"), "IndexError"),
    ],
)
def test_a_readers_own_check_and_any_other_error_still_fail(book, write, name, code, error):
    write(name, code)
    with pytest.raises(execute.BuildError, match=error):
        execute.execute(book, [f"chapters/{name}"], "", earlier=True)


def test_a_released_check_that_holds_leaves_no_trace(book, write):
    write("production", code := RELEASED.replace("[1]", "[-1]").strip())
    (notebook,) = execute.execute(book, ["chapters/production"], "", earlier=True).values()
    assert (notebook.cells[-1].source, notebook.cells[-1].outputs) == (code, [])
    assert released_checks.lapsed(notebook) == []


def test_asserts_are_replaced_wherever_they_stand():
    code = "if 'é': assert a; assert (b\n  and c), 'why'  # note\nassert keep"
    replaced = asserts.replaced(code, lambda test: None if test == "keep" else f"f({test})")
    assert replaced == "if 'é': f(a); f(b\n  and c)  # note\nassert keep"
