"""Choose a sheet of an xlsx workbook, and read its cells."""

import io
import zipfile
import zlib
from functools import lru_cache
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from crabtools.data.tables import files, header, sheet_scan
from crabtools.data.tables.grid import (
    MAX_CHARACTERS,
    MAX_SEARCHED_CELLS,
    RECALCULATE,
    Cell,
    Grid,
    Row,
    column_name,
    trimmed,
)
from crabtools.data.tables.sheet_scan import Scan
from crabtools.data.validation import InputError, choice, listed

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    CalamineError,
    ElementTree.ParseError,
    LookupError,
    ValueError,
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
)


def _sheet_files(archive: zipfile.ZipFile) -> dict[str, str]:
    """Where the archive keeps each sheet."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    found = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        for key, link in sheet.items():
            if key.endswith("}id"):
                found[sheet.attrib["name"]] = "xl/" + targets[link].lstrip("/").removeprefix("xl/")
    return found


def _shared(archive: zipfile.ZipFile) -> sheet_scan.Shared:
    settings = ElementTree.fromstring(archive.read("xl/workbook.xml")).find("{*}calcPr")
    stale = settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")
    for name in archive.namelist():
        if name.lower().endswith("sharedstrings.xml"):
            with archive.open(name) as texts:
                return sheet_scan.shared(texts, stale)
    return sheet_scan.shared(None, stale)


def _check_together(scans: dict[str, Scan]) -> None:
    """Refuse to search sheets that are within the limits one by one, but not as a whole."""
    cells = sum(scan.height * scan.width for scan in scans.values())
    characters = sum(scan.characters for scan in scans.values())
    if cells > MAX_SEARCHED_CELLS:
        size = f"span {cells:,} cells; the limit is {MAX_SEARCHED_CELLS:,}"
    elif characters > MAX_CHARACTERS:
        size = f"hold {characters:,} characters; the limit is {MAX_CHARACTERS:,}"
    else:
        return
    raise InputError(
        f"Its sheets are too large to search for a table. Together they {size}. Choose one, as "
        f"in sheet={next(iter(scans))!r}."
    )


def _read_sheet(book: CalamineWorkbook, name: str, scan: Scan, stale: bool) -> Grid:
    """The values that calamine gives, with the scan's corrections."""
    trimmed_once = lru_cache(maxsize=4096)(trimmed)  # so that a repeated text is kept once

    def as_cell(value: object) -> Cell:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return float(value)
        return trimmed_once(str(value))

    sheet = book.get_sheet_by_name(name)
    values = sheet.to_python(skip_empty_area=False)
    # Calamine leaves out any last rows and columns that it takes for blank.
    width = max((column for _, column in scan.corrections), default=0)
    if values:
        width = max(width, len(values[0]))
    rows: dict[int, list[Cell]] = {}
    for number, row in enumerate(values, 1):
        if row.count("") < len(row):
            rows[number] = [*map(as_cell, row)] + [""] * (width - len(row))
    for (number, column), correction in scan.corrections.items():
        rows.setdefault(number, [""] * width)[column - 1] = correction
    filled: list[Row] = [(n, rows[n]) for n in sorted(rows) if rows[n].count("") < width]

    merges = []
    for corner, opposite in sheet.merged_cell_ranges or ():
        top, bottom = sorted([corner[0], opposite[0]])
        left, right = sorted([corner[1], opposite[1]])
        merges.append((range(top + 1, bottom + 2), range(left, right + 1)))
    doubts = []
    if scan.formulas > 1 and scan.zero_formulas == scan.formulas and not stale:
        doubts.append(
            f"All {scan.formulas:,} formulas give 0, as if never calculated. {RECALCULATE}"
        )
    return Grid(filled, merges=merges, doubts=doubts, sheet=name)


def _read_sheets(
    book: CalamineWorkbook, archive: zipfile.ZipFile, names: list[str]
) -> dict[str, Grid]:
    """The cells of these sheets. All are measured before any is read."""
    sheet_files, shared = _sheet_files(archive), _shared(archive)
    scans = {}
    for name in names:
        try:
            with archive.open(sheet_files[name]) as xml:
                scans[name] = sheet_scan.scan(xml, shared)
        except InputError as error:
            message = f"Sheet {name!r}: {error}"
            if len(names) > 1:
                message += " Or choose another with sheet=."
            raise InputError(message) from None
    _check_together(scans)
    return {name: _read_sheet(book, name, scans[name], shared.stale) for name in names}


def _sheets_with_tables(grids: dict[str, Grid], request: header.Request) -> list[str]:
    """The sheets that hold a table: those with the columns asked for, if any has them."""
    with_years, with_columns, years_across = [], [], []
    for name, grid in grids.items():
        if top := header.find(grid, request):
            if top.names[top.column].lstrip("# ") == request.year:
                with_years.append(name)
            if set(request.names) <= set(top.names):
                with_columns.append(name)
        if header.across(grid.rows) is not None:
            years_across.append(name)
    if with_both := [name for name in with_years if name in with_columns]:
        return with_both
    return list(dict.fromkeys(with_columns + years_across)) or with_years


def _chosen(
    raw: bytes, archive: zipfile.ZipFile, sheet: str | None, request: header.Request
) -> Grid:
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    if sheet is not None:
        names = [s.name for s in sheets]
        alike = [name for name in names if column_name(name) == column_name(str(sheet))]
        if len(alike) == 1:
            sheet = alike[0]
        choice(sheet, "sheet", names)
        return _read_sheets(book, archive, [sheet])[sheet]
    visible = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
    grids = _read_sheets(book, archive, visible)
    tables = _sheets_with_tables(grids, request)
    if len(tables) > 1:
        raise InputError(
            f"The sheets {listed([repr(name) for name in tables])} each hold a table. Choose "
            f"one, as in sheet={tables[0]!r}."
        )
    if tables:
        return grids[tables[0]]
    return max(grids.values(), key=lambda grid: len(grid.rows), default=Grid([]))


def grid(raw: bytes, sheet: str | None, request: header.Request) -> Grid:
    """The cells of the named sheet, or else of the only visible one that has a column of years."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            size = sum(part.file_size for part in archive.infolist())
            if size > files.MAX_UNPACKED_BYTES:
                raise InputError(
                    f"It unpacks to {size / 1e6:,.0f} MB; the limit is "
                    f"{files.MAX_UNPACKED_BYTES / 1e6:g} MB. Save the one sheet as CSV."
                )
            if archive.testzip():  # also proves that the sizes above are true
                raise zipfile.BadZipFile
            return _chosen(raw, archive, sheet, request)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            "It is not an xlsx workbook, or is damaged. Save it again as xlsx or CSV."
        ) from error
