"""What runs inside a page's kernel, to tell the build which files it read and which checks fail."""

import inspect
import json
import os
import site
import sys
import sysconfig
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

LAPSED = "application/x.crabbook-lapsed"  # the type of the output that `check` gives

_EVENTS = {"open", "os.rename", "os.listdir", "os.scandir"}
_WRITING = os.O_WRONLY | os.O_TRUNC | os.O_EXCL


def _not_the_readers() -> tuple[str, ...]:
    """The folders of Python, of its libraries, and of the system's own passing state."""
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return tuple(f"{folder}{os.sep}" for folder in [*folders, "/proc", "/sys", "/dev"])


def _asked_by_import() -> bool:
    """Every import lists the page's folder, which does not make the page depend on that list."""
    frame = inspect.currentframe()
    for _ in range(2):  # past this function and the hook
        frame = frame.f_back if frame else None
    return frame is not None and "importlib" in frame.f_code.co_filename


def watch_files() -> None:
    """From now on, log the first use of each file, by Python's own audit events."""
    log = os.open(os.environ["CRABBOOK_FILE_LOG"], os.O_WRONLY | os.O_APPEND)
    ignored, seen = _not_the_readers(), set()

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event not in _EVENTS:
            return
        try:
            name = arguments[1] if event == "os.rename" else arguments[0]
            path = Path(os.fsdecode("." if name is None else name)).absolute()
            if path.parent.name == "__pycache__":
                path = Path(source_from_cache(str(path)))
        except (OSError, TypeError, ValueError):  # a descriptor, say; no error may reach the page
            return
        if path in seen or f"{path}{os.sep}".startswith(ignored):
            return
        if event in ("os.listdir", "os.scandir") and _asked_by_import():
            return
        seen.add(path)
        written = event == "os.rename" or (event == "open" and arguments[2] & _WRITING)
        os.write(log, json.dumps([str(path), "written" if written else "read"]).encode() + b"\n")

    sys.addaudithook(hook)


def check(holds: object, test: str) -> None:
    """Stands in for an ``assert`` of an earlier release's text."""
    if not holds:
        from IPython.display import display

        display({LAPSED: test}, raw=True)
