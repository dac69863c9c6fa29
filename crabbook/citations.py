"""Lead a citation such as ``[Colton (2011)](references.md)`` to its own entry, by its text."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from pybtex.database import parse_file
from sphinx import addnodes
from sphinx.util.logging import getLogger

from crabtools.data import datasets

_PAGE = "chapters/references"
_YEAR = re.compile(r"\b\d{4}[a-z]?\b")


def _words(text: str) -> str:
    return " ".join(re.findall(r"\w+", re.sub(r"['\u2019]s\b|^the\s", "", text.lower())))


def _label(entry: Any) -> str:
    """How the text cites an entry: by its ``shorthand``, or else by its authors and year."""
    if "shorthand" in entry.fields:
        return str(entry.fields["shorthand"])
    names = [
        " ".join(part.render_as("text") for part in [*p.rich_prelast_names, *p.rich_last_names])
        for p in entry.persons.get("author", [])
    ]
    many = len(names) > 2 or "others" in names
    return f"{f'{names[0]} et al.' if many else ' and '.join(names)} ({entry.fields.get('year')})"


def labels(*bibliographies: Path) -> dict[str, str]:
    """The text that cites each entry of some BibTeX files, by the entry's key."""
    files = (parse_file(str(file), "bibtex", encoding="utf-8") for file in bibliographies)
    return {key: _label(entry) for file in files for key, entry in file.entries.items()}


def anchor(text: str, known: dict[str, str]) -> str:
    """Where on the page of references a link leads, given its text and the :func:`labels`.

    A text with no year is no citation, and gets no anchor. One with a year must fit exactly one
    entry, or this raises ``LookupError``.
    """
    if not _YEAR.search(text):
        return ""
    keys = [key for key, label in known.items() if _words(label) == _words(text)]
    if len(keys) != 1:
        raise LookupError(
            f"The citation '{' '.join(text.split())}' fits {len(keys)} entries of the bibliography,"
            f" which has: {'; '.join(known.values())}. Add an entry, or give one a shorthand."
        )
    return _id(keys[0])


def _id(key: str) -> str:
    return nodes.make_id(f"ref {key}")


def _link(app: Any, tree: Any) -> None:
    page, book = app.env.docname, Path(app.srcdir)
    links = [
        link
        for link in tree.findall(addnodes.pending_xref)
        if link.get("reftarget") == _PAGE and not link.get("reftargetid")
    ]
    if not links or _PAGE not in app.env.found_docs:
        return
    known = labels(*(book / file for file in app.config.bibtex_bibfiles))
    for link in links:
        try:
            if place := anchor(link.astext(), known):
                address = f"{app.builder.get_relative_uri(page, _PAGE)}#{place}"
                link.replace_self(
                    nodes.reference("", "", *link.children, internal=True, refuri=address)
                )
        except LookupError as error:
            if book == datasets.sources():  # in a reader's copy, the link leads to the page's top
                getLogger(__name__).warning(str(error), location=link)


def _mark_entries(app: Any, tree: Any, page: str) -> None:
    if page == _PAGE:
        keys = {entry.citation_id: entry.key for entry in app.env.get_domain("cite").citations}
        for node in tree.findall(nodes.Element):
            node["ids"] += [_id(keys[name]) for name in node["ids"] if name in keys]
            node["ids"].sort(key=lambda name: name in keys)  # the first is the element's own


def setup(app: Any) -> None:
    """Register the hooks."""
    app.connect("doctree-read", _link)
    app.connect("doctree-resolved", _mark_entries)
