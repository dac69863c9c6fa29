"""Write the pages with Sphinx, which redoes only what changed if its last run passed."""

import json
import shutil
from contextlib import redirect_stderr, redirect_stdout
from hashlib import sha256
from io import StringIO
from pathlib import Path
from typing import Any

from jupyter_book.sphinx import build_sphinx
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn

from crabbook.execute import BuildError, files_in, kept

_SPHINX_FOLDERS = (".doctrees", ".jupyter_cache", "jupyter_execute")


def _state(book: Path, pages: list[str], notebooks: dict[str, Any], package: str) -> dict[str, Any]:
    """A hash of each page, and one of what they share: settings, styles and other files."""
    sources = {page: book / f"{page}.md" for page in pages}
    others = [book / "_config.yml", book / "_toc.yml"]
    others += [*files_in(book / "_static"), *files_in(book / "chapters")]
    shared = sha256(f"{package} {book}".encode())
    for file in sorted(set(others) - set(sources.values())):
        if not file.name.startswith(".") and not file.name.endswith("~"):  # an editor's own
            shared.update(bytes(file) + sha256(file.read_bytes()).digest())
    own = {page: sha256(file.read_bytes()).hexdigest() for page, file in sources.items()}
    for page, notebook in notebooks.items():
        own[page] += f" {notebook.metadata['key']} {kept(book, page).stat().st_mtime_ns}"
    return {"shared": shared.hexdigest(), "pages": own}


def _sphinx(book: Path, site: Path) -> None:
    with redirect_stderr(StringIO()) as complaints, redirect_stdout(StringIO()):
        failed = build_sphinx(
            book,
            site,
            path_config=book / "_config.yml",
            noconfig=True,
            confoverrides={"latex_individualpages": False},  # required, though unused here
            warningiserror=True,
            keep_going=True,
            quiet=True,
        )
    if isinstance(failed, KeyboardInterrupt):
        raise failed
    if failed:
        raise BuildError(f"The pages have errors or warnings.\n{complaints.getvalue()}")


def write(
    book: Path, site: Path, pages: list[str], notebooks: dict[str, Any], package: str
) -> None:
    """Bring ``site`` up to date. ``package`` is the fingerprint of all that is not in the book.

    Sphinx does not repeat the warnings of a page that it has read, so its work is kept only with
    a record that it passed.
    """
    output, state = book / "_build", _state(book, pages, notebooks, package)
    record = output / ".passed.json"
    before = json.loads(record.read_text()) if record.exists() else {}
    record.unlink(missing_ok=True)
    # The extension's file shows that links between pages were checked.
    needed = [site, output / ".doctrees" / "resolved.json"]
    if before.get("shared") != state["shared"] or not all(path.exists() for path in needed):
        before = {"pages": {}}
        for folder in (site, *(output / name for name in _SPHINX_FOLDERS)):
            if folder.exists():
                shutil.rmtree(folder)
    cache = get_cache(output / ".jupyter_cache")
    for page, _ in sorted(state["pages"].items() - before["pages"].items()):
        # Sphinx goes by a file's date, which misses new outputs and a restored copy.
        (output / ".doctrees" / f"{page}.doctree").unlink(missing_ok=True)
        if page in notebooks:
            bundle = CacheBundleIn(notebooks[page], f"{page}.md")
            cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)
    _sphinx(book, site)
    record.with_suffix(".part").write_text(json.dumps(state))
    record.with_suffix(".part").replace(record)
