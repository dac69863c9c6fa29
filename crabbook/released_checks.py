"""Build a book that an earlier release laid out, though a result has been corrected since.

Chapters check their prose with ``assert``. When a result is corrected, a check in a reader's old
copy may *lapse*. That gives a note on the page, and not a failed build. Only the checks that the
releases wrote are treated so, which ``released_checks.json`` lists. A reader's own still fails.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from markdown_it import MarkdownIt

from crabbook import asserts
from crabbook.cache import code_cells
from crabbook.inside_kernel import LAPSED

LIST = Path(__file__).with_suffix(".json")
ON_THE_ANSWER = "*A check of this chapter's text no longer holds, so this may be out of date.*"

_ON_THE_PAGE = """\
:::{warning}
**Some words on this page, and its short answer, may be out of date.** This copy of the book was
laid out by an earlier release. Its numbers and figures are computed afresh, and a note marks each
place where they no longer pass the text's own check: a result has been corrected since, or a
setting was changed. `crabtools book NEW_FOLDER` lays out the present text.
:::
"""


def mark(test: str) -> str:
    """How the list names a check."""
    return sha256(" ".join(test.split()).encode()).hexdigest()[:8]


@cache
def _marks() -> dict[str, str]:
    return dict(json.loads(LIST.read_text("utf-8")))


@contextmanager
def allowed_to_lapse(notebook: Any, page: str) -> Iterator[None]:
    """Within this, run a page. Each cell's metadata then lists the released checks that failed."""
    released = _marks().get(page, "").split()

    def substitute(test: str) -> str | None:
        if mark(test) not in released:
            return None
        module = "__import__('importlib').import_module('crabbook.inside_kernel')"
        return f"{module}.check(({test}), {' '.join(test.split())!r})"

    cells = code_cells(notebook)
    sources = [cell.source for cell in cells]
    for cell in cells:
        cell.source = asserts.replaced(cell.source, substitute)
    yield
    for cell, source in zip(cells, sources, strict=True):
        failed = [output for output in cell.outputs if LAPSED in output.get("data", {})]
        cell.source = source
        cell.outputs = [output for output in cell.outputs if output not in failed]
        if failed:
            cell.metadata["lapsed"] = list(dict.fromkeys(one.data[LAPSED] for one in failed))


def lapsed(notebook: Any) -> list[str]:
    """The checks of a page that no longer hold."""
    return [test for cell in code_cells(notebook) for test in cell.metadata.get("lapsed", [])]


def note(tests: list[str]) -> str:
    """The Markdown that stands before a cell whose checks lapsed."""
    listed = "\n".join(f"- `` {test} ``" for test in tests)
    return f"**The words near here may be out of date.** This no longer holds:\n\n{listed}"


def with_notes(text: str, notebook: Any) -> str:
    """A page's MyST, with a note under its title and before each cell whose checks lapsed.

    The notes are prose and not outputs, since a page hides some of its cells whole.
    """
    blocks = [block for block in MarkdownIt().parse(text) if block.map and not block.level]
    starts = [b.map[0] for b in blocks if b.map and b.info.strip().startswith("{code-cell}")]
    notes = {
        start: f":::{{warning}}\n{note(cell.metadata['lapsed'])}\n:::\n"
        for start, cell in zip(starts, code_cells(notebook), strict=True)
        if "lapsed" in cell.metadata
    }
    for end in [block.map[1] for block in blocks if block.map and block.markup == "#"][:1]:
        notes[end] = _ON_THE_PAGE + notes.get(end, "")
    lines = text.split("\n")
    for line in sorted(notes, reverse=True):
        lines.insert(line, f"\n{notes[line]}")
    return "\n".join(lines)
