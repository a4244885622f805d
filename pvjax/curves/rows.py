"""Arithmetic on arrays with a curve in each row, padded with NaN."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

NORMAL_SPREAD = 1.4826  # the standard deviation of normal errors over their median size
QUARTILE_SPREAD = 3.14  # the same over the lower quartile of their size
PerCurve = Float[np.ndarray, " curves"]
PerPoint = Float[np.ndarray, "curves points"]
Mask = Bool[np.ndarray, " curves"]
Marks = Bool[np.ndarray, "curves points"]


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


def shifted(values: np.ndarray, by: int, fill: Any = np.nan) -> np.ndarray:
    """Each row moved `by` places towards its end, so that a point gets an earlier one's value."""
    moved, width = np.full_like(values, fill), values.shape[1]
    moved[:, max(by, 0) : width + min(by, 0)] = values[:, max(-by, 0) : width - max(by, 0)]
    return moved


def closed_up(values: PerPoint, unwanted: Marks) -> PerPoint:
    """Each row without its unwanted entries."""
    order = np.argsort(unwanted, axis=1, kind="stable")
    return np.take_along_axis(np.where(unwanted, np.nan, values), order, axis=1)


def spread_out(marks: Marks, unwanted: Marks) -> Marks:
    """Marks on closed-up rows, at the places that those entries had before."""
    place = np.maximum(np.cumsum(~unwanted, axis=1) - 1, 0)
    return np.take_along_axis(marks, place, axis=1) & ~unwanted


def total(values: PerPoint) -> PerCurve:
    return np.nansum(values, axis=1)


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


def median(values: np.ndarray) -> np.ndarray:
    """Of the numbers in each row. Many times faster than `np.nanmedian` on short rows."""
    ordered, count = np.sort(values, axis=1), np.count_nonzero(~np.isnan(values), axis=1)
    return (at(ordered, (count - 1) // 2) + at(ordered, count // 2)) / 2


def running_median(values: PerPoint, lengths: Int[np.ndarray, " curves"], reach: int) -> PerPoint:
    """The median of each value and the `reach` on either side. Near an end the window stops."""
    width = values.shape[1]
    edged = np.pad(values, ((0, 0), (reach, reach)), "edge")
    window = [edged[:, k : k + width] for k in range(2 * reach + 1)]
    for done in range(reach + 1):  # each pass carries the largest of the rest to the end
        for k in range(2 * reach - done):
            window[k : k + 2] = np.fmin(*window[k : k + 2]), np.fmax(*window[k : k + 2])
    centre = np.clip(np.arange(width), reach, np.maximum(lengths[:, None] - 1 - reach, reach))
    middle = np.take_along_axis(window[reach], np.minimum(centre, width - 1), axis=1)
    return np.where(np.isnan(values), np.nan, middle)


@np.errstate(invalid="ignore", divide="ignore")
def interpolated(x: PerPoint, y: PerPoint, where: PerCurve) -> PerCurve:
    """y at one x in each row, by rising x. Beyond a row's ends it is the y at that end."""
    after = np.count_nonzero(x <= where[:, None], axis=1)
    before, after = after - 1, np.minimum(after, np.count_nonzero(x == x, axis=1) - 1)
    share = np.nan_to_num(
        (where - at(x, before)) / (at(x, after) - at(x, before)), posinf=0, neginf=0
    )
    return at(y, before) + share * (at(y, after) - at(y, before))


@np.errstate(invalid="ignore", divide="ignore")
def roughness(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """How far each point is from the line through its neighbours, scaled to estimate y's noise."""
    left, right = np.diff(x, axis=1)[:, :-1], np.diff(x, axis=1)[:, 1:]
    share = np.where(left + right != 0, right / (left + right), 0.5)
    gap = y[:, 1:-1] - share * y[:, :-2] - (1 - share) * y[:, 2:]
    return gap / np.sqrt(1 + share**2 + (1 - share) ** 2)


def noise_of(x: PerPoint, y: PerPoint) -> PerCurve:
    """The standard deviation of y's noise, from its median roughness."""
    return NORMAL_SPREAD * median(np.abs(roughness(x, y)))


def quietest_step(y: PerPoint) -> PerCurve:
    """The standard deviation of y's steps, from their lower quartile, so that most may be large."""
    steps = np.sort(np.abs(steps_of(y)), axis=1)
    return QUARTILE_SPREAD * at(steps, np.count_nonzero(steps == steps, axis=1) // 4)
