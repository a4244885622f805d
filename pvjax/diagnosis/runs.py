"""Runs of suspect points, and what makes one a gross error: its size, significance and shape."""

import numpy as np

from pvjax.curves.cleaning import Cleaned
from pvjax.curves.rows import (
    Marks,
    PerPoint,
    roughness,
    shifted,
)
from pvjax.diagnosis.residuals import misfit_sizes
from pvjax.solver.record import Fit

GROSS = 4  # times a misfit that matters: 2% of the current. A smaller error moves little.
# Significance levels, in standard deviations.
CLEAR = 5.5  # of a run's clearest point, which normal noise reaches once in 25 million
SUSPICIOUS = 2.5  # of its other points, and of each further point that is to be tried without


def gross_size(fit: Fit, current: PerPoint) -> PerPoint:
    """The smallest error, in A, that counts as gross at each point.

    On relative errors it grows with the current.
    """
    floor = fit.floor[:, None]
    scale = np.where(floor > 0, np.abs(current) + floor, 1)
    return GROSS * misfit_sizes(fit).reference[:, None] * scale


def over_run(function: np.ufunc, values: np.ndarray, marks: Marks) -> np.ndarray:
    """`function` of the values of each run of marked points, at each of its points."""
    starts = marks & ~shifted(marks, 1, False)
    result = np.zeros_like(values)
    if starts.any():
        each = function.reduceat(values[marks], np.flatnonzero(starts[marks]))
        result[marks] = each[np.cumsum(starts[marks]) - 1]
    return result


def at_an_end(curves: Cleaned, suspects: Marks) -> Marks:
    """Whether a suspect's run holds the first or the last point."""
    place = np.arange(suspects.shape[1])
    return over_run(np.logical_or, (place == 0) | (place == curves.lengths[:, None] - 1), suspects)


def bends_the_curve(curves: Cleaned, noise: PerPoint, suspects: Marks) -> Marks:
    """Whether a suspect's run is at an end, or leaves a dent in a curve that should be concave.

    A lone true point at the knee may be far from any fit without it, but it leaves no dent.
    """
    v, i = curves.points["voltage"], curves.points["current"]
    below_chord = np.pad(-roughness(v, i), ((0, 0), (1, 1)), constant_values=np.nan)
    dent = np.fmax(below_chord, np.fmax(shifted(below_chord, 1), shifted(below_chord, -1)))
    dents = over_run(np.logical_or, dent > SUSPICIOUS * noise, suspects)
    return dents | at_an_end(curves, suspects)
