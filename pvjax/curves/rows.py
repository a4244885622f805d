"""Arithmetic on arrays with a curve in each row, padded with NaN."""

import numpy as np


def at(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """One entry from each row."""
    width = values.shape[1]
    index = np.minimum(np.maximum(index, 0), width - 1)
    if values.flags.c_contiguous and width:  # one index is several times faster than two
        return values.ravel().take(index + np.arange(0, values.size, width))
    return values[np.arange(len(values)), index]


def steps_of(values: np.ndarray) -> np.ndarray:
    """From each entry to the next, and NaN for a row's last. One long loop beats many short."""
    flat, steps = values.ravel(), np.empty(values.shape)
    np.subtract(flat[1:], flat[:-1], out=steps.ravel()[:-1])
    steps[:, -1:] = np.nan
    return steps


def _along_rows(function: np.ufunc, values: np.ndarray) -> np.ndarray:
    if values.flags.c_contiguous and values.size:  # quicker than `reduce` where rows are short
        return function.reduceat(values.ravel(), np.arange(0, values.size, values.shape[1]))
    return function.reduce(values, axis=1)


def highest(values: np.ndarray) -> np.ndarray:
    return _along_rows(np.fmax, values)


def lowest(values: np.ndarray) -> np.ndarray:
    return _along_rows(np.fmin, values)


def largest(values: np.ndarray) -> np.ndarray:
    """The greatest magnitude in each row."""
    return np.fmax(highest(values), -lowest(values))


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The inner product of each pair of rows, whose padding must be 0."""
    return np.vecdot(a, b)


def median(values: np.ndarray) -> np.ndarray:
    """Of the numbers in each row. Many times faster than `np.nanmedian` on short rows."""
    ordered, count = np.sort(values, axis=1), np.count_nonzero(~np.isnan(values), axis=1)
    return (at(ordered, (count - 1) // 2) + at(ordered, count // 2)) / 2


def running_median(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Of each value and the four nearest, which two bad ones in a row cannot move."""
    centre = np.clip(np.arange(values.shape[1]), 2, np.maximum(lengths[:, None] - 3, 2))
    edged = np.pad(values, ((0, 0), (2, 2)), "edge")
    a, b, c, d, e = (edged[:, k : k + values.shape[1]] for k in range(5))
    low, high = np.fmax(np.fmin(a, b), np.fmin(d, e)), np.fmin(np.fmax(a, b), np.fmax(d, e))
    middle = np.fmax(np.fmin(low, high), np.fmin(np.fmax(low, high), c))
    return np.where(np.isnan(values), np.nan, np.take_along_axis(middle, centre, axis=1))


@np.errstate(invalid="ignore", divide="ignore")
def roughness(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """How far each point is from the line through its neighbours, scaled to estimate y's noise."""
    left, right = np.diff(x, axis=1)[:, :-1], np.diff(x, axis=1)[:, 1:]
    share = np.where(left + right != 0, right / (left + right), 0.5)
    gap = y[:, 1:-1] - share * y[:, :-2] - (1 - share) * y[:, 2:]
    return gap / np.sqrt(1 + share**2 + (1 - share) ** 2)
