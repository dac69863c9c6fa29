"""Keep the outputs of each page until its code, or something that the code read, changes."""

import json
import re
import time
from collections.abc import Iterable
from hashlib import file_digest, sha256
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import nbformat

import crabtools
from crabtools.data import datasets, external

_PACKAGE = Path(crabtools.__file__).parent
_RUNNER = [Path(__file__).with_name(name) for name in ("execute.py", "inside_kernel.py")]
_LITTER = {"__pycache__", ".ipynb_checkpoints"}
_FILE_NAME = re.compile(r"""["']([^"'\n{}*]{1,200}\.[A-Za-z]\w{0,7})["']""")


def files_in(folder: Path) -> list[Path]:
    """The files in and below a folder, without those that Python and Jupyter leave there."""
    return [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file() and not _LITTER & set(file.relative_to(folder).parts)
    ]


def _content(path: Path) -> str:
    """A hash of a file, or of the names in a folder. Nothing, if it cannot be read."""
    try:
        if path.is_dir():
            names = sorted({entry.name for entry in path.iterdir()} - _LITTER)
            return sha256(json.dumps(names).encode()).hexdigest()
        if path.is_file():
            with path.open("rb") as file:
                return file_digest(file, "sha256").hexdigest()
    except OSError:
        pass
    return ""


def digest(folders: Iterable[Path]) -> str:
    """A hash of the names and contents of the files in some folders."""
    total = sha256()
    for folder in folders:
        for file in files_in(folder):
            total.update(f"{file.relative_to(folder).as_posix()} {_content(file)}".encode())
    return total.hexdigest()


def _shared_folders() -> list[Path]:
    return [_PACKAGE, datasets.sources() / "data", external.folder()]


def fingerprint() -> str:
    """What every page depends on: the package, the data, the libraries and how pages are run."""
    libraries = sorted({f"{one.name} {one.version}" for one in distributions()})
    return " ".join([digest(_shared_folders()), *map(_content, _RUNNER), *libraries])


def kept(book: Path, page: str) -> Path:
    """Where the executed notebook of a page, such as ``"chapters/red-crab"``, is kept."""
    return book / "_build" / "executed" / f"{page}.ipynb"


def code_cells(notebook: Any) -> list[Any]:
    """The cells that are run."""
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def _code(notebook: Any) -> list[Any]:
    """All of a page that bears on its outputs. A tag can skip a cell, or allow it an error."""
    cells = [(cell.source, cell.metadata.get("tags", [])) for cell in code_cells(notebook)]
    return [notebook.metadata.get("kernelspec", {}).get("name"), *cells]


def _inputs(
    notebook: Any, folder: Path, book: Path, touched: dict[str, str], began: float
) -> dict[str, str]:
    """A hash of each file that a page in ``folder`` read, by its path.

    Python reports the files that it opens. The names in the code are added for those that were
    only looked for, or were opened by another process or a compiled library.
    """
    named = [name for cell in code_cells(notebook) for name in _FILE_NAME.findall(cell.source)]
    uses = {(folder / name).resolve(): "read" for name in named}
    uses |= {Path(path).resolve(): use for path, use in touched.items()}
    shared = [one.resolve() for one in (*_shared_folders(), Path(__file__).parent)]
    inputs = {}
    for path, use in uses.items():
        if use == "read" and not any(map(path.is_relative_to, shared)):
            content = _content(path)
            if content and path.is_file() and began < path.stat().st_mtime <= time.time():
                content = "edited while the page ran"
            # A path within the book stays right if the book is moved.
            inputs[str(path.relative_to(book) if path.is_relative_to(book) else path)] = content
    return inputs


def save(
    notebook: Any, book: Path, page: str, depends_on: str, touched: dict[str, str], began: float
) -> None:
    """Keep a page that has run since ``began``, and has ``touched`` some files."""
    notebook.metadata["crabbook"] = {
        "depends_on": sha256(depends_on.encode()).hexdigest(),
        "inputs": _inputs(notebook, (book / page).parent, book.resolve(), touched, began),
    }
    notebook.metadata["seconds"] = time.time() - began
    file = kept(book, page)
    file.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, file.with_suffix(".part"))
    file.with_suffix(".part").replace(file)


def restore(notebook: Any, book: Path, page: str, depends_on: str | None = None) -> bool:
    """Give a page the outputs that were kept for it, if they still hold, and say if they did.

    With no ``depends_on``, outputs from another state of the package will do.
    """
    if not kept(book, page).exists():
        return False
    ran = nbformat.v4.reads(kept(book, page).read_text("utf-8"))  # validated when written
    record = ran.metadata.get("crabbook")
    if not record or _code(ran) != _code(notebook):
        return False
    if depends_on is not None and record.depends_on != sha256(depends_on.encode()).hexdigest():
        return False
    if any(_content(book / path) != content for path, content in record.inputs.items()):
        return False
    for cell, old in zip(code_cells(notebook), code_cells(ran), strict=True):
        cell.update(outputs=old.outputs, execution_count=old.execution_count)
        if "lapsed" in old.metadata:
            cell.metadata["lapsed"] = old.metadata["lapsed"]
    for name in ("language_info", "widgets", "seconds"):
        if name in ran.metadata:
            notebook.metadata[name] = ran.metadata[name]
    return True
