"""Find the book's pages, and run those with code in parallel, each in a kernel of its own."""

import asyncio
import json
import os
import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any

import nbformat
from joblib import cpu_count
from jupyter_client.kernelspec import NoSuchKernel
from myst_nb.core.read import MystMetadataParsingError, read_myst_markdown_notebook
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbclient.util import run_sync
from sphinx_external_toc.parsing import parse_toc_yaml
from traitlets.config import Config

from crabbook import cache, released_checks

NOTEBOOKS = (".md", ".ipynb")  # the kinds of page that can hold code

_TIMEOUT = 900  # seconds for one cell
_MOST_KERNELS = 6  # each takes some 25 of the 256 open files that macOS allows
_ENVIRONMENT = {
    "PYTHONSTARTUP": "",
    "TQDM_DISABLE": "1",
    "PYDEVD_DISABLE_FILE_VALIDATION": "1",  # or the unused debugger prints a warning
    "MPLBACKEND": "module://matplotlib_inline.backend_inline",
    "OMP_NUM_THREADS": "1",  # the chapters themselves fill the cores
    "OPENBLAS_NUM_THREADS": "1",
}
_KERNEL_OPTIONS = (
    # Collecting garbage less often, and laying each figure out once, save a fifth of the time.
    "--IPKernelApp.exec_lines=__import__('gc').set_threshold(100_000)",
    "--HistoryManager.hist_file=:memory:",
)
_BOOK_OPTIONS = (
    "--InlineBackend.print_figure_kwargs={'bbox_inches': None}",  # may clip other themes
    "--IPKernelApp.exec_lines=__import__('crabbook.inside_kernel').inside_kernel.watch_files()",
)


class BuildError(Exception):
    """The book cannot be built. The message names the chapter and the cause."""


def source(book: Path, page: str) -> Path:
    """The file of a page, such as ``"chapters/red-crab"``."""
    for suffix in (*NOTEBOOKS, ".rst"):
        if (file := book / f"{page}{suffix}").is_file():
            return file
    raise BuildError(f"_toc.yml lists {page}, but the book has no such .md, .ipynb or .rst file.")


def contents(book: Path) -> list[str]:
    """The book's pages, each as its path under the book without a suffix."""
    pages = [re.sub(r"\.(md|ipynb|rst)$", "", name) for name in parse_toc_yaml(book / "_toc.yml")]
    for page in pages:
        source(book, page)
    return pages


def read(file: Path) -> Any:
    """A page as a notebook, exactly as Sphinx will read it."""
    try:
        text = file.read_text("utf-8-sig")
        if file.suffix == ".ipynb":
            return nbformat.reads(text, 4)
        if not text.strip():
            return nbformat.v4.new_notebook()
        return read_myst_markdown_notebook(text, path=file)
    except (
        ValueError,
        AttributeError,
        nbformat.ValidationError,
        MystMetadataParsingError,
    ) as error:
        raise BuildError(f"{file} cannot be read as a notebook: {error}") from None


async def _run_until(stop: Event, client: Any, **options: Any) -> None:
    """Ctrl-C does not reach a kernel, which has a process group of its own, so end it from here."""
    running = asyncio.ensure_future(client.async_execute(**options))
    while not running.done():
        await asyncio.wait([running], timeout=0.2)
        if stop.is_set() and client.km and client.km.has_kernel:
            await client.km.provisioner.kill()
    running.result()


def run(
    notebook: Any, file: Path, book: Path | None = None, stop: Event | None = None
) -> dict[str, str]:
    """Run a notebook in a new kernel, in the folder of its ``file``.

    For a page of a ``book``, this returns the files that it used, each as "read" or "written".
    """
    # A first scan of the fonts happens here, since its notice in a kernel would fail the chapter.
    import_module("matplotlib.font_manager")
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # Empty settings stand in for the reader's own, of IPython and of Matplotlib.
        Path(scratch, "matplotlibrc").touch()
        settings = _ENVIRONMENT | {"IPYTHONDIR": scratch, "MATPLOTLIBRC": scratch}
        (log := Path(scratch, "files")).touch()
        if book:
            settings |= {"CRABTOOLS_BOOK": str(book), "CRABBOOK_FILE_LOG": str(log)}
        # Kernels that start together can race for a port; a socket file has no such race.
        kernel = {} if sys.platform == "win32" else {"transport": "ipc", "ip": f"{scratch}/kernel"}
        client = NotebookClient(
            notebook,
            timeout=_TIMEOUT if book else None,
            record_timing=False,
            coalesce_streams=True,  # or a slow moment splits a printed line in two
            extra_arguments=[*_KERNEL_OPTIONS, *(_BOOK_OPTIONS if book else ())],
            config=Config(KernelManager=kernel),
        )
        options = {"cwd": str(file.parent), "env": os.environ | settings}
        try:
            if stop:  # in a thread of the build, where run_sync would leave its loop open
                asyncio.run(_run_until(stop, client, **options))
            else:
                run_sync(_run_until)(Event(), client, **options)
        except (CellExecutionError, CellTimeoutError, DeadKernelError, NoSuchKernel) as error:
            raise BuildError(f"{file} failed.\n{uncoloured(str(error))}") from None
        used = dict(map(json.loads, log.read_text().splitlines()))
        return {path: use for path, use in used.items() if not Path(path).is_relative_to(scratch)}


def uncoloured(text: str) -> str:
    """Text without the colour codes of a kernel, which garble a log or a page."""
    return re.sub(r"\x1b\[[\d;]*m", "", text)


def _check(file: Path, notebook: Any) -> None:
    for cell in notebook.cells:
        outputs = cell.get("outputs", [])
        drawn = any("image/png" in output.get("data", {}) for output in outputs)
        if "figure" in cell.metadata.get("mystnb", {}) and not drawn:
            raise BuildError(f"{file} has a caption but no figure, in\n{cell.source}")
        for output in outputs:
            if output.get("name") == "stderr":
                raise BuildError(f"{file} warned, in\n{cell.source}\n\n{output.text}")


def _executed(
    book: Path, page: str, depends_on: str, earlier: bool, stop: Event
) -> tuple[Any, str]:
    """The page with its outputs, and a word on how it got them."""
    file = source(book, page)
    notebook = read(file)
    restored = cache.restore(notebook, book, page, depends_on)
    if restored and (earlier or not released_checks.lapsed(notebook)):
        _check(file, notebook)
        return notebook, "unchanged"
    notebook, began = read(file), time.time()
    cache.kept(book, page).unlink(missing_ok=True)
    with released_checks.allowed_to_lapse(notebook, page) if earlier else nullcontext():
        touched = run(notebook, file, book, stop)
    _check(file, notebook)
    cache.save(notebook, book, page, depends_on, touched, began)
    return notebook, f"ran in {notebook.metadata.seconds:.0f} s"


def execute(book: Path, pages: list[str], depends_on: str, earlier: bool = False) -> dict[str, Any]:
    """The executed notebooks by page. One that fails or warns is not kept, and fails the build.

    If an ``earlier`` release laid the book out, the checks that it wrote may lapse.
    """
    workers = min(cpu_count(), _MOST_KERNELS)
    notebooks, failures, pool, stop = {}, [], ThreadPoolExecutor(workers), Event()
    try:
        # The later chapters are the longer ones; started last, one would run on alone.
        running = {
            pool.submit(_executed, book, page, depends_on, earlier, stop): page
            for page in reversed(pages)
        }
        for done, future in enumerate(as_completed(running), start=1):
            page = running[future]
            try:
                notebooks[page], how = future.result()
                for test in released_checks.lapsed(notebooks[page]):
                    how += f"\n    A note on the page says that this no longer holds: {test}"
            except BuildError as error:
                failures.append(str(error))
                how = "FAILED"
            name = page + source(book, page).suffix
            print(f"[{done:2}/{len(pages)}] {name}: {how}", flush=True)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)  # or Ctrl-C would wait for every chapter
    if failures:
        raise BuildError("\n\n".join(failures))
    return {page: notebooks[page] for page in pages}
