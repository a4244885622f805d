"""What an instrument adds to a sweep, and what can be told from the points alone.

These take sorted curves in rows. The current of every circuit falls all the way, steps and kinks
included, so none of those is ever taken for an artefact.
"""

import numpy as np

from pvjax.curves.rows import (
    Marks,
    PerPoint,
    at,
    highest,
    largest,
    lowest,
    median,
    roughness,
    running_median,
    shifted,
    steps_of,
)

LONGEST_RUN = 3  # of wrong readings in a row; a longer one cannot be told from a true feature
SPIKE = 8  # times the median step nearby, which for noise is about its standard deviation
OVERLOAD = 20  # times every calm reading: a fit that bends to such a value means nothing
TURN = 2  # points on each side of a minimum, that show a current saved without its sign
GROWTH = 2  # times the current next to that minimum, that it reaches further out
STEADY = 0.9  # of the steps after that minimum, that rise
CLEAR = 20  # times the usual roughness of the points, that such a current reaches at both ends
NEAR_ZERO = 0.02  # of Isc: the offset and noise of a load that cannot sink current
ABRUPT = 0.6  # of the mean slope below half of Isc: an S-shape flattens further before zero
SHORTEST_TAIL = 0.005  # of Voc: within less, noise in the voltage shuffles the last points
DWELLING = 0.2  # of the sweep's mean step in voltage
PAST_VOC = 2  # times NEAR_ZERO, that the diode would draw by the end of a tail


def calmed(values: PerPoint, lengths: np.ndarray, run: int = LONGEST_RUN) -> PerPoint:
    """The values, with any `run` of wrong ones replaced by their neighbours'.

    A steady fall is left as it is, but for that many values at each end, which are levelled.
    """
    long_enough = lengths[:, None] > 2 * run + 1
    return np.where(long_enough, running_median(values, lengths, run), values)


def spikes_of(i: PerPoint, lengths: np.ndarray) -> Marks:
    """The readings of falling curves that break the fall by far more than the nearby steps."""
    calm, place = calmed(i, lengths), np.arange(i.shape[1])
    steps = calmed(np.abs(steps_of(i)), lengths - 1)
    stands_out = np.abs(i - calm) > SPIKE * np.fmax(steps, shifted(steps, 1))
    # Towards either end a curve may steepen far beyond its calm part, in its own direction.
    steepens = np.where(i > calm, place < LONGEST_RUN, place >= lengths[:, None] - LONGEST_RUN)
    return np.where(steepens, np.abs(i) > OVERLOAD * largest(calm)[:, None], stands_out)


def _sign_change(v: np.ndarray, size: np.ndarray) -> int:
    """Where the magnitudes of one curve pass through zero and grow again; 0 if they do not."""
    k = int(np.argmin(size))
    beside, near = size[[k - 1, k + 1]], v[[k - 1, k + 1]]
    # The line between its neighbours, with one of them negative, must pass by the minimum.
    between = np.interp(v[k], near, beside * [1, -1])
    through = size[k] < beside.max() / 2
    grows = np.all(size[[0, -1]] > GROWTH * beside)
    # Noise about zero grows by chance too, but it does not keep growing over a range of voltage.
    steadily = np.mean(np.diff(size[k:]) > 0) > STEADY and v[-1] - v[k] > NEAR_ZERO * np.ptp(v)
    clear = np.all(size[[0, -1]] > CLEAR * np.median(np.abs(roughness(v[None], size[None]))))
    dark = abs(v[k]) < NEAR_ZERO * np.ptp(v) + np.ptp(near) and np.median(size[:k]) > beside[0]
    if not (through and grows and steadily and (clear or dark)):
        return 0
    return k + 1 if between > 0 else k


def restore_signs(v: np.ndarray, i: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Give back, in place, the sign to currents that were saved as magnitudes. Says to which."""
    restored, bottom = np.zeros(len(v), bool), lowest(i)
    rows = np.flatnonzero((bottom >= 0) & (bottom < i[:, 0]) & (bottom < at(i, lengths - 1)))
    least = np.argmax(i[rows] == bottom[rows, None], axis=1)
    for k in rows[(least >= TURN) & (least < lengths[rows] - TURN)]:
        if change := _sign_change(v[k, : lengths[k]], i[k, : lengths[k]]):
            i[k, change:] *= -1
            restored[k] = True
    return restored


@np.errstate(invalid="ignore", divide="ignore")
def zero_tail(v: np.ndarray, i: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """For oriented curves: the points past Voc at which the current stays at zero."""
    tail, band = np.zeros(v.shape, bool), NEAR_ZERO * i[:, 0]
    ends = np.maximum(np.abs(at(i, lengths - 1)), np.abs(at(i, lengths - 2)))
    rows = np.flatnonzero(ends < band)
    v, i, band = v[rows], i[rows], band[rows, None]

    def last_above(level: np.ndarray) -> np.ndarray:
        return v.shape[1] - 1 - np.argmax((i > level)[:, ::-1], axis=1)

    def slope(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (at(i, b) - at(i, a)) / (at(v, b) - at(v, a))

    edge = last_above(band)
    near = np.minimum(last_above(at(i, edge)[:, None] + 2 * band), edge - 1)
    half = np.minimum(last_above(i[:, :1] / 2), edge - 1)
    line = at(i, edge)[:, None] + slope(near, edge)[:, None] * (v - at(v, edge)[:, None])
    after = np.arange(v.shape[1]) > edge[:, None]
    level = np.abs(median(np.where(after, i, np.nan))) < band[:, 0]
    abrupt = slope(near, edge) < ABRUPT * slope(half, edge)
    drawn = at(i, edge) + np.fmax(slope(near, edge), slope(half, edge) / ABRUPT) * (
        highest(v) - at(v, edge)
    )
    long = highest(v) - at(v, edge + 1) > SHORTEST_TAIL * at(v, edge)
    # Readings that dwell at Voc, with noise on their voltage, lie far closer than a sweep's steps.
    tail_step = (highest(v) - at(v, edge + 1)) / (lengths[rows] - edge - 2)
    long &= tail_step > DWELLING * (at(v, edge) - v[:, 0]) / edge
    found = long & level & abrupt & (drawn < -PAST_VOC * band[:, 0])
    tail[rows[found]] = (after & (line < 0))[found]
    return tail
