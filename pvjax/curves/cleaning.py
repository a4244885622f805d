"""Put measured curves in one convention: rising voltage, generated current positive."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pvjax.curves.curves import Curves

SMALLEST_WIDTH = 32


class Block(NamedTuple):
    """Cleaned curves, one in each row, with NaN after each row's points."""

    points: dict[str, np.ndarray]
    lengths: np.ndarray
    dark: np.ndarray
    current_sign: np.ndarray  # what the given current was multiplied by
    voltage_sign: np.ndarray
    clipped: np.ndarray


def buckets(curves: Curves) -> Iterator[tuple[np.ndarray, int]]:
    """The curves that share each padded width. Widths double, so that few shapes compile."""
    powers = np.ceil(np.log2(np.maximum(curves.lengths, SMALLEST_WIDTH))).astype(int)
    for power in np.unique(powers):
        yield np.flatnonzero(powers == power), 1 << int(power)


def at(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """One entry from each row."""
    return values[np.arange(len(values)), np.clip(index, 0, values.shape[1] - 1)]


def highest(values: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(values, axis=1)


def lowest(values: np.ndarray) -> np.ndarray:
    return np.fmin.reduce(values, axis=1)


def _sort(points: dict[str, np.ndarray], rows: np.ndarray) -> None:
    order = np.argsort(points["voltage"][rows], axis=1, kind="stable")
    for values in points.values():
        values[rows] = np.take_along_axis(values[rows], order, axis=1)


def falling_sign(v: Any, i: Any) -> Any:
    """+1 where the current falls as the voltage rises, as a generator's does, and else -1.

    Takes NumPy or JAX arrays, with the points on the last axis.
    """
    xp = i.__array_namespace__()
    present = ~xp.isnan(v)
    v, i, count = (
        xp.where(present, v, 0),
        xp.where(present, i, 0),
        xp.count_nonzero(present, axis=-1),
    )
    mean_v, mean_i = v.sum(axis=-1) / count, i.sum(axis=-1) / count
    covariance = xp.vecdot(v, i) / count - mean_v * mean_i
    # A sweep that stops before the knee has no trend to trust, but it does deliver power.
    flat = xp.vecdot(i, i) / count < 1.01 * mean_i**2
    return xp.where(xp.where(flat, mean_v * mean_i >= 0, covariance <= 0), 1, -1)


def _generates(v: np.ndarray, i: np.ndarray) -> np.ndarray:
    """Whether falling curves deliver power at positive voltage, beyond offset and noise."""
    producing = (v > 0) & (i > 0)
    current = np.max(i, axis=1, where=producing, initial=0)
    reach = np.max(v, axis=1, where=producing, initial=0)
    largest = np.maximum(highest(i), -lowest(i))
    lit = (current > 1e-4 * largest) & (reach > 0.02 * highest(v))
    # Noise about zero is as often negative as positive; a small photocurrent is not.
    for k in np.flatnonzero(lit & (current < 0.1 * largest)):
        near = i[k, (v[k] >= -0.1 * reach[k]) & (v[k] <= 0.5 * reach[k])]
        if len(near) > 2:
            lit[k] = np.median(near) > 2 * np.median(np.abs(np.diff(near)))
    return lit


def _looks_reversed(v: np.ndarray, i: np.ndarray) -> np.ndarray:
    """For falling curves that deliver no power at positive voltage: are the leads swapped?"""
    low, high = lowest(v), highest(v)
    conducts_backwards = highest(i) * high > 2 * lowest(i) * low
    return (low < 0) & (_generates(-v, -i) | (high <= 0) | conducts_backwards)


def _plateau(v: np.ndarray, i: np.ndarray) -> int:
    """How many of the first points sit on a level that the curve runs into abruptly."""
    span = np.ptp(i)
    length = int(np.argmax(np.abs(i - i[0]) > 5e-4 * span))
    if length < 2 or length + 2 >= len(v):
        return 0
    width, run = abs(v[length - 1] - v[0]), abs(v[length + 1] - v[length - 1])
    rise = abs(i[length + 1] - i[length - 1])
    abrupt = rise > 0.01 * span and np.ptp(i[:length]) * run < 0.02 * rise * width
    return length if abrupt and width > 0.25 * run else 0


def _clipped(v: np.ndarray, i: np.ndarray, count: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Points held at the instrument's compliance limit, whether it is stated or not."""
    clipped = np.zeros(v.shape, bool)
    stated = np.flatnonzero(limit > 0)
    clipped[stated] = np.abs(np.abs(i[stated]) / limit[stated, None] - 1) < 2e-3
    first, last = i[:, 0], at(i, count - 1)
    close = 5e-4 * (first - last)
    for k in np.flatnonzero((np.abs(last - at(i, count - 2)) < close) & (last < close)):
        end = count[k]
        clipped[k, end - _plateau(v[k, :end][::-1], i[k, :end][::-1]) : end] = True
    for k in np.flatnonzero((np.abs(first - i[:, 1]) < close) & (v[:, 1] < 0)):
        length = _plateau(v[k, : count[k]], i[k, : count[k]])
        clipped[k, :length] |= v[k, length] < 0  # further up, it is the flat of a sharp knee
    return clipped


@np.errstate(invalid="ignore", divide="ignore")
def clean(curves: Curves, rows: np.ndarray, width: int, dark: bool | None = None) -> Block:
    """Orient and sort some curves, leave out their clipped points, and see which are dark."""
    points = {name: curves._block(name, rows, width) for name in curves._points}
    v, i = points["voltage"], points["current"]
    count = curves._offsets[rows + 1] - curves._offsets[rows]
    stated_i, stated_v = curves._facts["current_sign"][rows], curves._facts["voltage_sign"][rows]

    falling = falling_sign(v, i)
    i *= falling[:, None]
    lit, voltage_sign = _generates(v, i), np.ones(len(rows), int)
    voltage_sign[~lit] = np.where(_looks_reversed(v[~lit], i[~lit]), -1, 1)
    voltage_sign = np.where(stated_v != 0, stated_v, voltage_sign)
    current_sign = np.where(stated_i != 0, stated_i, falling * voltage_sign)
    turned = np.flatnonzero((voltage_sign < 0) | (current_sign != falling))
    v[turned] *= voltage_sign[turned, None]
    i[turned] *= (current_sign * falling)[turned, None]
    lit[turned] = _generates(v[turned], i[turned])
    _sort(points, np.flatnonzero(np.any(v[:, 1:] < v[:, :-1], axis=1)))

    clipped = _clipped(v, i, count, curves._facts["compliance"][rows])
    lost = np.count_nonzero(clipped, axis=1)
    if lost.any():
        for values in points.values():
            values[clipped] = np.nan
        _sort(points, np.flatnonzero(lost))
    is_dark = ~lit if dark is None else np.full(len(rows), dark)
    total = lost + curves._facts["clipped"][rows]
    return Block(points, count - lost, is_dark, current_sign, voltage_sign, total)
