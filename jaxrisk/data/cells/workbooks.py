"""From a workbook (XLSX, XLSB, XLS, ODS) to the grid of one sheet."""

import datetime
import fnmatch
import io
import re
import zipfile
from collections.abc import Callable
from functools import reduce

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from jaxrisk.data.cells.grids import MAX_CELLS, TEXT, Format, Grid, check_size, tidy
from jaxrisk.data.errors import DataError, Log, listing


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")  # The ticker 7203 is stored as a float.
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.date):
        return value.isoformat()
    return " ".join(tidy(str(value)).split()) if value != "" else ""


def _sheet_grid(path: str, book: CalamineWorkbook, name: str, format: Format) -> Grid | None:
    """The grid of one sheet, or None if it is empty."""
    sheet = book.get_sheet_by_name(name)
    if sheet.start is None:
        return None
    check_size(f"{path}, sheet {name!r}", sheet.height, sheet.width)
    rows = sheet.to_python()
    top, left = sheet.start
    # A cell merged downwards, such as a ticker beside its dates, holds for all its rows.
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        if first >= top and 0 <= column - left < sheet.width:
            for row in rows[first - top + 1 : last - top + 1]:
                if not isinstance(rows[first - top][column - left], float):
                    row[column - left] = rows[first - top][column - left]
    texts = [[_text(value) for value in row] for row in rows]
    kept = [index for index, row in enumerate(texts) if any(row)]
    if not kept:
        return None
    cells = np.array([texts[index] for index in kept], dtype=TEXT)
    native = np.array([[type(value) in (int, float) for value in rows[index]] for index in kept])
    lines, lengths = np.array(kept) + top + 1, np.full(len(kept), cells.shape[1])
    return Grid(path, format, cells, native, lines, lengths, unit="row", sheet=name)


def _named_sheet(path: str, names: list[str], format: Format) -> str:
    wanted = str(format.sheet)
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise DataError(
        f"{path} has no sheet {format.sheet!r}. Give {format.flag('sheet')} one of "
        f"{listing([repr(name) for name in names], 20)}, or a number counted from 1."
    )


def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)


def check_extents(path: str, archive: zipfile.ZipFile) -> None:
    """Refuse an XLSX sheet with a cell so far out that calamine would run out of memory.

    It allocates the whole rectangle, and aborts the process if it cannot.
    """
    for name in fnmatch.filter(archive.namelist(), "xl/worksheets/*.xml"):
        with archive.open(name) as sheet:
            corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
        if corner and _column_number(corner[1]) * int(corner[2]) > MAX_CELLS:
            # The declared extent also counts cells that are merely formatted.
            rows = columns = 0
            for cell in re.finditer(rb'<c r="([A-Z]+)(\d+)"[^>/]*><[^/]', archive.read(name)):
                rows, columns = max(rows, int(cell[2])), max(columns, _column_number(cell[1]))
            check_size(f"{path}, counting up to its farthest filled cell,", rows, columns)


def read_workbook(
    path: str, data: bytes, format: Format, suits: Callable[[Grid], bool], log: Log
) -> Grid:
    """The grid of the sheet asked for, or else of the only visible sheet that `suits`."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets]
        if format.sheet is None:
            tried = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        else:
            tried = [_named_sheet(path, names, format)]
        grids = [grid for name in tried if (grid := _sheet_grid(path, book, name, format))]
    except CalamineError as error:
        raise DataError(
            f"{path} cannot be opened as a workbook ({error}). Remove any password, and save "
            "it again as XLSX or CSV."
        ) from None
    if not grids:
        raise DataError(f"{path}: nothing is in the sheet {listing([repr(n) for n in tried])}.")
    suitable = grids if len(grids) == 1 else [grid for grid in grids if suits(grid)]
    if len(suitable) != 1:
        raise DataError(
            f"{path}: the table could be in any of the sheets "
            f"{listing([repr(grid.sheet) for grid in suitable or grids], 20)}. "
            f"Choose one with {format.flag('sheet')}."
        )
    others = [repr(name) for name in names if name != suitable[0].sheet]
    if others and format.sheet is None:
        log.note(f"{path}: read the sheet {suitable[0].sheet!r} and not {listing(others)}.")
    return suitable[0]
