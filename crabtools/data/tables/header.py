"""Find the header of a table whose years run down a column, and name the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from crabtools.data.tables.grid import (
    Cell,
    Grid,
    Row,
    at,
    column_name,
    written,
)
from crabtools.data.tables.numbers import as_year, count_numbers
from crabtools.data.tables.years import is_calendar, labelled
from crabtools.data.validation import InputError, listed

WITHIN = 100  # rows from the top, not counting empty ones
YEAR_LIKE = re.compile(
    r"((survey|fishing|calendar|landings?|sample|tow)[ _.]?)?(years?|yr|season|date)"
)


@dataclass(frozen=True)
class Request:
    """The columns that were asked for: of years, of numbers, and of labels."""

    year: str
    needs: Sequence[str] = ()
    labels: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(n for n in (*self.needs, *self.labels) if n != self.year))


@dataclass(frozen=True)
class Header:
    position: int  # of its last row, among the grid's
    column: int  # of the years
    names: list[str]
    assumed: list[str] = field(default_factory=list)


def year_column(cells: Sequence[Cell], year: str) -> int | None:
    """Where the year's name stands, if these cells are a header."""
    names = [column_name(cell) for cell in cells]
    wanted = (year, f"#{year}", f"# {year}")
    found = next((n for n, name in enumerate(names) if name in wanted), None)
    return found if sum(map(bool, names)) > 1 else None


def no_header(rows: Sequence[Row], year: str) -> InputError:
    """The error for a file in which no row names the column of years."""
    filled = ([repr(written(c)[:40]) for c in cells if c != ""] for _, cells in rows[:10])
    widest = max(filled, key=len, default=["nothing"])
    like = [name.lower() for name in widest if YEAR_LIKE.search(name.lower())]
    return InputError(
        f"No header has a column called '{year}' beside another; the likeliest holds "
        f"{listed(widest, 8)}. Put the years in one column and call it 'year', or pass its name "
        f"as year={''.join(like[:1])}. Separate cells by commas, semicolons or tabs."
    )


def _groups(grid: Grid, upper: Row, lower: Row, column: int) -> list[str]:
    """The upper label of each column. It spans its merged cells, or else the blanks after it."""
    spans = {across.start: across.stop for down, across in grid.merges if upper[0] in down}
    groups, label, end = [], "", 0
    width = max(len(upper[1]), len(lower[1]))
    for n in range(width):
        if name := column_name(at(upper[1], n)):
            label, end = name, spans.get(n, n + 1 if spans else width)
        if n == column or n >= end or (not name and at(lower[1], n) == ""):
            label = ""
        groups.append(label)
    return groups


def _repeated(names: Sequence[str]) -> set[str]:
    return {name for name, times in Counter(names).items() if name and times > 1}


def _named(grid: Grid, position: int, column: int, request: Request) -> Header:
    """The header in this row, joined with the one below or above if it cannot stand alone."""
    rows, row = grid.rows, grid.rows[position]
    names = [column_name(cell) for cell in row[1]]

    def joined(last: int, both: list[str]) -> Header:
        both[column] = names[column]
        shown = listed([repr(name) for name in both if name and name != names[column]], 6)
        return Header(last, column, both, [f"Two header rows were joined, to give {shown}."])

    below = rows[position + 1 : position + 2 + WITHIN]
    if below and at(below[0][1], column) == "" and not count_numbers(below[0][1]):
        groups, lower = _groups(grid, row, below[0], column), below[0][1]
        numeric = (n for n in range(len(groups)) if count_numbers([at(c, n) for _, c in below]))
        if shared := _repeated([groups[n] for n in numeric if at(lower, n) != ""]):
            parts = [column_name(at(lower, n)) for n in range(len(groups))]
            both = []
            for group, part in zip(groups, parts, strict=True):
                both.append(f"{group} {part}" if group in shared else group or part)
            return joined(position + 1, both)
    has_all = all(names.count(name) == 1 for name in request.names)
    stands_alone = has_all and (request.needs or not _repeated(names))
    if position > 0 and not stands_alone:
        groups = _groups(grid, rows[position - 1], row, column)[: len(names)]
        both = [f"{g} {name}".strip() for g, name in zip(groups, names, strict=True)]
        # A label centred over its columns leaves the first bare, and would claim the next group's.
        twice = _repeated(names)
        covered = all(g for g, name in zip(groups, names, strict=True) if name in twice)
        gives = bool(request.names) and set(request.names) <= set(both)
        if covered and (gives or (twice and not _repeated(both))):
            return joined(position, both)
    return Header(position, column, names)


def _by_name(grid: Grid, request: Request) -> Header | None:
    """The header that names the years. A title may use the word too, so the last counts."""
    found = seasons = None
    for position, (_, cells) in enumerate(grid.rows[:WITHIN]):
        if (column := year_column(cells, request.year)) is not None:
            found = position, column
        elif found and as_year(at(cells, found[1])) is not None:
            break
        elif found and labelled(at(cells, found[1])) and count_numbers(cells):
            seasons = seasons or found  # or dates, which a title may hold too
    else:
        found = seasons or found
    return _named(grid, *found, request) if found else None


def _by_needs(grid: Grid, request: Request) -> Header | None:
    """The first header with all that was asked for, and one column that may hold the years."""
    for position, (_, cells) in enumerate(grid.rows[:WITHIN]):
        like = [n for n, cell in enumerate(cells) if YEAR_LIKE.fullmatch(column_name(cell))]
        column = year_column(cells, request.year)
        guessed = column is None and request.year == "year" and len(like) == 1
        if guessed:
            column = like[0]
        if column is not None:
            header = _named(grid, position, column, request)
            if set(request.names) <= set(header.names):
                if guessed:
                    header.assumed.append(f"The years are those of {header.names[column]!r}.")
                return header
    return None


def _by_corner(grid: Grid) -> Header | None:
    """A header that leaves the first column, of years, unnamed, as R and pandas do."""
    for position, (_, cells) in enumerate(grid.rows[:WITHIN]):
        if count_numbers(cells):
            column = next(n for n, cell in enumerate(cells) if cell != "")
            names = [column_name(cell) for cell in grid.rows[position - 1][1]]
            bare = position and column < len(names) and not any(names[: column + 1])
            if bare and is_calendar(cells[column]) and not any(map(YEAR_LIKE.search, names)):
                note = "The years are those of the first column, which has no name."
                return Header(position - 1, column, names, [note])
            break
    return None


def find(grid: Grid, request: Request) -> Header | None:
    """The header above a column of years, if there is one."""
    header = _by_name(grid, request)
    if request.needs and not (header and set(request.names) <= set(header.names)):
        header = _by_needs(grid, request) or header
    if header is None and request.year == "year":
        header = _by_corner(grid)
    return header


def across(rows: Sequence[Row]) -> int | None:
    """The position of a header that has labels first, and then years."""
    for position, (_, cells) in enumerate(rows[:WITHIN]):
        columns = [n for n, cell in enumerate(cells) if is_calendar(cell)]
        if len(columns) < 2:
            if count_numbers(cells) > 1:
                return None
            continue
        years = [label.year for n in columns if (label := labelled(cells[n]))]
        above = rows[position - 1][1] if position else ()
        # Under a header of its own, "MD, 1990, 1991" is a year and a catch.
        named = all(at(above, n) != "" for n in columns[:2]) and len(columns) < 4
        others = count_numbers([cell for cell in cells if not is_calendar(cell)])
        steady = years in (sorted(years), sorted(years, reverse=True))
        close = len(years) > 2 or abs(years[1] - years[0]) <= 5
        has_labels = columns[0] > 0
        if has_labels and steady and close and not named and not others:
            return position
        return None
    return None
