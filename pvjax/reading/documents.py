"""Formats that are tables already: DataFrames, Parquet, JSON and workbooks."""

import io
import json
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pvjax.errors import InputError, option
from pvjax.reading.labels import CURVE_QUANTITIES, parse_label
from pvjax.reading.options import LARGEST_DOCUMENT, MEGABYTE, MOST_CELLS, ReadOptions
from pvjax.reading.tables import Column, Table
from pvjax.reading.text import Grid, decimal_of, number

# Sandia's ivcurves format fixes these units in its schema.
SANDIA = {
    "Voltages": "voltage (V)",
    "Currents": "current (A)",
    "Temperature": "temperature (K)",
    "Irradiance": "irradiance (W/m2)",
}
SAMPLED_ROWS = 1000  # in which to look for a list; a column of lists has few empty cells
DEEPEST = 8  # levels of JSON; no instrument nests its curves further
EXACT_WHOLE = 1e15  # a sheet's floats hold whole numbers exactly up to here


def too_large(what: str) -> InputError:
    return InputError(
        f"{what} is over {LARGEST_DOCUMENT // MEGABYTE} MB, the limit for this format. "
        "Save the curves as one long CSV or Parquet table, which may be of any size."
    )


def series_column(heading: str, series: pd.Series, decimal: str = ".", position: int = 0) -> Column:
    kind = series.dtype.kind
    if kind in "iuf":
        numbers = series.to_numpy(float, na_value=np.nan)
        whole = kind != "f" and not series.hasnans
        return Column(heading, numbers, series.to_numpy() if whole else None, position)
    if kind in "mMb" and isinstance(series.dtype, np.dtype):
        return Column(heading, np.full(len(series), np.nan), series.to_numpy(), position)
    if series.dtype == object:
        series = series.map(str, na_action="ignore")
    codes, distinct = pd.factorize(series)
    cells = np.array([*(str(value).strip() for value in distinct), ""], object)
    numbers = np.array([number(cell, decimal) for cell in cells], float)
    categories, merged = pd.factorize(cells)
    return Column(
        heading, numbers[codes], pd.Categorical.from_codes(categories[codes], merged), position
    )


def frame_table(frame: pd.DataFrame, options: ReadOptions, first_row: int = 0) -> Table:
    """A DataFrame as a table. A cell may hold a whole curve's values as a list."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    bare = list(frame.columns) == list(range(frame.shape[1]))
    headings = [
        "" if bare else " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
        for name in frame.columns
    ]
    series = [frame.iloc[:, k] for k in range(frame.shape[1])]
    nested = [
        s.dtype == object
        and any(isinstance(x, list | tuple | np.ndarray) for x in s.iloc[:SAMPLED_ROWS])
        for s in series
    ]
    decimal = options.decimal or "."
    if not any(nested):
        return Table(
            [
                series_column(name, s, decimal, k)
                for k, (name, s) in enumerate(zip(headings, series))
            ]
        )

    def lengths(cells: pd.Series) -> np.ndarray:
        return np.array([len(x) if isinstance(x, list | tuple | np.ndarray) else 0 for x in cells])

    curve_columns = [
        k
        for k, name in enumerate(headings)
        if nested[k] and parse_label(name).quantity in CURVE_QUANTITIES
    ]
    each = np.array([lengths(series[k]) for k in curve_columns or np.flatnonzero(nested)])
    # Lists of unequal length cannot be paired, so that curve keeps no points.
    sizes = np.where(np.ptp(each, axis=0) == 0, each[0], 0)
    rows, columns = np.repeat(np.arange(len(frame)), np.maximum(sizes, 1)), []
    for k, (name, cells) in enumerate(zip(headings, series)):
        if not nested[k]:
            columns.append(series_column(name, cells, decimal, k).take(rows))
        elif k in curve_columns or np.array_equal(lengths(cells), sizes):
            flat = np.concatenate([np.asarray(x) if n else [np.nan] for x, n in zip(cells, sizes)])
            columns.append(series_column(name, pd.Series(flat), decimal, k))
    return Table(columns, groups=rows + first_row)


def _records(node: Any, inherited: dict[str, Any], depth: int = 0) -> Iterator[dict[str, Any]]:
    """Each object that holds a curve, with the scalar fields of the objects around it."""
    if depth > DEEPEST or not isinstance(node, dict | list):
        return
    points = isinstance(node, list) and node and all(isinstance(x, dict) for x in node)
    if points and not any(isinstance(x, list | dict) for x in node[0].values()):
        node = {key: [point.get(key) for point in node] for key in node[0]}
    if isinstance(node, list):
        for child in node:
            yield from _records(child, inherited, depth + 1)
        return
    scalars = {
        k: x for k, x in node.items() if not isinstance(x, list | dict) and x not in ("", None)
    }
    lists = {
        k: x
        for k, x in node.items()
        if isinstance(x, list) and not any(isinstance(y, list | dict) for y in x)
    }
    if any(parse_label(key).quantity == "voltage" for key in lists):
        yield inherited | scalars | lists
        return
    for key, child in node.items():
        own = {"name": key} if isinstance(child, dict) else {}
        yield from _records(child, inherited | scalars | own, depth + 1)


def json_table(text: str, options: ReadOptions) -> Table:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: it is not valid JSON ({error.msg}).") from None
    records = list(_records(document, {}))
    if not records:
        raise InputError(
            "it holds no curve. Give each as an object with 'voltage' and 'current' lists."
        )
    if len(records) == 1 and len({len(x) for x in records[0].values() if isinstance(x, list)}) == 1:
        frame = pd.DataFrame(records[0])  # may be a long table, with ids among its lists
    else:
        frame = pd.DataFrame(records)
    if isinstance(document, dict) and "IV Curves" in document:
        frame = frame.rename(columns=SANDIA)
    return frame_table(frame, options)


def _check_package(data: bytes) -> None:
    """Refuse a workbook that is small on disk and would not be in memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as package:
        if sum(member.file_size for member in package.infolist()) > LARGEST_DOCUMENT:
            raise too_large("unpacked, the workbook")
        for name in package.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                content = package.read(name)
                letters = max(
                    set(re.findall(rb'<c r="([A-Z]+)', content)),
                    key=lambda x: (len(x), x),
                    default=b"",
                )
                width = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))
                if (
                    width * max(map(int, re.findall(rb'<row r="(\d+)', content)), default=0)
                    > MOST_CELLS
                ):
                    raise InputError(
                        f"a sheet spans over {MOST_CELLS:,} cells, the limit. "
                        "Delete stray cells, or save it as CSV."
                    )


def sheets(data: bytes, options: ReadOptions) -> dict[str, Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    def text(cell: Any) -> str:
        return (
            str(int(cell))
            if isinstance(cell, float) and cell.is_integer() and abs(cell) < EXACT_WHOLE
            else str(cell).strip()
        )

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
        cells = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names
        }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"it is not a readable workbook ({error}). Unpack it or save it again."
        ) from None
    grids = {}
    for name, values in cells.items():
        rows = [
            [text(cell) for cell in row] if k >= options.skip_rows else []
            for k, row in enumerate(values)
        ]
        grids[name] = Grid(rows, decimal_of(rows, options))
    return grids
