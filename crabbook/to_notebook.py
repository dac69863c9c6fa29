"""Turn a page of the book into a notebook that reads well with no extension to Jupyter."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from crabbook import asserts, myst, released_checks

Cell = dict[str, Any]

_SETUP = '''\
# Run this first. It finds the package crabtools, or says how to get it.
try:
    from crabtools import ledger
except ModuleNotFoundError as missing:
    raise ModuleNotFoundError(f"""{missing}. crabtools comes with the book, and is not on PyPI.
    In a copy of the book's repository, `python3 book.py lab` sets it up and opens these notebooks.
    To add it to this Python instead, run the next line in a cell, and restart the kernel:
    %pip install "SOURCE"
    """) from None

ledger.explore()  # if you change a setting, the book's checks of its text give notes, not errors'''
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
_ANSWERED = "*The short answer, with the book's own settings:*\n\n"
_UNANSWERED = "*The short answer is computed further down. Run all the cells to see it.*"
_FOLDED = {"hide-input", "remove-input", "hide-cell", "remove-cell"}
_IS_TEACHING = re.compile(r"close\(|\.success|\.converged")  # two routes agree, or a search ended


def markdown(text: str, tags: Iterable[str] = ()) -> Cell:
    """A Markdown cell."""
    return {"cell_type": "markdown", "source": text, "metadata": {"tags": sorted(tags)}}


def _code(source: str, tags: Iterable[str], folded: bool = False) -> Cell:
    metadata = {"tags": sorted(tags)} | ({"jupyter": {"source_hidden": True}} if folded else {})
    blank: Cell = {"cell_type": "code", "execution_count": None, "outputs": []}
    return blank | {"source": source, "metadata": metadata}


def _is_answer(output: Any) -> bool:
    return bool(output.get("metadata", {}).get("scrapbook", {}).get("name") == "answer")


def answer(cells: Iterable[Cell]) -> str:
    """The short answer among the outputs of some cells, or nothing."""
    outputs = (output for cell in cells for output in cell.get("outputs", []))
    return next(("".join(o["data"]["text/markdown"]) for o in outputs if _is_answer(o)), "")


def title(cells: Iterable[Cell]) -> str:
    """The first heading of the top level, or nothing."""
    prose = "\n".join(cell["source"] for cell in cells if cell["cell_type"] == "markdown")
    return found[1] if (found := re.search(r"^# (.*)", prose, re.MULTILINE)) else ""


def _softened(source: str, visible: bool) -> tuple[str, bool]:
    """Code whose checks of the prose cannot stop a reader, and whether an ``assert`` is left."""

    def claim(test: str) -> str | None:
        return None if visible and _IS_TEACHING.search(test) else f"ledger.claim({test})"

    softened = asserts.replaced(source, claim)
    # By its text, since a cell in IPython's own syntax cannot be parsed.
    return softened, bool(re.search(r"(^|[:;])\s*assert\b", softened, re.MULTILINE))


def _outputs(cell: Cell) -> list[Any]:
    """What a reader is shown before running the cell. Jupyter would not run a stored script."""
    if "remove-cell" in cell["metadata"].get("tags", []):
        return []
    outputs = [output for output in cell["outputs"] if not _is_answer(output)]
    if any("<script" in output.get("data", {}).get("text/html", "") for output in outputs):
        return [{"output_type": "stream", "name": "stdout", "text": "Run this cell to see it.\n"}]
    # Plotly's viewer would crop a slider's picture. Running the cell gives the slider.
    return [
        {
            "output_type": "display_data",
            "metadata": {},
            "data": {kind: data for kind, data in output["data"].items() if "plotly" not in kind},
        }
        if "data" in output
        else output
        for output in outputs
    ]


def _label(cell: Cell, within: str) -> str:
    """The first line of a folded cell, which is all that JupyterLab shows of it."""
    if "answer=True" in cell["source"]:
        return "The short answer for your own settings: run this to see it"
    if "figure" in cell["metadata"].get("mystnb", {}):
        return "The code of the figure"
    if within == "solution":
        return "The code of the solution"
    if re.search(r"^say\(", cell["source"], re.MULTILINE):
        return "The code of the text below"
    return "The code of the table" if re.search(r"table\(|ledger\.", cell["source"]) else "Workings"


def _from_code(cell: Cell, tags: set[str], within: str) -> Iterator[Cell]:
    if lapsed := cell["metadata"].get("lapsed"):
        yield markdown(released_checks.note(lapsed), tags - _FOLDED)
    bookkeeping = bool(tags & _FOLDED)
    source, can_fail = _softened(cell["source"].strip("\n"), not bookkeeping)
    if folded := bookkeeping or within == "solution":
        source = f"# {_label(cell, within)}\n{source}"
    # With this tag, Jupyter shows a failed assert and runs the cells after it.
    new = _code(source, tags | ({"raises-exception"} if can_fail else set()), folded)
    settings = cell["metadata"].get("mystnb", {})
    if alt := settings.get("image", {}).get("alt"):
        new["metadata"]["alt"] = alt
    yield new | {"outputs": _outputs(cell)}
    if caption := settings.get("figure", {}).get("caption"):
        yield markdown(f"**Figure.** {caption}", tags - _FOLDED | {"caption"})


def _cells(page: Any, folder: Path, numbers: Iterator[int]) -> Iterator[Cell]:
    within = ""
    for cell in page["cells"]:
        own = set(cell["metadata"].get("tags", []))
        if cell["cell_type"] == "code":
            yield from _from_code(cell, own | {within} - {""}, within)
        if cell["cell_type"] != "markdown" or "remove-cell" in own:
            continue
        prose: list[str] = []
        for block in [*myst.blocks(cell["source"], folder), myst.Block("end")]:
            if prose and block.kind != "text":
                text, prose = "\n\n".join(prose), []
                if within == "solution":  # for the viewers that fold no heading
                    text = f"<details><summary>Explanation</summary>\n\n{text}\n\n</details>"
                yield markdown(text, own | {within} - {""})
            if block.kind in ("text", "heading"):
                prose.append(block.text)
            elif block.kind == "answer":
                text = answer(page["cells"])
                yield markdown(_ANSWERED + text if text else _UNANSWERED, own | {"answer"})
            elif block.kind == "exercise-start":
                within = "exercise"
                prose.append(f"### Exercise {next(numbers)}" + (block.text and f": {block.text}"))
            elif block.kind == "solution-start":
                within, heading = "solution", markdown("#### Solution", {"solution"})
                heading["metadata"]["jp-MarkdownHeadingCollapsed"] = True
                yield heading
            elif block.kind.endswith("-end"):
                within = ""


def cells(page: Any, folder: Path, numbers: Iterator[int], repository: str = "") -> list[Cell]:
    """The cells for a page that jupytext read from ``folder``, with its outputs if it was run.

    Its exercises take the next of the ``numbers``.
    """
    found = list(_cells(page, folder, numbers))
    if not any(cell["cell_type"] == "code" for cell in found):
        return found
    source = f"crabtools[book] @ git+{repository}" if repository else "path/to/the/repository[book]"
    return [_code(_SETUP.replace("SOURCE", source), {"setup"}, folded=True), *found]


def without_solutions(full: list[Cell]) -> list[Cell]:
    """The student's cells: an empty one stands in place of each solution."""
    return [
        _code("", {"exercise"}) if "solution" in cell["metadata"]["tags"] else cell
        for cell in full
        if "solution" not in cell["metadata"]["tags"]
        or "jp-MarkdownHeadingCollapsed" in cell["metadata"]
    ]


def notebook(content: list[Cell]) -> dict[str, Any]:
    """Some cells as the JSON of a notebook."""
    numbered = [cell | {"id": f"cell-{n}"} for n, cell in enumerate(content)]
    metadata = {"kernelspec": _KERNEL, "language_info": {"name": "python"}}
    return {"cells": numbered, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}
