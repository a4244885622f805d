"""Find the columns that tell a long table's curves apart, in whatever order its rows are."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from pvjax.curves.sweeps import SHORTEST, split_sweeps
from pvjax.reading.tables import Column, Table

COUNTERS = ("index", "sample")  # these also head a counter of points
LATE = 0.4  # of the way from 0 V to its end: no whole sweep starts further along
NOISE = 0.1  # of a range or a step, below which a difference says nothing
MOSTLY_WHOLE = 1 / 4  # of the groups may be sweeps that were cut short; of two parts, one is late
SELDOM = 0.05  # of the changes of an id, at which noise may look like a sweep that runs on
MOST_CHECKED = 100_000  # rows, which show what a column does as well as all would
SMOOTHER = 3  # times less travel of the current, when curves that were mixed are taken apart
SAMPLED_CURVES = 3  # from the start, the middle and the end: one of them is measured by day
SAMPLED_POINTS = 2000  # of each, which show its shape as well as a million would
MOST_TRIED = 50  # unnamed columns; a table of many more is wide, and has no ids


def _keys(column: Column) -> np.ndarray:
    return column.factorized()[0]


def _combined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A number for each pair of keys."""
    return pd.factorize(first * (second.max() + 2) + second + 1)[0]


def _ends(v: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each key's lowest and highest voltage."""
    low, high = np.full((2, keys.max() + 2), np.nan)  # the last is for rows with no key
    np.fmin.at(low, keys, v)
    np.fmax.at(high, keys, v)
    return low[:-1], high[:-1]


def _makes_fragments(v: np.ndarray, keys: np.ndarray, traces: np.ndarray) -> bool:
    """Whether `keys` cut the sweeps of `traces` into parts, as a ticking clock does.

    A part stays far from its trace's least |V|, or the voltage steps straight on into it.
    """
    parts = _combined(traces, keys)
    (low, high), trace = _ends(v, parts), traces[np.unique(parts, return_index=True)[1]]
    least, most = (end[trace] for end in _ends(v, traces))
    origin = np.clip(0, least, most)
    near, far = np.abs(np.clip(origin, low, high) - origin), np.maximum(high - origin, origin - low)
    starts_late = near > np.maximum(LATE * far, NOISE * (most - least))
    is_cut = np.bincount(trace)[trace] > 1

    steps, at = np.diff(v), np.flatnonzero(np.diff(parts)[1:-1] != 0) + 1
    around = np.stack([steps[at - 1], steps[at], steps[at + 1]]) * np.sign(steps[at])
    usual = np.nanmedian(np.abs(steps))
    flies_back = (-around > SHORTEST * usual) & (around[1] < SHORTEST * usual)  # to start again
    runs_on = np.all((around > NOISE * usual) | flies_back, axis=0)
    is_in_runs = SHORTEST * len(at) <= len(v)
    return bool(
        starts_late[is_cut].sum() > MOSTLY_WHOLE * is_cut.sum()
        or (is_in_runs and runs_on.sum() > SELDOM * len(at))
    )


def _is_one_curve(v: np.ndarray, i: np.ndarray, keys: np.ndarray) -> bool:
    """Whether the keys' voltages lie end to end, and the current never turns back far."""
    low, high = _ends(v, keys)
    if np.nansum(high - low) > (1 + NOISE) * (np.nanmax(v) - np.nanmin(v)):
        return False
    i = i[np.argsort(v, kind="stable")]
    setbacks = (np.nanmax(np.fmax.accumulate(x) - x) for x in (i, -i))
    return bool(min(setbacks) <= NOISE * (np.nanmax(i) - np.nanmin(i)))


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


def _named_id(column: Column, v: np.ndarray, i: np.ndarray) -> bool:
    if len(v) < 4:
        return True
    if not _repeats(column):
        return False
    if " ".join(column.label.words) in COUNTERS and not column.is_text:
        keys = _keys(column)
        if 2 * (np.count_nonzero(np.diff(keys)) + 1) > len(v):
            return not (_makes_fragments(v, keys, 0 * keys) or _counts_points(column, v))
    if len(v) > MOST_CHECKED or not _is_one_curve(v, i, _keys(column)):
        return True
    return not _makes_fragments(v, _keys(column), np.zeros(len(v), int))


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


def _is_name(column: Column) -> bool:
    """Whether a column that is not headed as an id holds words or dates, each for many rows."""
    if not (column.is_text and column.label.quantity in ("", "time")):
        return False
    runs = np.count_nonzero(np.diff(_keys(column))) + 1
    return bool(runs <= len(column.numbers) / SHORTEST and np.all(column.cells != ""))


def _with_names(ids: list[int], rest: dict[int, Column], v: np.ndarray) -> list[int]:
    """Add each column of names that tells apart whole sweeps which share their `ids`."""
    head = slice(MOST_CHECKED)
    worded = {k: c.take(head) for k, c in rest.items() if k not in ids and c.is_text}
    names = [k for k, column in list(worded.items())[:MOST_TRIED] if _is_name(column)]
    traces = np.zeros(len(v[head]), int)
    for k in ids if names else []:
        traces = _combined(traces, _keys(rest[k].take(head)))
    for k in names:
        finer = _combined(traces, _keys(worded[k]))
        if finer.max() == traces.max() or np.mean(np.bincount(finer) < SHORTEST) > MOSTLY_WHOLE:
            continue
        if not _makes_fragments(v[head], finer, traces):
            ids, traces = [*ids, k], finer
    return sorted(ids)


def _unmixing(rest: dict[int, Column], v: np.ndarray, i: np.ndarray) -> list[int]:
    """The first column of any kind without which the curves' rows would be mixed up."""
    for k, column in list(rest.items())[:MOST_TRIED]:
        keys = _keys(column)
        distinct, runs = keys.max(initial=0) + 1, np.count_nonzero(np.diff(keys)) + 1
        if not 1 < distinct <= len(v) / SHORTEST or keys.min() < 0:
            continue
        is_needed = runs > 2 * distinct or not _splits(v)
        if is_needed and not _makes_fragments(v, keys, 0 * keys) and _unmixes(v, i, keys):
            return [k]
    return []


def named_ids(table: Table) -> list[int]:
    """The columns that are headed as ids and could be, whichever columns the curves are."""
    return [k for k, c in enumerate(table.columns) if c.label.quantity == "id" and _repeats(c)]


def find_ids(table: Table, pair: tuple[int, int], taken: Collection[int]) -> list[int]:
    """The columns named like ids, and any others that are needed to tell the sweeps apart."""
    v, i = (table.columns[k].numbers for k in pair)
    rest = {k: column for k, column in enumerate(table.columns) if k not in taken}
    if not (np.isfinite(v).any() and np.isfinite(i).any()):
        return [k for k, column in rest.items() if column.label.quantity == "id"]
    named = [k for k, c in rest.items() if c.label.quantity == "id" and _named_id(c, v, i)]
    return _with_names(named, rest, v) or _unmixing(rest, v, i)


def sample_rows(table: Table, ids: list[int], count: int = SAMPLED_CURVES) -> list[np.ndarray]:
    """The rows of a few curves."""
    keys = [table.groups] if table.groups is not None else [table.columns[k].values for k in ids]
    samples = []
    for row in np.linspace(0, len(table) - 1, count if keys else 1).astype(int):
        same = np.ones(len(table), bool)
        for values in keys:
            same &= np.asarray(values == values[row])
        rows = np.flatnonzero(same) if same.sum() >= SHORTEST else np.arange(len(table))
        samples.append(rows[:: len(rows) // SAMPLED_POINTS + 1])
    return samples
