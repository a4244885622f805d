"""Give cleaned curves the weights and the frame that the settings ask for."""

import numpy as np

from pvjax.curves.cleaning import Cleaned
from pvjax.curves.curves import assumed_conditions
from pvjax.curves.rows import highest, median, roughness
from pvjax.fitting.settings import Settings, bound_arrays
from pvjax.models.parameters import thermal_voltage
from pvjax.objectives import NORMAL_SPREAD, relative_floor
from pvjax.solver.frame import Frame, Readings, current_sigma, frame_of
from pvjax.solver.plan import Plan

TURNOVER = 2  # times the noise: a robust loss leaves nearly all normal errors as they are
LEAST_TURNOVER = 1e-4  # of the largest reading, so that an exact curve has a scale too


def is_unweighted(settings: Settings, cleaned: Cleaned) -> bool:
    return settings.objective == "current" and "sigma_current" not in cleaned.points


def floors_of(settings: Settings, cleaned: Cleaned) -> np.ndarray:
    """The floor of each curve that is fitted on relative errors, and else 0."""
    # Plain current errors would fit only the top decade of a dark curve.
    rows = (cleaned.dark & is_unweighted(settings, cleaned)) | (settings.objective == "relative")
    v, i, floor = cleaned.points["voltage"], cleaned.points["current"], np.zeros(len(rows))
    floor[rows] = relative_floor(v[rows], i[rows], cleaned.dark[rows])
    return floor


def _loss_scale(plan: Plan, points: Readings, floor: np.ndarray) -> np.ndarray:
    """A multiple of the noise of the weighted errors, from the median roughness of the points."""
    if plan.objective.name == "voltage":
        x, y, sigma = points["current"], points["voltage"], points.get("sigma_voltage", 1)
    else:
        x, y, sigma = points["voltage"], points["current"], current_sigma(points, floor[:, None])
    rough = roughness(x, y) / np.broadcast_to(sigma, x.shape)[:, 1:-1]
    noise = NORMAL_SPREAD * median(np.abs(rough))
    return np.fmax(TURNOVER * noise, LEAST_TURNOVER * highest(np.abs(y) / sigma))


def _bounds(settings: Settings, plan: Plan, cleaned: Cleaned) -> tuple[np.ndarray, ...]:
    """Each curve's thermal voltage, and its given bounds. In the dark there is no photocurrent."""
    thermal = thermal_voltage(*assumed_conditions(cleaned.facts))
    low, high = bound_arrays(plan.model, settings.box(), thermal)
    if "photocurrent" in plan.model.kinds and "photocurrent" not in plan.fixed:
        k = plan.model.parameter_names.index("photocurrent")
        low[cleaned.dark, k] = high[cleaned.dark, k] = 0
    return thermal, low, high


@np.errstate(invalid="ignore", divide="ignore")
def framed(settings: Settings, plan: Plan, cleaned: Cleaned, floor: np.ndarray) -> Frame:
    points, loss_scale = cleaned.points, np.full(len(floor), settings.loss_scale or 1.0, float)
    if plan.objective.is_robust and settings.loss_scale is None:
        loss_scale = _loss_scale(plan, points, floor)
    thermal, low, high = _bounds(settings, plan, cleaned)
    return frame_of(plan, points, thermal, low, high, loss_scale, floor)


def exactly_on_bounds(
    settings: Settings, plan: Plan, cleaned: Cleaned, values: np.ndarray
) -> np.ndarray:
    """Fitted values, with those on a user's bound exactly on it despite rounding."""
    if not (settings.box() or cleaned.dark.any()):
        return values
    _, low, high = _bounds(settings, plan, cleaned)
    for bound in (low, high):
        values = np.where(np.isclose(values, bound, rtol=1e-12, atol=0), bound, values)
    return np.where(high == 0, 0, values)
