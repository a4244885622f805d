"""Find the points that an instrument held at its compliance limit, or at the top of its range."""

import numpy as np

from pvjax.curves.rows import Marks, PerPoint, at, closed_up, highest, lowest, shifted

AT_LIMIT = 2e-3  # of a stated limit: a source meter holds it to about a tenth of a percent
LEVEL = 5e-4  # of the current's span: held readings differ only in their last digits
LEAST_RISE = 0.01  # of the span, next to a held level; a curve flattens more gently by itself
KINK = 0.02  # the level's slope over that of the curve beside it, below which they meet abruptly
LEAST_WIDTH = 0.25  # of the two steps beside it; a narrower level is one voltage read repeatedly
FEWEST_HELD = 4  # equal readings in a row at the top; in noise, fewer may be chance
BELOW_TOP = 6  # readings that show whether a converter's steps explain those
ON_STEP = 0.1  # of such a step, by which a reading that was saved as text may miss it
STEPS_DOWN = np.arange(1, 5)  # that the first reading below the top may be
FEW_STEPS = 2  # from one reading to the next, that a curve may fall where it leaves a level
GAP = 0.1  # of the sweep: across a wider step in voltage, no curve need be smooth


def _saturated(v: PerPoint, i: PerPoint) -> Marks:
    """Equal readings at the top, from a meter that could have told them apart.

    A flat curve and a coarse converter give equal readings too. But then the next ones lie on
    the converter's steps, and leave the level gently.
    """
    top = highest(i)[:, None]
    held = (i == top) & (top > 0)
    in_a_row = np.all([shifted(held, k, False) for k in range(FEWEST_HELD)], axis=0)
    rows = np.flatnonzero(in_a_row.any(axis=1))
    v, saturated = v[rows], np.zeros(i.shape, bool)
    drops = np.sort(np.where(held, np.nan, top - i)[rows], axis=1)
    distinct = closed_up(drops, np.diff(drops, axis=1, prepend=0) == 0)[:, :BELOW_TOP]
    multiples = distinct[:, None] / distinct[:, None, :1] * STEPS_DOWN[:, None]
    on_steps = ~np.any(np.abs(multiples - multiples.round()) > ON_STEP, axis=2)
    step = highest(np.where(on_steps, distinct[:, :1] / STEPS_DOWN, 0))

    edge = i.shape[1] - 1 - np.argmax(held[rows, ::-1], axis=1)
    falls = [np.abs(at(i[rows], edge + k + 1) - at(i[rows], edge + k)) for k in range(1, 5)]
    nearer, further = (falls[0] + falls[1]) / 2, (falls[2] + falls[3]) / 2
    fall_at_edge = nearer * np.fmin(nearer / further, 1)  # a diode's falls grow geometrically
    smooth = at(v, edge + 1) - at(v, edge) < GAP * (highest(v) - v[:, 0])
    saturated[rows] = held[rows] & (smooth & (fall_at_edge > FEW_STEPS * step))[:, None]
    return saturated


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
    clipped = _saturated(v, i)
    stated = np.flatnonzero(limit > 0)
    clipped[stated] |= np.abs(np.abs(i[stated]) / limit[stated, None] - 1) < AT_LIMIT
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
