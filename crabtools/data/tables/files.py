"""Open a user's file within the limits on its size, and decode its text."""

import codecs
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from crabtools.data.validation import InputError

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_ROWS = 1_000_000
MAX_COLUMNS = 2000  # a table of tows may have one for each species
MAX_CELLS = 5_000_000
MAX_SEARCHED_CELLS = 10_000_000  # in all the sheets of a workbook, if none is named
MAX_CHARACTERS = 200_000_000  # a workbook stores a text once, however many cells show it

FilePath = str | os.PathLike[str]
Cell = str | float
Row = tuple[int, Sequence[Cell]]  # its number in the file, from 1, and its cells
Merge = tuple[range, range]  # the numbers of its rows, from 1, and its columns, from 0

UNCALCULATED = "(a formula never calculated)"
RECALCULATE = (
    "Open the file in a spreadsheet program, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 "
    "in LibreOffice) and save it again."
)

_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty. A sheet of a workbook has no ``delimiter``."""

    rows: list[Row]
    delimiter: str | None = None
    merges: Sequence[Merge] = ()
    doubts: Sequence[str] = ()
    sheet: str | None = None

    def at(self, number: int) -> str:
        """A row's place, as an editor or a spreadsheet shows it."""
        return f"{'line' if self.delimiter else 'row'} {number}"


@dataclass
class Notes:
    """What a reading has to tell its user."""

    routine: list[str] = field(default_factory=list)  # too plain to print by themselves
    assumed: list[str] = field(default_factory=list)  # printed
    doubts: list[str] = field(default_factory=list)  # a number may be wrong: these are warnings


def at(cells: Sequence[Cell], column: int) -> Cell:
    """A cell, which is empty beyond the end of its row."""
    return cells[column] if column < len(cells) else ""


def written(cell: Cell) -> str:
    """A cell as text."""
    return f"{cell:.15g}" if isinstance(cell, float) else unicodedata.normalize("NFC", cell)


def column_name(cell: Cell) -> str:
    """A name in lower case, with single spaces."""
    return " ".join(written(cell).lower().split())


@lru_cache(maxsize=4096)
def column_number(letters: str) -> int:
    """The column that a spreadsheet calls by these letters, counted from 1."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def cell_range(cells: object) -> Merge:
    """The rows and columns of a range such as A4:E30. Without a number, that end is open."""
    corner = r"([A-Z]{1,3})(\d{0,7})"
    if match := re.fullmatch(f"{corner}:{corner}", re.sub(r"[$\s]", "", str(cells)).upper()):
        left, top, right, bottom = match.groups()
        down = range(int(top or 1), int(bottom or 2 * MAX_ROWS) + 1)
        if down and (across := range(column_number(left) - 1, column_number(right))):
            return down, across
    raise InputError(
        "cells must be a range from the top left of the header to the bottom right of the data, "
        f"as 'A4:E30', or 'A4:E' to the last row; got {cells!r}."
    )


def cropped(grid: Grid, area: Merge | None) -> Grid:
    """The grid with all else blank, so that each cell keeps its place."""
    if area is None:
        return grid
    down, across = area
    inside = [row for row in grid.rows if row[0] in down]
    rows: list[Row] = [
        (number, [""] * across.start + list(cells[across.start : across.stop]))
        for number, cells in inside
        if any(cell != "" for cell in cells[across.start : across.stop])
    ]
    merges = [merge for merge in grid.merges if merge[1].start in across]
    return replace(grid, rows=rows, merges=merges)


def trimmed(text: str) -> str:
    """The text without stray spaces and invisible marks."""
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip().rstrip("\x1a")


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table beyond the limits."""
    limits = {
        "rows": (rows, MAX_ROWS),
        "columns": (columns, MAX_COLUMNS),
        "cells": (rows * columns, MAX_CELLS),
    }
    for what, (size, most) in limits.items():
        if size > most:
            raise InputError(
                f"It spans at least {size:,} {what}; the limit is {most:,}. Keep only the table "
                "that you need, and delete any stray cell far from it."
            )


def contents(path: FilePath) -> bytes:
    """The bytes of a file that is neither empty nor too large."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError("It is a folder. Give the path of a file in it.")
    try:
        with file.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file at {file.absolute()}. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"It cannot be opened ({error.strerror}). Close it in any other program, and check "
            "that you may read it."
        ) from error
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"It is larger than the limit of {MAX_BYTES / 1e6:g} MB. Keep only the columns and "
            "years that you need."
        )
    if not raw.strip():
        raise InputError("It is empty. Save or export it again.")
    return raw


def checked_path(path: object) -> Path:
    """The argument as a path."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}.")
    return Path(path)


def likely_encoding(raw: bytes) -> str:
    """A code page other than the Western one to suggest. Short files allow no more than a hint."""
    from charset_normalizer import from_bytes

    # Mac Roman keeps its small accented letters where the Windows pages keep punctuation.
    in_words = re.findall(rb"(?<=[a-z])[\x80-\x9f]|[\x80-\x9f](?=[a-z])", raw[:100_000], re.I)
    if 2 * len(in_words) > len(re.findall(rb"[\x80-\xff]", raw[:100_000])):
        return "mac_roman"
    matches = from_bytes(raw[:100_000], cp_isolation=_CODE_PAGES)
    return next((match.encoding for match in matches if match.encoding != "cp1252"), "cp1250")


def _marked(raw: bytes) -> str | None:
    """The encoding that a file shows by its byte-order mark, or by the zero bytes of UTF-16."""
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    even, odd = (raw[start:2000:2].count(0) for start in (0, 1))
    if max(even, odd) > len(raw[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _check_not_mixed(raw: bytes) -> None:
    """Refuse UTF-8 with a stray byte, since a code page would garble all its other accents."""
    text = raw.decode("utf-8", "replace")
    if 0 < 2 * text.count("\ufffd") < len(text) - len(text.encode("ascii", "ignore")):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"It is UTF-8, but for a character on line {line}. Retype that character, and save "
            "the file as 'CSV UTF-8'."
        )


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether the Western code page had to be assumed for it."""
    marked = _marked(raw)
    names = [encoding] if encoding else [marked] if marked else ["utf-8", "cp1252"]
    for name in names:
        try:
            text = raw.decode(name)
        except UnicodeError:
            if not encoding and name.startswith("utf-8"):
                _check_not_mixed(raw)
            continue
        except (LookupError, TypeError):
            raise InputError(
                f"There is no encoding {name!r}. Use a name such as 'utf-8' or 'cp1252'."
            ) from None
        if "\0" not in text:
            return text.removeprefix("\ufeff"), name == "cp1252" and not encoding
    if not encoding and b"\0" in raw:
        raise InputError("It is not text, or is damaged. Save it again as CSV or xlsx.")
    raise InputError(
        f"It is not text in the encoding {' or '.join(names)}. Save it as 'CSV UTF-8', or name "
        f"its encoding, perhaps encoding={marked or likely_encoding(raw)!r}."
    )
