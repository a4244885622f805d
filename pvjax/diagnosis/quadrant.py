"""Is the fit right where the device delivers power, and can the sweep fix its key points?"""

import numpy as np

from pvjax.curves import measured
from pvjax.curves.cleaning import Cleaned
from pvjax.curves.rows import at, highest, largest, lowest, median, roughness
from pvjax.models.model import KeyPoints
from pvjax.objectives import NORMAL_SPREAD
from pvjax.runtime.rows import take
from pvjax.solver.outline import Extent

OFF = 0.02  # of Isc, Voc or Pmp: twice what a good laboratory can vouch for
SIGMAS = 4  # times the noise of a point, which the measured values share
FAR_FORWARD = 1  # times Isc: with more forward current, that end can outweigh the rest
FLOOR = 0.5  # of Isc, added to |I| for relative errors, so that the quadrant is weighed evenly
FIXED = 0.01  # the relative standard error up to which a value beyond the sweep is given


def photocurrent(cleaned: Cleaned) -> np.ndarray:
    return highest(cleaned.points["current"] * (cleaned.points["voltage"] >= 0))


def goes_far_forward(extent: Extent) -> np.ndarray:
    """Whether the forward current is large enough to outweigh the power quadrant."""
    return -extent.bottom_current > FAR_FORWARD * np.maximum(extent.top_current, 0)


def could_be_off(largest_residual: np.ndarray, first_current: np.ndarray) -> np.ndarray:
    """Whether any point is missed by enough to move a key point that far."""
    return largest_residual > OFF / 2 * first_current


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def is_off(cleaned: Cleaned, residuals: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Whether the fit's Isc, Voc or Pmp is off the measured one, and by more than noise."""
    off, first = np.zeros(len(residuals), bool), cleaned.points["current"][:, 0]
    rows = np.flatnonzero(~cleaned.dark & could_be_off(largest(residuals), first))
    if not len(rows):
        return off
    cleaned, r = take(cleaned, rows), residuals[rows]
    v, i = cleaned.points["voltage"], cleaned.points["current"]
    # The fit is read off at the same voltages in the same way, so both have the same bias.
    theirs = measured.key_points(cleaned)
    ours = measured.key_points(cleaned._replace(points={"voltage": v, "current": i + r}))
    inside = (v >= 0) & (i > 0)
    rough = np.where(inside[:, 1:-1], roughness(v, r), np.nan)
    noise = SIGMAS * NORMAL_SPREAD * np.nan_to_num(median(np.abs(rough)))
    # Unless it is far-forward points that pull at the fit, slow wander is noise too.
    pulled = -lowest(i) > FAR_FORWARD * photocurrent(cleaned)
    wander = SIGMAS * NORMAL_SPREAD * median(np.where(inside, np.abs(r), np.nan))
    noise = np.fmax(noise, np.where(pulled, 0, wander))
    slope = np.abs(at(slopes[rows], np.argmin(np.nan_to_num(np.abs(i), nan=np.inf), axis=1)))
    for name, allowed in (
        ("i_sc", noise),
        ("v_oc", noise / slope),
        ("p_mp", noise * theirs["v_mp"]),
    ):
        off[rows] |= np.abs(ours[name] - theirs[name]) > np.fmax(OFF * theirs[name], allowed)
    off[rows] |= (theirs["p_mp"] > noise * theirs["v_mp"]) & (highest((i + r) * inside) <= 0)
    return off


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def unfixed(seen: KeyPoints, fitted: KeyPoints, stderr: KeyPoints) -> KeyPoints:
    """Which key points lie beyond the sweep, so that none is `seen`, and are left uncertain."""
    loose = KeyPoints(*np.isnan(seen) & ~(np.array(stderr) <= FIXED * np.abs(fitted)))
    return loose._replace(
        fill_factor=loose.i_sc | loose.v_oc | loose.i_mp | loose.v_mp | loose.p_mp
    )
