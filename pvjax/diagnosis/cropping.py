"""Which part of a sweep to fit, where a model cannot describe it all: the power quadrant's."""

import numpy as np

from pvjax.curves.rows import Marks, Mask, PerCurve, PerPoint, at, highest, lowest, total
from pvjax.diagnosis.residuals import whitened_columns
from pvjax.solver.evaluation import Misfit
from pvjax.solver.record import Fit

# The window runs a little way past both ends of the quadrant, so that neither is extrapolated.
INTO_REVERSE = 0.05  # of Voc
PAST_VOC = 0.3  # of Isc
FEWEST_SPARE = 5  # points in it, beyond the parameters
WORTH_IT = 1.1  # times the error within it, that the whole sweep's fit must have had
WITHIN_REACH = 3  # times that error, which further steps may still take away


@np.errstate(invalid="ignore")
def window_of(fit: Fit, margin: float = 1) -> tuple[PerCurve, PerCurve]:
    """Its lowest and highest voltage, which are those of points. The fit has no gross errors.

    A `margin` of 0 gives the quadrant itself, with the first point beyond each end.
    """
    v, i, lengths = fit.curves.points["voltage"], fit.curves.points["current"], fit.curves.lengths
    seen, peak = fit.summary.outline.key_points, fit.summary.outline.extent.peak_voltage
    v_oc = np.fmin(seen.v_oc, at(v, lengths - 1))
    in_reverse = v >= -margin * INTO_REVERSE * v_oc[:, None]
    low = np.fmin(lowest(np.where(in_reverse, v, np.nan)), highest(np.where(v <= 0, v, np.nan)))
    past = (v > peak[:, None]) & (i < -margin * PAST_VOC * seen.i_sc[:, None])
    high = lowest(np.where(past, v, np.nan))
    return np.where(low > v[:, 0], low, -np.inf), np.where(high < at(v, lengths - 1), high, np.inf)


def outside(v: PerPoint, low: PerCurve, high: PerCurve) -> Marks:
    return (v < low[:, None]) | (v > high[:, None])


def leaves_enough(fit: Fit, cut: Marks, free: int) -> Mask:
    """Whether any point is cut, and enough are left."""
    return cut.any(axis=1) & (fit.curves.lengths - cut.sum(axis=1) >= free + FEWEST_SPARE)


@np.errstate(invalid="ignore")
def has_helped(before: PerPoint, cut: Marks, after: Fit) -> Mask:
    """Whether the points that are left are fitted better than by the residuals `before`."""
    return np.sqrt(np.nanmean(np.where(cut, np.nan, before) ** 2, axis=1)) > (
        WORTH_IT * after.summary.residuals.rmse
    )


@np.errstate(invalid="ignore", divide="ignore")
def could_describe(misfit: Misfit, rmse: PerCurve) -> Mask:
    """Whether a step from a part's fit, of this `rmse`, would bring the whole sweep's near it."""
    r = np.nan_to_num(misfit.residuals, posinf=0, neginf=0)[..., None]
    basis = whitened_columns(misfit.columns, ~np.isnan(misfit.residuals))
    left = np.sum((r - basis @ (basis.mT @ r)) ** 2, axis=(1, 2))
    return left < total(misfit.residuals == misfit.residuals) * (WITHIN_REACH * rmse) ** 2
