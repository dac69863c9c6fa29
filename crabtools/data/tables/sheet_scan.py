"""Look through a sheet's XML for what calamine, which reads its values, does not tell.

Calamine reads an error or a formula without a result as a blank, and 120¹ as 1201. It also takes
memory for the whole rectangle of a sheet, and for each repeat of a text, with no way to stop it.
So the size of a sheet must be known before calamine is given it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO
from xml.etree.ElementTree import Element, iterparse

from crabtools.data.tables.grid import (
    MAX_CHARACTERS,
    UNCALCULATED,
    check_shape,
    column_number,
    trimmed,
)
from crabtools.data.tables.numbers import readings
from crabtools.data.validation import InputError

Place = tuple[int, int]  # a cell's row and column, both from 1

_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_TAGS_IN_A_ROW = 1_000_000  # a spreadsheet's row has at most 16,384 cells


@dataclass(frozen=True)
class Shared:
    """What a workbook says of the cells of all its sheets. A cell may name its text by number."""

    stale: bool  # it was written by a program that does not calculate formulas
    lengths: list[int]  # of each text
    footnoted: dict[int, str]  # the texts that are a number with a raised digit


@dataclass
class Scan:
    """A sheet's size, and the cells that calamine would misread."""

    height: int = 0
    width: int = 0
    characters: int = 0  # of shared text, counting each repeat
    corrections: dict[Place, str] = field(default_factory=dict)
    formulas: int = 0
    zero_formulas: int = 0


def _elements(xml: IO[bytes], name: str) -> Iterator[Element]:
    """Each element of that name in turn. Only one is held in memory."""
    in_namespace, tags = "}" + name, 0
    for _, element in iterparse(xml):
        tags += 1
        if element.tag.endswith(in_namespace) or element.tag == name:
            yield element
            element.clear()
            tags = 0
        elif tags > _MOST_TAGS_IN_A_ROW:
            raise ValueError(f"A <{name}> does not end.")


def _footnoted(text: Element) -> str | None:
    """A text that is a number only if its raised digits are taken for ordinary ones."""
    if len(text) == 1 and text[0].tag.endswith("}t"):  # all in one style, as most are
        return None
    plain = shown = ""
    for run in text.iterfind("{*}r"):
        letters = run.findtext("{*}t", "")
        position = run.find("{*}rPr/{*}vertAlign")
        plain += letters
        if position is not None and position.get("val") in ("superscript", "subscript"):
            shown += letters.translate(_RAISED)
        else:
            shown += letters
    if shown != plain and readings(trimmed(plain)):
        return trimmed(shown)
    return None


def shared(texts: IO[bytes] | None, stale: bool) -> Shared:
    """Look through a workbook's list of texts, if it has one."""
    found = Shared(stale, [], {})
    if texts is None:
        return found
    for number, text in enumerate(_elements(texts, "si")):
        found.lengths.append(sum(map(len, text.itertext())))
        if footnoted := _footnoted(text):
            found.footnoted[number] = footnoted
    return found


def _cells(xml: IO[bytes]) -> Iterator[tuple[Place, Element]]:
    """Each cell that holds something. A row or a cell with no address follows the one before."""
    row = 0
    for cells in _elements(xml, "row"):
        row = int(cells.get("r", row + 1))
        if not any(map(len, cells)):  # formats may run on to the sheet's last row
            continue
        column = 0
        for cell in cells.findall(cells.tag.removesuffix("row") + "c"):
            if address := cell.get("r"):
                letters = address.rstrip("0123456789")
                place = int(address[len(letters) :]), column_number(letters)
            else:
                place = row, column + 1
            column = place[1]
            if len(cell):
                yield place, cell


def _inspect(cell: Element, book: Shared, found: Scan) -> str | None:
    """Count a cell's text or formula. Returns what it should read as, if calamine would err."""
    namespace, kind = cell.tag.removesuffix("c"), cell.get("t", "n")
    value = cell.findtext(namespace + "v", "").strip()
    if kind == "e":
        return value or "#ERROR"
    if cell.find(namespace + "f") is not None:
        is_zero = value != "" and value.strip("0.") == ""
        found.formulas += 1
        if is_zero:
            found.zero_formulas += 1
        has_no_result = value == "" and kind != "str"  # a formula of text may give ""
        if has_no_result or (is_zero and book.stale):
            return UNCALCULATED
    if kind == "s" and value:
        found.characters += book.lengths[int(value)]
        return book.footnoted.get(int(value))
    if (text := cell.find(namespace + "is")) is not None:
        return _footnoted(text)
    return None


def scan(xml: IO[bytes], book: Shared) -> Scan:
    """Look through a sheet, and refuse it as soon as it passes a limit."""
    found = Scan()
    for (row, column), cell in _cells(xml):
        if row > found.height or column > found.width:
            found.height, found.width = max(found.height, row), max(found.width, column)
            check_shape(found.height, found.width)
        if correction := _inspect(cell, book, found):
            found.corrections[row, column] = correction
        if found.characters > MAX_CHARACTERS:
            raise InputError(
                f"By row {row:,} its cells hold more than the limit of {MAX_CHARACTERS:,} "
                "characters. Delete any long note that is repeated down a column."
            )
    return found
