"""What can be read off cleaned points without a model.

A search of the points finds a few places, and the key points are interpolated there. The search
is here in NumPy, and in `solver/outline.py` in JAX; the interpolation serves both.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from pvjax.curves.cleaning import Cleaned
from pvjax.curves.rows import at

KEY_POINTS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "fill_factor")
NEAR_SHORT_CIRCUIT = 0.2  # of Voc: a curve is straight up to here, so Isc can be extrapolated
NEAR_OPEN_CIRCUIT = 0.1  # of Isc: the same for Voc
LEAST_BASE = 0.03  # of Isc, between the two points that Voc is extrapolated from, against noise
AT_OPEN_CIRCUIT = 0.01  # of Isc: from here to Voc, the slope of any line will do
FLAT_PART = 0.5  # of Vmp: up to here the diode draws next to nothing
LONG_BASE = 2  # times the first voltage: extrapolating Isc from there keeps noise from growing

Value = Float[Any, "*curves"]
Place = Int[Any, "*curves"]
# The voltages and the currents at some places. Places beyond a curve count as its ends.
PointsAt = Callable[[Int[Any, "places *curves"]], tuple[Any, Any]]


def _at_zero(x: Float[Any, "2 *curves"], y: Float[Any, "2 *curves"]) -> Value:
    """y at x = 0 on the line through two points."""
    xp = x.__array_namespace__()
    return xp.where(x[0] == x[1], (y[0] + y[1]) / 2, y[0] + (y[1] - y[0]) * x[0] / (x[0] - x[1]))


def short_circuit_current(
    points_at: PointsAt, up_to_zero: Place, near_first: Place, flat: Place
) -> Value:
    """The current at 0 V, from a line that never reaches across the knee.

    The arguments count the points up to 0 V, below the `LONG_BASE`, and in the `FLAT_PART`.
    """
    xp = up_to_zero.__array_namespace__()
    base = xp.maximum(xp.minimum(near_first, flat - 1), 0)
    ends = xp.stack([up_to_zero - 1, xp.where(up_to_zero == 0, base, up_to_zero)])
    return _at_zero(*points_at(ends))


def key_points_at(
    points_at: PointsAt, i_sc: Value, peak: Place, crossing: Place, above: Place, last: Place
) -> dict[str, Value]:
    """The key points of a lit curve, or NaN where the sweep stops too far from them.

    `peak` is the point of most power, and `crossing` the first after it with no current, or 0.
    `above` is how many points lie more than `LEAST_BASE` above the `last`.
    """
    xp, short = peak.__array_namespace__(), crossing == 0
    around = xp.where(short, above, crossing) - 1, xp.where(short, last, crossing)
    v, i = points_at(xp.stack([*around, peak, 0 * last, last]))
    (v_mp, first_voltage, last_voltage), (i_mp, _, last_current) = v[2:], i[2:]
    # A line through the knee would be too flat to extrapolate with.
    reached = ~short | (
        last_current < xp.where(above > peak + 1, NEAR_OPEN_CIRCUIT, AT_OPEN_CIRCUIT) * i_sc
    )
    v_oc = xp.where(reached, _at_zero(i[:2], v[:2]), np.nan)
    i_sc = xp.where(first_voltage <= NEAR_SHORT_CIRCUIT * xp.fmin(v_oc, last_voltage), i_sc, np.nan)
    lit = (v_mp > 0) & (i_mp > 0)
    i_mp, v_mp = (xp.where((peak > 0) & (peak < last), x, np.nan) for x in (i_mp, v_mp))
    values = (i_sc, v_oc, i_mp, v_mp, i_mp * v_mp, i_mp * v_mp / (i_sc * v_oc))
    return {name: xp.where(lit, x, np.nan) for name, x in zip(KEY_POINTS, values)}


def _points_at(cleaned: Cleaned, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    index = np.arange(len(cleaned.lengths)), np.clip(places, 0, np.maximum(cleaned.lengths - 1, 0))
    return cleaned.points["voltage"][index], cleaned.points["current"][index]


@np.errstate(invalid="ignore", divide="ignore")
def key_points(cleaned: Cleaned) -> dict[str, Float[np.ndarray, " curves"]]:
    """Isc and Voc by linear interpolation, and the measured point of most power.

    A sweep that starts near 0 V, or ends near 0 A, is extrapolated. Further off, and in the
    dark, the value is NaN.
    """
    v, i, last = cleaned.points["voltage"], cleaned.points["current"], cleaned.lengths - 1
    points_at = partial(_points_at, cleaned)
    near_first = np.count_nonzero(v < LONG_BASE * v[:, :1], axis=1)
    peak = np.argmax(np.where(v > 0, v * i, -np.inf), axis=1)
    flat = np.count_nonzero(v <= FLAT_PART * at(v, peak)[:, None], axis=1)
    i_sc = short_circuit_current(points_at, np.count_nonzero(v <= 0, axis=1), near_first, flat)
    crossing = np.argmax((i <= 0) & (np.arange(v.shape[1]) > peak[:, None]), axis=1)
    above = np.count_nonzero(i > (at(i, last) + LEAST_BASE * i[:, 0])[:, None], axis=1)
    found = key_points_at(points_at, i_sc, peak, crossing, above, last)
    return {name: np.where(cleaned.dark, np.nan, x) for name, x in found.items()}
