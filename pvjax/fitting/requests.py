"""Turn the settings into what the program is asked for each curve: its bounds and its weights."""

import numpy as np
from jaxtyping import Float

from pvjax.curves.cleaning import Cleaned
from pvjax.curves.curves import assumed_conditions
from pvjax.curves.rows import PerCurve, highest, median, roughness
from pvjax.fitting.settings import Settings, bound_arrays
from pvjax.models.parameters import thermal_voltage
from pvjax.objectives import NORMAL_SPREAD, current_sigma, relative_floor
from pvjax.solver.curve_fit import Request
from pvjax.solver.frame import Given
from pvjax.solver.search import seeds

TURNOVER = 2  # times the noise: a robust loss leaves nearly all normal errors as they are
LEAST_TURNOVER = 1e-4  # of the largest reading, so that an exact curve has a scale too
Parameters = Float[np.ndarray, "curves parameters"]


def is_unweighted(settings: Settings, cleaned: Cleaned) -> bool:
    """Whether plain errors of the current are asked for."""
    return settings.objective == "current" and "sigma_current" not in cleaned.points


def is_plain_least_squares(settings: Settings, cleaned: Cleaned) -> bool:
    """Whether the sum of their squares is minimised to the end."""
    return is_unweighted(settings, cleaned) and settings.plan().is_least_squares


def fits_an_offset(settings: Settings) -> bool:
    """Whether a dark curve's photocurrent can stand for its meter's offset."""
    plan = settings.plan()
    has_room = "photocurrent" in plan.model.kinds and "photocurrent" not in plan.fixed
    return has_room and not settings.keep_outliers


def floors_of(settings: Settings, cleaned: Cleaned) -> PerCurve:
    """The floor of each curve that is fitted on relative errors, and else 0."""
    # Plain current errors would fit only the top decade of a dark curve.
    rows = (cleaned.dark & is_unweighted(settings, cleaned)) | (settings.objective == "relative")
    v, i, floor = cleaned.points["voltage"], cleaned.points["current"], np.zeros(len(rows))
    if rows.any():
        floor[rows] = relative_floor(v[rows], i[rows], cleaned.dark[rows])
    return floor


def takes_loss_scale_from_points(settings: Settings) -> bool:
    """Whether a robust loss is asked for with no scale."""
    return settings.plan().objective.is_robust and settings.loss_scale is None


@np.errstate(invalid="ignore", divide="ignore")
def _loss_scale(settings: Settings, cleaned: Cleaned, floor: PerCurve) -> PerCurve:
    """Where the loss turns over: by default at a multiple of the points' median roughness."""
    if not takes_loss_scale_from_points(settings):
        return np.full(len(floor), settings.loss_scale or 1.0, float)
    points = cleaned.points
    if settings.objective == "voltage":
        x, y, sigma = points["current"], points["voltage"], points.get("sigma_voltage", 1)
    else:
        x, y, sigma = points["voltage"], points["current"], current_sigma(points, floor[:, None])
    rough = roughness(x, y) / np.broadcast_to(sigma, x.shape)[:, 1:-1]
    noise = NORMAL_SPREAD * median(np.abs(rough))
    return np.fmax(TURNOVER * noise, LEAST_TURNOVER * highest(np.abs(y) / sigma))


def _bounds(settings: Settings, cleaned: Cleaned) -> tuple[PerCurve, Parameters, Parameters]:
    """Each curve's thermal voltage, and its given bounds.

    In the dark there is no photocurrent, but for what is left of the meter's offset.
    """
    plan, thermal = settings.plan(), thermal_voltage(*assumed_conditions(cleaned.facts))
    low, high = bound_arrays(plan.model, settings.box(), thermal)
    if "photocurrent" in plan.model.kinds and "photocurrent" not in plan.fixed:
        k = plan.model.circuit_names.index("photocurrent")
        low[cleaned.dark, k] = high[cleaned.dark, k] = 0
        if len(rows := np.flatnonzero(cleaned.offset == cleaned.offset)):
            points = cleaned.points["voltage"][rows], cleaned.points["current"][rows]
            high[rows, k] = relative_floor(*points, True)
            low[rows, k] = -high[rows, k]
    return thermal, low, high


def request_for(settings: Settings, cleaned: Cleaned, floor: PerCurve) -> Request:
    """Ask for the first run of a plain search on each curve."""
    given = Given(*_bounds(settings, cleaned), floor, _loss_scale(settings, cleaned, floor))
    return Request.of(given, seeds(settings.seed, range(1))[0])


def exactly_on_bounds(settings: Settings, cleaned: Cleaned, values: Parameters) -> Parameters:
    """Fitted values, with those on a user's bound exactly on it despite rounding."""
    if not (settings.box() or cleaned.dark.any()):
        return values
    _, low, high = _bounds(settings, cleaned)
    for bound in (low, high):
        values = np.where(np.isclose(values, bound, rtol=1e-12, atol=0), bound, values)
    return np.where(high == 0, 0, values)
