"""Read numbers as people write them, without guessing what a point or a comma means."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from crabtools.data.gap_codes import USUAL_CODE
from crabtools.data.tables.grid import (
    Cell,
)
from crabtools.data.validation import InputError

_GAPS = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "-", "--", "\u2013", "\u2014", "."])
_WITHHELD = re.compile(
    r"[(\[]?(conf(idential|\.)?|withheld|suppressed|redacted|[cd]|\*+)[)\]]?\**", re.IGNORECASE
)
_SPACERS = " \u00a0\u2009\u202f'\u2019"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<by>[{thousands}{_SPACERS}])\d{{3}}(?:(?P=by)\d{{3}})*"
    # Only a plain number takes an exponent: 1.234e3 does not group thousands.
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?(by)|(?:[eE][-+]?\d+)?)"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = re.compile(r"[0-9]{1,20}(?:\.(?:[0-9]{1,2}|[0-9]{4,20}))?|(?:0|[0-9]{4,20})\.[0-9]{3}")


def is_plain(cell: Cell) -> bool:
    """Whether ``float`` gives the cell's only reading, which is no gap. Most cells are such."""
    return 0 <= cell < math.inf if isinstance(cell, float) else bool(_PLAIN.fullmatch(cell))


@lru_cache(maxsize=4096)
def readings(cell: Cell) -> Mapping[str, float]:
    """The cell's value under each decimal mark that makes it a number; empty if it is text."""
    if isinstance(cell, float):
        return dict.fromkeys(_PATTERNS, cell) if math.isfinite(cell) else {}
    text, found = cell.replace("\u2212", "-"), {}
    for decimal, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            digits = text.replace(match["by"], "") if match["by"] else text
            if math.isfinite(value := float(digits.replace(decimal, "."))):
                found[decimal] = value
    return found


def count_numbers(cells: Sequence[Cell]) -> int:
    """How many of the cells are numbers."""
    return sum(bool(readings(cell)) for cell in cells)


def is_withheld(cell: Cell) -> bool:
    """Whether the cell says that its number is confidential."""
    return isinstance(cell, str) and bool(_WITHHELD.fullmatch(cell))


def _is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _GAPS


def value(cell: Cell, mark: str) -> float:
    """A number, or NaN for a blank. The usual code for a gap may have either decimal mark."""
    return math.nan if _is_blank(cell) else readings(cell).get(mark, USUAL_CODE)


def is_gap(cell: Cell) -> bool:
    """Whether the cell is blank or holds the usual code for a gap."""
    return _is_blank(cell) or set(readings(cell).values()) == {USUAL_CODE}


@lru_cache(maxsize=4096)
def as_year(cell: Cell) -> int | None:
    """The year in a cell, however it is punctuated: 1990, 1990.0 or 1,990."""
    whole = [int(v) for v in readings(cell).values() if v.is_integer() and 0 <= v <= 9999]
    return max(whole, default=None)


def decimal_mark(cells: Mapping[Cell, str], comma_separated: bool) -> str:
    """The decimal mark that a file's numbers prove. ``cells`` gives the place of each."""
    proofs: dict[str, Cell] = {}
    doubtful = []
    for cell in cells:
        values = readings(cell)
        if len(values) == 1:
            proofs.setdefault(next(iter(values)), cell)
        elif values["."] != values[","]:
            doubtful.append(str(cell))
    if len(proofs) == 2:
        point, comma = proofs["."], proofs[","]
        raise InputError(
            f"{cells[point]} is {point!r}, which implies a decimal point, but {cells[comma]} is "
            f"{comma!r}, which implies a decimal comma. Write every number in one way."
        )
    if proofs:
        return next(iter(proofs))
    # Where commas separate the cells, a point is a decimal point unless a number says otherwise.
    if doubtful := [cell for cell in doubtful if "," in cell or not comma_separated]:
        cell, values = doubtful[0], readings(doubtful[0])
        raise InputError(
            f"{cells[cell]} is {cell!r}, and no other number shows what that means. Pass "
            f"decimal='.' to read it as {values['.']:g}, or decimal=',' for {values[',']:g}."
        )
    return "."
