"""Third-party data, which the project may fetch but does not redistribute.

Only :func:`download` touches the network. Its addresses name public copies on GitHub at
fixed commits; they are untested, since the tests use a local server.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pandas as pd
import platformdirs

from crabtools.data import datasets
from crabtools.data.validation import InputError

__all__ = ["available", "catalogue", "download", "folder", "load", "missing"]

_HOST = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 60
_WAITS = (1, 4, 15)  # seconds before each further try, unless the server asks for longer
_LONGEST_WAIT = 60


@dataclass(frozen=True)
class _Source:
    title: str
    publisher: str
    terms: str
    repository: str
    commit: str
    path: str
    sha256: str
    read: Callable[[Path], pd.DataFrame]
    saved_as: str | None = None

    @property
    def file(self) -> str:
        return self.saved_as or PurePosixPath(self.path).name

    def address(self, host: str) -> str:
        return f"{host.rstrip('/')}/{self.repository}/{self.commit}/{self.path}"


def _read_nao(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, sep=r"\s+", header=None, dtype=float)
    if table.shape[1] == 3:
        table.columns = ["year", "month", "value"]
        dated = table["year"].isin(range(1800, 2200)) & table["month"].isin(range(1, 13))
        if dated.all() and table["value"].notna().all():
            return table.astype({"year": int, "month": int})
    raise ValueError("each line must be a year, a month and a value")


def _read_wham(path: Path) -> pd.DataFrame:
    return pd.read_csv(path)[["year", "GSI"]].rename(columns={"GSI": "value"})


def _read_chen(path: Path) -> pd.DataFrame:
    from python_calamine import CalamineError

    try:
        sheet = pd.read_excel(path, engine="calamine")
    except CalamineError as error:
        raise ValueError(error) from error
    # The month is the two decimals of a float, so 1954.1 is October, not January.
    stamp = (sheet["Month"] * 100).round().astype(int)
    return pd.DataFrame({"year": stamp // 100, "month": stamp % 100, "value": sheet["GSI"]})


def _read_temperature(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, encoding="utf-8-sig")
    date = pd.to_datetime(table["t"], format="%Y-%m-%d").dt
    parts = {"year": date.year, "month": date.month, "day": date.day}
    return pd.DataFrame(parts).astype(int).assign(value=table["temp"])


def _read_hauls(path: Path) -> pd.DataFrame:
    names = {
        "year": "year",
        "month": "month",
        "TBEP_seg": "segment",
        "StartDepth": "depth",
        "temperature": "temperature",
        "salinity": "salinity",
        "Cal_sapidus": "crabs",
    }
    return pd.read_csv(path, usecols=list(names))[list(names)].rename(columns=names)


def _read_fishery(path: Path) -> pd.DataFrame:
    return pd.read_csv(path)[["year", "catch", "cpue"]]


_SOURCES = {
    "nao": _Source(
        "the monthly North Atlantic Oscillation index",
        "NOAA Climate Prediction Center",
        "US government work",
        "GewitterHyperboreanCaldera/pythonProject",
        "7f4d9988a630e015eedb709513b153ee3cdd0d9c",
        "norm.nao.monthly.b5001.current.ascii",
        "c572124a455e0225c676f599562b6c6bd53fe3ec4fb209546554735c03a06a77",
        _read_nao,
    ),
    "gulf_stream_wham": _Source(
        "the annual Gulf Stream index of WHAM",
        "NOAA Northeast Fisheries Science Center, in WHAM",
        "GPL-3",
        "timjmiller/wham",
        "be3e6af58418fbd9fe4c405b9d2d41ab8344e5e3",
        "inst/extdata/GSI.csv",
        "649265cf52f6be84cefa7381088f19167acc9e862e1b164ca06692a8f2bad54b",
        _read_wham,
        saved_as="wham_GSI_annual.csv",
    ),
    "gulf_stream_chen": _Source(
        "Chen's monthly Gulf Stream index from temperature at 200 m",
        "Zhuomin Chen",
        "none stated",
        "BigelowLab/gom-series",
        "ece21e6fa8aa6d0167579da7e2fd6518e03c3ee2",
        "data/climate/Chen_EN4_T200_GSI_1954_2021_monthly.xlsx",
        "057e2937181e69fd8d5d87233a4c6dd54755428641aa605aeb09459e4981e7c4",
        _read_chen,
    ),
    "temperature": _Source(
        "the daily surface temperature of the Mid-Atlantic Bight",
        "NOAA OISST",
        "US government work",
        "bbest/ecodata",
        "f863e0a38b079722a221b6d7b9d567c09ef23045",
        "data-raw/MAB_OISST.csv",
        "a12ae0b1dffebcce4ea9454d8c28948b0c078ca2c91c1ec741a7361e5476e318",
        _read_temperature,
    ),
    "tampa_bay": _Source(
        "the Tampa Bay survey hauls",
        "Florida FWC Fisheries-Independent Monitoring, through the Tampa Bay Estuary Program",
        "none stated",
        "tbep-tech/fim-seagrass",
        "3d19e18de3bd6ce8cdbe1da0e596a25b6d318b2d",
        "data/tbm_combined_catch_env_factors.csv",
        "d6f8a30feaa6b65f78c318f02d67fe12723aa13763d9151a98c893b9c17f93e6",
        _read_hauls,
    ),
    "albacore": _Source(
        "the catch and catch rate of South Atlantic albacore",
        "Polacheck, Hilborn and Punt (1993), in FLsp",
        "GPL-2",
        "iagomosqueira/deepfishman",
        "ae2a7fb0a32815fb11cd7c052d3c5e365aea11bd",
        "FLsp/data/SAA.csv",
        "046e76f7440610f3664b54abdea2df0619c7919a34d1039c7953c05193c53223",
        _read_fishery,
    ),
    "hake": _Source(
        "the catch and catch rate of northern Namibian hake",
        "Polacheck, Hilborn and Punt (1993), in FLsp",
        "GPL-2",
        "iagomosqueira/deepfishman",
        "ae2a7fb0a32815fb11cd7c052d3c5e365aea11bd",
        "FLsp/data/NNH.csv",
        "5a21d182d7cc8cc6794f7419ff88467f4a20bcd03b6cfa83973c739cdf29e3bd",
        _read_fishery,
    ),
}


def _source(name: str) -> _Source:
    if name not in _SOURCES:
        raise InputError(
            f"There is no external data set {name!r}. Choose from: {', '.join(_SOURCES)}."
        )
    return _SOURCES[name]


def folder() -> Path:
    """Where the files are kept.

    The environment variable ``CRABTOOLS_EXTERNAL`` if set; otherwise ``external/`` in the
    book's root; otherwise, for an installed package, the user's cache folder.
    """
    if chosen := os.environ.get("CRABTOOLS_EXTERNAL"):
        return Path(chosen).expanduser()
    if (root := datasets.book_root()) is not None:
        return root / "external"
    return platformdirs.user_cache_path("crabtools")


def available(name: str) -> bool:
    """Whether the data set is on this computer."""
    return (folder() / _source(name).file).is_file()


def missing(name: str) -> str:
    """One line that says what is missing and how to get it."""
    source = _source(name)
    return (
        f"This needs {source.title} ({source.file}): run `crabtools download`, "
        "or set CRABTOOLS_EXTERNAL to a folder that holds the file."
    )


def load(name: str) -> pd.DataFrame:
    """Read a data set that is already on this computer; never downloads.

    ==========================  ==========================================================
    ``nao``                     year, month, value
    ``gulf_stream_wham``        year, value
    ``gulf_stream_chen``        year, month, value
    ``temperature``             year, month, day, value (degrees Celsius)
    ``tampa_bay``               year, month, segment, depth, temperature, salinity, crabs
    ``albacore``, ``hake``      year, catch, cpue
    ==========================  ==========================================================
    """
    source = _source(name)
    if not available(name):
        raise FileNotFoundError(missing(name))
    path = folder() / source.file
    try:
        table = source.read(path)
        if table.empty:
            raise ValueError("it has no rows")
        return table
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{path} does not hold {source.title} ({error}). "
            "Delete it and run `crabtools download`."
        ) from error


def catalogue() -> pd.DataFrame:
    """Each data set's content, publisher, terms and address, and whether it is here."""
    rows = {
        name: {
            "title": source.title[0].upper() + source.title[1:],
            "file": source.file,
            "publisher": source.publisher,
            "terms": source.terms,
            "address": source.address(_HOST),
            "available": available(name),
        }
        for name, source in _SOURCES.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")


def _fetch(source: _Source, host: str) -> None:
    """Fetch one file, and try again if the server is busy (429) or failing (5xx)."""
    import pooch

    for wait in (*_WAITS, None):
        try:
            pooch.retrieve(
                source.address(host),
                known_hash=f"sha256:{source.sha256}",
                fname=source.file,
                path=folder(),
                downloader=pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS),
            )
            return
        except OSError as error:
            reply = getattr(error, "response", None)
            if wait is None or reply is None:
                raise
            may_recover = reply.status_code == 429 or reply.status_code >= 500
            if not may_recover:
                raise
            asked = reply.headers.get("Retry-After", "")
            if asked.isdecimal():
                wait = max(wait, int(asked))
            time.sleep(min(wait, _LONGEST_WAIT))


def download(names: Iterable[str] | None = None, *, host: str = _HOST) -> list[Path]:
    """Fetch the named data sets (by default all) into :func:`folder`, and return their paths.

    A file that is already there is kept, so a newer series from the publisher can be put in
    its place. A download must match its checksum or nothing is written. One failure does
    not stop the rest: an ``OSError`` at the end lists them all. ``host`` names a mirror.
    A server that is busy or failing is tried up to three more times.
    """
    if names is None:
        names = list(_SOURCES)
    elif isinstance(names, str):
        names = [names]
    sources = [_source(name) for name in names]
    failures = []
    for source in sources:
        if (folder() / source.file).is_file():
            continue
        try:
            _fetch(source, host)
        except (OSError, ValueError) as error:
            failures.append(f"{source.file} from {source.address(host)}: {error}")
    if failures:
        raise OSError(
            f"Could not fetch {len(failures)} of {len(sources)} files. Try again, or put them "
            f"in {folder()} yourself.\n" + "\n".join(failures)
        )
    return [folder() / source.file for source in sources]
