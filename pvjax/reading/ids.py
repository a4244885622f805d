"""Find the columns that tell a long table's curves apart, in whatever order its rows are."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from pvjax.curves.sweeps import SHORTEST, split_sweeps
from pvjax.reading.tables import Column, Table

COUNTERS = ("index", "sample")  # these also head a counter of points
OVERLAP = 1.2  # the groups' voltage spans over the whole span, above which they are sweeps
SMOOTHER = 3  # times less travel of the current, when curves that were mixed are taken apart
SAMPLED_CURVES = 3  # from the start, the middle and the end: one of them is measured by day
SAMPLED_POINTS = 2000  # of each, which show its shape as well as a million would
MOST_TRIED = 50  # unnamed columns; a table of many more is wide, and has no ids


def _keys(column: Column) -> np.ndarray:
    return pd.factorize(column.values)[0]


def _spans_sweeps(v: np.ndarray, keys: np.ndarray) -> bool:
    """Whether the keys' voltages overlap. Those of a ticking clock or a point's number do not."""
    ends = pd.Series(v).groupby(keys).agg(["min", "max"])
    spans, whole = ends["max"] - ends["min"], ends["max"].max() - ends["min"].min()
    return bool(spans.sum() > OVERLAP * whole and spans.max() > whole / 2)


def _unmixes(v: np.ndarray, i: np.ndarray, keys: np.ndarray) -> bool:
    """Whether the current is far smoother within each key than across them all."""
    apart = np.lexsort((v, keys))
    within = np.abs(np.diff(i[apart]))[np.diff(keys[apart]) == 0]
    across = np.abs(np.diff(i[np.argsort(v, kind="stable")]))
    return bool(SMOOTHER * np.nanmedian(within) < np.nanmedian(across))


def _splits(v: np.ndarray) -> bool:
    """Whether the voltages alone tell the sweeps apart."""
    v = v[np.isfinite(v)]
    return len(split_sweeps(v, np.array([len(v)]))[0]) > 1


def _named_id(column: Column, v: np.ndarray) -> bool:
    if len(v) < 4:
        return True
    if not _repeats(column):
        return False
    if " ".join(column.label.words) in COUNTERS and not column.is_text:
        keys = _keys(column)
        runs = np.count_nonzero(np.diff(keys)) + 1
        return bool(2 * runs <= len(v)) or (
            _spans_sweeps(v, keys) and not _counts_points(column, v)
        )
    return True


def _repeats(column: Column) -> bool:
    numbers = column.numbers
    if 2 * np.count_nonzero(numbers[1:] != numbers[:-1]) + 2 <= len(numbers):
        return True  # the usual case needs no hashing
    return 2 * (_keys(column).max() + 1) <= len(numbers)


def _counts_points(column: Column, v: np.ndarray) -> bool:
    """Whether the voltage moves on with the number, as it does along a sweep."""
    onward = np.diff(column.numbers) == 1
    steps = np.sign(np.diff(v)[onward])
    return bool(onward.mean() > 1 / 2 and abs(np.nanmean(steps)) > 1 / 2)


def find_ids(table: Table, pair: tuple[int, int], taken: Collection[int]) -> list[int]:
    """Columns named like ids, or else the first whose values each stand for a whole sweep."""
    v, i = (table.columns[k].numbers for k in pair)
    rest = {k: column for k, column in enumerate(table.columns) if k not in taken}
    named = [k for k, c in rest.items() if c.label.quantity == "id" and _named_id(c, v)]
    if named:
        return named
    for k, column in list(rest.items())[:MOST_TRIED]:
        keys = _keys(column)
        distinct = keys.max(initial=0) + 1
        if not 1 < distinct <= len(table) / SHORTEST or not _spans_sweeps(v, keys):
            continue
        runs = np.count_nonzero(np.diff(keys)) + 1
        is_name = column.is_text and column.label.quantity in ("", "time")
        if is_name and runs <= len(table) / SHORTEST and np.all(column.cells != ""):
            return [k]
        if keys.min() >= 0 and (runs > 2 * distinct or not _splits(v)) and _unmixes(v, i, keys):
            return [k]
    return []


def sample_rows(table: Table, ids: list[int]) -> list[np.ndarray]:
    """The rows of a few curves."""
    keys = [table.groups] if table.groups is not None else [table.columns[k].values for k in ids]
    samples = []
    for row in np.linspace(0, len(table) - 1, SAMPLED_CURVES if keys else 1).astype(int):
        same = np.ones(len(table), bool)
        for values in keys:
            same &= np.asarray(values == values[row])
        rows = np.flatnonzero(same) if same.sum() >= SHORTEST else np.arange(len(table))
        samples.append(rows[:: len(rows) // SAMPLED_POINTS + 1])
    return samples
