"""Give the search page the book's prose, by which it ranks its results and quotes from them.

Sphinx would fetch each page and quote its menus and code, and could not when opened from a disk.
"""

import json
import re
from html import unescape
from pathlib import Path
from typing import Any

from docutils import nodes

from crabbook import assets

_PROSE = (nodes.paragraph, nodes.caption, nodes.definition_list_item)


def _plain(node: Any) -> str:
    if isinstance(node, nodes.math):
        return re.sub(r"\\[,;! ]|\\(text|mathrm)\b|[\\{}]", "", node.astext())
    if isinstance(node, nodes.raw):
        return ""
    if isinstance(node, nodes.Text):
        return str(node.astext())
    return "".join(map(_plain, node.children)) + ": " * isinstance(node, nodes.term)


def _passages(node: Any, section: str = "") -> list[tuple[str, str]]:
    """Each paragraph, with the anchor of its section."""
    if isinstance(node, nodes.raw) and "crab-erratum" in node.astext():
        return [(section, " ".join(unescape(re.sub(r"<[^>]*>", " ", node.astext())).split()))]
    if isinstance(node, _PROSE):
        return [(section, " ".join(_plain(node).split()))]
    if isinstance(node, nodes.section):
        section = node["ids"][0]
    return [passage for child in node.children for passage in _passages(child, section)]


def _load_scripts(app: Any, page: str, _template: str, _context: Any, _tree: Any) -> None:
    """Only the search page needs them."""
    if page == "search":
        app.add_js_file("prose.js", loading_method="defer")
        assets.load(app, assets.STATIC / "search.js")


def setup(app: Any) -> None:
    """Collect the paragraphs of each page as it is written, and save them all as a script."""
    prose = {}

    def collect(_app: Any, tree: Any, page: str) -> None:
        prose[page] = _passages(tree)

    def save(app: Any, error: Exception | None) -> None:
        if error is None and app.builder.format == "html":
            script = f"const PROSE = {json.dumps(prose)};\n"
            Path(app.outdir, "_static", "prose.js").write_text(script, "utf-8")

    app.connect("doctree-resolved", collect, priority=900)
    app.connect("html-page-context", _load_scripts)
    app.connect("build-finished", save)
