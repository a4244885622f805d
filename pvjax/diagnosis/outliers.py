"""Tell gross errors from noise and from a model's misfit, by the fit that leaves them out.

A fit bends towards a point of high leverage, so that point's own residual says little. Leaving
out a set S would lower the sum of squares by rᵀ(I − H)⁻¹r, where r and the hat matrix H are those
of S alone (Cook and Weisberg, Residuals and Influence in Regression, 1982). That fall chooses the
suspects. The fit without them then acquits each one that it predicts well enough.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

from pvjax.curves.artefacts import LONGEST_RUN, calmed, spikes_of, zero_tail
from pvjax.curves.cleaning import Cleaned
from pvjax.curves.rows import (
    Marks,
    Mask,
    PerCurve,
    PerPoint,
    at,
    closed_up,
    highest,
    largest,
    median,
    roughness,
    shifted,
    total,
)
from pvjax.diagnosis.quadrant import FLOOR
from pvjax.diagnosis.residuals import MATTERS, misfit_sizes, sigmas_at_points, whitened_columns
from pvjax.objectives import NORMAL_SPREAD, relative_floor
from pvjax.runtime.rows import take
from pvjax.solver.evaluation import Misfit
from pvjax.solver.record import Fit
from pvjax.solver.residuals import END

GROSS = 4  # times a misfit that matters: 2% of the current. A smaller error moves little.
# Significance levels, in standard deviations.
CLEAR = 5.5  # of a run's clearest point, which normal noise reaches once in 25 million
SUSPICIOUS = 2.5  # of its other points, and of each further point that is to be tried without
DOUBTFUL = 1.5  # of a lone end point that is to be tried without, since so much may rest on it
SMOOTHEST_RUN = 5  # its RMS error over its roughness, for one that tapers off at an end
LEAST_VOLTAGE_NOISE = 4e-4  # of the top voltage: about one step of a 12-bit converter
MOST = 0.2  # of the points; with more, the errors are not the exception
NEIGHBOURS, NEIGHBOURS_SHARE = 6, 0.02  # the fewest that show a local noise, and their usual share
ForRuns = Float[np.ndarray, "lengths curves points"]


def _gross(fit: Fit, current: PerPoint) -> PerPoint:
    """The smallest error, in A, that counts as gross at each point.

    On relative errors it grows with the current.
    """
    floor = fit.floor[:, None]
    scale = np.where(floor > 0, np.abs(current) + floor, 1)
    return GROSS * misfit_sizes(fit).reference[:, None] * scale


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
    gross = np.where(fit.floor[:, None] > 0, _gross(fit, calm), plain)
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
    could_be_gross = np.abs(deleted) * sigma > _gross(fit, fit.curves.points["current"]) / 2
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
    possible = _bends_the_curve(take(fit.curves, rows), noise[rows], runs).any(axis=1)
    possible &= count[rows] - runs.sum(axis=1) > free + 1
    return runs[possible], rows[possible]


def cost_without(curves: Cleaned, runs: Marks, squares: PerCurve, free: int) -> PerCurve:
    """What to compare a fit by, that has this sum of `squares` without a run of points.

    An inner run is the best of many, so it is charged for one point more.
    """
    is_inner = ~_at_an_end(curves, runs).any(axis=1)
    return _charged(squares, curves.lengths, runs.sum(axis=1) + is_inner, free)


def _noise_beside(errors: PerPoint, room: PerPoint, kept: Marks) -> PerPoint:
    """The noise at each point: the curve's usual, or that on the point's noisier side.

    Voltage noise, a meter's coarser range and a model's misfit all raise it in places. `room`
    is the share of a point's noise that the fit has left in its residual.
    """
    count = kept.sum(axis=1, keepdims=True)
    reach = np.maximum(NEIGHBOURS, NEIGHBOURS_SHARE * count).astype(int)
    here = np.cumsum(kept, axis=1)

    def between(values: PerPoint, first: np.ndarray, last: np.ndarray) -> PerPoint:
        sums = np.pad(np.nancumsum(closed_up(values, ~kept), axis=1), ((0, 0), (1, 0)))
        ends = (np.take_along_axis(sums, np.clip(x, 0, count), axis=1) for x in (last, first))
        return np.subtract(*ends)

    sides = (
        between(errors**2, *side) / between(room, *side)
        for side in ((here - reach, here), (here, here + reach))
    )
    usual = NORMAL_SPREAD * median(np.where(kept, np.abs(errors) / np.sqrt(room), np.nan))
    return np.fmax(usual[:, None], np.sqrt(np.fmax(*sides)))


def _over_run(function: np.ufunc, values: np.ndarray, marks: Marks) -> np.ndarray:
    """`function` of the values of each run of marked points, at each of its points."""
    starts = marks & ~shifted(marks, 1, False)
    result = np.zeros_like(values)
    if starts.any():
        each = function.reduceat(values[marks], np.flatnonzero(starts[marks]))
        result[marks] = each[np.cumsum(starts[marks]) - 1]
    return result


def _at_an_end(curves: Cleaned, suspects: Marks) -> Marks:
    """Whether a suspect's run holds the first or the last point."""
    place = np.arange(suspects.shape[1])
    return _over_run(np.logical_or, (place == 0) | (place == curves.lengths[:, None] - 1), suspects)


def _bends_the_curve(curves: Cleaned, noise: PerPoint, suspects: Marks) -> Marks:
    """Whether a suspect's run is at an end, or leaves a dent in a curve that should be concave.

    A lone true point at the knee may be far from any fit without it, but it leaves no dent.
    """
    v, i = curves.points["voltage"], curves.points["current"]
    below_chord = np.pad(-roughness(v, i), ((0, 0), (1, 1)), constant_values=np.nan)
    dent = np.fmax(below_chord, np.fmax(shifted(below_chord, 1), shifted(below_chord, -1)))
    dents = _over_run(np.logical_or, dent > SUSPICIOUS * noise, suspects)
    return dents | _at_an_end(curves, suspects)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def convicted(fit: Fit, misfit: Misfit, suspects: Marks, fall: PerCurve) -> Marks:
    """Those suspects that are gross errors.

    The fit has their points, but was made without them, which gave this `fall` in its squares.
    """
    curves, sigma = fit.curves, sigmas_at_points(fit, misfit)
    errors = misfit.residuals / sigma
    kept = ~suspects & ~np.isnan(errors)
    columns = whitened_columns(misfit.columns / sigma[..., None], kept)
    leverage = np.vecdot(columns, columns)
    noise = _noise_beside(errors, np.maximum(1 - leverage, 0), kept)
    # Without its steepest points, a curve may no longer show its voltage's noise.
    unseen = LEAST_VOLTAGE_NOISE * largest(curves.points["voltage"])[:, None]
    sideways = np.fmax(fit.summary.residuals.voltage_noise[:, None], unseen)
    noise = np.fmax(noise, np.abs(misfit.slopes) * sideways / sigma)
    # A fit predicts less well if its residuals are correlated, as a misfit makes them.
    memory = np.clip(np.nan_to_num(fit.summary.residuals.memory), 0, 1 - 1 / curves.lengths)
    inflation = ((1 + memory) / (1 - memory))[:, None]
    score = np.abs(errors) / (noise * np.sqrt(1 + inflation * leverage))
    # That is linear, and flatters a fit that has lost its knee. The fall itself cannot.
    unit = np.where(fit.floor[:, None] > 0, 1, sigma)
    score = np.fmin(score, np.sqrt(np.maximum(fall, 0))[:, None] / (noise * unit))
    is_gross = np.abs(misfit.residuals) > _gross(fit, curves.points["current"])
    found = suspects & is_gross & (score > SUSPICIOUS)
    found &= _over_run(np.maximum, score, found) > CLEAR
    found &= _bends_the_curve(curves, noise * sigma, found)
    # A longer run is a feature of the curve, such as the top of a step.
    found &= _over_run(np.add, found.astype(int), found) <= LONGEST_RUN
    return found & (found.sum(axis=1) <= np.maximum(MOST * curves.lengths, LONGEST_RUN))[:, None]


def to_hear_again(curves: Cleaned, suspects: Marks, found: Marks) -> Marks:
    """Of an end's run that is acquitted whole, all but the innermost. That comes back first."""
    is_outer = shifted(suspects, 1, False) & shifted(suspects, -1, False)
    place, last = np.arange(suspects.shape[1]), curves.lengths[:, None] - 1
    is_outer |= (place == 0) & shifted(suspects, -1, False)
    is_outer |= (place == last) & shifted(suspects, 1, False)
    acquitted = ~_over_run(np.logical_or, found, suspects)
    return suspects & is_outer & acquitted & _at_an_end(curves, suspects)


def has_a_doubtful_end(fit: Fit, misfit: Misfit, acquitted: Marks) -> Mask:
    """Whether an end point was acquitted only because the others predict it so poorly.

    It may be a gross error all the same, and then the fit with it is wrong.
    """
    is_gross = np.abs(misfit.residuals) > _gross(fit, fit.curves.points["current"])
    return np.any(is_gross & _at_an_end(fit.curves, acquitted), axis=1)


def find_again(
    cleaned: Cleaned, fitted: Float[np.ndarray, " points"], count: int, relative: bool
) -> Bool[np.ndarray, " points"]:
    """The `count` points that one curve's fit left out, given its current at them all."""
    v, i = (cleaned.points[name][:, : len(fitted)] for name in ("voltage", "current"))
    errors, tail = np.abs(fitted - i), zero_tail(v, i, cleaned.lengths)
    if relative:
        floor = np.where(cleaned.dark, relative_floor(v, i, True), FLOOR * np.max(fitted))
        errors = errors / (np.abs(fitted) + floor)
    # A gross error stands above the usual error beside it, which a tail's does not.
    excess = errors - SUSPICIOUS / 2 * calmed(np.where(tail, 0, errors), cleaned.lengths)
    worst_first = np.argsort(-np.where(tail, np.inf, excess)[0])
    return np.isin(np.arange(len(fitted)), worst_first[:count])
