"""Measure the noise on both axes of a sweep, and the bias that the voltage's gives least squares.

A wrong voltage moves a point's residual and its row of the Jacobian together, so their product
does not average out. The bias that follows does not shrink with more points, as the error does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from pvjax.curves.rows import Mask, PerCurve, PerPoint, noise_of, shifted, total
from pvjax.diagnosis.residuals import FAR_BEYOND_NOISE, whitened_columns
from pvjax.solver.evaluation import Misfit
from pvjax.solver.record import Fit

# The bias, in standard errors, is about √points·σV over the diode's n·kT/q. That is seldom under
# this share of Voc.
SHARPEST_KNEE = 1 / 40
CROWDED = 0.5  # of the residuals' squares: most of them then lie at points that repeat a voltage
CORRELATED = 3  # standard errors of a lag-one correlation
ROUNDS = 5  # of a regression whose weights depend on its answer
LEAST_SHARE = 1e-4  # of the mean variance, for the current's own, so that no weight is infinite


class TwoAxes(NamedTuple):
    """The standard deviations of a sweep's readings, in A and V."""

    sigma_current: PerCurve
    sigma_voltage: PerCurve
    order: Int[np.ndarray, "curves points"]  # of the points along the curve itself


@np.errstate(invalid="ignore")
def could_be_biased(fit: Fit) -> Mask:
    """From the program's rough figure for the voltage's noise."""
    noise, extent = fit.summary.residuals.voltage_noise, fit.summary.outline.extent
    v_oc = np.fmin(fit.summary.outline.key_points.v_oc, extent.last_voltage)
    return (fit.floor == 0) & (np.sqrt(extent.count) * noise > SHARPEST_KNEE * v_oc)


@np.errstate(invalid="ignore")
def is_crowded(fit: Fit) -> Mask:
    """Whether the residuals may look correlated only since noise has decided the points' order.

    Readings of one voltage, once sorted, lie ever further to one side of the curve.
    """
    residuals = fit.summary.residuals
    correlated = residuals.memory * np.sqrt(fit.curves.lengths) > CORRELATED
    return (fit.floor == 0) & correlated & (residuals.crowding > CROWDED)


def _variances(squares: PerPoint, levers: PerPoint) -> tuple[PerCurve, PerCurve]:
    """The likeliest a and b, if each square has the mean a + b·lever."""
    count, weights = total(squares == squares), np.where(squares == squares, 1, np.nan)
    least = LEAST_SHARE * total(squares) / count
    for _ in range(ROUNDS):
        x, y, xx, xy = (
            total(weights * terms) / total(weights)
            for terms in (levers, squares, levers**2, levers * squares)
        )
        b = np.maximum((xy - x * y) / (xx - x * x), 0)
        a = np.maximum(y - b * x, least)
        weights = (0 * squares + a[:, None] + b[:, None] * levers) ** -2
    return a, b


@np.errstate(invalid="ignore", divide="ignore")
def measure(fit: Fit, misfit: Misfit) -> TwoAxes:
    """Split the residuals' roughness between the axes. A smooth misfit is no part of it."""
    v, r, slopes = fit.curves.points["voltage"], misfit.residuals, misfit.slopes
    # Between neighbours by voltage, only the current's noise is sure to show. The rest of the
    # residuals is first taken as the voltage's.
    a = noise_of(v, r)[:, None] ** 2
    b = (np.maximum(total(slopes**2 * (r**2 - a)), 0) / total(slopes**4))[:, None]
    # The nearest place on the curve, as the noise measures distance, says nothing of the residual.
    place = v - np.nan_to_num(r * slopes * b / (a + b * slopes**2))
    # The ends stay, so that the program scales the curve as it did before.
    place[:, 0], place[np.arange(len(v)), fit.curves.lengths - 1] = -np.inf, np.inf
    order = np.argsort(place, axis=1, kind="stable")
    r, levers = (np.take_along_axis(x, order, axis=1) for x in (r, slopes**2))
    a, b = _variances((r - shifted(r, 1)) ** 2 / 2, (levers + shifted(levers, 1)) / 2)
    return TwoAxes(np.sqrt(a), np.sqrt(b), order)


def explains(noise: TwoAxes, misfit: Misfit) -> Mask:
    """Whether the residuals are this noise, and not a misfit that other weights would only move."""
    variances = (
        noise.sigma_current[:, None] ** 2 + (noise.sigma_voltage[:, None] * misfit.slopes) ** 2
    )
    return total(misfit.residuals**2) < FAR_BEYOND_NOISE**2 * total(variances)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def bias(misfit: Misfit, noise: TwoAxes, moved: Callable[[PerCurve], Misfit]) -> PerCurve:
    """In standard errors, for the combination of parameters that it moves most.

    `moved(dV)` is the misfit with that added to every voltage. The mean over ±σV is exact to the
    second order in the noise.
    """
    spread = np.hypot(noise.sigma_current[:, None], noise.sigma_voltage[:, None] * misfit.slopes)
    sides = [moved(sign * noise.sigma_voltage) for sign in (1, -1)]
    pulls = sum(x.columns * (x.residuals - misfit.residuals)[..., None] / 2 for x in sides)
    # With the noise's own pulls whitened, the length of the mean pull is in standard errors.
    rows = np.concatenate(
        [misfit.columns * spread[..., None], np.nansum(pulls, axis=1)[:, None]], 1
    )
    is_point = np.pad(spread == spread, ((0, 0), (0, 1)))
    return np.linalg.norm(whitened_columns(rows, is_point)[:, -1], axis=1)
