"""Put the figures of ``plots.slider`` on the pages, and load Plotly only where there is one."""

import json
from importlib import resources
from pathlib import Path
from typing import Any

from docutils import nodes
from myst_nb.core.render import load_mime_renders

from crabbook import assets
from crabtools.display.sliders import PLOTLY

_CLASS = "crab-slider"


class _Renderer:
    """A plugin for MyST-NB, which does not know Plotly's type of output."""

    mime_priority_overrides = ()

    @staticmethod
    def handle_mime(_renderer: Any, output: Any, inline: bool) -> list[Any] | None:
        if inline or output.mime_type != PLOTLY:
            return None
        if output.content.get("layout", {}).get("meta") != "crabtools slider":
            return None
        figure = json.dumps(output.content, separators=(",", ":")).replace("<", r"\u003c")
        script = f'<script type="application/json" class="{_CLASS}">{figure}</script>'
        return [nodes.raw("", script, format="html", classes=[_CLASS])]


def _sliders(tree: Any) -> list[Any]:
    return [node for node in tree.findall(nodes.raw) if _CLASS in node["classes"]]


def _keep_beside_picture(_app: Any, tree: Any) -> None:
    """MyST-NB keeps one form of each output, here the picture. Take the other out of its way."""
    for script in _sliders(tree):
        form, bundle = script.parent, script.parent.parent
        bundle.remove(form)
        bundle.parent.insert(bundle.parent.index(bundle) + 1, script)


def _load_plotly(app: Any, _page: str, _template: str, _context: Any, tree: Any) -> None:
    if tree is not None and _sliders(tree):
        plotly = Path(str(resources.files("plotly")), "package_data", "plotly.min.js")
        assets.load(app, plotly, assets.STATIC / "slider.js", assets.STATIC / "slider.css")


def setup(app: Any) -> None:
    """Register the plugin and the hooks."""
    # An entry point would be the usual way, but would reach every other book on the machine.
    if _Renderer not in load_mime_renders():
        load_mime_renders().append(_Renderer)
    app.connect("doctree-read", _keep_beside_picture)
    app.connect("html-page-context", _load_plotly)
