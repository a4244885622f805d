"""Is the fit right where the device delivers power, and can the sweep fix its key points?"""

import numpy as np

from pvjax.curves.artefacts import calmed
from pvjax.curves.cleaning import Cleaned
from pvjax.curves.rows import (
    Mask,
    PerCurve,
    PerPoint,
    highest,
    interpolated,
    median,
    roughness,
    total,
)
from pvjax.diagnosis.noise import is_structured, is_systematic
from pvjax.models.model import KeyPoints
from pvjax.objectives import NORMAL_SPREAD
from pvjax.solver.evaluation import Misfit
from pvjax.solver.outline import Extent
from pvjax.solver.record import Fit

OFF = 0.01  # of a key point: what a good laboratory can vouch for
SIGMAS = 4  # times the noise of a local estimate, by which a fit must also miss it
NEARBY = 0.03  # of Voc: the points this near to a key point give its local estimate
FAR_FORWARD = 1  # times Isc: with more forward current, that end can outweigh the rest
FLOOR = 0.5  # of Isc, added to |I| for relative errors, so that the quadrant is weighed evenly
# Beyond the sweep only the model speaks. A second diode that hides in the noise of the sweep moves
# a key point out there about this many times as far as the noise alone does.
WRONG_MODEL = 5
ROUGHLY = 0.1  # of Isc: an error that is still of use, where only the flat part is missing
GAP = 0.3  # of Voc, between the two neighbours of the point of most power: the knee is not sampled
PASSED_OVER = 0.05  # of Pmp: more than a fit's own error in such a gap


def photocurrent(cleaned: Cleaned) -> PerCurve:
    return highest(cleaned.points["current"] * (cleaned.points["voltage"] >= 0))


def goes_far_forward(extent: Extent) -> Mask:
    """Whether the forward current is large enough to outweigh the power quadrant."""
    return -extent.bottom_current > FAR_FORWARD * np.maximum(extent.top_current, 0)


@np.errstate(invalid="ignore", divide="ignore")
def could_be_off(fit: Fit) -> Mask:
    """Whether a residual is large enough to move one key point that far.

    The fill factor adds up three, so half as much counts where the residuals are not white.
    """
    residuals, outline = fit.summary.residuals, fit.summary.outline
    share = residuals.largest / np.fmin(outline.key_points.i_mp, outline.extent.first_current)
    structured = is_structured(fit)
    large = ~(np.abs(share) <= np.where(structured, OFF / 2, OFF))
    return ~fit.curves.dark & (large | _guesses_at_its_peak(fit))


def _weights_around(v: PerPoint, centre: PerCurve, reach: PerCurve) -> PerPoint:
    """A triangle with a sum of 1, wide enough to interpolate between the two nearest points."""
    distance = np.abs(v - centre[:, None])
    width = np.fmax(reach, np.partition(distance, 1, axis=1)[:, :2].sum(axis=1))
    weights = np.fmax(1 - distance / width[:, None], 0)
    return weights / weights.sum(axis=1, keepdims=True)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def is_off(fit: Fit, misfit: Misfit) -> Mask:
    """Whether the points around Isc, Voc or Pmp contradict the fit, or its fill factor.

    The mean residual around a key point is the fit's error there, and needs no model of its own.
    """
    summary, lengths = fit.summary, fit.curves.lengths
    v, i, r = fit.curves.points["voltage"], fit.curves.points["current"], misfit.residuals
    seen, fitted = summary.outline.key_points, summary.estimate.key_points
    inside = (v >= 0) & (i > 0)
    rough = np.pad(np.abs(roughness(v, r)), ((0, 0), (1, 1)), "edge")
    usual = np.nan_to_num(median(np.where(inside, rough, np.nan)))
    # Slow wander is noise too, unless it is systematic or far-forward points have caused it.
    blamed = is_systematic(summary.persistence, lengths) | goes_far_forward(summary.outline.extent)
    wander = np.where(blamed, 0, median(np.where(inside, np.abs(r), np.nan)))
    local, reach = calmed(rough, lengths), NEARBY * highest(np.where(inside, v, 0))

    def error_at(centre: PerCurve, unit: PerPoint) -> tuple[PerCurve, PerCurve]:
        """The mean residual, and what noise could make of it, over the mean `unit`."""
        weights = _weights_around(v, centre, reach)
        noise = np.fmax(usual, interpolated(v, local, centre)) * np.sqrt(total(weights**2))
        allowed, scale = SIGMAS * NORMAL_SPREAD * np.fmax(noise, wander), total(weights * unit)
        return total(weights * r) / scale, allowed / scale

    # The true peak and the fit's may differ a little, and the error between them is the fairest.
    peak = (seen.v_mp + np.clip(fitted.v_mp, seen.v_mp - 2 * reach, seen.v_mp + 2 * reach)) / 2
    errors, allowed = np.stack(
        [
            error_at(0 * seen.i_sc, i),
            error_at(seen.v_oc, np.abs(misfit.slopes) * seen.v_oc[:, None]),
            error_at(peak, i),
        ],
        axis=1,
    )
    of_fill_factor = np.abs(errors[2] - errors[0] - errors[1])
    off = np.any(np.abs(errors) > np.fmax(OFF, np.abs(allowed)), axis=0)
    off |= of_fill_factor > np.fmax(OFF, np.linalg.norm(allowed, axis=0))
    return (off | _guesses_at_its_peak(fit)) & could_be_off(fit)


_OF_PEAK = np.array([name not in ("i_sc", "v_oc") for name in KeyPoints._fields])[:, None]
_OF_ISC = np.array([name == "i_sc" for name in KeyPoints._fields])[:, None]


def _peaks_in_a_gap(fit: Fit) -> Mask:
    """Whether the fit has its peak in a wide gap beside the point of most power."""
    fitted, (before, after) = fit.summary.estimate.key_points, fit.summary.outline.beside_peak.T
    return (before < fitted.v_mp) & (fitted.v_mp < after) & (after - before > GAP * fitted.v_oc)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def vouched_for(fit: Fit) -> tuple[KeyPoints, KeyPoints]:
    """The fitted key points and their errors.

    One with no points near it gets a wider error. Beyond the sweep, it is empty unless that error
    still fixes it. Once the peak has been passed, the way to Isc is nearly straight.
    """
    fitted, seen = fit.summary.estimate.key_points, fit.summary.outline.key_points
    beyond, most = np.isnan(seen), np.where(_OF_ISC & ~np.isnan(seen.p_mp), ROUGHLY, OFF)
    unseen = beyond | (_peaks_in_a_gap(fit) & _OF_PEAK)
    widened = np.where(unseen, WRONG_MODEL, 1) * np.array(fit.summary.estimate.key_stderr)
    loose = KeyPoints(*beyond & ~(widened <= most * np.abs(fitted)))
    empty = loose._replace(fill_factor=np.any(loose, axis=0))
    return KeyPoints(*np.where(empty, np.nan, fitted)), KeyPoints(*np.where(empty, np.nan, widened))


def _guesses_at_its_peak(fit: Fit) -> Mask:
    """In a gap there are no residuals to ask, and a model that seems wrong elsewhere has no say."""
    seen, fitted = fit.summary.outline.key_points, fit.summary.estimate.key_points
    return _peaks_in_a_gap(fit) & is_structured(fit, 1) & (fitted.p_mp > (1 + OFF) * seen.p_mp)


@np.errstate(invalid="ignore")
def as_measured(fit: Fit) -> KeyPoints:
    """The key points that were read off the points, but for a peak that they have passed over."""
    seen, fitted = fit.summary.outline.key_points, fit.summary.estimate.key_points
    passed_over = _peaks_in_a_gap(fit) & (fitted.p_mp > (1 + PASSED_OVER) * seen.p_mp)
    return KeyPoints(*np.where(fit.curves.dark | (passed_over & _OF_PEAK), np.nan, seen))
