"""Tell gross, isolated errors from noise and from a model's misfit.

A spike stands out from the residuals beside it even under a fit that it has spoilt, which makes
it a suspect. It is an outlier only if it is also far from the fit that leaves it out.
"""

import numpy as np

from pvjax.curves.artefacts import zero_tail
from pvjax.curves.cleaning import Cleaned, without
from pvjax.curves.rows import at, highest, largest, lowest, median, running_median
from pvjax.diagnosis.quadrant import FLOOR
from pvjax.diagnosis.residuals import FORWARD_SHARE, MATTERS, MATTERS_RELATIVE, MisfitSizes
from pvjax.objectives import NORMAL_SPREAD, relative_floor
from pvjax.solver.evaluation import Misfit

GROSS = 4  # times a misfit that matters: 2% of the current. A smaller error moves little.
SIGMAS = 6  # times the scatter, which normal noise does not reach in a million points
SUSPECT = 0.5  # of both of those, for a point to be tried without
STEEP = 2  # times the curve's mean slope: from here on an error in the voltage shows
LEAST_SHIFT = 0.002  # of the top voltage: a point that near the curve sideways is on it
BLIND_SHIFT = 0.005  # the same, where too few points are steep to show the voltage's noise
EXTRAPOLATION = 0.15  # of the current's last step, that a fit may miss an end point by
ISOLATED = 3  # times the error of the points beside it; at a kink they are off too
MOST = 0.05  # of the points; with more, the errors are not isolated
FEW = 3  # that are allowed on a shorter curve, if each leaves enough good ones
GOOD_FOR_EACH = 7
SPARSE = 80  # points: with more, none can bend a fit to itself
SPOILT = 2.5  # times the lower quartile of the second differences, which is near the noise


def could_have_any(stats: MisfitSizes) -> np.ndarray:
    """A quick look that clears nearly all clean curves."""
    return stats.worst > SUSPECT * GROSS * stats.reference


def _limits(cleaned: Cleaned, r: np.ndarray, slopes: np.ndarray, gross: np.ndarray) -> np.ndarray:
    """For each point, the size of error that its curve's noise and misfit cannot explain."""
    v, i = cleaned.points["voltage"], cleaned.points["current"]
    sigma = cleaned.points.get("sigma_current", 1)
    scatter = NORMAL_SPREAD * median(np.abs(r) / sigma)[:, None] * sigma
    reach, slopes = largest(v)[:, None], np.abs(slopes)
    steep = slopes * reach > STEEP * np.abs(median(i))[:, None]
    shift = NORMAL_SPREAD * median(np.where(steep, np.abs(r) / slopes, np.nan))[:, None]
    enough = np.count_nonzero(steep, axis=1)[:, None] > 2 * FEW
    sideways = slopes * np.fmax(
        np.where(enough, SIGMAS * shift, BLIND_SHIFT * reach), LEAST_SHIFT * reach
    )
    return np.fmax(np.fmax(SIGMAS * scatter, sideways), gross)


def _gross(cleaned: Cleaned, reference: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """In A. Far forward, or on relative errors, it grows with the current."""
    size, floor = np.abs(cleaned.points["current"]), floor[:, None]
    return GROSS * reference[:, None] * np.where(floor > 0, size + floor, 1)


def _few(cleaned: Cleaned, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points whose `excess` is over 1, up to the number allowed, and who has no more."""
    count = cleaned.lengths
    allowed = np.maximum(MOST * count, np.minimum(FEW, count // GOOD_FOR_EACH)).astype(int)
    beyond = at(-np.sort(-np.nan_to_num(excess), axis=1), allowed)
    return excess > np.maximum(beyond, 1)[:, None], beyond <= 1


def _residuals(cleaned: Cleaned, misfit: Misfit) -> np.ndarray:
    return np.where(np.isnan(cleaned.points["voltage"]), np.nan, misfit.residuals)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def suspects(
    cleaned: Cleaned, misfit: Misfit, reference: np.ndarray, floor: np.ndarray
) -> np.ndarray:
    r = _residuals(cleaned, misfit)
    spikes = r - running_median(r, cleaned.lengths)
    steps = np.diff(r, axis=1, append=np.nan) / np.sqrt(2)  # the noise, whatever the misfit
    limits = _limits(cleaned, steps, misfit.slopes, _gross(cleaned, reference, floor))
    return _few(cleaned, np.abs(spikes) / (SUSPECT * limits))[0]


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def excess(
    cleaned: Cleaned, misfit: Misfit, reference: np.ndarray, floor: np.ndarray
) -> np.ndarray:
    """How many times its limit each point is from a fit that gross errors have not spoilt."""
    r, v = _residuals(cleaned, misfit), cleaned.points["voltage"]
    limits = _limits(cleaned, r, misfit.slopes, _gross(cleaned, reference, floor))
    each, last = np.arange(len(r)), cleaned.lengths - 1
    for end, inner in ((0 * last, 0 * last + 1), (last, last - 1)):
        step = at(misfit.slopes, end) * (at(v, end) - at(v, inner))
        limits[each, end] += EXTRAPOLATION * np.abs(step)
    # Bad points that happen to lie close together must not vouch for each other.
    rest = np.pad(np.where(np.abs(r) > limits, 0, np.abs(r)), ((0, 0), (1, 1)))
    return np.abs(r) / np.fmax(limits, ISOLATED * np.fmax(rest[:, :-2], rest[:, 2:]))


def confirmed(cleaned: Cleaned, excess: np.ndarray, misfit: Misfit) -> np.ndarray:
    found, few = _few(cleaned, excess)
    # Neighbours that are off to the same side are a feature of the curve: three anywhere, or two
    # at an end that fall as a curve does, such as the top of a step or a diode that turns on.
    side = np.pad(np.where(found, np.sign(misfit.residuals), 0), ((0, 0), (2, 2)))
    three = np.abs(side[:, :-2] + side[:, 1:-1] + side[:, 2:]) == 3
    found &= ~(three[:, :-2] | three[:, 1:-1] | three[:, 2:])
    for end, inner, sign in ((0, 1, -1), (cleaned.lengths - 1, cleaned.lengths - 2, 1)):
        each = np.arange(len(found))
        pair = (side[each, end + 2] == sign) & (side[each, inner + 2] == sign)
        found[each, end] &= ~pair
        found[each, inner] &= ~pair
    return found & few[:, None]


def alternatives(cleaned: Cleaned, left_out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Other points to leave out, and the curve of each choice.

    Where points are few, a fit bends to a bad one, and the blame falls on its neighbour.
    """
    rows, places = np.nonzero(left_out)
    rows, places, moved = np.tile(rows, 2), np.tile(places, 2), np.r_[places - 1, places + 1]
    inside = (moved >= 0) & (moved < cleaned.lengths[rows])
    rows, places, moved = rows[inside], places[inside], moved[inside]
    choices, each = left_out[rows], np.arange(len(rows))
    choices[each, places], choices[each, moved] = False, True
    return choices, rows


def still_spoilt(cleaned: Cleaned, misfit: Misfit, stats: MisfitSizes) -> np.ndarray:
    """For short curves: whether a fit is far worse than its quietest points suggest."""
    steps = np.abs(np.diff(_residuals(cleaned, misfit), 2, axis=1))
    quiet = at(np.sort(steps, axis=1), cleaned.lengths // 4)
    return (cleaned.lengths < SPARSE) & (
        stats.size > np.maximum(SPOILT * quiet, stats.reference / 4)
    )


def find_again(
    cleaned: Cleaned, residuals: np.ndarray, slopes: np.ndarray, count: int, relative: bool
) -> np.ndarray:
    """The `count` points that one curve's fit left out, from that fit's residuals at them all."""
    v, i, length = cleaned.points["voltage"], cleaned.points["current"], len(residuals)
    found = zero_tail(v, i, cleaned.lengths)[0, :length]
    rest = without(cleaned, np.pad(found, (0, v.shape[1] - length))[None])
    own = (np.pad(x[~found], (0, v.shape[1] - rest.lengths[0]))[None] for x in (residuals, slopes))
    fitted = i[:, :length] + residuals
    floor = np.where(cleaned.dark, relative_floor(v, i, True), FLOOR * highest(fitted)) * relative
    scale = np.maximum(highest(fitted[:, ~found]), -FORWARD_SHARE * lowest(fitted[:, ~found]))
    reference = np.where(relative, MATTERS_RELATIVE, MATTERS * scale)
    worst = np.argsort(-np.nan_to_num(excess(rest, Misfit(*own), reference, floor)[0]))
    found[np.flatnonzero(~found)[worst[: max(count - found.sum(), 0)]]] = True
    return found
