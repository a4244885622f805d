"""Formats that are tables already: DataFrames, and whatever becomes one."""

import numpy as np
import pandas as pd

from pvjax.errors import InputError
from pvjax.reading.labels import CURVE_QUANTITIES, Label, parse_label
from pvjax.reading.lists import HEADER_REACH, as_list, is_list
from pvjax.reading.options import LARGEST_DOCUMENT, MEGABYTE, ReadOptions
from pvjax.reading.tables import Column, Table
from pvjax.reading.text import number

SAMPLED_ROWS = 1000  # in which to look for a list; a column of lists has few empty cells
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


def _of_one_sweep(labels: dict[int, Label], lengths: dict[int, np.ndarray]) -> list[int]:
    """The columns of lists that go with the main voltage. Others have lengths of their own."""
    voltages = [k for k, label in labels.items() if label.quantity == "voltage"]
    for v in sorted(voltages, key=lambda k: (labels[k].secondary, -lengths[k].sum())):
        alike = [k for k in labels if np.mean(lengths[k] == lengths[v]) >= 1 / 2]
        if any(k not in voltages for k in alike):
            return alike
    return list(labels)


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
        is_named = parse_label(headings[k]).quantity in CURVE_QUANTITIES
        if is_named and cells.dtype.kind == "O" and any(map(is_list, cells.iloc[:HEADER_REACH])):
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

    labels = {k: parse_label(name) for k, name in enumerate(headings) if nested[k]}
    named = {k: label for k, label in labels.items() if label.quantity in CURVE_QUANTITIES}
    curve_columns = _of_one_sweep(named, {k: lengths(series[k]) for k in named})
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
