"""The cells of a file, before a table is found among them, and the limits on their number."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from crabtools.data.validation import InputError

MAX_ROWS = 1_000_000
MAX_COLUMNS = 2000  # a table of tows may have one for each species
MAX_CELLS = 5_000_000
MAX_SEARCHED_CELLS = 10_000_000  # in all the sheets of a workbook, if none is named
MAX_CHARACTERS = 200_000_000  # a workbook stores a text once, however many cells show it

Cell = str | float
Row = tuple[int, Sequence[Cell]]  # its number in the file, from 1, and its cells
Area = tuple[
    range, range
]  # a block of cells: the numbers of its rows, from 1, and its columns, from 0

UNCALCULATED = "(a formula never calculated)"
RECALCULATE = (
    "Open the file in a spreadsheet program, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 "
    "in LibreOffice) and save it again."
)

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty. A sheet of a workbook has no ``delimiter``."""

    rows: list[Row]
    delimiter: str | None = None
    merges: Sequence[Area] = ()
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


def cell_range(cells: object) -> Area:
    """The rows and columns of a range such as A4:E30. Without a number, that end is open."""
    corner = r"([A-Z]{1,3})(\d{0,7})"
    if match := re.fullmatch(f"{corner}:{corner}", re.sub(r"[$\s]", "", str(cells)).upper()):
        left, top, right, bottom = match.groups()
        down = range(int(top or 1), int(bottom or 2 * MAX_ROWS) + 1)
        across = range(column_number(left) - 1, column_number(right))
        if down and across:
            return down, across
    raise InputError(
        "cells must be a range from the top left of the header to the bottom right of the data, "
        f"as 'A4:E30', or 'A4:E' to the last row; got {cells!r}."
    )


def cropped(grid: Grid, area: Area | None) -> Grid:
    """The grid with all else blank, so that each cell keeps its place."""
    if area is None:
        return grid
    down, across = area
    rows: list[Row] = []
    for number, cells in grid.rows:
        inside = list(cells[across.start : across.stop])
        if number in down and any(cell != "" for cell in inside):
            rows.append((number, [""] * across.start + inside))
    merges = [merge for merge in grid.merges if merge[1].start in across]
    return replace(grid, rows=rows, merges=merges)


def trimmed(text: str) -> str:
    """The text without stray spaces and invisible marks."""
    if not text.isascii():
        text = text.translate(_INVISIBLE)
    return text.strip().rstrip("\x1a")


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
