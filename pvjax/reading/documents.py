"""Formats that are tables already: DataFrames, Parquet and JSON."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.sweeps import SHORTEST
from pvjax.errors import InputError
from pvjax.reading.labels import CURVE_QUANTITIES, parse_label
from pvjax.reading.lists import HEADER_REACH, as_list, is_list
from pvjax.reading.options import LARGEST_DOCUMENT, MEGABYTE, ReadOptions
from pvjax.reading.tables import Column, Table
from pvjax.reading.text import number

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
        if kind != "f" and series.hasnans and np.any(np.abs(numbers) > EXACT_WHOLE):
            return series_column(heading, series.astype(object), decimal, position)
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
    for k, cells in enumerate(series):
        named = parse_label(headings[k]).quantity in CURVE_QUANTITIES
        if named and cells.dtype.kind == "O" and any(map(is_list, cells.iloc[:HEADER_REACH])):
            series[k] = pd.Series([as_list(cell) for cell in cells], dtype=object)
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
    if len(node) >= SHORTEST and all(
        number(k) is not None and isinstance(x, int | float | None) for k, x in node.items()
    ):
        yield inherited | {"voltage": list(map(number, node)), "current": list(node.values())}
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
