"""The size and structure of a fit's residuals."""

from typing import NamedTuple

import numpy as np

from pvjax.curves.cleaning import Cleaned, in_sweep_order, links
from pvjax.curves.rows import dot, largest, steps_of
from pvjax.solver.frame import Frame, current_sigma

MATTERS = 0.005  # of the current: a smaller misfit changes no decision, however clear it is
MATTERS_RELATIVE = 0.1  # the same for relative errors, over the decades of a dark curve
FORWARD_SHARE = 0.2  # of the forward current, which sets the scale where it dwarfs the photocurrent
FAR_BEYOND_NOISE = 2.5  # times the noise, which chance does not reach even on ten points
ROUNDING = 1e-6  # of a misfit that matters: below this the residuals are the solver's own
BEND = 6  # the variance of a second difference of white noise of variance 1


class Residuals(NamedTuple):
    """Of the current, or relative ones for a relative fit."""

    size: np.ndarray  # their root mean square
    noise: np.ndarray  # the part of it that changes from point to point within a sweep
    memory: np.ndarray  # their lag-one autocorrelation
    reference: np.ndarray  # the size of a misfit that matters
    worst: np.ndarray  # their greatest magnitude


def as_fitted(cleaned: Cleaned, residuals: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The residuals in A, or as shares for the curves that are fitted on relative errors."""
    rows = np.flatnonzero(floor > 0)
    if not len(rows):
        return residuals
    sigma = current_sigma({"current": cleaned.points["current"][rows]}, floor[rows, None])
    residuals = residuals.copy()
    residuals[rows] = np.nan_to_num(residuals[rows] / sigma)
    return residuals


def bends_of(r: np.ndarray, linked: np.ndarray) -> np.ndarray:
    """Second differences within each sweep, and 0 elsewhere."""
    bends = steps_of(steps_of(r))[:, :-2]
    if not linked.all():
        bends[~(linked[:, 1:] & linked[:, :-1])] = 0
    return bends


@np.errstate(invalid="ignore", divide="ignore")
def summarise(cleaned: Cleaned, residuals: np.ndarray, frame: Frame) -> Residuals:
    r, linked = in_sweep_order(cleaned, as_fitted(cleaned, residuals, frame.floor)), links(cleaned)
    total, bends = dot(r, r), bends_of(r, linked)
    spans = cleaned.lengths - 2
    if cleaned.sweep.size:
        spans = np.count_nonzero(linked[:, 1:] & linked[:, :-1], axis=1)
    noise = np.sqrt(dot(bends, bends) / (BEND * spans))
    scale = (
        np.maximum(frame.traits.top, FORWARD_SHARE * frame.traits.forward) * frame.scales.current
    )
    reference = np.where(frame.floor > 0, MATTERS_RELATIVE, MATTERS * scale)
    memory = dot(r[:, 1:], r[:, :-1]) / total
    return Residuals(np.sqrt(total / cleaned.lengths), noise, memory, reference, largest(r))


def misses(stats: Residuals) -> np.ndarray:
    return ~(stats.size <= np.maximum(stats.reference, FAR_BEYOND_NOISE * stats.noise))
