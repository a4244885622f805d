"""Workbooks as grids of cells, within limits that are checked before anything is unpacked."""

import io
import re
import zipfile
from typing import Any
from xml.parsers import expat

from pvjax.errors import InputError, option
from pvjax.reading.documents import EXACT_WHOLE, too_large
from pvjax.reading.options import LARGEST_DOCUMENT, MOST_CELLS, ReadOptions
from pvjax.reading.text import Grid, decimal_of


def _xlsx_cells(content: bytes) -> int:
    letters = max(
        set(re.findall(rb'<c r="([A-Z]+)', content)), key=lambda x: (len(x), x), default=b""
    )
    width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))
    return width * max(map(int, re.findall(rb'<row r="(\d+)', content)), default=0)


class _OdsExtent:
    """The most cells that any sheet spans. Rows and cells that repeat are written only once."""

    def __init__(self, content: bytes) -> None:
        self.most = self.row = self.column = self.width = 0
        parser = expat.ParserCreate()
        parser.StartElementHandler = self.start
        parser.Parse(content, True)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.row = self.width = 0
        elif tag == "table:table-row":
            self.row += int(attributes.get("table:number-rows-repeated", 1))
            self.column = 0
        elif tag.endswith("table-cell"):
            self.column += int(attributes.get("table:number-columns-repeated", 1))
        if tag == "text:p" or "office:value-type" in attributes:
            self.width = max(self.width, self.column)
            self.most = max(self.most, self.row * self.width)


def _check_package(data: bytes) -> None:
    """Refuse a workbook that is small on disk and would not be in memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as package:
        if sum(member.file_size for member in package.infolist()) > LARGEST_DOCUMENT:
            raise too_large("unpacked, the workbook")
        for name in package.namelist():
            cells = _OdsExtent(package.read(name)).most if name == "content.xml" else 0
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                cells = _xlsx_cells(package.read(name))
            if cells > MOST_CELLS:
                raise InputError(
                    f"a sheet spans over {MOST_CELLS:,} cells, the limit. "
                    "Delete stray cells, or save it as CSV."
                )


def _text(cell: Any) -> str:
    is_whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < EXACT_WHOLE
    return str(int(cell)) if is_whole else str(cell).strip()


def _grid_of(sheet: Any, options: ReadOptions) -> Grid:
    """A sheet's cells in their places. An empty row has none, so one stray note costs little."""
    if sheet.start is None:
        return Grid([])
    margin = [""] * sheet.start[1]
    rows = [
        [*margin, *map(_text, row)] if row.count("") < len(row) else [] for row in sheet.iter_rows()
    ]
    rows[:0] = [[]] * (sheet.end[0] + 1 - len(rows))
    skipped = min(options.skip_rows or 0, len(rows))
    rows[:skipped] = [[]] * skipped
    return Grid(rows, decimal_of(rows, options))


def sheets(data: bytes, options: ReadOptions) -> dict[str, Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(b"PK"):
            _check_package(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if options.sheet is not None:
            names = [n for n in names if n == options.sheet] or [
                n for k, n in enumerate(names, 1) if str(k) == str(options.sheet)
            ]
            if not names:
                raise InputError(
                    f"it has no sheet {options.sheet!r}. "
                    f"For {option('sheet')} choose from: {', '.join(book.sheet_names)}."
                )
        return {name: _grid_of(book.get_sheet_by_name(name), options) for name in names}
    except (CalamineError, zipfile.BadZipFile, expat.ExpatError) as error:
        raise InputError(
            f"it is not a readable workbook ({error}). Unpack it or save it again."
        ) from None
