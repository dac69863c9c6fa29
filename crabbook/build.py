"""Lay out the book's sources and build its pages."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from crabbook import editions, gather, pages
from crabbook.execute import contents, execute, files_in, fingerprint
from crabtools.data import datasets

_SOURCES = ("_config.yml", "_toc.yml", "_static", "chapters")
_LEDGER_PAGE = "ledger"  # it reads what the other chapters found, so it runs after them


def lay_out(folder: Path) -> None:
    """Copy into ``folder`` the sources that it lacks. A file that is there is never touched."""
    origin = datasets.sources()
    for name in _SOURCES:
        for file in (origin / name, *files_in(origin / name)):
            target = folder / file.relative_to(origin)
            if file.is_file() and not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target)


def _gather(notebooks: dict[str, Any], output: Path) -> pd.DataFrame:
    """Write the pieces that pages include. Sphinx goes by dates, so an unchanged one is left."""
    with TemporaryDirectory() as scratch:
        rows = gather.write(notebooks, new := Path(scratch))
        pieces = {output / file.relative_to(new): file.read_bytes() for file in files_in(new)}
    for stale in set(files_in(output / "answers")) - set(pieces):
        stale.unlink()
    for file, content in pieces.items():
        if not (file.exists() and file.read_bytes() == content):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)
    return rows


def _check_ledger(folder: Path, rows: pd.DataFrame) -> None:
    """A reader's copy may be older than the published values, or have dropped a chapter."""
    if folder == datasets.sources():
        gather.require_complete(rows)
    elif absent := gather.uncompared(rows):
        print(f"Published values that no chapter of this book compares: {len(absent):,}")


def build(folder: Path) -> Path:
    """Build the book in ``folder``, and return its first page."""
    folder = folder.resolve()
    if not (folder / "_toc.yml").exists():
        print(f"Laying out the book in {folder}", flush=True)
        lay_out(folder)
    output, names, state = folder / "_build", contents(folder), fingerprint()
    html, site = output / "html", output / ".unfinished"
    if html.exists():  # old pages must not pass for new ones, however this build ends
        shutil.rmtree(site, ignore_errors=True)
        html.rename(site)
    chapters = [p for p in names if "```{code-cell}" in (folder / f"{p}.md").read_text("utf-8")]
    last = [page for page in chapters if Path(page).name == _LEDGER_PAGE]
    notebooks = execute(folder, [page for page in chapters if page not in last], state)
    rows = _gather(notebooks, output)
    _check_ledger(folder, rows)
    notebooks |= execute(folder, last, state + rows.to_csv())
    print("Writing the pages", flush=True)
    pages.write(folder, site, names, notebooks, state)
    shutil.copyfile(output / "ledger.csv", site / "ledger.csv")
    templates, notes = datasets.sources() / "data" / "templates", shutil.ignore_patterns("*.toml")
    shutil.copytree(templates, site / "templates", ignore=notes, dirs_exist_ok=True)
    editions.publish(folder, site, notebooks)
    site.rename(html)
    return html / "index.html"
