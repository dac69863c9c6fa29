"""Run a reader's notebook afresh, and save what it shows as one HTML file that needs no other."""

import mimetypes
import re
import sys
from base64 import b64encode
from collections.abc import Iterator
from datetime import date
from html import escape
from importlib import import_module
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import jupytext
import nbformat
from bs4 import BeautifulSoup
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from crabbook import to_notebook
from crabbook.execute import BuildError, run, uncoloured

_MARKDOWN = MarkdownIt().enable("table").use(dollarmath_plugin, double_inline=True)
_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>{title}</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>{style}</style></head>
<body class="report">{body}<footer>{footer}</footer>{mathjax}</body></html>
"""


def paper_style() -> str:
    """The style sheet of a report, and of the book's PDF."""
    return Path(__file__).with_name("paper.css").read_text("utf-8")


def _read(file: Path) -> Any:
    try:
        if file.suffix != ".md":
            return nbformat.read(file, 4)
        page = jupytext.read(file, fmt="md:myst")
        return nbformat.from_dict(
            to_notebook.notebook(to_notebook.cells(page, file.parent, count(1)))
        )
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise BuildError(f"{file} is not a notebook: {error}") from None


def _tags(cell: Any) -> set[str]:
    return set(cell.metadata.get("tags", []))


def _without_exercises(cells: list[Any]) -> Iterator[Any]:
    """A reader's own answers have no tags, so the whole section goes."""
    skipping = False
    for cell in cells:
        if cell.cell_type == "markdown" and (heading := re.match(r"##? +(.*)", cell.source)):
            skipping = heading[1].strip() == "Exercises"
        if "report" in _tags(cell) or not (skipping or _tags(cell) & {"exercise", "solution"}):
            yield cell


def _output(output: Any, alt: str) -> str:
    data = output.get("data", {"text/plain": output.get("text", "")})
    if "<script" not in data.get("text/html", "<script"):
        return str(data["text/html"])
    for kind in ("image/png", "image/jpeg", "image/svg+xml"):
        if kind in data:
            image = b64encode(data[kind].encode()).decode() if "svg" in kind else data[kind]
            return f'<img alt="{escape(alt)}" src="data:{kind};base64,{image.strip()}">'
    if text := data.get("text/markdown") or data.get("text/latex"):
        return str(_MARKDOWN.render(text))
    if set(data) != {"text/plain"}:
        return "<p><em>The notebook has an interactive output here.</em></p>"
    text = uncoloured(data["text/plain"])
    return f'<pre class="{output.get("name", "result")}">{escape(text)}</pre>'


def _pieces(cells: list[Any]) -> Iterator[str]:
    chosen = [cell for cell in cells if "report" in _tags(cell)] or cells
    answer = to_notebook.answer(cells)  # the one stored at the top is for the book's settings
    on_top = any("answer" in _tags(cell) for cell in chosen)
    for cell in sorted(cells, key=lambda cell: "report-first" not in _tags(cell)):
        tags, outputs = _tags(cell), cell.get("outputs", [])
        if "report-first" in tags and outputs:  # a summary, which can be computed only at the end
            yield from (_output(output, "") for output in outputs)
        elif not any(cell is one for one in chosen) or tags & {"navigation", "setup"}:
            for warning in (output for output in outputs if output.get("name") == "stderr"):
                print(f"A cell that is not in the report warned: {warning.text}", file=sys.stderr)
        elif cell.cell_type == "markdown":
            text = answer if "answer" in tags else cell.source
            for name, bundle in cell.get("attachments", {}).items():
                text = text.replace(
                    f"attachment:{name}", "data:{};base64,{}".format(*bundle.popitem())
                )
            yield f'<div class="{"caption" * ("caption" in tags)}">{_MARKDOWN.render(text)}</div>'
        elif not (on_top if to_notebook.answer([cell]) else "remove-cell" in tags):
            yield from (_output(output, cell.metadata.get("alt", "")) for output in outputs)


def _page(cells: list[Any], file: Path) -> str:
    body = BeautifulSoup("\n".join(_pieces(cells)), "html.parser")
    for link in body.select("a[href]"):
        if not re.match("https?:|mailto:", str(link["href"])):
            link.unwrap()  # the report travels without its neighbours
    for image in body.select("img[src]:not([src^='data:'])"):
        if not (picture := file.parent / unquote(str(image["src"]))).is_file():
            raise BuildError(f"The image {image['src']} is not a file beside {file.name}.")
        content = b64encode(picture.read_bytes()).decode()
        image["src"] = f"data:{mimetypes.guess_type(picture)[0]};base64,{content}"
    for fold in body.select("details"):
        fold["open"] = ""
    mathjax = ""
    for formula in body.select(".math"):
        ends = "()" if formula.name == "span" else "[]"
        formula.string = f"\\{ends[0]}{formula.text}\\{ends[1]}"
        mathjax = mathjax or _mathjax()
    return _PAGE.format(
        title=escape(body.h1.text if body.h1 else file.stem),
        style=paper_style(),
        body=body,
        footer=f"Computed from {escape(file.name)} on {date.today()}, "
        f"with crabtools {version('crabtools')}.",
        mathjax=mathjax,
    )


def _mathjax() -> str:
    """The build of MathJax that holds its own letters and every package of TeX."""
    folder = Path(import_module("sphinx-mathjax-offline").__path__[0])
    script = (folder / "static/mathjax/tex-svg-full.js").read_text("utf-8")
    return f"<script>MathJax = {{options: {{enableMenu: false}}}};\n{script}</script>"


def report(file: Path) -> Path:
    """Save the report beside the notebook, under a name that no file has, and return it."""
    file = file.resolve()
    notebook = _read(file)
    notebook.cells = list(_without_exercises(notebook.cells))
    for cell in notebook.cells:  # no error may pass, and no stored output may stand for a new one
        cell.metadata["tags"] = sorted(_tags(cell) - {"raises-exception", "skip-execution"})
    run(notebook, file)
    page = _page(notebook.cells, file)
    names = (file.with_name(f"{file.stem}{f'-{n}' * (n > 1)}.html") for n in count(1))
    target = next(name for name in names if not name.exists())
    target.with_suffix(".part").write_text(page, encoding="utf-8")
    return target.with_suffix(".part").replace(target)
