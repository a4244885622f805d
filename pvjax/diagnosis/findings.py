"""What only a second look at a curve's points can show, and the numbers that call for one."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Shaped

from pvjax.curves.rows import Mask
from pvjax.diagnosis import shapes
from pvjax.diagnosis.noise import is_structured
from pvjax.diagnosis.residuals import FAR_BEYOND_NOISE, misfit_at_points, misfit_sizes, misses
from pvjax.models.model import Model
from pvjax.objectives import current_sigma
from pvjax.runtime.rows import take
from pvjax.solver.record import Fit
from pvjax.solver.residuals import BEND

SHAPES = ("bypass_steps", "s_shape", "reverse_breakdown", "current_jumps", "sweeps_disagree")
SHAPELY = 0.2  # times a misfit that matters, for one with a telling shape: a 3% step leaves no more
STRUCTURED = 1.5  # times the noise, from which a curve's shape is looked at
DISAGREE = 2  # times the noise within the sweeps, that the noise across them must reach


class Findings(NamedTuple):
    """What the points of each curve showed. Those that were not looked at showed nothing."""

    shape: Shaped[np.ndarray, " curves"]  # one of SHAPES, or ""
    misses_quadrant: Mask
    ripple: Mask
    settling: Mask


class Suspicions(NamedTuple):
    """Which curves could have each kind of shape."""

    of_steps_or_kink: Mask
    of_breakdown: Mask
    of_jumps: Mask
    of_disagreement: Mask


def suspicions(fit: Fit) -> Suspicions:
    """From the numbers alone."""
    sizes, extent, lit = misfit_sizes(fit), fit.summary.outline.extent, ~fit.curves.dark
    structured = sizes.size > np.maximum(SHAPELY * sizes.reference, STRUCTURED * sizes.noise)
    far_reverse = -extent.first_voltage > shapes.FAR_REVERSE * extent.last_voltage
    missed = misses(sizes)
    return Suspicions(
        of_steps_or_kink=structured & lit,
        # A dark curve's leakage is seldom straight, so there it counts only if it spoils the fit.
        of_breakdown=far_reverse & (missed | lit & is_structured(fit)),
        of_jumps=lit & (fit.summary.residuals.largest > shapes.LEAST_JUMP / 2 * extent.top_current),
        of_disagreement=missed & (fit.curves.sweep.size > 0),
    )


def _sweeps_disagree(model: Model, fit: Fit) -> Mask:
    """Whether the residuals, taken by voltage, jump far more than they do along each sweep."""
    sizes, i = misfit_sizes(fit), fit.curves.points["current"]
    sigma = current_sigma({"current": i}, fit.floor[:, None])
    residuals = misfit_at_points(model, fit).residuals / sigma
    bends = np.nansum(np.diff(residuals, 2, axis=1) ** 2, axis=1)
    across = np.sqrt(bends / (BEND * (fit.curves.lengths - 2)))
    return across > np.maximum(DISAGREE * sizes.noise, sizes.size / FAR_BEYOND_NOISE)


@np.errstate(invalid="ignore", divide="ignore")
def find_shapes(model: Model, fit: Fit) -> Shaped[np.ndarray, " curves"]:
    """What the points show that no diode has: one of `SHAPES`, or ""."""
    v, i, count = fit.curves.points["voltage"], fit.curves.points["current"], fit.curves.lengths
    shape, suspected = np.full(len(v), "", object), suspicions(fit)
    for k in np.flatnonzero(suspected.of_steps_or_kink):
        shape[k] = shapes.shape_of(v[k, : count[k]], i[k, : count[k]])
    peak = fit.summary.outline.extent.peak_voltage
    shape[suspected.of_jumps & shapes.jumps(v, i, count, peak)] = "current_jumps"
    if len(rows := np.flatnonzero(suspected.of_breakdown)):
        residuals = misfit_at_points(model, take(fit, rows)).residuals
        for k, r in zip(rows, residuals):
            if shapes.breaks_down(*(x[: count[k]] for x in (v[k], i[k], r))):
                shape[k] = shape[k] or "reverse_breakdown"
    if len(rows := np.flatnonzero(suspected.of_disagreement)):
        shape[rows[_sweeps_disagree(model, take(fit, rows))]] = "sweeps_disagree"
    return shape
