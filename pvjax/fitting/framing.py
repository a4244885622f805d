"""Give cleaned curves the weights and the frame that the settings ask for."""

import numpy as np

from pvjax.curves import measured
from pvjax.curves.cleaning import Cleaned
from pvjax.curves.curves import assumed_conditions
from pvjax.curves.rows import highest
from pvjax.fitting.settings import Settings, bound_arrays
from pvjax.models.parameters import thermal_voltage
from pvjax.objectives import NORMAL_SPREAD, relative_sigma
from pvjax.solver.frame import Frame, Readings, frame_of
from pvjax.solver.plan import Plan

TURNOVER = 2  # times the noise: a robust loss leaves nearly all normal errors as they are
LEAST_TURNOVER = 1e-4  # of the largest reading, so that an exact curve has a scale too


@np.errstate(invalid="ignore", divide="ignore")
def weighted(settings: Settings, cleaned: Cleaned) -> tuple[Cleaned, np.ndarray]:
    """The curves with their default weights, and which of them are fitted on relative errors."""
    points = cleaned.points
    unweighted = settings.objective == "current" and "sigma_current" not in points
    # Plain current errors would fit only the top decade of a dark curve.
    relative = (cleaned.dark & unweighted) | (settings.objective == "relative")
    if not unweighted and settings.objective != "relative":
        return cleaned, relative
    # Even weights of 1 are passed, so that a dark curve never changes its neighbours' program.
    sigma = np.ones_like(points["current"])
    sigma[relative] = relative_sigma(
        points["voltage"][relative], points["current"][relative], cleaned.dark[relative, None]
    )
    return cleaned._replace(points=points | {"sigma_current": sigma}), relative


@np.errstate(invalid="ignore", divide="ignore")
def _loss_scale(plan: Plan, points: Readings) -> np.ndarray:
    """A multiple of the noise of the weighted errors, from the median roughness of the points."""
    axis, other = (
        ("voltage", "current") if plan.objective.name == "voltage" else ("current", "voltage")
    )
    rough, size = measured.roughness(points[other], points[axis]), np.abs(points[axis])
    if (sigma := points.get(f"sigma_{axis}")) is not None:
        rough, size = rough / sigma[:, 1:-1], size / sigma
    noise = NORMAL_SPREAD * np.nanmedian(np.abs(rough), axis=1)
    return np.fmax(TURNOVER * noise, LEAST_TURNOVER * highest(size))


def _bounds(settings: Settings, plan: Plan, cleaned: Cleaned) -> tuple[np.ndarray, ...]:
    """Each curve's thermal voltage, and its given bounds. In the dark there is no photocurrent."""
    thermal = thermal_voltage(*assumed_conditions(cleaned.facts))
    low, high = bound_arrays(plan.model, settings.box(), thermal)
    if "photocurrent" in plan.model.kinds and "photocurrent" not in plan.fixed:
        k = plan.model.parameter_names.index("photocurrent")
        low[cleaned.dark, k] = high[cleaned.dark, k] = 0
    return thermal, low, high


def framed(settings: Settings, plan: Plan, cleaned: Cleaned) -> Frame:
    loss_scale = np.full(len(cleaned.lengths), settings.loss_scale or 1.0, float)
    if plan.objective.is_robust and settings.loss_scale is None:
        loss_scale = _loss_scale(plan, cleaned.points)
    thermal, low, high = _bounds(settings, plan, cleaned)
    return frame_of(plan, cleaned.points, thermal, low, high, loss_scale)


def exactly_on_bounds(
    settings: Settings, plan: Plan, cleaned: Cleaned, values: np.ndarray
) -> np.ndarray:
    """Fitted values, with those on a user's bound exactly on it despite rounding."""
    _, low, high = _bounds(settings, plan, cleaned)
    for bound in (low, high):
        values = np.where(np.isclose(values, bound, rtol=1e-12, atol=0), bound, values)
    return np.where(high == 0, 0, values)
