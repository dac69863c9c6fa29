"""Find the rows and columns of a table whose years run down a column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from crabtools.data.tables import header, years
from crabtools.data.tables.grid import (
    UNCALCULATED,
    Cell,
    Grid,
    Notes,
    Row,
    at,
    written,
)
from crabtools.data.tables.header import Header, Request
from crabtools.data.tables.numbers import as_year, count_numbers, is_gap, readings
from crabtools.data.tables.table import RANGE, SUMMARY, Table, check_widths, repeated_name, unmerged
from crabtools.data.validation import InputError, listed

_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class _RowReader:
    """Tells a row of data from a remark or a summary."""

    year_column: int
    only: list[int] | None  # the columns to judge by, if not all
    plain_years: bool  # whether any row has a year such as 1990, and not a date or a season

    def judged(self, cells: Sequence[Cell]) -> Sequence[Cell]:
        return cells if self.only is None else [at(cells, n) for n in self.only]

    def year_text(self, cells: Sequence[Cell]) -> str:
        return written(at(cells, self.year_column))

    def label(self, cells: Sequence[Cell]) -> str:
        first = next(written(cell) for cell in cells if cell != "")
        if _TOTAL.fullmatch(first):
            return first
        return self.year_text(cells) or first

    def is_total(self, cells: Sequence[Cell]) -> bool:
        return bool(_TOTAL.fullmatch(self.label(cells)))

    def has_year(self, cells: Sequence[Cell]) -> bool:
        cell = at(cells, self.year_column)
        if self.plain_years and as_year(cell) is None and self.is_total(cells):
            return False  # "Total, 1990-91"
        return years.labelled(cell) is not None

    def is_remark(self, cells: Sequence[Cell]) -> bool:
        text = self.year_text(cells)
        has_number = any(map(readings, reversed(self.judged(cells))))
        if has_number or text == UNCALCULATED:
            return False
        starts_with_digit = text[:1].isdecimal()
        if self.has_year(cells):
            # "May 5, 2024", by itself or among plain years, is the day of printing.
            alone = sum(not is_gap(cell) for cell in cells) == 1
            return not starts_with_digit and (self.plain_years or alone)
        has_word = bool(re.search(r"[^\W\d]{3}", text))
        return has_word or not starts_with_digit


def _body(
    grid: Grid,
    rows: list[Row],
    top: Header,
    only: list[int] | None,
    labels: Sequence[str],
    notes: Notes,
) -> list[Row]:
    """The rows below a header, less units, notes and summaries, judged by ``only`` some columns."""
    plain_years = any(as_year(at(cells, top.column)) is not None for _, cells in rows)
    reader = _RowReader(top.column, only, plain_years)
    label_columns = []
    if only is not None:
        rows = [row for row in rows if any(cell != "" for cell in reader.judged(row[1]))]
        label_columns = [n for n, name in enumerate(top.names) if name in labels]
    has_year = [reader.has_year(cells) for _, cells in rows]
    data = [n for n, (_, cells) in enumerate(rows) if has_year[n] and not reader.is_remark(cells)]
    start, end = (data[0], data[-1] + 1) if data else (0, 0)
    # Workings may stand beneath the data, if an empty row sets them apart.
    empty_row_follows = 0 < end < len(rows) and rows[end][0] > rows[end - 1][0] + 1
    has_workings = only is not None and empty_row_follows
    used_labels = {key: {at(rows[n][1], key) for n in data} - {""} for key in label_columns}

    kept, left_out, only_closing_totals = [], [], True
    for n, (number, cells) in enumerate(rows):
        text = reader.year_text(cells)
        # A row with a label that the data use has lost its year, and is no note.
        lost_year = not text and any(at(cells, key) in used_labels[key] for key in label_columns)
        if not (start <= n < end or lost_year) and reader.is_remark(cells):
            continue
        if has_year[n] or text == UNCALCULATED or re.match(r"\d{4}\s*\(", text):
            kept.append(rows[n])
            continue
        may_be_data = lost_year or re.search(r"^\d|(19|20)\d\d", text)
        is_working = has_workings and n >= end and not may_be_data
        if is_working or SUMMARY.search(reader.label(cells)):
            left_out.append(f"{reader.label(cells)!r} ({grid.at(number)})")
            if n < end or not reader.is_total(cells):
                only_closing_totals = False
        else:
            kept.append(rows[n])  # to be refused, for want of a year
    if left_out:
        told = notes.routine if only_closing_totals else notes.assumed
        told.append(f"Left out, as not data: {listed(left_out)}.")
    return kept


def _counts_rows(cells: Sequence[Cell]) -> bool:
    labels = {written(cell) for cell in cells}
    return any(labels == {str(n + first) for n in range(len(cells))} for first in (0, 1))


def _shifted(top: Header, rows: list[Row]) -> Header:
    """The header with a blank before it, if R's write.table gave the row labels none."""
    width, column = len(top.names) + 1, top.column
    if not all(len(c) == width and years.is_calendar(c[column + 1]) for _, c in rows):
        return top
    labels = [cells[0] for _, cells in rows]
    if _counts_rows(labels) or (column == 0 and not all(map(years.is_calendar, labels))):
        moved = any(cells[-1] != "" for _, cells in rows)
        return replace(top, column=column + 1, names=["", *top.names]) if moved else top
    return top


def _check_all(table: Table, notes: Notes) -> None:
    """With no word on which columns matter, each that holds numbers must have a name."""
    for position, (name, cells) in enumerate(table.columns):
        if name or not count_numbers(cells):
            continue
        whole = all(written(cell).isdecimal() for cell in cells)
        if position == 0 and whole and len(set(cells)) == len(cells):
            told = notes.routine if _counts_rows(cells) else notes.assumed
            told.append(
                "The first column has no name, and was left out as R's or pandas's row labels."
            )
            continue
        place = next(p for p, cell in zip(table.places, cells, strict=True) if readings(cell))
        raise InputError(
            f"Column {position + 1} has a number on {place}, but no name. Name it in the header, "
            "or name the columns that you want in needs=."
        )


def _second_table(table: Table, top: Header, used: Sequence[int]) -> str | None:
    """A table beside the first has years of its own, and its rows need not line up."""
    for n, name in enumerate(top.names):
        between = top.names[min(n, top.column) : max(n, top.column)]
        if header.YEAR_LIKE.fullmatch(name) and "" in between:
            end = [*top.names, ""].index("", n)
            is_used = any(n < column < end for column in used)
            pairs = zip(map(years.labelled, table.columns[n][1]), table.years, strict=True)
            if is_used and any(theirs and theirs.year != ours for theirs, ours in pairs):
                return (
                    f"The column '{name}' seems to begin a second table, with other years. To read "
                    f"each by itself, {RANGE}."
                )
    return None


def _without_comments(table: Table, rows: list[Row], only: list[int]) -> list[Row]:
    """The rows as if typed in full, where only a last column of comments is absent or overruns."""
    width = len(table.columns)
    numeric = [n for n, (_, cells) in enumerate(table.columns) if count_numbers(cells)]
    last = max(only + numeric)
    if last + 1 == width:
        return rows
    completed: list[Row] = []
    for number, cells in rows:
        lacks_comment = last < len(cells) < width
        has_comment = not is_gap(at(cells, last + 1))
        if lacks_comment or has_comment:
            cells = [at(cells, n) for n in range(width)]
        completed.append((number, cells))
    return completed


def find(grid: Grid, top: Header, request: Request, narrow: bool, notes: Notes) -> Table:
    """The table under a header. If ``narrow``, only the columns asked for can be at fault."""
    rows, merged = unmerged(grid, grid.rows[top.position + 1 :])
    if grid.delimiter and rows:
        top = _shifted(top, rows)
    names, column = top.names, top.column
    only = [column, *(n for n, name in enumerate(names) if name in request.names)]
    for number, cells in grid.rows[: top.position]:
        numbers = count_numbers([at(cells, n) for n in only] if narrow else cells)
        if as_year(at(cells, column)) is not None and numbers > 1:
            raise InputError(
                f"There seem to be data on {grid.at(number)}, above the header on "
                f"{grid.at(grid.rows[top.position][0])}. Move the header above them, or {RANGE}."
            )
    notes.assumed += top.assumed
    rows = _body(grid, rows, top, only if narrow else None, request.labels, notes)
    if not rows:
        raise InputError(
            f"No data follow the header on {grid.at(grid.rows[top.position][0])}. Add a row for "
            "each year."
        )
    places = [grid.at(number) for number, _ in rows]
    columns = [(name, [at(cells, n) for _, cells in rows]) for n, name in enumerate(names)]
    labels = columns[column][1]
    spans = {names[n]: set(map(grid.at, merged[n])) for n in merged if n < len(names)}
    table = Table(years.read(labels, places, notes), labels, places, columns, names[column], spans)
    if grid.delimiter:
        check_widths(grid, names, _without_comments(table, rows, only) if narrow else rows)
    others = [n for n, name in enumerate(names) if name and name == names[column] and n != column]
    if others and not (narrow and "" in names[max(only) : others[0]]):
        raise repeated_name(names[column])
    if second := _second_table(table, top, only if request.needs else range(len(names))):
        if narrow:
            raise InputError(second)
        notes.doubts.append(second)
    columns[column] = ("", [""] * len(rows))  # which keeps the places of the rest
    if not narrow:
        _check_all(table, notes)
    return table
