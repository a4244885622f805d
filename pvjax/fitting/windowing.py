"""Fit around the power quadrant alone, where a model cannot describe the whole sweep."""

import numpy as np

from pvjax.curves.cleaning import without
from pvjax.diagnosis import cropping
from pvjax.diagnosis.findings import Findings
from pvjax.diagnosis.residuals import misfit_at_points, misfit_sizes, misses
from pvjax.fitting.job import Job
from pvjax.fitting.looking import findings_of
from pvjax.fitting.requests import is_unweighted
from pvjax.fitting.solving import descended, solve, values_of, with_refits
from pvjax.fitting.trimming import without_outliers
from pvjax.runtime.rows import take
from pvjax.solver.record import Fit

AS_WELL = 1.25  # times the error around the quadrant, within which a whole sweep's is no worse


def _may_crop(job: Job, fit: Fit) -> bool:
    """The user's own points or weights stand, and so does a circuit for a whole shape."""
    settings = job.settings
    chosen = settings.keep_outliers or settings.voltage_range is not None
    is_final = settings.refine is not False  # else a misfit may be the search's
    return (
        is_unweighted(settings, fit.curves) and is_final and not (chosen or job.plan.model.explains)
    )


def cropped(job: Job, whole: Fit, fit: Fit, findings: Findings) -> Fit:
    """`fit` is `whole` without its gross errors. Those are looked for afresh in what is left."""
    breaks_down = findings.shape == "reverse_breakdown"
    missed = misses(misfit_sizes(fit)) | findings.misses_quadrant
    wanted = ~fit.curves.dark & (breaks_down | missed & (findings.shape == ""))
    if not (wanted.any() and _may_crop(job, fit)):
        return fit
    rows = np.flatnonzero(wanted)
    some = take(fit, rows)
    low, high = cropping.window_of(some)
    cut = cropping.outside(some.curves.points["voltage"], low, high)
    if not (possible := cropping.leaves_enough(some, cut, job.plan.free)).any():
        return fit
    rows, some, cut, low, high = take((rows, some, cut, low, high), possible)

    curves = take(whole.curves, rows)
    curves = without(curves, cropping.outside(curves.points["voltage"], low, high))
    again = solve(job, curves, some.floor)._replace(outliers=whole.outliers[rows])
    again = without_outliers(job, again)._replace(window=np.stack([low, high], axis=1))
    helped = cropping.has_helped(misfit_at_points(job.plan.model, some).residuals, cut, again)
    return with_refits(fit, rows, again, helped | breaks_down[rows])


def narrowed(job: Job, fit: Fit, findings: Findings) -> Fit:
    """Crop to the quadrant itself, where that brings a fit onto its key points."""
    wanted = (
        findings.misses_quadrant & (findings.shape == "") & ~(findings.ripple | fit.voltage_noise)
    )
    if not (wanted.any() and _may_crop(job, fit)):
        return fit
    rows = np.flatnonzero(wanted)
    some = take(fit, rows)
    window = np.stack(cropping.window_of(some, margin=0), axis=1)
    cut = cropping.outside(some.curves.points["voltage"], *window.T)
    if not (possible := cropping.leaves_enough(some, cut, job.plan.free)).any():
        return fit
    rows, some, cut, window = take((rows, some, cut, window), possible)
    again = solve(job, without(some.curves, cut), some.floor)
    again = again._replace(outliers=some.outliers, window=window)
    return with_refits(fit, rows, again, ~findings_of(job.plan.model, again).misses_quadrant)


def uncropped(job: Job, fit: Fit, whole: Fit) -> Fit:
    """Give a richer model's cropped fits the `whole` sweep again, where they fit that as well."""
    model, rmse = job.plan.model, fit.summary.residuals.rmse
    misfit = misfit_at_points(model, fit._replace(curves=whole.curves))
    if not len(rows := np.flatnonzero(cropping.could_describe(misfit, rmse))):
        return fit
    again = descended(job, take(whole, rows), values_of(model, take(fit, rows)))
    as_well = again.summary.residuals.rmse < AS_WELL * rmse[rows]
    return with_refits(fit, rows, again._replace(outliers=whole.outliers[rows]), as_well)
