"""Find the points that an instrument held at its compliance limit."""

import numpy as np

from pvjax.curves.rows import at

AT_LIMIT = 2e-3  # of a stated limit: a source meter holds it to about a tenth of a percent
LEVEL = 5e-4  # of the current's span: held readings differ only in their last digits
LEAST_RISE = 0.01  # of the span, next to a held level; a curve flattens more gently by itself
KINK = 0.02  # the level's slope over that of the curve beside it, below which they meet abruptly
LEAST_WIDTH = 0.25  # of the two steps beside it; a narrower level is one voltage read repeatedly


def _plateau(v: np.ndarray, i: np.ndarray) -> int:
    """How many of the first points sit on a level that the curve runs into abruptly."""
    span = np.ptp(i)
    length = int(np.argmax(np.abs(i - i[0]) > LEVEL * span))
    if length < 2 or length + 2 >= len(v):
        return 0
    width, run = abs(v[length - 1] - v[0]), abs(v[length + 1] - v[length - 1])
    rise = abs(i[length + 1] - i[length - 1])
    abrupt = rise > LEAST_RISE * span and np.ptp(i[:length]) * run < KINK * rise * width
    return length if abrupt and width > LEAST_WIDTH * run else 0


def find_clipped(v: np.ndarray, i: np.ndarray, count: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Which points of oriented, sorted curves are held, whether the limit is stated or not."""
    clipped = np.zeros(v.shape, bool)
    stated = np.flatnonzero(limit > 0)
    clipped[stated] = np.abs(np.abs(i[stated]) / limit[stated, None] - 1) < AT_LIMIT
    first, last = i[:, 0], at(i, count - 1)
    close = LEVEL * (first - last)
    for k in np.flatnonzero((np.abs(last - at(i, count - 2)) < close) & (last < close)):
        end = count[k]
        clipped[k, end - _plateau(v[k, :end][::-1], i[k, :end][::-1]) : end] = True
    for k in np.flatnonzero((np.abs(first - i[:, 1]) < close) & (v[:, 1] < 0)):
        length = _plateau(v[k, : count[k]], i[k, : count[k]])
        clipped[k, :length] |= v[k, length] < 0  # further up, it is the flat of a sharp knee
    return clipped
