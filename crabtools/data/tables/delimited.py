"""Split delimited text into cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from crabtools.data.tables import header
from crabtools.data.tables.grid import (
    Area,
    Grid,
    Row,
    at,
    check_shape,
    cropped,
    trimmed,
)
from crabtools.data.tables.years import is_calendar
from crabtools.data.validation import InputError

_DELIMITERS = ",;\t|"


def _check_quotes(record: list[str], line: int, delimiter: str, width: int) -> None:
    """A stray quotation mark turns the rows that follow into one cell, and would hide them."""
    for cell in record:
        if "\n" in cell and cell.count(delimiter) >= width - 1 and re.search(r"\d", cell):
            raise InputError(
                f"A quotation mark on line {line} joins the lines below into one cell. Close "
                "or delete the mark, or take the line breaks out of that cell."
            )


def _rows(text: str, delimiter: str, width: int | None = None) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            if width and reader.line_num > line:
                _check_quotes(record, line, delimiter, width)
            if any(cells := [trimmed(cell) for cell in record]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"A cell that starts on line {line} is too long to be data. Look there for a "
            "quotation mark that is never closed."
        ) from error


def _spaced(text: str) -> str:
    """Text aligned by spaces, with no margin and no mark of a comment before its header."""
    lines = (line.strip().removeprefix("#").strip() for line in text.split("\n"))
    return "\n".join(lines).replace("\t", " ")


def _delimiter(text: str, request: header.Request, area: Area | None) -> tuple[str, int]:
    """The delimiter that brings out a header, and that header's width."""
    text = text[: csv.field_size_limit() - 1]
    most = header.WITHIN + (area[0].start if area else 0)
    starts = {}
    for mark in _DELIMITERS + " ":
        rows = list(islice(_rows(_spaced(text) if mark == " " else text, mark), most))
        starts[mark] = cropped(Grid(rows, mark), area)
        if mark == " ":
            break  # spaces come last, and need more proof than the word "year"
        for _, cells in starts[mark].rows:
            if header.year_column(cells, request.year) is not None:
                return mark, max(n for n, cell in enumerate(cells, 1) if cell)
    for mark, start in starts.items():
        if (position := header.across(start.rows)) is not None:
            return mark, len(start.rows[position][1])
        if top := header.find(start, request):
            below = [cells for _, cells in start.rows[top.position + 1 :]]
            # Spaces would make a header of any title that has the word "year".
            years_follow = any(
                is_calendar(at(cells, top.column + n)) for cells in below[:3] for n in (0, 1)
            )
            if mark != " " or years_follow:
                return mark, len(top.names)
    raise header.no_header(starts[max(_DELIMITERS, key=text.count)].rows, request.year)


def grid(text: str, request: header.Request, area: Area | None) -> Grid:
    """The cells of a text that is separated by commas, semicolons, tabs, bars or spaces."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    # A spreadsheet may pad the table with empty cells, down to its last row.
    unpadded = text.rstrip(_DELIMITERS + ' "\n')
    end = text.find("\n", len(unpadded))
    if end >= 0:
        text = text[: end + 1]
    check_shape(text.count("\n"), 1)
    delimiter, width = _delimiter(text, request, area)
    check_shape(text.count("\n"), width)
    if delimiter == " " and (line := re.search(r"^\s*#\s*\d{4}\b", text, re.MULTILINE)):
        raise InputError(f"The row {line[0].strip()!r} is commented out. Delete it, or its #.")
    rows = list(_rows(_spaced(text) if delimiter == " " else text, delimiter, width))
    widths = {len(cells): number for number, cells in rows if area and number in area[0]}
    if len(widths) > 1:  # cropping would hide a cell that a stray delimiter has moved
        first, second, *_ = widths.values()
        raise InputError(
            f"Lines {first} and {second} have different numbers of cells, so cells= cannot tell "
            f"their columns. Put quotes round any cell with {delimiter!r} in it."
        )
    return Grid(rows, delimiter)
