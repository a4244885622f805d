"""A result table as an Excel workbook: one sheet of results, and one that records their types."""

import itertools
import json
import math
import re
from collections.abc import Iterable
from typing import IO, Any

import pyarrow as pa

from pvjax.errors import InputError

RESULTS, RECORD = "results", "pvjax"
MOST_ROWS = 2**20 - 1  # that Excel has below a header
LONGEST = 32_000  # characters in one cell, just below Excel's limit
EXACT = 10**15  # Excel keeps 15 digits of a number
# XML holds no control characters. Excel writes them as _xHHHH_, and a literal one with _x005F_.
UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
ESCAPED = re.compile(r"_x([0-9A-Fa-f]{4})_")


def write_workbook(
    file: IO[bytes], names: list[str], tables: Iterable[pa.Table], about: dict[str, Any]
) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    book.properties.title = f"pvjax_version {about['pvjax_version']}"
    sheet, record = book.create_sheet(RESULTS), book.create_sheet(RECORD)
    sheet.freeze_panes = "B2"

    def cell(value: Any) -> Any:
        if value is None or isinstance(value, bool):
            return value
        is_number = (
            math.isfinite(value)
            if isinstance(value, float)
            else isinstance(value, int) and abs(value) < EXACT
        )
        # As text, a number keeps every digit. The type keeps text from being a formula.
        text = UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
        made = WriteOnlyCell(sheet, text)
        made.data_type = "n" if is_number else "s"
        return made

    rows = (row for table in tables for row in zip(*(x.to_pylist() for x in table.columns)))
    for count, row in enumerate(itertools.chain([names], rows)):
        if count > MOST_ROWS:
            raise InputError(f"A workbook holds {MOST_ROWS:,} rows. Save as .parquet or .csv.")
        sheet.append(list(map(cell, row)))
    text = json.dumps(about)
    for first in range(0, len(text), LONGEST // 2):
        record.append([cell(text[first : first + LONGEST // 2])])
    book.save(file)


def read_workbook(file: IO[bytes]) -> tuple[pa.Table, dict[str, Any]]:
    """Every column as text, and the record."""
    import openpyxl

    def text(value: Any) -> str | None:
        return (
            None if value is None else ESCAPED.sub(lambda found: chr(int(found[1], 16)), str(value))
        )

    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    about = json.loads("".join(text(row[0]) or "" for row in book[RECORD].values))
    names, *rows = (list(map(text, row)) for row in book[RESULTS].values)
    columns = {
        name: [row[k] if k < len(row) else None for row in rows]
        for k, name in enumerate(names)
        if name
    }
    return pa.table({name: pa.array(cells, pa.string()) for name, cells in columns.items()}), about
