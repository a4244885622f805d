"""Tell gross errors from noise and from a model's misfit, by the fit that leaves them out."""

import numpy as np
from jaxtyping import Bool, Float

from pvjax.curves.artefacts import LONGEST_RUN, calmed, zero_tail
from pvjax.curves.cleaning import Cleaned
from pvjax.curves.rows import (
    Marks,
    Mask,
    PerCurve,
    PerPoint,
    closed_up,
    largest,
    median,
    shifted,
)
from pvjax.diagnosis.quadrant import FLOOR
from pvjax.diagnosis.residuals import sigmas_at_points, whitened_columns
from pvjax.diagnosis.runs import (
    CLEAR,
    SUSPICIOUS,
    at_an_end,
    bends_the_curve,
    gross_size,
    over_run,
)
from pvjax.objectives import NORMAL_SPREAD, relative_floor
from pvjax.solver.evaluation import Misfit
from pvjax.solver.record import Fit

LEAST_VOLTAGE_NOISE = 4e-4  # of the top voltage: about one step of a 12-bit converter
MOST = 0.2  # of the points; with more, the errors are not the exception
NEIGHBOURS, NEIGHBOURS_SHARE = 6, 0.02  # the fewest that show a local noise, and their usual share


def _noise_beside(errors: PerPoint, room: PerPoint, kept: Marks) -> PerPoint:
    """The noise at each point: the curve's usual, or that on the point's noisier side.

    Voltage noise, a meter's coarser range and a model's misfit all raise it in places. `room`
    is the share of a point's noise that the fit has left in its residual.
    """
    count = kept.sum(axis=1, keepdims=True)
    reach = np.maximum(NEIGHBOURS, NEIGHBOURS_SHARE * count).astype(int)
    here = np.cumsum(kept, axis=1)

    def between(values: PerPoint, first: np.ndarray, last: np.ndarray) -> PerPoint:
        sums = np.pad(np.nancumsum(closed_up(values, ~kept), axis=1), ((0, 0), (1, 0)))
        ends = (np.take_along_axis(sums, np.clip(x, 0, count), axis=1) for x in (last, first))
        return np.subtract(*ends)

    sides = (
        between(errors**2, *side) / between(room, *side)
        for side in ((here - reach, here), (here, here + reach))
    )
    usual = NORMAL_SPREAD * median(np.where(kept, np.abs(errors) / np.sqrt(room), np.nan))
    return np.fmax(usual[:, None], np.sqrt(np.fmax(*sides)))


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def convicted(fit: Fit, misfit: Misfit, suspects: Marks, fall: PerCurve) -> Marks:
    """Those suspects that are gross errors.

    The fit has their points, but was made without them, which gave this `fall` in its squares.
    """
    curves, sigma = fit.curves, sigmas_at_points(fit, misfit)
    errors = misfit.residuals / sigma
    kept = ~suspects & ~np.isnan(errors)
    columns = whitened_columns(misfit.columns / sigma[..., None], kept)
    leverage = np.vecdot(columns, columns)
    seen = _noise_beside(errors, np.maximum(1 - leverage, 0), kept)
    # Without its steepest points, a curve may no longer show its voltage's noise.
    unseen = LEAST_VOLTAGE_NOISE * largest(curves.points["voltage"])[:, None]
    sideways = np.fmax(fit.summary.residuals.voltage_noise[:, None], unseen)
    noise = np.fmax(seen, np.abs(misfit.slopes) * sideways / sigma)
    # A fit predicts less well if its residuals are correlated, as a misfit makes them.
    memory = np.clip(np.nan_to_num(fit.summary.residuals.memory), 0, 1 - 1 / curves.lengths)
    inflation = ((1 + memory) / (1 - memory))[:, None]
    score = np.abs(errors) / (noise * np.sqrt(1 + inflation * leverage))
    # That is linear, and flatters a fit that has lost its knee. The fall itself cannot.
    unit = np.where(fit.floor[:, None] > 0, 1, sigma)
    score = np.fmin(score, np.sqrt(np.maximum(fall, 0))[:, None] / (seen * unit))
    is_gross = np.abs(misfit.residuals) > gross_size(fit, curves.points["current"])
    found = suspects & is_gross & (score > SUSPICIOUS)
    found &= over_run(np.maximum, score, found) > CLEAR
    found &= bends_the_curve(curves, noise * sigma, found)
    # A longer run is a feature of the curve, such as the top of a step.
    found &= over_run(np.add, found.astype(int), found) <= LONGEST_RUN
    return found & (found.sum(axis=1) <= np.maximum(MOST * curves.lengths, LONGEST_RUN))[:, None]


def to_hear_again(curves: Cleaned, suspects: Marks, found: Marks) -> Marks:
    """Of an end's run that is acquitted whole, all but the innermost. That comes back first."""
    is_outer = shifted(suspects, 1, False) & shifted(suspects, -1, False)
    place, last = np.arange(suspects.shape[1]), curves.lengths[:, None] - 1
    is_outer |= (place == 0) & shifted(suspects, -1, False)
    is_outer |= (place == last) & shifted(suspects, 1, False)
    acquitted = ~over_run(np.logical_or, found, suspects)
    return suspects & is_outer & acquitted & at_an_end(curves, suspects)


def has_a_doubtful_end(fit: Fit, misfit: Misfit, acquitted: Marks) -> Mask:
    """Whether an end point was acquitted only because the others predict it so poorly.

    It may be a gross error all the same, and then the fit with it is wrong.
    """
    is_gross = np.abs(misfit.residuals) > gross_size(fit, fit.curves.points["current"])
    return np.any(is_gross & at_an_end(fit.curves, acquitted), axis=1)


def find_again(
    cleaned: Cleaned, fitted: Float[np.ndarray, " points"], count: int, relative: bool
) -> Bool[np.ndarray, " points"]:
    """The `count` points that one curve's fit left out, given its current at them all."""
    v, i = (cleaned.points[name][:, : len(fitted)] for name in ("voltage", "current"))
    errors, tail = np.abs(fitted - i), zero_tail(v, i, cleaned.lengths)
    if relative:
        floor = np.where(cleaned.dark, relative_floor(v, i, True), FLOOR * np.max(fitted))
        errors = errors / (np.abs(fitted) + floor)
    # A gross error stands above the usual error beside it, which a tail's does not.
    excess = errors - SUSPICIOUS / 2 * calmed(np.where(tail, 0, errors), cleaned.lengths)
    worst_first = np.argsort(-np.where(tail, np.inf, excess)[0])
    return np.isin(np.arange(len(fitted)), worst_first[:count])
