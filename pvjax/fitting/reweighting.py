"""Fit again on relative errors where far-forward points have pulled a fit off its key points."""

import numpy as np

from pvjax.diagnosis import quadrant
from pvjax.diagnosis.residuals import misfit_at_points
from pvjax.fitting import screen
from pvjax.fitting.job import Job
from pvjax.fitting.requests import is_unweighted
from pvjax.fitting.solving import solve, with_refits
from pvjax.fitting.trimming import without_outliers
from pvjax.runtime.rows import take
from pvjax.solver.record import Fit


def reweighted(job: Job, fit: Fit) -> Fit:
    """Each error is divided by |I| plus a share of Isc."""
    if not is_unweighted(job.settings, fit.curves) or not len(rows := screen.for_reweighting(fit)):
        return fit
    some = take(fit, rows)
    is_off = quadrant.is_off(some, misfit_at_points(job.plan.model, some))
    rows = rows[is_off & quadrant.goes_far_forward(some.summary.outline.extent)]
    if not len(rows):
        return fit
    curves, yes = take(fit.curves, rows), np.ones(len(rows), bool)
    again = solve(job, curves, quadrant.FLOOR * quadrant.photocurrent(curves))
    again = without_outliers(job, again._replace(outliers=fit.outliers[rows], reweighted=yes))
    return with_refits(fit, rows, again, yes)
