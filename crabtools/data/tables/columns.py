"""Turn a table's cells into columns of numbers or of text."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from crabtools.data import gap_codes
from crabtools.data.tables import numbers
from crabtools.data.tables.grid import (
    RECALCULATE,
    UNCALCULATED,
    Cell,
    Notes,
    written,
)
from crabtools.data.tables.header import Request
from crabtools.data.tables.table import Table
from crabtools.data.validation import InputError, listed

_UNNEEDED = (
    " If the column holds labels, pass text=[{!r}]; to pass it over, name the rest in needs=."
)


def _place(table: Table, name: str, row: int) -> str:
    return f"'{name}' in {table.years[row]} ({table.places[row]})"


def _number_cells(
    table: Table, name: str, cells: list[Cell], needed: bool
) -> dict[Cell, int] | None:
    """The numbers of a column that need a second look, and where each first stands.

    Of the plain ones, only the first with a point does. None if the column is text.
    """
    first: dict[Cell, int] = {}
    pointed = False
    for row, cell in enumerate(cells):
        if not numbers.is_plain(cell):
            first.setdefault(cell, row)
        elif not pointed and isinstance(cell, str) and "." in cell:
            first[cell] = row
            pointed = True
    counts = Counter(cell for cell in cells if cell in first)
    filled = len(cells) - sum(n for cell, n in counts.items() if numbers.is_gap(cell))
    words = [cell for cell in first if not (numbers.readings(cell) or numbers.is_gap(cell))]
    if not needed and 2 * sum(counts[word] for word in words) > filled:
        return None
    if words:
        raise InputError(
            f"{_place(table, name, first[words[0]])} holds the text {written(words[0])!r}. Write "
            "a number, or leave the cell empty." + ("" if needed else _UNNEEDED.format(name))
        )
    spans = table.merged.get(name, ())
    if merged := [row for row, place in enumerate(table.places) if place in spans]:
        raise InputError(
            f"{_place(table, name, merged[0])} is a number merged over several cells, "
            "which may be their total or the value of each. Unmerge it and fill in each cell; "
            f"or, if the column holds labels, pass text=[{name!r}]."
        )
    return first


def _labels(cells: list[Cell], gaps: list[float] | None) -> pd.Series:
    """A column that is mostly text, less its gaps."""
    values = {cell: numbers.readings(cell).get(".", np.nan) for cell in set(cells)}
    if gaps is None:
        gaps = []
        for value in values.values():
            if value < 0:
                gaps += gap_codes.certain(np.array([value]))
    empty = {cell for cell in values if numbers.is_gap(cell) or values[cell] in gaps}
    return pd.Series([np.nan if cell in empty else written(cell) for cell in cells])


def _without_codes(
    values: np.ndarray, name: str, gaps: list[float] | None, doubts: list[str]
) -> pd.Series:
    """A column of numbers with NaN for each code. One that may be a measurement adds a doubt."""
    if gaps is None:
        certain = gap_codes.certain(values)
        gaps = [gap_codes.USUAL_CODE, *certain]
        doubts += [
            f"'{name}' holds {code:.10g}, which was read as a number. If it marks a gap, pass "
            f"gaps=[{code!r}]; if not, pass gaps=[]."
            for code in gap_codes.suspected(values)
            if code not in gaps
        ]
        if gap_codes.USUAL_CODE in values and gap_codes.USUAL_CODE not in certain:
            doubts.append(
                f"'{name}' holds -99, which was read as a gap, among other negative values. If it "
                "was measured, pass gaps=[]; if not, pass gaps=[-99]."
            )
    return pd.Series(np.where(np.isin(values, gaps), np.nan, values))


def _without_withheld(table: Table, name: str, notes: Notes) -> list[Cell]:
    """A needed column, with a gap for each number that is marked confidential."""
    cells = table.column(name)
    marks = {cell for cell in set(cells) if numbers.is_withheld(cell)}
    if not marks:
        return cells
    found = [f"{c!r} in {y}" for c, y in zip(cells, table.years, strict=True) if c in marks]
    notes.assumed.append(f"In '{name}', read as confidential, and so a gap: {listed(found)}.")
    return ["" if cell in marks else cell for cell in cells]


def frame(
    table: Table,
    names: Sequence[str],
    request: Request,
    gaps: list[float] | None,
    decimal: str | None,
    comma_separated: bool,
    notes: Notes,
) -> pd.DataFrame:
    """The named columns, as numbers or text."""
    needs, text = request.needs, request.labels
    given = {
        n: _without_withheld(table, n, notes) if n in needs else table.column(n) for n in names
    }
    for name, cells in given.items():
        if UNCALCULATED in cells:
            raise InputError(
                f"{_place(table, name, cells.index(UNCALCULATED))} is a formula whose "
                f"result was never saved. {RECALCULATE}"
            )
    found = {n: _number_cells(table, n, given[n], n in needs) for n in given if n not in text}
    places: dict[Cell, str] = {}
    for name, distinct in found.items():
        for cell, row in (distinct or {}).items():
            # A workbook's own numbers need no decimal mark, and -99.0 proves none.
            if isinstance(cell, str) and cell not in places and not numbers.is_gap(cell):
                places[cell] = _place(table, name, row)
    mark = decimal or numbers.decimal_mark(places, comma_separated)
    if misfits := [cell for cell in places if mark not in numbers.readings(cell)]:
        raise InputError(
            f"{places[misfits[0]]} is {misfits[0]!r}, which is no number with decimal={mark!r}. "
            "Correct the cell or the option."
        )
    ours = [numbers.readings(cell) for name in needs for cell in found.get(name) or ()]
    ambiguous = any(len(set(readings.values())) > 1 for readings in ours)
    proven = any(len(readings) == 1 for readings in ours)
    if ambiguous and not proven and comma_separated and mark == "," and not decimal:
        notes.doubts.append(
            "Commas in numbers were read as decimal marks, on the word of a column that was not "
            "asked for. If they mark thousands, pass decimal='.'; if not, pass decimal=','."
        )
    columns: dict[str, pd.Series] = {}
    for name, cells in given.items():
        if (distinct := found.get(name)) is not None:
            read = {cell: numbers.value(cell, mark) for cell in distinct}
            values = np.array([read[cell] if cell in read else float(cell) for cell in cells])
            columns[name] = _without_codes(values, name, gaps, notes.doubts)
        elif name in text:
            columns[name] = pd.Series([np.nan if cell == "" else written(cell) for cell in cells])
        else:
            columns[name] = _labels(cells, gaps)
    return pd.DataFrame(columns)
