"""Find the points that a fit should be tried without.

A fit bends towards a point of high leverage, so that point's own residual says little. Leaving
out a set S would lower the sum of squares by rᵀ(I − H)⁻¹r, where r and the hat matrix H are those
of S alone (Cook and Weisberg, Residuals and Influence in Regression, 1982).
"""

import numpy as np
from jaxtyping import Float, Int

from pvjax.curves.artefacts import LONGEST_RUN, calmed, spikes_of
from pvjax.curves.cleaning import Cleaned
from pvjax.curves.rows import (
    Marks,
    Mask,
    PerCurve,
    PerPoint,
    at,
    highest,
    shifted,
    total,
)
from pvjax.diagnosis.residuals import MATTERS, misfit_sizes, sigmas_at_points, whitened_columns
from pvjax.diagnosis.runs import (
    CLEAR,
    GROSS,
    SUSPICIOUS,
    at_an_end,
    bends_the_curve,
    gross_size,
)
from pvjax.runtime.rows import take
from pvjax.solver.evaluation import Misfit
from pvjax.solver.record import Fit
from pvjax.solver.residuals import END

DOUBTFUL = 1.5  # standard deviations, for a lone end point, since so much may rest on it
SMOOTHEST_RUN = 5  # its RMS error over its roughness, for one that tapers off at an end
ForRuns = Float[np.ndarray, "lengths curves points"]


@np.errstate(invalid="ignore", divide="ignore")
def could_have_any(fit: Fit) -> Mask:
    """Whether a residual is half as large as a gross error, or the residuals gather at one end.

    They do that when the fit has bent to a gross error there, and so hidden most of it.
    """
    sizes, count = misfit_sizes(fit), fit.curves.lengths
    gross, at_end = GROSS * sizes.reference, fit.summary.residuals.at_an_end
    elsewhere = (count * sizes.size**2 - at_end) / np.maximum(count - END, 1)
    # The fewer the points, the more the fit hides, and the less of their own noise the ends keep.
    level = np.clip(count / (END + 2), DOUBTFUL, CLEAR) ** 2
    gathered = (at_end > np.maximum(level * elsewhere, (gross / 16) ** 2)) & (count > END)
    return ~(sizes.worst <= gross / 2) | gathered


@np.errstate(invalid="ignore")
def could_have_a_run(fit: Fit) -> Mask:
    """Whether the residuals are also rough enough. A run has an edge, and a model's misfit none.

    A clear run's edge alone makes them this rough, on any but a short curve.
    """
    sizes = misfit_sizes(fit)
    smoothest = np.maximum(np.sqrt(fit.curves.lengths) / SUSPICIOUS, SMOOTHEST_RUN)
    return could_have_any(fit) & ~(sizes.size > smoothest * sizes.noise)


def spikes(fit: Fit) -> Marks:
    """Suspects that need no fit, since they break the fall that every circuit's current has.

    These are left out first: there may be many, and the fit with them may be of no use at all.
    """
    i, lengths = fit.curves.points["current"], fit.curves.lengths
    calm = calmed(i, lengths)
    # On plain errors, the fit's own measure of the current may be an overload's.
    plain = GROSS * MATTERS * highest(calm)[:, None]
    gross = np.where(fit.floor[:, None] > 0, gross_size(fit, calm), plain)
    return spikes_of(i, lengths) & (np.abs(i - calm) > gross)


def falls_without(errors: PerPoint, columns: np.ndarray) -> tuple[ForRuns, ForRuns]:
    """How far the sum of squares would fall without the 1, 2 or 3 points that start at each.

    Also gives the error that the fit would then have at the last of them. One elimination of
    I − H over the longest run gives all three.
    """

    def rest(a: int, b: int) -> PerPoint:
        return (a == b) - shifted(products[b - a], -a, 0)

    products = [np.vecdot(columns, shifted(columns, -k, 0)) for k in range(LONGEST_RUN)]
    matrix = {(a, b): rest(a, b) for b in range(LONGEST_RUN) for a in range(b + 1)}
    r, deleted = [shifted(errors, -k) for k in range(LONGEST_RUN)], []
    for k in range(LONGEST_RUN):
        deleted.append(r[k] / matrix[k, k])
        for a in range(k + 1, LONGEST_RUN):
            factor = matrix[k, a] / matrix[k, k]
            r[a] = r[a] - factor * r[k]
            for b in range(a, LONGEST_RUN):
                matrix[a, b] = matrix[a, b] - factor * matrix[k, b]
    return np.cumsum(np.multiply(r, deleted), axis=0), np.array(deleted)


@np.errstate(invalid="ignore", divide="ignore")
def _charged(
    squares: np.ndarray, points: np.ndarray, left_out: np.ndarray, free: int
) -> np.ndarray:
    """A sum of squares, raised so that each point that was `left_out` must earn its absence."""
    spare = points - left_out - free
    charge = (1 + DOUBTFUL**2 / spare) * (1 + SUSPICIOUS**2 / spare) ** (left_out - 1)
    return np.where(spare > 1, squares * charge, np.inf)


@np.errstate(invalid="ignore", divide="ignore")
def runs_to_try(fit: Fit, misfit: Misfit, free: int) -> tuple[Marks, Int[np.ndarray, " tries"]]:
    """Runs of points that the fit may be better without, and the curve of each.

    First comes the run with the greatest fall. That is a linear estimate, which holds least where
    the fit has bent most. So if that run is near an end, or the fit has run into a bound, each run
    at the end with the larger residuals is tried as well.
    """
    count, sigma = fit.curves.lengths, sigmas_at_points(fit, misfit)
    errors = misfit.residuals / sigma
    columns = whitened_columns(misfit.columns / sigma[..., None], ~np.isnan(errors))
    before, place = total(errors**2), np.arange(errors.shape[1])
    is_last_end = total(errors**2 * (place >= count[:, None] - END)) > total(errors[:, :END] ** 2)
    # Least squares with no bounds would leave these, whatever the fit's objective was.
    errors = errors - (columns @ (columns.mT @ np.nan_to_num(errors)[..., None]))[..., 0]
    falls, deleted = falls_without(errors, columns)
    could_be_gross = np.abs(deleted) * sigma > gross_size(fit, fit.curves.points["current"]) / 2
    falls = np.where(could_be_gross & np.isfinite(falls), falls, 0)
    after = np.maximum(total(errors**2) - np.max(falls, axis=2), np.finfo(float).eps * before)
    lengths = np.arange(1, LONGEST_RUN + 1)[:, None]
    costs = _charged(after, count, lengths, free)
    length = np.argmin(costs, axis=0) + 1
    start, is_suspect = at(np.argmax(falls, axis=2).T, length - 1), np.min(costs, axis=0) < before
    is_suspect &= np.any(falls > 0, axis=(0, 2))

    bent = (
        (start < END) | (start + length > count - END) | fit.summary.estimate.on_bound.any(axis=1)
    )
    at_end = np.where(is_last_end, count - lengths, 0)
    is_new = (at_end != start) | (lengths != length)
    wanted = is_suspect & np.vstack([count > 0, bent & is_new])
    first = np.vstack([start, at_end])[wanted][:, None]
    last = np.vstack([start + length, at_end + lengths])[wanted][:, None]
    runs, rows = (place >= first) & (place < last), np.nonzero(wanted)[1]
    noise = sigma * np.sqrt(at(after.T, length - 1) / count)[:, None]
    possible = bends_the_curve(take(fit.curves, rows), noise[rows], runs).any(axis=1)
    possible &= count[rows] - runs.sum(axis=1) > free + 1
    return runs[possible], rows[possible]


def cost_without(curves: Cleaned, runs: Marks, squares: PerCurve, free: int) -> PerCurve:
    """What to compare a fit by, that has this sum of `squares` without a run of points.

    An inner run is the best of many, so it is charged for one point more.
    """
    is_inner = ~at_an_end(curves, runs).any(axis=1)
    return _charged(squares, curves.lengths, runs.sum(axis=1) + is_inner, free)
