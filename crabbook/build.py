"""``crabtools book``: lay out the book's sources, and run ``jupyter-book build`` strictly."""

import shutil
from pathlib import Path

from jupyter_book.cli.main import main as jupyter_book

from crabbook.cache import files_in
from crabbook.execute import BuildError
from crabtools.data import datasets

_SOURCES = ("_config.yml", "_toc.yml", "_static", "chapters")
# All that Jupyter Book leaves in _build. The executed chapters are kept apart, in executed/.
_MADE_AFRESH = ("html", ".unfinished", ".doctrees", ".jupyter_cache", "jupyter_execute")


def lay_out(folder: Path) -> None:
    """Copy into ``folder`` the sources that it lacks. A file that is there is never touched."""
    origin = datasets.sources()
    for name in _SOURCES:
        for file in (origin / name, *files_in(origin / name)):
            target = folder / file.relative_to(origin)
            if file.is_file() and not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target)


def _run_jupyter_book(folder: Path) -> None:
    """Jupyter Book prints the cause of a failure itself, and then stops in one of two ways."""
    arguments = ["build", str(folder), "--warningiserror", "--keep-going", "--quiet"]
    try:
        jupyter_book(arguments, standalone_mode=False)
    except SystemExit as stop:
        if isinstance(stop.code, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise BuildError("The pages have the errors or warnings above.") from None
    except RuntimeError as error:
        raise BuildError("See the error above." if error.__cause__ else str(error)) from None


def build(folder: Path) -> Path:
    """Build the book in ``folder``, and return its first page."""
    folder = folder.resolve()
    if not (folder / "_toc.yml").exists():
        print(f"Laying out the book in {folder}", flush=True)
        lay_out(folder)
    output = folder / "_build"
    for name in _MADE_AFRESH:
        if (output / name).exists():
            shutil.rmtree(output / name)
    try:
        _run_jupyter_book(folder)
    except BaseException:
        if (output / "html").exists():  # these pages must not pass for a finished book
            (output / "html").rename(output / ".unfinished")
        raise
    return output / "html" / "index.html"
