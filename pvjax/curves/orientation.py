"""Recognise a curve's sign convention, and whether it is lit."""

from typing import Any

import numpy as np

from pvjax.curves.rows import at, dot, highest, largest, lowest

FLAT = 0.01  # variance over the squared mean, below which the current has no trend to trust
LEAST_PHOTOCURRENT = 1e-4  # of the largest current; less is within a meter's offset
# A dim cell swept over its one-sun range has far less, but it has a Voc to show for it.
LEAST_IF_DIM, REACH_IF_DIM = 1e-8, 0.25
LEAST_REACH = 0.02  # of the top voltage; an offset delivers power only very near 0 V
CLEARLY_LIT = 0.1  # of the largest current; no noise is this large
SHORT_CIRCUIT_SPAN = (-0.1, 0.5)  # of Voc: where a lit curve is flat, and a dark one is at zero
ABOVE_NOISE = 2  # times the step between neighbours, which noise about zero does not reach
RECTIFIES = 2  # times the power on the other side, at which one side is the conducting one


def sign_of_trend(mean_v: Any, mean_i: Any, covariance: Any, variance_i: Any) -> Any:
    """+1 where the current falls as the voltage rises, as a generator's does, and else -1.

    Takes the moments of the points, as NumPy or JAX arrays.
    """
    xp = mean_i.__array_namespace__()
    # A sweep that stops before the knee has no trend to trust, but it does deliver power.
    flat = variance_i < FLAT * mean_i**2
    return xp.where(xp.where(flat, mean_v * mean_i >= 0, covariance <= 0), 1, -1)


def falling_sign(v: np.ndarray, i: np.ndarray) -> np.ndarray:
    """`sign_of_trend` for curves in rows."""
    present = ~np.isnan(v)
    if not present.all():
        v, i = np.where(present, v, 0), np.where(present, i, 0)
    count = np.count_nonzero(present, axis=1)
    mean_v, mean_i = v.sum(axis=1) / count, i.sum(axis=1) / count
    covariance = dot(v, i) / count - mean_v * mean_i
    return sign_of_trend(mean_v, mean_i, covariance, dot(i, i) / count - mean_i**2)


def generates(v: np.ndarray, i: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Whether falling curves deliver power at positive voltage, beyond offset and noise."""
    # For most curves the middle point settles it.
    middle, top = lengths // 2, np.maximum(v[:, 0], at(v, lengths - 1))
    lit = (at(v, middle) > LEAST_REACH * np.abs(top)) & (at(i, middle) > CLEARLY_LIT * largest(i))
    lit[~lit] = _generates_anywhere(v[~lit], i[~lit])
    return lit


def _generates_anywhere(v: np.ndarray, i: np.ndarray) -> np.ndarray:
    if not len(v):
        return np.zeros(0, bool)
    producing, top = (v > 0) & (i > 0), highest(v)
    current, reach = highest(i * producing), highest(v * producing)
    size = largest(i)
    lit = (current > LEAST_PHOTOCURRENT * size) & (reach > LEAST_REACH * top)
    lit |= (current > LEAST_IF_DIM * size) & (reach > REACH_IF_DIM * top)
    # Noise about zero is as often negative as positive; a small photocurrent is not.
    for k in np.flatnonzero(lit & (current < CLEARLY_LIT * size)):
        first, last = np.multiply(SHORT_CIRCUIT_SPAN, reach[k])
        near = i[k, (v[k] >= first) & (v[k] <= last)]
        if len(near) > 2:
            lit[k] = np.median(near) > ABOVE_NOISE * np.median(np.abs(np.diff(near)))
    return lit


def looks_reversed(v: np.ndarray, i: np.ndarray) -> np.ndarray:
    """For falling curves that deliver no power at positive voltage: are the leads swapped?"""
    low, high = lowest(v), highest(v)
    conducts_backwards = highest(i) * high > RECTIFIES * lowest(i) * low
    return (low < 0) & (_generates_anywhere(-v, -i) | (high <= 0) | conducts_backwards)
