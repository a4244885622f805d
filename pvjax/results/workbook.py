"""A result table as an Excel workbook: one sheet of results, and one that records their types."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import IO, Any

import pyarrow as pa

from pvjax.errors import InputError

RESULTS, RECORD = "results", "pvjax"
MOST_ROWS = 2**20 - 1  # that Excel has below a header
LONGEST = 32_000  # characters in one cell, just below Excel's limit
SHOWN = 1000  # characters of a longer text, which is kept whole in the record
EXACT = 10**15  # Excel keeps 15 digits of a number
# XML holds no control characters. Excel writes them as _xHHHH_, and a literal one with _x005F_.
UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
ESCAPED = re.compile(r"_x([0-9A-Fa-f]{4})_")


def check_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(f"A workbook holds {MOST_ROWS:,} rows. Save as .parquet or .csv.")


def _escaped(text: str) -> str:
    return UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def write_workbook(
    file: IO[bytes],
    names: list[str],
    tables: Iterable[pa.Table],
    about: dict[str, Any],
    before: Mapping[str, pa.Table],
) -> None:
    """`before` are further sheets for people, which come first and are not read back."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    book.properties.title = f"pvjax_version {about['pvjax_version']}"
    others = {title: book.create_sheet(title) for title in before}
    sheet, record = book.create_sheet(RESULTS), book.create_sheet(RECORD)
    sheet.freeze_panes = "B2"

    whole: dict[str, str] = {}  # each text that was cut, by what is shown of it
    has_empty_text, has_no_value = set(), set()  # columns; a sheet cannot tell the two apart

    def cell(value: Any) -> Any:
        if value is None or isinstance(value, bool):
            return value
        is_number = (
            math.isfinite(value)
            if isinstance(value, float)
            else isinstance(value, int) and abs(value) < EXACT
        )
        # As text, a number keeps every digit. The type keeps text from being a formula.
        text = _escaped(str(value))
        if len(text.encode("utf-16-le")) > 2 * LONGEST:
            shown = f"{value[:SHOWN]} [cut; text {len(whole) + 1} on the sheet {RECORD}]"
            whole[shown], text = value, _escaped(shown)
        made = WriteOnlyCell(sheet, text)
        made.data_type = "n" if is_number else "s"
        return made

    for title, table in before.items():
        others[title].freeze_panes = "B2"
        for row in (table.column_names, *zip(*(column.to_pylist() for column in table.columns))):
            others[title].append(list(map(cell, row)))
    count = 0
    sheet.append(list(map(cell, names)))
    for table in tables:
        check_rows(count := count + len(table))
        columns = [column.to_pylist() for column in table.columns]
        has_empty_text |= {name for name, cells in zip(names, columns) if "" in cells}
        has_no_value |= {name for name, cells in zip(names, columns) if None in cells}
        for row in zip(*columns):
            sheet.append(list(map(cell, row)))
    kept = {"cut_texts": whole, "blank_is_text": sorted(has_empty_text - has_no_value)}
    text = json.dumps(about | kept)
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
    whole = about.pop("cut_texts", {})
    names, *rows = ([whole.get(x, x) for x in map(text, row)] for row in book[RESULTS].values)
    columns = {
        name: [row[k] if k < len(row) else None for row in rows]
        for k, name in enumerate(names)
        if name
    }
    for name in columns.keys() & about.pop("blank_is_text", []):
        columns[name] = [x or "" for x in columns[name]]
    return pa.table({name: pa.array(cells, pa.string()) for name, cells in columns.items()}), about
