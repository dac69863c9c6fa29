"""The form of a lecture, which keeps a reader's rerun true. docs/contributing.md has the rules."""

import ast
import re
import symtable
from collections import Counter
from pathlib import Path

import jupytext
import pytest
import yaml

from crabbook import settings

ROOT = Path(__file__).parents[1]
PARTS = yaml.safe_load((ROOT / "_toc.yml").read_text())["parts"]
PAGES = [entry["file"] for part in PARTS for entry in part["chapters"]]
LECTURES = [entry["file"] for part in PARTS if "numbered" in part for entry in part["chapters"]]


def tags(cell):
    return set(cell.metadata.get("tags", []))


def code_of(page):
    cells = jupytext.read(ROOT / f"{page}.md", fmt="md:myst").cells
    return [cell for cell in cells if cell.cell_type == "code"]


def is_repeated(cell):
    """Whether a folded cell says that it only repeats what an earlier lecture showed."""
    return cell.source.startswith("# Repeated from ")


def kind_of(cell):
    if "remove-cell" in tags(cell) or ("remove-input" in tags(cell) and "say(" in cell.source):
        return "prose"
    return "hidden" if tags(cell) & {"hide-input", "hide-cell", "remove-input"} else "visible"


def names_of(cell):
    """The names that a cell defines, and those that it takes from other cells."""
    top = symtable.symtable(cell.source, "cell", "exec")
    defined = {s.get_name() for s in top.get_symbols() if s.is_assigned() or s.is_imported()}
    used, scopes = set(), [top]
    while scopes:
        scope = scopes.pop()
        scopes += scope.get_children()
        used |= {s.get_name() for s in scope.get_symbols() if s.is_global() and s.is_referenced()}
    return defined, used - defined


def borrowed(cells, user, lenders):
    """The names that cells of one kind use, though a cell of the other kinds set them last."""
    found, set_by = set(), {}
    for cell in cells:
        defined, used = names_of(cell)
        if kind_of(cell) == user:
            found |= {name for name in used if set_by.get(name) in lenders}
        set_by |= dict.fromkeys(defined, "visible" if is_repeated(cell) else kind_of(cell))
    return found


def asserts_in(cell):
    return [node for node in ast.walk(ast.parse(cell.source)) if isinstance(node, ast.Assert)]


def test_the_search_for_borrowed_names_looks_inside_functions():
    text = "```{code-cell}\n:tags: [hide-input]\na = b = 1\n```\n"
    text += "```{code-cell}\ndef f(b):\n    return a + b\n```\n"
    cells = jupytext.reads(text, fmt="md:myst").cells
    assert borrowed(cells, "visible", {"hidden"}) == {"a"}


@pytest.mark.parametrize("page", LECTURES)
def test_a_lecture_has_one_visible_cell_of_settings_that_no_other_cell_changes(page):
    cells = code_of(page)
    (cell,) = [cell for cell in cells if "parameters" in tags(cell)]
    chosen = settings.read(cell.source)
    assert chosen and kind_of(cell) == "visible"
    for one in chosen:
        assert one.ends[0] <= one.value <= one.ends[1] if one.is_range else one.value in one.ends
    names, others = {one.name for one in chosen}, [c for c in cells if c is not cell]
    assert names == names_of(cell)[0], "a setting has no range"
    assert not names & set().union(*(names_of(other)[0] for other in others))
    assert names <= set().union(*(names_of(other)[1] for other in others))


@pytest.mark.parametrize("page", LECTURES)
def test_a_cell_uses_no_name_from_one_that_is_more_hidden(page):
    cells = code_of(page)
    assert borrowed(cells, "visible", {"hidden", "prose"}) == set()
    assert borrowed(cells, "hidden", {"prose"}) == set()


@pytest.mark.parametrize("page", LECTURES)
def test_no_assert_in_view_can_stop_a_student_and_each_lecture_closes_alike(page):
    assert not [cell for cell in code_of(page) if kind_of(cell) == "visible" and asserts_in(cell)]
    text = (ROOT / f"{page}.md").read_text("utf-8")
    assert "\n## To remember\n" in text
    (easy,) = re.findall(r"(?s)\n\(easy\) .*?\{exercise-end\}", text)
    assert re.search(r"\*Check:\* .*\d", easy)


@pytest.mark.parametrize("page", LECTURES)
def test_prose_with_no_computed_number_is_markdown(page):
    for cell in code_of(page):
        assert not re.search(r'^say\("""', cell.source, re.MULTILINE)


def test_most_of_the_lectures_code_is_in_view():
    lines = Counter()
    for cell in (cell for page in LECTURES for cell in code_of(page)):
        lines[kind_of(cell)] += sum(bool(line.strip()) for line in cell.source.splitlines())
    assert lines["visible"] >= 0.6 * lines.total()


@pytest.mark.parametrize("page", ["chapters/index", *PAGES])
def test_every_assert_has_a_message_and_no_line_of_code_is_long(page):
    for cell in code_of(page):
        assert [ast.unparse(node) for node in asserts_in(cell) if not node.msg] == []
        assert [line for line in cell.source.splitlines() if len(line) > 99] == []
