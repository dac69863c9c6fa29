"""Find the pages that an edit elsewhere changed, and finish each page that is written."""

import json
import re
from hashlib import sha256
from pathlib import Path
from typing import Any
from unittest.mock import patch

from sphinx.builders.html import StandaloneHTMLBuilder
from sphinx.environment.adapters.toctree import global_toctree_for_doc

from crabbook import about, assets, citations, search, sliders
from crabbook.editions import offer_notebook
from crabbook.glossary import link_terms


class _Builder(StandaloneHTMLBuilder):
    """Resolves the links of every page, and also writes the pages that come out differently.

    Sphinx would leave an untouched page alone, though a target that it links to was removed or
    renamed. Resolving raises that warning, and takes a fraction of the time of writing.
    """

    def write(self, outdated: Any, updated: Any, method: str = "update") -> None:
        env, record = self.env, Path(self.doctreedir) / "resolved.json"
        before = json.loads(record.read_text()) if record.exists() else {}
        menu = str(global_toctree_for_doc(env, self.config.root_doc, self, titles_only=True))
        menu += about.repository()  # every page has buttons that lead there
        trees = {page: env.get_and_resolve_doctree(page, self) for page in sorted(env.found_docs)}
        state = {page: sha256(f"{menu}{tree}".encode()).hexdigest() for page, tree in trees.items()}
        changed = [page for page in state if state[page] != before.get(page)]
        search.write_prose(self.app, trees)
        # Resolved a second time, the bibliography would list each entry twice.
        with patch.object(env, "get_and_resolve_doctree", lambda page, _builder: trees[page]):
            super().write(outdated, [*updated, *changed], method)
        record.write_text(json.dumps(state))

    def gen_pages_from_extensions(self) -> None:
        # Sphinx would import every module to see if it changed. If one had, no page would be here.
        def absent(_app: Any, module: str) -> bool:
            return not Path(self.outdir, "_modules", f"{module.replace('.', '/')}.html").exists()

        with patch("sphinx.ext.viewcode.should_generate_module_page", absent):
            super().gen_pages_from_extensions()


def _drop_thebe(_app: Any, _page: str, _template: str, context: dict[str, Any], _tree: Any) -> None:
    """Jupyter Book adds Thebe's scripts twice, which is an error in the browser. None is used."""
    scripts = context.get("script_files", [])
    scripts[:] = [s for s in scripts if "thebe" not in f"{s.filename} {s.attributes}".lower()]


def _mend_links_from_source(
    app: Any, page: str, _template: str, context: dict[str, Any], _tree: Any
) -> None:
    """Sphinx's links back to the API take all the names in a file to be listed under one module."""

    def mended(found: re.Match[str]) -> str:
        name, dot, member = found[2].partition(".")  # only a class knows its own file
        entry = app.env.get_domain("py").objects.get(f"{context['title']}.{name}")
        return f"{found[1]}{entry.node_id}{dot}{member}" if entry else found[0]

    if page.startswith("_modules/"):
        link = r'(id="([\w.]+)">\s*<a class="viewcode-back" href="[^#"]*#)[^"]*'
        context["body"] = re.sub(link, mended, context["body"])


def setup(app: Any) -> dict[str, bool]:
    """Register the builder, and the hooks to run after the theme has made its buttons."""
    app.add_builder(_Builder, override=True)
    for module in (about, citations, sliders):
        module.setup(app)
    app.connect("builder-inited", assets.copy_downloads)
    app.connect("html-page-context", _mend_links_from_source)
    app.connect("html-page-context", search.load_scripts)
    app.connect("doctree-read", link_terms)
    app.connect("html-page-context", offer_notebook, priority=900)
    app.connect("html-page-context", _drop_thebe, priority=900)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
