"""Turn a table whose years run across the columns."""

from collections.abc import Sequence
from itertools import pairwise

from crabtools.data.tables import years
from crabtools.data.tables.grid import (
    Cell,
    Grid,
    Notes,
    Row,
    at,
    column_name,
    written,
)
from crabtools.data.tables.header import Request
from crabtools.data.tables.numbers import count_numbers, is_gap, is_withheld
from crabtools.data.tables.table import RANGE, Table, check_widths, unmerged
from crabtools.data.validation import InputError, listed


def _are_years(cells: Sequence[Cell]) -> bool:
    """Whether a row counts years, one by one, as the header of a second table would."""
    labels = [years.labelled(cell) for cell in cells if cell != ""]
    found = [label.year if label else 0 for label in labels]
    steps = {later - earlier for earlier, later in pairwise(found)}
    return steps in ({1}, {-1}) and 1800 <= found[0] <= 2200


def _data_rows(
    grid: Grid, rows: list[Row], dated: list[int], long: bool, notes: Notes
) -> list[Row]:
    """The rows under the years, which stand in the columns ``dated``, less any closing notes."""

    def has_values(cells: Sequence[Cell]) -> bool:
        return any(at(cells, n) != "" for n in dated)

    label_columns = dated[0]
    rows = [row for row in rows if has_values(row[1]) or row[1][0] != ""]
    # A row of gaps among the data is a missing part; beneath them, a lone cell is a note.
    while rows and not has_values(rows[-1][1]):
        number, cells = rows[-1]
        has_every_label = sum(cell != "" for cell in cells) == label_columns
        if long and label_columns > 1 and has_every_label:
            break
        rows.pop()
        notes.assumed.append(f"Left out, as not data: {written(cells[0])!r} ({grid.at(number)}).")
    for number, cells in rows:
        values = [at(cells, n) for n in dated]
        unlabelled = not any(cells[:label_columns]) and not all(map(is_gap, values))
        if unlabelled or _are_years(values):
            raise InputError(
                f"The years run across, but {grid.at(number)} has no label, or starts another "
                f"table. Label it, or {RANGE}."
            )
    return rows


def _check_columns(
    grid: Grid, top: Sequence[Cell], rows: list[Row], dated: list[int], notes: Notes
) -> None:
    """Each number must stand under a year. Columns under other names are left out."""
    if grid.delimiter:
        filled = [row for row in rows if count_numbers(row[1]) or any(map(is_withheld, row[1]))]
        check_widths(grid, top, filled or rows)
    notes.assumed.append("The years run across the columns.")
    others = [top[n] for n in range(dated[0], len(top)) if top[n] and n not in dated]
    if others:
        shown = listed([repr(written(cell)) for cell in others])
        notes.assumed.append(f"Left out, as not years: the columns {shown}.")
    for n in range(dated[0], dated[-1]):
        if top[n] == "" and count_numbers([at(cells, n) for _, cells in rows]):
            raise InputError(f"Column {n + 1} has numbers, but no year. Give each year one column.")


def _series_names(label_columns: list[list[Cell]], rows: int) -> list[str]:
    """The first labels name the series, if they tell them apart; later ones may be units."""
    parts = [[column_name(cell) for cell in cells] for cells in label_columns if any(cells)]
    if not parts:
        return [""] * rows
    if len(set(parts[0])) == rows:
        return parts[0]
    return [" ".join(filter(None, labels)) for labels in zip(*parts, strict=True)]


def find(grid: Grid, position: int, request: Request, long: bool, notes: Notes) -> Table:
    """A column for each row of the file; or, if ``long``, a row for each of its numbers."""
    top = grid.rows[position][1]
    dated = [n for n, cell in enumerate(top) if years.is_calendar(cell)]
    rows, merged = unmerged(grid, grid.rows[position + 1 :])
    rows = _data_rows(grid, rows, dated, long, notes)
    if not rows:
        raise InputError(f"No data follow the years on {grid.at(grid.rows[position][0])}.")
    _check_columns(grid, top, rows, dated, notes)
    as_written, places = [top[n] for n in dated], [f"column {n + 1}" for n in dated]
    found = years.read(as_written, places, notes)
    label_columns = [[at(cells, n) for _, cells in rows] for n in range(dated[0])]
    merged_cells = {(number, n) for n in dated for number in merged.get(n, ())}

    if not long:
        columns, merged_places = [], {}
        names = _series_names(label_columns, len(rows))
        for name, (number, cells) in zip(names, rows, strict=True):
            columns.append((name, [at(cells, n) for n in dated]))
            merged_places[name] = {f"column {n + 1}" for n in dated if (number, n) in merged_cells}
        return Table(found, as_written, places, columns, merged=merged_places)

    above = grid.rows[position - 1][1] if position else ()
    names = [column_name(top[n] or at(above, n)) for n in range(dated[0])]
    columns = []
    for name, labels in zip(names, label_columns, strict=True):
        columns.append((name, [label for label in labels for _ in dated]))
    value_name = next((name for name in request.needs if name not in names), "value")
    notes.assumed.append(f"The numbers under the years are called {value_name!r}.")
    columns.append((value_name, [at(cells, n) for _, cells in rows for n in dated]))
    place_of = {(row, n): f"{grid.at(row)} column {n + 1}" for row, _ in rows for n in dated}
    return Table(
        found * len(rows),
        as_written * len(rows),
        list(place_of.values()),
        columns,
        merged={value_name: {place_of[cell] for cell in place_of if cell in merged_cells}},
    )
