"""Put each fit's residuals to the solver's noise model, unless they look white."""

import numpy as np

from pvjax.objectives import NORMAL_SPREAD, Objective
from pvjax.runtime.rows import put, take
from pvjax.runtime.tiling import pack
from pvjax.solver import noise
from pvjax.solver.batch import Batch
from pvjax.solver.description import Misfit
from pvjax.solver.frame import as_columns, fitted_sigma
from pvjax.solver.refinement import Refined
from pvjax.solver.uncertainty import Scatter

THROUGH_THE_POINT = 1e-4  # of the mean error: an absolute-loss fit passes through a few points
# Each loss's slope with respect to the squared error z, in units of its scale.
SLOPES = {
    "squared": lambda z: (np.ones_like(z), np.ones_like(z)),
    "huber": lambda z: (1 / np.sqrt(np.maximum(z, 1)), (z <= 1).astype(float)),
    "soft_l1": lambda z: ((1 + z) ** -0.5, (1 + z) ** -1.5),
    "cauchy": lambda z: (1 / (1 + z), (1 - z) / (1 + z) ** 2),
}


def _mean(values: np.ndarray, zone: np.ndarray) -> np.ndarray:
    return np.sum(values, 1, where=zone, keepdims=True) / np.maximum(zone.sum(1, keepdims=True), 1)


def _force(
    objective: Objective, errors: np.ndarray, zone: np.ndarray, loss_scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How hard each point pulls on an M-estimator, and the zone's mean stiffness."""
    if objective.loss != "absolute":
        weight, stiffness = SLOPES[objective.loss]((errors / loss_scale[:, None]) ** 2)
        return errors * weight, _mean(stiffness, zone)
    size = np.abs(errors)
    telling = zone & (size > THROUGH_THE_POINT * _mean(size, zone))
    ordered = np.sort(np.where(telling, size, np.inf), axis=1)
    median = np.take_along_axis(ordered, telling.sum(axis=1, keepdims=True) // 2, axis=1)
    # Twice the density at 0 of normal errors with this median size.
    return np.sign(errors), (2 / np.pi) ** 0.5 / (NORMAL_SPREAD * np.nan_to_num(median, posinf=0))


def _channels(batch: Batch, rows: np.ndarray, misfit: Misfit) -> dict[str, np.ndarray]:
    """What the noise model needs to know of each point."""
    objective, (curve, frame) = batch.plan.objective, take((batch.readings, batch.frame), rows)
    columns = as_columns(frame)
    scales, peak = columns.scales, columns.peak_voltage
    sigma, cross = fitted_sigma(objective, curve, columns)
    present = ~np.isnan(curve["voltage"])
    weight = np.where(present, 1 / (columns.unit * sigma), 0)
    errors = weight * misfit.residuals / scales.current if misfit.errors is None else misfit.errors
    slope = misfit.slopes * scales.voltage / scales.current
    upper = curve["voltage"] > peak if objective.name == "two_zone" else np.zeros_like(present)
    slope = np.where((upper | (objective.name == "voltage")) & present, 1 / slope, slope)
    lever = (weight * slope) ** 2
    if cross is not None:
        lever = np.nan_to_num(lever / (1 + (cross * slope) ** 2))
    channels = {noise.LEVER: lever / _mean(lever, present), noise.LINK: np.ones_like(lever)}
    if objective.name != "two_zone":
        force, stiffness = _force(objective, errors, present, frame.loss_scale)
        return curve | channels | {noise.PULL: force / stiffness}
    pull, scale, gain = np.zeros((3, *errors.shape))
    for zone in (present & ~upper, upper):
        force, stiffness = _force(objective, errors, zone, frame.loss_scale)
        spread = np.sqrt(_mean(force**2, zone))
        share = 1 / zone.sum(axis=1, keepdims=True) / (stiffness / spread)
        for whole, part in ((pull, force / spread), (scale, stiffness / spread), (gain, share)):
            np.copyto(whole, np.nan_to_num(part, posinf=0), where=zone)
    return curve | channels | {noise.PULL: pull, noise.SCALE: scale, noise.GAIN: gain}


def _white_grid(count: int) -> noise.Grid:
    return noise.Grid(np.zeros((count, 8)), np.zeros((count, 4)), np.zeros((count, 4, 8)))


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def scatter_of(batch: Batch, rows: np.ndarray, refined: Refined, misfit: Misfit) -> Scatter:
    """The noise level comes from the residuals, so sigmas count as relative weights."""
    frame = take(batch.frame.after_search(), rows)
    count = frame.sizes.sum(axis=1)
    spare = np.maximum(count - np.count_nonzero(frame.lower < frame.upper, axis=1), 1)
    variance = np.maximum(refined.cost / spare, np.finfo(float).eps ** 2)
    scatter = Scatter(refined.curvature.copy(), variance, np.zeros_like(refined.curvature))
    some = np.arange(0 if batch.plan.objective.is_sum_of_squares else len(rows))
    if len(some) or not len(rows):
        tiles = pack(_channels(batch, rows[some], take(misfit, some)), count[some].astype(int))
        grid = _white_grid(len(some))
        found = batch.programs.noise(*tiles, take(frame, some), refined.x[some], grid)
        put(scatter, some, Scatter(found.bread, np.zeros(len(some)), found.filling))
    return scatter
