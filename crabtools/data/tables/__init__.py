"""Read a user's table of years or of tows, from CSV, TSV or xlsx."""

import sys
import textwrap
import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import pandas as pd

from crabtools.data.tables import (
    columns,
    delimited,
    files,
    header,
    long_exports,
    years,
    years_across,
    years_down,
)
from crabtools.data.tables.files import FilePath
from crabtools.data.tables.grid import (
    Area,
    Grid,
    Notes,
    at,
    cell_range,
    column_name,
    cropped,
    written,
)
from crabtools.data.tables.header import Header, Request
from crabtools.data.tables.table import Table
from crabtools.data.validation import (
    MAX_SERIES,
    InputError,
    choice,
    each_number,
    listed,
    whole_years,
)

__all__ = ["read_table"]

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def _names(given: Sequence[str]) -> list[str]:
    if isinstance(given, str):
        given = [given]
    return [column_name(str(name)) for name in given]


def _choices(where: Mapping[str, object] | None) -> dict[str, list[object]]:
    """The labels to keep, as a list for each column."""
    if where is None:
        return {}
    if not isinstance(where, Mapping):
        raise InputError(
            f"where must give a label for each column, as {{'state': 'MD'}}; got {where!r}."
        )
    choices = {}
    for name, labels in where.items():
        if isinstance(labels, str) or not isinstance(labels, Iterable):
            labels = [labels]
        choices[column_name(str(name))] = list(labels)
    return choices


def _years_run_down(grid: Grid, top: Header, across: int | None, request: Request) -> bool:
    """Whether a header is what it seems, given the position of any row of years ``across``."""
    if across is None:
        return True
    below = [cells for _, cells in grid.rows[top.position + 1 :]]
    if not any(years.labelled(at(cells, top.column)) for cells in below):
        return False
    has_needs = bool(set(request.needs) & set(top.names))
    if across == top.position + 1 and top.column > 0 and not has_needs:
        # "Year" may be the heading of a row of years, and then the rest of them have none.
        year_columns = [n for n, cell in enumerate(below[0]) if years.is_calendar(cell)]
        return all(at(top.names, n) for n in year_columns)
    return True


def _table(grid: Grid, request: Request, narrow: bool, long: bool, notes: Notes) -> Table:
    """The table, whichever way its years run."""
    top, across = header.find(grid, request), header.across(grid.rows)
    if top and _years_run_down(grid, top, across, request):
        return years_down.find(grid, top, request, narrow, notes)
    if across is None:
        raise header.no_header(grid.rows, request.year)
    return years_across.find(grid, across, request, long, notes)


def _years_beyond(grid: Grid, area: Area | None) -> list[str]:
    """A note if the years go on beneath a range, as they will once the sheet is updated."""
    if area is None:
        return []
    down, across = area
    for (_, last), (number, cells) in pairwise(grid.rows):
        if number != down.stop:
            continue
        for n in across:
            if years.is_calendar(at(last, n)) and years.is_calendar(at(cells, n)):
                return [f"Left out: {written(cells[n])!r} on {grid.at(number)}, below cells=."]
    return []


def _yearly(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    index = pd.Index(table.years)
    if index.has_duplicates:
        year = index[index.duplicated()][0]
        rows = [row for row, y in enumerate(table.years) if y == year]
        differing = long_exports.differences(table, rows)
        if table.dated:
            name = table.year
        elif differing:
            name = differing[0]
        else:
            name = "state"
        raise InputError(
            f"The year {year} is repeated, on {listed([table.places[n] for n in rows], 3)}. Keep "
            "one row for each year; or choose rows with where=; or add them up, as with "
            f"sum_over={name!r}; or, if each row is a tow, pass tows=True."
        )
    if frame.shape[1] > MAX_SERIES:
        raise InputError(
            f"It has {frame.shape[1]:,} series; the limit is {MAX_SERIES}. Name some in needs=."
        )
    return frame.set_axis(whole_years(index, "year")).sort_index()


def _tows(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    whole_years(pd.Index(table.years).unique(), "year")
    measured = frame.select_dtypes(float)
    whole = ((measured % 1 == 0) & (measured.abs() < 2**53)).all()
    frame = frame.astype(dict.fromkeys(whole.index[whole], "int64"))
    if table.dated and table.year not in ("", "year"):
        frame.insert(0, table.year, [written(cell) for cell in table.written])
    return pd.concat([pd.Series(table.years, name="year"), frame], axis=1)


def _doubtful_labels(frame: pd.DataFrame) -> list[str]:
    """The names and texts whose letters depend on the code page."""
    labels = list(frame)
    for _, texts in frame.select_dtypes(exclude="number").items():
        labels.extend(texts.dropna())
    return [repr(label) for label in dict.fromkeys(labels) if not label.isascii()]


def _print(text: str) -> None:
    """Print, with an escape for any letter that the output lacks, as a Windows log file may."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _tell(name: str, grid: Grid, notes: Notes) -> tuple[str, ...]:
    """Print what was assumed and warn of each doubt. Returns all that there is to say."""
    told = [*notes.routine, *notes.assumed]
    if notes.assumed:
        _print(f"{name}, sheet {grid.sheet!r}:" if grid.sheet else f"{name}:")
        for note in told:
            _print(textwrap.fill(note, 88, initial_indent="- ", subsequent_indent="  "))
    for doubt in notes.doubts:
        warnings.warn(f"{name}: {doubt}", stacklevel=3)
    return (*told, *notes.doubts)


def read_table(
    path: FilePath,
    *,
    tows: bool = False,
    year: str = "year",
    needs: Sequence[str] = (),
    text: Sequence[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    gaps: Sequence[float] | None = None,
    cells: str | None = None,
    where: Mapping[str, object] | None = None,
    sum_over: Sequence[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file into a table indexed by year, in order of year.

    Column names come trimmed and in lower case. A blank, ``NA``, ``n/a``, ``NaN``, ``#N/A``,
    ``null``, a dash, ``.`` or -99 is a gap, and becomes NaN. So is a code such as -999 or -99.9
    that lies far beneath the rest of its column; one that could be a measurement, such as 9999,
    is kept, with a warning. A column that is mostly text stays text, and a merged label or year
    holds for each of its rows.
    Titles, units, empty rows, notes and summary rows are passed over. The years may run down or
    across, and be seasons (1990/91 is 1990) or dates. Two header rows are joined into one.

    What was assumed or left out is printed, and kept in the table's ``attrs["notes"]``. What may
    make a number wrong is also a warning. What could be read in two ways raises
    :class:`InputError`, which names the option to pass.

    Args:
        path: The file. Its content, not its extension, says what kind it is.
        tows: Whether a year has many rows, as :func:`delta_glm.fit` takes. They keep the file's
            order, ``year`` is a column, and a column of whole numbers without gaps is integer.
        year: What the file calls its column of years. The result calls it ``year``.
        needs: Columns that must be there, and must hold nothing but numbers and gaps.
            Then no other column can stop the reading: if one would, only those named are read.
        text: Columns to keep as written, such as station codes. Only a blank is a gap there.
        decimal: ``"."`` or ``","``, where no number in the file shows what 1,234 means.
        encoding: The code page of a text file that is not Unicode. Without it, the Western one
            (``"cp1252"``) is used, with a warning if any name or label depends on that choice.
        sheet: The name of the sheet, where a workbook holds several tables.
        gaps: The numbers that mark a gap, if you know them. Then no other does, not even -99.
        cells: The range that holds the header and the data, as ``"A4:E30"``, or ``"A4:E"``.
        where: The rows to keep, as ``{"species": "blue crab", "state": ["MD", "VA"]}``.
        sum_over: The columns that tell a year's rows apart, as ``"state"``. The result has each
            year's total of ``needs``. A part that is confidential or blank makes the total a gap,
            and one that has no row counts as nothing; both give a warning.
    """
    file, year = files.checked_path(path), column_name(str(year))
    choice(decimal, "decimal", (None, ".", ","))
    marks = None if gaps is None else each_number(gaps, "Each of gaps")
    area = None if cells is None else cell_range(cells)
    chosen, over = _choices(where), _names(sum_over)
    needed = [name for name in _names(needs) if name not in ("year", year)]
    if over and (tows or not needed or set(needed) & {*over, *_names(text)}):
        raise InputError(
            "sum_over gives a total for each year. Name the columns to add up in needs=, and in "
            "no other option, and leave out tows=."
        )
    keys = [name for name in (*chosen, *over) if name not in (*needed, "year", year)]
    request = Request(year, needed, [*_names(text), *keys])

    def attempt(grid: Grid, narrow: bool, notes: Notes) -> pd.DataFrame:
        """Read every column or, if ``narrow``, only those that were asked for."""
        table = _table(grid, request, narrow, bool(keys or over), notes)
        asked = [name for name in request.names if name not in ("year", table.year)]
        for name in asked:
            table.column(name)
        if chosen:
            table = long_exports.selected(table, chosen, notes)
        present = list(dict.fromkeys(name for name, _ in table.columns if name))
        if over:
            names = needed
        elif narrow:
            names = [name for name in present if name in asked]
        else:
            names = present
        if "year" in names:
            raise InputError(f"It has a column 'year' as well as '{year}'. Name others in needs=.")
        frame = columns.frame(table, names, request, marks, decimal, grid.delimiter == ",", notes)
        if over:
            whole_years(pd.Index(table.years).unique(), "year")
            return long_exports.summed(frame, table, over, notes)
        if rest := [repr(name) for name in present if name not in names]:
            notes.assumed.append(f"Left out, as not in needs= or text=: {listed(rest, 8)}.")
        return _tows(frame, table) if tows else _yearly(frame, table)

    raw, assumed_western = b"", False
    try:
        raw = files.contents(file)
        if raw.startswith(_OLD_OFFICE):
            raise InputError("It is an old xls workbook, or has a password. Save it as plain xlsx.")
        if raw.startswith(_ZIP):
            from crabtools.data.tables import workbook

            whole = workbook.grid(raw, sheet, request)
        elif sheet is not None:
            raise InputError("It is text, which has no sheets. Leave out sheet=.")
        else:
            content, assumed_western = files.decode(raw, encoding)
            whole = delimited.grid(content, request, area)
        grid = cropped(whole, area)
        first_notes = _years_beyond(whole, area)
        if grid.delimiter == " ":
            first_notes.append("Spaces separate the cells.")
        try:
            notes = Notes(assumed=list(first_notes), doubts=list(grid.doubts))
            result = attempt(grid, narrow=bool(over), notes=notes)
        except InputError:
            if over or not needed:
                raise
            first_notes.append(
                "Only the columns asked for were read, since the rest make no plain table."
            )
            notes = Notes(assumed=first_notes, doubts=list(grid.doubts))
            result = attempt(grid, narrow=True, notes=notes)
    except InputError as error:
        hint = ""
        if assumed_western and not str(error).isascii():
            hint = f" If letters look wrong, try encoding={files.likely_encoding(raw)!r}."
        raise InputError(f"{file.name}: {error}{hint}") from error.__cause__
    result.attrs["notes"] = _tell(file.name, grid, notes)
    if assumed_western and (labels := _doubtful_labels(result)):
        warnings.warn(
            f"{file.name} does not say how it is encoded. The Western code page gives "
            f"{listed(labels, 3)}: if that is right, pass encoding='cp1252'; if not, name "
            f"another, perhaps {files.likely_encoding(raw)!r}. The numbers are the same in all.",
            UnicodeWarning,
            stacklevel=2,
        )
    return result
