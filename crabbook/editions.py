"""The notebooks for readers, with and without solutions: on the site, zipped, and in a folder."""

import json
import posixpath
import re
import shutil
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from crabbook import to_notebook
from crabbook.about import repository
from crabbook.cache import kept, restore
from crabbook.execute import NOTEBOOKS, contents, read, source
from crabtools.data import datasets

_FOLDER = "notebooks"
_ZIPS = {False: "crab-notebooks.zip", True: "crab-notebooks-student.zip"}
_LOCAL = r"(?![a-z]+:)(?P<path>[^\s\"()#]*)(?:#[^\s\"()]*)?"
_LINK = re.compile(
    r"(?s:```.*?```|\$\$.*?\$\$)|`[^`\n]*`"  # code and mathematics hold no links
    rf"|!?\[(?P<text>[^\[\]]*)\]\({_LOCAL}\)"
)
_ANCHOR = re.compile(rf'<a href="{_LOCAL}"[^>]*>(?P<text>.*?)</a>', re.DOTALL)
_LINK_IN_CODE = re.compile(r"(\]\([\w./{}-]+)\.md(?:#[\w-]*)?\)")


def _name(page: str) -> str:
    return f"{page.removeprefix('chapters/')}.ipynb"


class _Links:
    """Leads a page's links to the other notebooks, and collects the files that they name."""

    def __init__(self, pages: list[str], roots: list[Path]) -> None:
        self.pages, self.roots = pages, roots
        self.files: dict[str, bytes] = {}

    def _relinked(self, page: str, found: re.Match[str]) -> str:
        if found["text"] is None:
            return found[0]
        target = posixpath.normpath(posixpath.join(posixpath.dirname(page), found["path"]))
        name = target.removeprefix("chapters/")
        files = (root / path for root in self.roots for path in (target, name))
        file = next(filter(Path.is_file, files), None)
        if (other := re.sub(r"\.(md|ipynb|html)$", "", target)) in self.pages:
            target = _name(other)
        elif file and not target.startswith(("..", "/", f"{_FOLDER}/")):
            self.files[target := name] = file.read_bytes()
        else:  # only the site has it
            return found["text"]
        address = posixpath.relpath(f"/{target}", posixpath.dirname(f"/{_name(page)}"))
        start, end = (place - found.start() for place in found.span("path"))
        return found[0][:start] + address + re.sub(r'^#[^")]*', "", found[0][end:])

    def in_text(self, page: str, text: str) -> str:
        for pattern in (_LINK, _ANCHOR):
            text = pattern.sub(lambda found: self._relinked(page, found), text)
        return text

    def in_cell(self, page: str, cell: to_notebook.Cell) -> to_notebook.Cell:
        if cell["cell_type"] == "markdown":
            return cell | {"source": self.in_text(page, cell["source"])}
        outputs = [
            output | {"data": output["data"] | {"text/markdown": self.in_text(page, text)}}
            if (text := output.get("data", {}).get("text/markdown"))
            else output
            for output in cell["outputs"]
        ]
        code = _LINK_IN_CODE.sub(r"\1.ipynb)", cell["source"])
        return cell | {"source": code, "outputs": outputs}


def _navigation(page: str, titles: dict[str, str]) -> to_notebook.Cell:
    """In place of the site's menu: the contents on the first page, and a line on the others."""

    def link(label: str, other: str) -> str:
        return f"[{label}]({posixpath.relpath(f'/{other}', posixpath.dirname(f'/{page}'))}.md)"

    first, *others = pages = list(titles)
    if page == first:
        lines = "".join(f"- {link(titles[other], other)}\n" for other in others)
        return to_notebook.markdown(f"## Contents\n\n{lines}", {"navigation"})
    places = {"Contents": first, "Glossary": "chapters/glossary"}
    places |= {f"Next: {titles[p]}": p for p in pages[pages.index(page) + 1 :][:1]}
    links = [link(label, other) for label, other in places.items() if other in titles]
    return to_notebook.markdown("---\n\n" + " \u00b7 ".join(links), {"navigation"})


def _latest(book: Path, page: str) -> Any:
    """A page, with the outputs of the last build if its code and its files are as they were."""
    notebook = read(source(book, page))
    restore(notebook, book, page)
    return notebook


def _pages(book: Path) -> list[str]:
    """The pages that can be made notebooks."""
    return [page for page in contents(book) if source(book, page).suffix in NOTEBOOKS]


def _editions(book: Path, site: Path, ran: Mapping[str, Any]) -> dict[bool, dict[str, bytes]]:
    """The files of the full edition, under False, and of the student's."""
    numbers = count(1)  # the site numbers its exercises through the whole book
    pages = {
        page: to_notebook.cells(
            ran.get(page) or _latest(book, page), (book / page).parent, numbers, repository()
        )
        for page in _pages(book)
    }
    titles = {page: to_notebook.title(cells) or page for page, cells in pages.items()}
    roots = [site, book, datasets.sources(), datasets.sources() / "data"]
    editions = {}
    for student in (False, True):
        links, files = _Links(list(pages), roots), {}
        for page, cells in pages.items():
            cells = to_notebook.without_solutions(cells) if student else cells
            cells = [links.in_cell(page, cell) for cell in [*cells, _navigation(page, titles)]]
            files[_name(page)] = json.dumps(to_notebook.notebook(cells), indent=1).encode() + b"\n"
        editions[student] = links.files | files
    return editions


def _add(folder: Path, files: dict[str, bytes]) -> int:
    """Write the files that a folder lacks, and count them."""
    absent = [name for name in files if not (folder / name).exists()]
    for name in absent:
        (part := folder / f"{name}.part").parent.mkdir(parents=True, exist_ok=True)
        part.write_bytes(files[name])
        part.replace(folder / name)  # half a file would never be mended
    return len(absent)


def publish(book: Path, site: Path, ran: Mapping[str, Any]) -> None:
    """Put both editions on the site, each with its zip."""
    shutil.rmtree(folder := site / _FOLDER, ignore_errors=True)
    for student, files in _editions(book, site, ran).items():
        _add(folder / "student" if student else folder, files)
        # The bulk is pictures, which would shrink little and slow every rebuild.
        with ZipFile(folder / _ZIPS[student], "w") as archive:
            for name, content in files.items():
                archive.writestr(f"{Path(_ZIPS[student]).stem}/{name}", content)


def hand_out(book: Path, folder: Path, student: bool = False) -> Path:
    """Give a reader's folder the notebooks that it lacks, and return the first of them."""
    files = _editions(book, book / "_build" / "html", {})[student]
    added = _add(folder, files)
    print(f"Your notebooks are in {folder}: {added} files added, {len(files) - added} left alone.")
    return folder / _name(_pages(book)[0])


def offer_notebook(
    app: Any, page: str, _template: str, context: dict[str, Any], _tree: Any
) -> None:
    """Add the page's notebook, and the zips, to its menu of downloads."""
    menus = [b for b in context.get("header_buttons", []) if b.get("label") == "download-buttons"]
    if not (menus and kept(Path(app.srcdir), page).exists()):
        return
    offers = [
        ("notebook", _name(page), ".ipynb", "This page as a notebook"),
        ("student", f"student/{_name(page)}", ".ipynb, student", "The same, without solutions"),
        ("zip", _ZIPS[False], ".zip", "All the notebooks"),
        ("student-zip", _ZIPS[True], ".zip, student", "All the notebooks, without solutions"),
    ]
    menus[0]["buttons"][:0] = [
        {"type": "link", "url": context["pathto"](f"{_FOLDER}/{file}", 1), "text": text}
        | {"icon": "fas fa-code", "tooltip": tip, "label": f"download-{label}-button"}
        for label, file, text, tip in offers
    ]
