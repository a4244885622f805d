"""Fit again with errors on both axes, where noise on the voltage has biased a fit."""

import numpy as np

from pvjax.curves.cleaning import Cleaned
from pvjax.curves.rows import PerCurve
from pvjax.diagnosis import voltage_noise
from pvjax.diagnosis.findings import Findings
from pvjax.diagnosis.residuals import misfit_at_points
from pvjax.diagnosis.voltage_noise import TwoAxes
from pvjax.fitting import screen
from pvjax.fitting.job import Job
from pvjax.fitting.requests import is_plain_least_squares
from pvjax.fitting.solving import continued, with_refits
from pvjax.runtime.rows import take
from pvjax.solver.evaluation import Misfit
from pvjax.solver.record import Fit

ROUNDS = 2  # the first measures the noise by a biased fit


def _along_the_curve(curves: Cleaned, noise: TwoAxes, with_sigmas: bool) -> Cleaned:
    """The points in an order that their noise has not decided."""
    points = {name: np.take_along_axis(x, noise.order, 1) for name, x in curves.points.items()}
    if with_sigmas:
        present = 0 * points["voltage"]
        points["sigma_current"] = present + noise.sigma_current[:, None]
        points["sigma_voltage"] = present + noise.sigma_voltage[:, None]
    sweep = np.take_along_axis(curves.sweep, noise.order, 1) if curves.sweep.size else curves.sweep
    return curves._replace(points=points, sweep=sweep)


def _continued(job: Job, fit: Fit, noise: TwoAxes, with_sigmas: bool) -> Fit:
    """Descend from a fit on its reordered points. It keeps its own points and their outline."""
    summary = continued(job, fit._replace(curves=_along_the_curve(fit.curves, noise, with_sigmas)))
    if with_sigmas:  # the objective stays in A, as that of the other curves is
        solution = summary.solution._replace(objective_value=summary.residuals.rmse)
        summary = summary._replace(solution=solution)
    return fit._replace(summary=summary._replace(outline=fit.summary.outline))


def _on_both_axes(job: Job, fit: Fit) -> Fit:
    # Sigmas need a program of their own, which for a few curves should be quick to compile.
    own = Job.of(job.settings, fit.curves.lengths)
    for _ in range(ROUNDS):
        noise = voltage_noise.measure(fit, misfit_at_points(job.plan.model, fit))
        fit = _continued(own, fit, noise, with_sigmas=True)
    return fit._replace(voltage_noise=np.ones(len(fit.floor), bool))


def with_both_sigmas(job: Job, fit: Fit) -> Cleaned:
    """The points of a fit, weighted by the noise that it shows on each axis."""
    noise = voltage_noise.measure(fit, misfit_at_points(job.plan.model, fit))
    return _along_the_curve(fit.curves, noise, with_sigmas=True)


def with_voltage_noise(job: Job, fit: Fit, findings: Findings) -> Fit:
    """Correct the estimate where voltage noise moves it by more than its error.

    Where that noise has only shuffled repeated readings, model their errors in a better order.
    """
    if not is_plain_least_squares(job.settings, fit.curves):
        return fit
    if not len(rows := screen.for_voltage_noise(fit)):
        return fit
    some, model = take(fit, rows), job.plan.model
    misfit = misfit_at_points(model, some)
    noise = voltage_noise.measure(some, misfit)

    def moved(by: PerCurve) -> Misfit:
        points = some.curves.points | {"voltage": some.curves.points["voltage"] + by[:, None]}
        return misfit_at_points(model, some._replace(curves=some.curves._replace(points=points)))

    crowded = voltage_noise.is_crowded(some)
    biased = (voltage_noise.could_be_biased(some) | crowded) & (not job.settings.keep_outliers)
    biased &= voltage_noise.explains(noise, misfit) & (findings.shape[rows] == "")
    if biased.any():
        biased &= voltage_noise.bias(misfit, noise, moved) > 1
    if biased.any():
        again = _on_both_axes(job, take(some, biased))
        fit = with_refits(fit, rows[biased], again, again.summary.solution.converged)
    if (shuffled := crowded & ~biased).any():
        again = _continued(job, *take((some, noise), shuffled), with_sigmas=False)
        fit = with_refits(fit, rows[shuffled], again, again.summary.solution.converged)
    return fit
