"""What can be read off cleaned points without a model."""

import numpy as np

from pvjax.curves.cleaning import Cleaned
from pvjax.curves.rows import at

KEY_POINTS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "fill_factor")
NEAR_SHORT_CIRCUIT = 0.2  # of Voc: a curve is straight up to here, so Isc can be extrapolated
NEAR_OPEN_CIRCUIT = 0.1  # of Isc: the same for Voc
LEAST_BASE = 0.03  # of Isc, between the two points that Voc is extrapolated from, against noise


def _line(x: np.ndarray, y: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """y at x = 0 on the line through points a and b of each row."""
    xa, xb, ya, yb = at(x, a), at(x, b), at(y, a), at(y, b)
    return np.where(xa == xb, (ya + yb) / 2, ya + (yb - ya) * xa / (xa - xb))


@np.errstate(invalid="ignore", divide="ignore")
def key_points(cleaned: Cleaned) -> dict[str, np.ndarray]:
    """Isc and Voc by linear interpolation, and the measured point of most power.

    A sweep that starts near 0 V, or ends near 0 A, is extrapolated. Further off, and in the
    dark, the value is NaN.
    """
    v, i, last = cleaned.points["voltage"], cleaned.points["current"], cleaned.lengths - 1
    forward = v > 0
    power = v * i
    np.copyto(power, -np.inf, where=~forward)
    best = np.argmax(power, axis=1)

    after = np.argmax(forward, axis=1)
    i_sc = _line(v, i, np.maximum(after - 1, 0), after)
    late = np.flatnonzero(after == 0)  # a long base keeps the first points' noise from growing
    base = np.argmax(v[late] >= 2 * v[late, :1], axis=1)
    i_sc[late] = _line(v[late], i[late], np.zeros_like(late), base)

    crossed = (i <= 0) & (np.arange(v.shape[1]) > best[:, None])
    end = np.argmax(crossed, axis=1)
    v_oc = _line(i, v, end - 1, end)
    short = np.flatnonzero(end == 0)
    final = at(i[short], last[short])
    base = np.count_nonzero(i[short] > (final + LEAST_BASE * i_sc[short])[:, None], axis=1) - 1
    reached = _line(i[short], v[short], base, last[short])
    v_oc[short] = np.where(final < NEAR_OPEN_CIRCUIT * i_sc[short], reached, np.nan)

    i_sc = np.where(v[:, 0] <= NEAR_SHORT_CIRCUIT * np.fmin(v_oc, at(v, last)), i_sc, np.nan)
    i_mp, v_mp = (np.where(best < last, at(x, best), np.nan) for x in (i, v))
    values = (i_sc, v_oc, i_mp, v_mp, i_mp * v_mp, i_mp * v_mp / (i_sc * v_oc))
    lit = ~cleaned.dark & (at(power, best) > 0)
    return {name: np.where(lit, x, np.nan) for name, x in zip(KEY_POINTS, values)}
