"""The table that was found among a file's cells, whichever way its years ran."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from crabtools.data.tables import years
from crabtools.data.tables.grid import (
    Cell,
    Grid,
    Row,
    at,
)
from crabtools.data.tables.numbers import is_gap, readings
from crabtools.data.validation import InputError, listed

SUMMARY = re.compile(
    r"\b((sub|grand)?totals?|sum|means?|averages?|avg|median|min(imum)?|max(imum)?|sd|se|cv|"
    r"st(an)?d(ard)?\.? ?(dev\w*|err\w*))\b",
    re.IGNORECASE,
)
RANGE = "give the table's range, as in cells='A4:E30'"


@dataclass(frozen=True)
class Table:
    """The cells of each column, with each row's year, as read and as written, and its place."""

    years: list[int]
    written: list[Cell]
    places: list[str]
    columns: list[tuple[str, list[Cell]]]  # a name may be empty, or repeated
    year: str = "year"  # what the file calls the years
    merged: dict[str, set[str]] = field(default_factory=dict)  # where a number spans several cells

    def column(self, name: str) -> list[Cell]:
        """The cells of the one column of that name."""
        found = [cells for other, cells in self.columns if other == name]
        if len(found) > 1:
            raise repeated_name(name)
        if not found:
            names = [repr(other) for other, _ in self.columns if other]
            raise InputError(
                f"It has no column {name!r}. Beside the years it has {listed(names, 20)}: rename "
                "the one you mean."
            )
        return found[0]

    def take(self, rows: Sequence[int]) -> "Table":
        """Only these rows."""
        return replace(
            self,
            years=[self.years[n] for n in rows],
            written=[self.written[n] for n in rows],
            places=[self.places[n] for n in rows],
            columns=[(name, [cells[n] for n in rows]) for name, cells in self.columns],
        )

    @property
    def dated(self) -> bool:
        """Whether the years were written as dates."""
        label = years.labelled(self.written[0])
        return label is not None and label.kind == "date"


def repeated_name(name: str) -> InputError:
    """The error for two columns of one name."""
    return InputError(
        f"Two columns are both called '{name}'. Give each its own name (letter case does not "
        f"count); or, if the sheet holds two tables, {RANGE}."
    )


def unmerged(grid: Grid, rows: list[Row]) -> tuple[list[Row], dict[int, set[int]]]:
    """The rows with a merged cell's value in each, and by column the rows of merged numbers."""
    if not grid.merges:
        return rows, {}
    numbers, cells = [row[0] for row in rows], [list(row[1]) for row in rows]
    merged: dict[int, set[int]] = {}
    for down, across in grid.merges:
        top, end = (bisect_left(numbers, number) for number in (down.start, down.stop))
        if top == end or numbers[top] != down.start:
            continue  # a title or a header
        if (value := at(cells[top], across.start)) == "":
            continue
        covered = [row for row in cells[top:end] if row[across.start] != value]
        for row in covered:
            row[across.start] = value
        if readings(value) and not is_gap(value):
            # In a merge along one row, the number still belongs to its first column.
            first = across.start if covered else across.start + 1
            for column in range(first, min(across.stop, len(cells[top]))):
                merged.setdefault(column, set()).update(numbers[top:end])
    return list(zip(numbers, cells, strict=True)), merged


def check_widths(grid: Grid, names: Sequence[Cell], rows: list[Row]) -> None:
    """In text, a row with too many or too few cells has its values under the wrong names."""
    named = max(n for n, cell in enumerate(names, 1) if cell != "")
    usual = max(len(names), min(len(cells) for _, cells in rows))
    for number, cells in rows:
        if len(cells) < named:
            remedy = "Mark each gap with NA, and check that the file is not cut short."
        elif len(cells) > usual or any(cells[len(names) :]):
            remedy = (
                f"Name every column, and put quotes round a cell with {grid.delimiter!r} in it."
            )
        else:
            continue
        raise InputError(
            f"The header has {named} cells, but {grid.at(number)} has {len(cells)}. {remedy}"
        )
