"""Change a setting in each lecture's notebook, as a reader would, and run all its cells.

python3 book.py bench reruns [LECTURE ...]    every setting, at each end of its range in turn
python -m benchmarks.reruns [LECTURE ...]     one change of the main setting, as in CI
"""

import re
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import nbformat
from joblib import cpu_count

from crabbook import cache, cell_kinds, editions, execute, names, settings
from crabtools import datasets

_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.(\d+))?(?:e[-+]?\d+)?")


@dataclass(frozen=True)
class Edit:
    """One setting of a handed-out notebook, and the value that it is given."""

    file: Path
    setting: settings.Setting
    value: Any
    is_main: bool


def lectures(book: Path) -> dict[str, str]:
    """The numbered pages, by name."""
    return {Path(page).name: page for page in names.numbers(book)}


def _handed_out(book: Path, wanted: Sequence[str], folder: Path) -> list[Path]:
    """The notebooks of some lectures, with the outputs that a build would give them now."""
    known = lectures(book)
    if unknown := set(wanted) - set(known):
        sys.exit(f"No lecture is called {', '.join(unknown)}. Choose from {', '.join(known)}.")
    pages = [known[name] for name in wanted or known]
    editions.hand_out(book, folder, ran=execute.execute(book, pages))
    return [folder / names.in_order(book)[page] for page in pages]


def _edits(file: Path) -> list[Edit]:
    """Each setting at each of its ends, unless that is the book's own value."""
    if (cell := cell_kinds.settings_cell(nbformat.read(file, 4).cells)) is None:
        sys.exit(f"{file.name} has no cell of settings.")
    return [
        Edit(file, setting, value, is_main=place == 0)
        for place, setting in enumerate(settings.read(cell.source))
        for value in setting.ends
        if value != setting.value
    ]


def _printed(notebook: Any) -> Iterator[str]:
    """The text of what was printed or tabulated, without figures or sentences."""
    for cell in cache.code_cells(notebook):
        for output in cell.outputs:
            forms = output.get("data", {})
            if output.get("name") == "stdout":
                yield output.text
            elif not any(kind.startswith(("image/", "text/markdown")) for kind in forms):
                yield forms.get("text/plain", "")


def results(notebook: Any, echoes: Sequence[Any] = ()) -> list[float]:
    """The numbers that a notebook printed, but for any that is one of the ``echoes``, rounded."""
    typed = [one for one in echoes if isinstance(one, int | float)]
    typed += [100 * one for one in typed]  # as a percentage
    numbers = []
    for found in _NUMBER.finditer("\n".join(_printed(notebook))):
        number, digits = float(found[0].replace(",", "")), len(found[1] or "")
        if all(round(one, digits) != number for one in typed):
            numbers.append(number)
    return numbers


def _error(notebook: Any, file: Path) -> str:
    """Run a notebook, and give its first error, even from a cell that Jupyter would run past."""
    for cell in cache.code_cells(notebook):
        cell.metadata.tags = sorted(cell_kinds.tags(cell) - {"raises-exception"})
    try:
        execute.run(notebook, file)
    except execute.BuildError as error:
        return str(error)
    return ""


def rerun(edit: Edit) -> bool:
    """Make an edit, say what came of it, and return whether that is as it should be."""
    built, notebook = nbformat.read(edit.file, 4), nbformat.read(edit.file, 4)
    cell = cell_kinds.settings_cell(notebook.cells)
    cell.source = settings.changed(cell.source, edit.setting.name, edit.value)
    label = f"{edit.file.stem}, {edit.setting.name} = {edit.value!r}"
    if error := _error(notebook, edit.file):
        print(f"{label}: FAILED. {error}", flush=True)
        return False
    echoes = [edit.setting.value, edit.value]
    moved = results(notebook, echoes) != results(built, echoes)
    passed = moved or not edit.is_main  # another setting may move a figure alone
    outcome = "a result moved" if moved else "no printed result moved"
    print(f"{label}: {'' if passed else 'FAILED, '}{outcome}", flush=True)
    return passed


def _unchanged(file: Path) -> tuple[bool, float]:
    """The control, in which nothing may move, and its seconds."""
    notebook = nbformat.read(file, 4)
    built, began = results(notebook), perf_counter()
    error = _error(notebook, file)
    seconds = perf_counter() - began
    if not error and results(notebook) != built:
        error = "A result moved with no change of a setting."
    outcome = f"FAILED. {error}" if error else f"{seconds:.1f} s"
    print(f"{file.stem}, as handed out: {outcome}", flush=True)
    return not error, seconds


def _all_pass(edits: list[Edit], workers: int) -> bool:
    pool = ThreadPoolExecutor(workers)
    try:
        passed = list(pool.map(rerun, edits))
    finally:
        pool.shutdown(cancel_futures=True)  # or Ctrl-C would wait for every edit
    print(f"{sum(passed)} of {len(passed)} reruns passed.", flush=True)
    return all(passed)


def every_end(book: Path, wanted: Sequence[str] = (), workers: int = 1) -> bool:
    """Time each lecture as it is handed out, and then try the ends of all its settings."""
    with TemporaryDirectory() as folder:
        files = _handed_out(book, wanted, Path(folder))
        edits = [edit for file in files for edit in _edits(file)]
        controls, seconds = zip(*map(_unchanged, files), strict=True)
        print(f"The median takes {median(seconds):.1f} s, and the slowest {max(seconds):.1f} s.")
        return _all_pass(edits, workers) and all(controls)


def one_change(book: Path, wanted: Sequence[str] = ()) -> bool:
    """Try each lecture at one other value of its main setting."""
    with TemporaryDirectory() as folder:
        files = _handed_out(book, wanted, Path(folder))
        return _all_pass([_edits(file)[0] for file in files], min(cpu_count(), 4))


if __name__ == "__main__":
    sys.exit(0 if one_change(datasets.sources(), sys.argv[1:]) else 1)
