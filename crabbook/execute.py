"""Run the chapters in parallel, and keep each result until something it depends on changes."""

import asyncio
import os
import re
import sys
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from hashlib import sha256
from importlib import import_module
from importlib.metadata import distributions
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any

import jupytext
import nbformat
from joblib import cpu_count
from jupyter_client.kernelspec import NoSuchKernel
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbclient.util import run_sync
from sphinx_external_toc.parsing import parse_toc_yaml
from traitlets.config import Config

import crabtools
from crabtools.data import datasets, external

_PACKAGES = (Path(crabtools.__file__).parent, Path(__file__).parent)
_TIMEOUT = 900  # seconds for one cell
_MOST_KERNELS = 6  # each takes some 25 of the 256 open files that macOS allows
_LITTER = {"__pycache__", ".ipynb_checkpoints"}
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
_ONE_LAYOUT = "--InlineBackend.print_figure_kwargs={'bbox_inches': None}"  # may clip other themes


class BuildError(Exception):
    """The book cannot be built. The message names the chapter and the cause."""


def files_in(folder: Path) -> list[Path]:
    """The files in and below a folder, without those that Python and Jupyter leave there."""
    return [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file() and not _LITTER & set(file.relative_to(folder).parts)
    ]


def digest(folders: Iterable[Path]) -> str:
    """A hash of the names and contents of the files in some folders."""
    total = sha256()
    for folder in folders:
        for file in files_in(folder):
            name = file.relative_to(folder).as_posix()
            total.update(name.encode() + sha256(file.read_bytes()).digest())
    return total.hexdigest()


def fingerprint() -> str:
    """All that a result depends on but the chapter: the package, the data and the libraries."""
    folders = [*_PACKAGES, datasets.sources() / "data", external.folder()]
    return digest(folders) + str(sorted(f"{d.name} {d.version}" for d in distributions()))


def contents(folder: Path) -> list[str]:
    """The book's pages, each as its path under the book without a suffix."""
    names = [Path(name).with_suffix("").as_posix() for name in parse_toc_yaml(folder / "_toc.yml")]
    if absent := [f"{name}.md" for name in names if not (folder / f"{name}.md").exists()]:
        raise BuildError(f"_toc.yml lists {', '.join(absent)}, which the book does not have.")
    return names


def kept(book: Path, page: str) -> Path:
    """Where the executed notebook of a page, such as ``"chapters/red-crab"``, is kept."""
    return book / "_build" / "executed" / f"{page}.ipynb"


async def _run_until(stop: Event, client: Any, **options: Any) -> None:
    """Ctrl-C does not reach a kernel, which has a process group of its own, so end it from here."""
    running = asyncio.ensure_future(client.async_execute(**options))
    while not running.done():
        await asyncio.wait([running], timeout=0.2)
        if stop.is_set() and client.km and client.km.has_kernel:
            await client.km.provisioner.kill()
    running.result()


def run(notebook: Any, file: Path, book: Path | None = None, stop: Event | None = None) -> None:
    """Run a notebook in a new kernel, in the folder of its ``file``, as a page of ``book``."""
    # A first scan of the fonts happens here, since its notice in a kernel would fail the chapter.
    import_module("matplotlib.font_manager")
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # Empty settings stand in for the reader's own, of IPython and of Matplotlib.
        Path(scratch, "matplotlibrc").touch()
        settings = _ENVIRONMENT | {"IPYTHONDIR": scratch, "MATPLOTLIBRC": scratch}
        settings |= {"CRABTOOLS_BOOK": str(book)} if book else {}
        # Kernels that start together can race for a port; a socket file has no such race.
        kernel = {} if sys.platform == "win32" else {"transport": "ipc", "ip": f"{scratch}/kernel"}
        client = NotebookClient(
            notebook,
            timeout=_TIMEOUT if book else None,
            record_timing=False,
            coalesce_streams=True,  # or a slow moment splits a printed line in two
            extra_arguments=[*_KERNEL_OPTIONS, *([_ONE_LAYOUT] if book else [])],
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


def uncoloured(text: str) -> str:
    """Text without the colour codes of a kernel, which garble a log or a page."""
    return re.sub(r"\x1b\[[\d;]*m", "", text)


def _check(page: str, notebook: Any) -> None:
    for cell in notebook.cells:
        outputs = cell.get("outputs", [])
        drawn = any("image/png" in output.get("data", {}) for output in outputs)
        if "figure" in cell.metadata.get("mystnb", {}) and not drawn:
            raise BuildError(f"{page}.md has a caption but no figure, in\n{cell.source}")
        for output in outputs:
            if output.get("name") == "stderr":
                raise BuildError(f"{page}.md warned, in\n{cell.source}\n\n{output.text}")


def _executed(book: Path, page: str, depends_on: str, stop: Event) -> tuple[Any, str]:
    """The page with its outputs, and a word on how it got them."""
    text = (book / f"{page}.md").read_text(encoding="utf-8")
    key, file = sha256((depends_on + text).encode()).hexdigest(), kept(book, page)
    if file.exists():
        notebook = nbformat.v4.reads(file.read_text(encoding="utf-8"))  # validated when written
        if notebook.metadata.get("key") == key:
            return notebook, "unchanged"
    notebook, began = jupytext.reads(text, fmt="md:myst"), time.perf_counter()
    run(notebook, book / f"{page}.md", book, stop)
    _check(page, notebook)
    notebook.metadata.update(key=key, seconds=time.perf_counter() - began)
    file.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, file.with_suffix(".part"))
    file.with_suffix(".part").replace(file)
    return notebook, f"ran in {notebook.metadata.seconds:.0f} s"


def execute(book: Path, pages: list[str], depends_on: str) -> dict[str, Any]:
    """The executed notebooks by page. One that fails or warns is not kept, and fails the build."""
    workers = min(cpu_count(), _MOST_KERNELS)
    notebooks, failures, pool, stop = {}, [], ThreadPoolExecutor(workers), Event()
    try:
        # The later chapters are the longer ones; started last, one would run on alone.
        running = {pool.submit(_executed, book, p, depends_on, stop): p for p in pages[::-1]}
        for done, future in enumerate(as_completed(running), start=1):
            try:
                notebooks[running[future]], how = future.result()
            except BuildError as error:
                failures.append(str(error))
                how = "FAILED"
            print(f"[{done:2}/{len(pages)}] {running[future]}.md: {how}", flush=True)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)  # or Ctrl-C would wait for every chapter
    if failures:
        raise BuildError("\n\n".join(failures))
    return {page: notebooks[page] for page in pages}
