"""Fit again on relative errors where far-forward points have pulled a fit off its key points."""

import numpy as np

from pvjax.diagnosis import quadrant
from pvjax.diagnosis.findings import Findings
from pvjax.fitting.job import Job
from pvjax.fitting.requests import is_unweighted
from pvjax.fitting.solving import solve, with_refits
from pvjax.fitting.trimming import without_outliers
from pvjax.runtime.rows import take
from pvjax.solver.record import Fit


def reweighted(job: Job, fit: Fit, findings: Findings) -> Fit:
    """Each error is divided by |I| plus a share of Isc."""
    if job.settings.keep_outliers or not is_unweighted(job.settings, fit.curves):
        return fit
    is_pulled = findings.misses_quadrant & quadrant.goes_far_forward(fit.summary.outline.extent)
    if not len(rows := np.flatnonzero(is_pulled & ~(findings.ripple | fit.voltage_noise))):
        return fit
    curves, yes = take(fit.curves, rows), np.ones(len(rows), bool)
    again = solve(job, curves, quadrant.FLOOR * quadrant.photocurrent(curves))
    again = again._replace(outliers=fit.outliers[rows], window=fit.window[rows], reweighted=yes)
    again = without_outliers(job, again)
    return with_refits(fit, rows, again, yes)
