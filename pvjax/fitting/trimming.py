"""Fit again without gross errors, or on relative errors where plain ones have spoilt the fit."""

import numpy as np
from jaxtyping import Bool

from pvjax.curves.cleaning import without
from pvjax.diagnosis import outliers, quadrant
from pvjax.diagnosis.findings import misfit_at_points
from pvjax.diagnosis.residuals import misfit_sizes
from pvjax.fitting import screen
from pvjax.fitting.job import Job
from pvjax.fitting.requests import is_unweighted
from pvjax.fitting.solving import solve, with_refits
from pvjax.runtime.rows import replaced, take
from pvjax.solver.evaluation import Misfit
from pvjax.solver.record import Fit

ROUNDS = 7  # of leaving points out and fitting again
SUSPICIOUS_ROUNDS = 2  # of those, in which one gross error may still hide another
FAR_BETTER = 0.7  # of the error, which leaving out another good point would not give
Points = Bool[np.ndarray, "curves points"]


def _exchanged(job: Job, whole: Fit, latest: Fit, left_out: Points) -> Points:
    """`left_out`, with a point exchanged for its neighbour wherever that fits far better."""
    if job.plan.model.recipe.starts > 1 or not job.plan.uses_recipe:  # too dear to try
        return left_out
    before, now = misfit_sizes(whole), misfit_sizes(latest)
    spoilt = outliers.still_spoilt(latest.curves, misfit_at_points(job.plan.model, latest), now)
    gross = before.size > 2 * before.reference  # a good fit has misled nobody
    choices, rows = outliers.alternatives(whole.curves, left_out & (spoilt & gross)[:, None])
    if not len(rows):
        return left_out
    tried = solve(job, without(take(whole.curves, rows), choices), whole.floor[rows])
    size = tried.summary.residuals.size
    worst_first = np.argsort(-size)
    better = worst_first[size[worst_first] < FAR_BETTER * now.size[rows[worst_first]]]
    return replaced(left_out, rows[better], choices[better])


def _to_leave_out(
    job: Job, whole: Fit, latest: Fit, misfit: Misfit, left_out: Points, turn: int
) -> Points:
    """The points to go without next, given the `latest` fit's `misfit` at all of them."""
    judged = whole.curves, misfit, misfit_sizes(latest).reference, whole.floor
    wanted = outliers.confirmed(whole.curves, outliers.excess(*judged), misfit)
    if turn < SUSPICIOUS_ROUNDS:
        wanted = wanted | outliers.suspects(*judged)
    if 0 < turn < ROUNDS - 2 and left_out.any():
        other = _exchanged(job, whole, latest, left_out)
        wanted = np.where((other != left_out).any(axis=1, keepdims=True), other, wanted)
    enough_left = whole.curves.lengths - wanted.sum(axis=1) > job.plan.free + 1
    return wanted & enough_left[:, None]


def _trimmed(job: Job, whole: Fit) -> Fit:
    """Leave out suspects and fit again, round by round. One that lies on the curve comes back."""
    model, latest = job.plan.model, whole
    misfit = first_misfit = misfit_at_points(model, whole)
    left_out = np.zeros(misfit.residuals.shape, bool)
    for turn in range(ROUNDS):
        wanted = _to_leave_out(job, whole, latest, misfit, left_out, turn)
        changed, left_out = np.any(wanted != left_out, axis=1), wanted
        cleared = np.flatnonzero(changed & ~left_out.any(axis=1))
        latest, misfit = replaced((latest, misfit), cleared, take((whole, first_misfit), cleared))
        if len(rows := np.flatnonzero(changed & left_out.any(axis=1))):
            curves = take(whole.curves, rows)
            again = solve(job, without(curves, left_out[rows]), whole.floor[rows])
            misfit = replaced(misfit, rows, misfit_at_points(model, again._replace(curves=curves)))
            latest = with_refits(latest, rows, again, np.ones(len(rows), bool))
        elif not left_out.any() or (turn >= SUSPICIOUS_ROUNDS and not changed.any()):
            break
    count = whole.outliers + left_out.sum(axis=1)
    return latest._replace(outliers=count, reweighted=whole.reweighted)


def without_outliers(job: Job, fit: Fit) -> Fit:
    """Fit again without any gross errors."""
    if job.settings.keep_outliers or not len(rows := screen.for_outliers(fit)):
        return fit
    rows = rows[outliers.could_have_any(misfit_sizes(fit))[rows]]
    return replaced(fit, rows, _trimmed(job, take(fit, rows))) if len(rows) else fit


def reweighted(job: Job, fit: Fit) -> Fit:
    """Fit again on relative errors where far-forward points have pulled the fit off."""
    if not is_unweighted(job.settings, fit.curves) or not len(rows := screen.for_reweighting(fit)):
        return fit
    some = take(fit, rows)
    is_off = quadrant.is_off(some.curves, *misfit_at_points(job.plan.model, some))
    rows = rows[is_off & quadrant.goes_far_forward(some.summary.outline.extent)]
    if not len(rows):
        return fit
    curves, yes = take(fit.curves, rows), np.ones(len(rows), bool)
    again = solve(job, curves, quadrant.FLOOR * quadrant.photocurrent(curves))
    again = without_outliers(job, again._replace(outliers=fit.outliers[rows], reweighted=yes))
    return with_refits(fit, rows, again, yes)
