"""Find the points that an instrument held at its compliance limit."""

import numpy as np

from pvjax.curves.rows import at, highest, lowest

AT_LIMIT = 2e-3  # of a stated limit: a source meter holds it to about a tenth of a percent
LEVEL = 5e-4  # of the current's span: held readings differ only in their last digits
LEAST_RISE = 0.01  # of the span, next to a held level; a curve flattens more gently by itself
KINK = 0.02  # the level's slope over that of the curve beside it, below which they meet abruptly
LEAST_WIDTH = 0.25  # of the two steps beside it; a narrower level is one voltage read repeatedly


def _plateaus(v: np.ndarray, i: np.ndarray, count: np.ndarray) -> np.ndarray:
    """How many of each row's first points sit on a level that the curve runs into abruptly."""
    if not len(v):
        return np.zeros(0, int)
    span = highest(i) - lowest(i)
    length = np.argmax(np.abs(i - i[:, :1]) > LEVEL * span[:, None], axis=1)
    level = np.where(np.arange(i.shape[1]) < length[:, None], i, np.nan)
    width, run = np.abs(at(v, length - 1) - v[:, 0]), np.abs(at(v, length + 1) - at(v, length - 1))
    rise = np.abs(at(i, length + 1) - at(i, length - 1))
    abrupt = (rise > LEAST_RISE * span) & (
        (highest(level) - lowest(level)) * run < KINK * rise * width
    )
    # The curve goes on from a limit as it left it. After a spike it comes back.
    onward = (at(i, length + 1) - at(i, length)) * (at(i, length) - i[:, 0]) > 0
    found = (length >= 2) & (length + 2 < count) & abrupt & onward & (width > LEAST_WIDTH * run)
    return np.where(found, length, 0)


def find_clipped(v: np.ndarray, i: np.ndarray, count: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Which points of oriented, sorted curves are held, whether the limit is stated or not."""
    clipped = np.zeros(v.shape, bool)
    stated = np.flatnonzero(limit > 0)
    clipped[stated] = np.abs(np.abs(i[stated]) / limit[stated, None] - 1) < AT_LIMIT
    first, last = i[:, 0], at(i, count - 1)
    close = LEVEL * (first - last)
    place = np.arange(v.shape[1])

    rows = np.flatnonzero((np.abs(last - at(i, count - 2)) < close) & (last < close))
    backwards = count[rows, None] - 1 - place  # it wraps round to the padding

    def turned(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values[rows], backwards, axis=1)

    length = _plateaus(turned(v), turned(i), count[rows])
    clipped[rows] |= (backwards >= 0) & (backwards < length[:, None])

    rows = np.flatnonzero((np.abs(first - i[:, 1]) < close) & (v[:, 1] < 0))
    length = _plateaus(v[rows], i[rows], count[rows])
    in_reverse = at(v[rows], length) < 0  # further up, it is the flat of a sharp knee
    clipped[rows] |= (place < length[:, None]) & in_reverse[:, None]
    return clipped
