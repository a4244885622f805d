"""Put each fit's residuals to the solver's noise model, unless they look white."""

import numpy as np
from pvjax_kernels.linalg import places

from pvjax.curves.cleaning import in_sweep_order, links
from pvjax.curves.rows import median
from pvjax.diagnosis.noise import grid_for, is_systematic, looks_white
from pvjax.diagnosis.residuals import ROUNDING
from pvjax.fitting import converter
from pvjax.fitting.framing import exactly_on_bounds
from pvjax.fitting.settings import Settings
from pvjax.fitting.trials import Trial
from pvjax.objectives import NORMAL_SPREAD, Objective
from pvjax.runtime.rows import in_order, put, take
from pvjax.runtime.tiling import pack
from pvjax.solver import noise
from pvjax.solver.frame import as_columns, fitted_sigma
from pvjax.solver.plan import Plan
from pvjax.solver.programs import Programs
from pvjax.solver.uncertainty import Description, Scatter, describe, on_bounds

FEWEST = 5  # points beyond the parameters; fewer cannot show the colour of their noise
LONGEST_LEVER = 1e4  # keeps a tile's determinant finite
THROUGH_THE_POINT = 1e-4  # of the mean error: an absolute-loss fit passes through a few points
# Each loss's weight and stiffness at a squared error of z, in units of its scale.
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
    middle = np.nan_to_num(median(np.where(telling, size, np.nan)))[:, None]
    # Twice the density at 0 of normal errors with this median size.
    return np.sign(errors), (2 / np.pi) ** 0.5 / (NORMAL_SPREAD * middle)


def _channels(objective: Objective, trial: Trial) -> dict[str, np.ndarray]:
    """What the noise model needs to know of each point, besides its readings."""
    curve, misfit, frame = trial.cleaned.points, trial.misfit, as_columns(trial.frame)
    scales, present = frame.scales, ~np.isnan(curve["voltage"])
    if misfit.errors is None and "sigma_current" not in curve and not frame.floor.any():
        errors, lever = misfit.residuals * (1 / scales.current), misfit.slopes**2
    else:
        sigma, cross = fitted_sigma(objective, curve, frame)
        weight = np.where(present, 1 / (frame.unit * sigma), 0)
        errors = (
            weight * misfit.residuals / scales.current if misfit.errors is None else misfit.errors
        )
        slope = misfit.slopes * scales.voltage / scales.current
        upper = (curve["voltage"] > frame.peak_voltage) & (objective.name == "two_zone")
        slope = np.where((upper | (objective.name == "voltage")) & present, 1 / slope, slope)
        lever = (weight * slope) ** 2
        if cross is not None:
            lever = np.nan_to_num(lever / (1 + (cross * slope) ** 2))
    lever *= (trial.cleaned.lengths / (lever.sum(axis=1) + noise.TINY))[:, None]
    if objective.is_sum_of_squares:
        return {noise.LEVER: lever, noise.PULL: errors}
    if objective.name != "two_zone":
        force, stiffness = _force(objective, errors, present, frame.loss_scale)
        return {noise.LEVER: lever, noise.PULL: force / stiffness}
    pull, scale, gain = np.zeros((3, *errors.shape))
    for zone in (present & ~upper, upper):
        force, stiffness = _force(objective, errors, zone, frame.loss_scale)
        spread = np.sqrt(_mean(force**2, zone))
        share = 1 / zone.sum(axis=1, keepdims=True) / (stiffness / spread)
        for whole, part in ((pull, force / spread), (scale, stiffness / spread), (gain, share)):
            np.copyto(whole, np.nan_to_num(part, posinf=0), where=zone)
    return {noise.LEVER: lever, noise.PULL: pull, noise.SCALE: scale, noise.GAIN: gain}


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _scatter(plan: Plan, programs: Programs, trial: Trial) -> tuple[Scatter, np.ndarray]:
    """The noise level comes from the residuals, so sigmas count as relative weights."""
    cleaned, frame, refined = trial.cleaned, trial.frame.after_search(), trial.refined
    count, free = cleaned.lengths, np.count_nonzero(frame.lower < frame.upper, axis=1)
    variance = np.maximum(refined.cost / np.maximum(count - free, 1), np.finfo(float).eps ** 2)
    scatter = Scatter(refined.curvature.copy(), variance, np.zeros_like(refined.curvature))

    channels = {k: in_sweep_order(cleaned, x) for k, x in _channels(plan.objective, trial).items()}
    look = channels[noise.PULL], channels[noise.LEVER], links(cleaned), count, free
    real = trial.stats.size > ROUNDING * trial.stats.reference
    if plan.objective == Objective() and plan.refine is True and len(cleaned.points) == 2:
        step = converter.coarse_steps(trial) * ~on_bounds(frame, refined.x).any(axis=1)
        if len(rows := np.flatnonzero(step)):
            moves = converter.covariance_of(plan, programs, take(trial, rows), step[rows])
            bread = scatter.bread[rows]
            put(scatter, rows, Scatter(bread, np.zeros(len(rows)), bread @ moves @ bread))
            real[rows] = False
    coloured = real & (count > FEWEST + free) & ~looks_white(*look)
    rows = np.flatnonzero(coloured | (not plan.objective.is_sum_of_squares))
    systematic = np.zeros(len(count), bool)
    if len(rows) or not len(count):
        errors, lever, linked, count, free = in_order(look, rows)
        some = in_order(cleaned._replace(facts={}), rows)
        grid = grid_for(errors, lever, linked, count, free)
        grid.correlations[~coloured[rows]] = grid.shares[~coloured[rows]] = 0
        points = {name: in_sweep_order(some, x) for name, x in some.points.items()}
        points |= in_order(channels, rows) | {noise.LINK: np.pad(linked, ((0, 0), (1, 0)))}
        points[noise.LEVER] = np.minimum(lever, LONGEST_LEVER)
        found = programs.noise(*pack(points, count), take(frame, rows), refined.x[rows], grid)
        bread, filling = (x[:, places(x.shape[1])] for x in found)
        put(scatter, rows, Scatter(bread, np.zeros(len(rows)), filling))
        systematic[rows] = coloured[rows] & is_systematic(errors, linked, count)
    return scatter, systematic


def with_error_bars(
    settings: Settings, programs: Programs, trial: Trial
) -> tuple[Description, np.ndarray]:
    """The fitted values and their errors, and which fits are systematically off."""
    plan, x = settings.plan(), trial.refined.x
    scatter, systematic = _scatter(plan, programs, trial)
    fitted = describe(plan.model, trial.frame, x, scatter, programs.landmarks(None, x))
    exact = exactly_on_bounds(settings, plan, trial.cleaned, fitted.parameters)
    return fitted._replace(parameters=exact), systematic
