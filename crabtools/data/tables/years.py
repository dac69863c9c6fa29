"""Read years as people label them: plain, footnoted, as seasons or as dates."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from crabtools.data.tables.grid import (
    RECALCULATE,
    UNCALCULATED,
    Cell,
    Notes,
    written,
)
from crabtools.data.tables.numbers import as_year
from crabtools.data.validation import InputError, listed

# No "s": 1990s is a decade.
_MARK = r"[*†‡§#¹²³⁰⁴-⁹ᵃᵇᶜᵈᵉ]+|[a-rt-z]|(?<=\s)\d/|prelim\w*\.?|prov\w*\.?|est\.?"
_LABEL = re.compile(
    rf"(\d{{4}})(?:\s*[-/–—_]\s*(\d\d|\d{{4}}))?\s*({_MARK}|[(\[](?:{_MARK}|\d)[)\]])?", re.I
)
_TIME = re.compile(r"[T ]\s*\d{1,2}:\d\d.*")
_MONTH_FIRST, _DAY_FIRST = "%m %d %Y", "%d %m %Y"
_DATES = {  # by the order of year, other number and word
    "ynn": ["%Y %m %d"],
    "nny": [_MONTH_FIRST, _DAY_FIRST],
    "nwy": ["%d %b %Y", "%d %B %Y"],
    "wny": ["%b %d %Y", "%B %d %Y"],
    "wy": ["%b %Y", "%B %Y"],
}
_EXCEL_SLIP = 1905  # the day numbered 1990, or any other recent year, falls in it


class Label(NamedTuple):
    year: int
    kind: str  # "plain", "season" or "date"
    footnoted: bool = False


def _part_of_date(part: str) -> str:
    """A letter for a word, a year or another number."""
    if not part.isdecimal():
        return "w"
    return "y" if len(part) == 4 else "n"


@lru_cache(maxsize=65536)
def _dates(day: str) -> dict[str, datetime]:
    """The date under each form that fits."""
    day = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", day)  # 19900701
    parts = re.findall(r"\d+|[^-/.,\s\d]+", day)
    order = "".join(map(_part_of_date, parts))
    found = {}
    for form in _DATES.get(order, ()):
        with suppress(ValueError):
            found[form] = datetime.strptime(" ".join(parts), form)
    return {form: date for form, date in found.items() if 1800 <= date.year <= 2200}


def labelled(cell: Cell) -> Label | None:
    """The year that a cell stands for, if it stands for one."""
    if isinstance(cell, str) and ":" in cell:
        cell = _TIME.sub("", cell)
    return _labelled(cell)


@lru_cache(maxsize=65536)
def _labelled(cell: Cell) -> Label | None:
    if (year := as_year(cell)) is not None:
        return Label(year, "plain")
    text = written(cell)
    if match := _LABEL.fullmatch(text):
        first, second, mark = match.groups()
        if second and not str(int(first) + 1).endswith(second):
            return None
        return Label(int(first), "season" if second else "plain", bool(mark))
    return next((Label(date.year, "date") for date in _dates(text).values()), None)


def is_calendar(cell: Cell) -> bool:
    """Whether a cell could be taken for a year with no header to say so."""
    return (label := labelled(cell)) is not None and 1800 <= label.year <= 2200


def months(cells: Sequence[Cell]) -> list[int]:
    """The month of each date. They serve only to raise doubts, so 01/02 may be guessed at."""
    dates = [_dates(_TIME.sub("", written(cell))) for cell in cells]

    def under(order: str) -> tuple[int, int, list[int]]:
        found = [(date.get(order) or next(iter(date.values()))).month for date in dates]
        return sum(order in date for date in dates), len(set(found)), found

    return max(under(_MONTH_FIRST), under(_DAY_FIRST))[2]


def _refusal(cell: Cell, place: str) -> InputError:
    if cell == UNCALCULATED:
        return InputError(
            f"The year on {place} is a formula whose result was never saved. {RECALCULATE}"
        )
    if re.fullmatch(r"[2-5]\d{4}(\.\d+)?", written(cell)):
        return InputError(
            f"The year on {place} is {written(cell)!r}. If that is a spreadsheet's number for a "
            "day, format the column as dates and save it again; if not, correct it."
        )
    return InputError(
        f"The year on {place} is {repr(written(cell)) if cell else 'empty'}. Give every row a "
        "year of four digits, as 1990, 1990/91 or 1990-07-01. If the row is not data, delete it, "
        "or name the columns that you want in needs=, or give their range, as in cells='A4:E30'."
    )


def read(cells: Sequence[Cell], places: Sequence[str], notes: Notes) -> list[int]:
    """The year of each row."""
    labels: list[Label] = []
    firsts: dict[str, int] = {}
    for row, cell in enumerate(cells):
        if (label := labelled(cell)) is None:
            raise _refusal(cell, places[row])
        if label.kind == "date" and label.year == _EXCEL_SLIP:
            raise InputError(
                f"The year on {places[row]} is {cell!r}, which is how a spreadsheet shows a year "
                "that is formatted as a date. Format the column as numbers."
            )
        labels.append(label)
        firsts.setdefault(label.kind, row)
    years = [label.year for label in labels]
    year_written_both_ways = len({(x.year, x.kind) for x in labels}) > len(set(years))
    if len(firsts) > 1 and ("date" in firsts or year_written_both_ways):
        mixed = " and ".join(f"{written(cells[n])!r} ({places[n]})" for n in firsts.values())
        raise InputError(
            f"The years are written in several ways, as {mixed}. Write them in one way, or give "
            "the table's range, as in cells='A4:E30'."
        )
    # Years counted from the start of a study are safe; '98, '99, '00 would sort wrongly.
    if min(years) < 1000 and max(years) > len(set(years)):
        raise InputError(
            f"The year on {places[years.index(min(years))]} is {min(years)}. Write years with "
            "four digits, or number them from 1."
        )
    rules = {"season": "A season counts as its first", "date": "A date counts as its calendar"}
    for kind, row in firsts.items():
        if kind in rules:
            notes.assumed.append(f"{rules[kind]} year: {written(cells[row])!r} is {years[row]}.")
    footnoted = [cell for cell, label in zip(cells, labels, strict=True) if label.footnoted]
    if marked := dict.fromkeys(map(repr, footnoted)):
        notes.assumed.append(f"The footnote mark was dropped from {listed(marked)}: see its note.")
    seen = set(months(cells)) if "date" in firsts else set()
    if {12, 1} <= seen and len(seen) < 10:
        notes.doubts.append(
            "The dates run over the New Year, so each winter is split between two years. If a "
            "winter is one survey, give it one year in a column of its own, and pass that as year=."
        )
    return years
