"""Error bars for sweeps whose noise is mostly the steps of a coarse converter.

Rounding errors are not random: along a smooth curve they are a sawtooth, which largely cancels.
So the fitted curve is rounded again, with the converter's zero in several places, and refitted.
"""

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from pvjax.curves.rows import steps_of
from pvjax.diagnosis.residuals import misfit_at_points
from pvjax.fitting.job import Job
from pvjax.fitting.solving import continued
from pvjax.models.model import KeyPoints, Model
from pvjax.objectives import Objective
from pvjax.runtime.rows import joined, replaced, take
from pvjax.runtime.tiling import capacity
from pvjax.solver.record import Fit
from pvjax.solver.uncertainty import Estimate

REPLICAS = 24  # they fix a standard error to about a seventh of itself
MOSTLY_ROUNDING = 1.25  # times the rounding's own error; with more noise the sawtooth is gone
ON_LATTICE = 0.1  # of a step, by which readings that were saved as text may miss it
SHORT_STEP = 4.5  # steps; over more, the rounding of the text would add up


@np.errstate(invalid="ignore", divide="ignore")
def is_as_large_as_rounding(fit: Fit) -> Bool[np.ndarray, " curves"]:
    """Whether readings repeat, and rounding to their least step would explain the residuals."""
    odd = fit.summary.outline.oddities
    ratio = fit.summary.residuals.size * np.sqrt(12) / odd.least_step
    return (odd.repeats > 0) & (fit.floor == 0) & (np.abs(np.log(ratio)) < np.log(MOSTLY_ROUNDING))


@np.errstate(invalid="ignore")
def _is_on_a_lattice(fit: Fit) -> Bool[np.ndarray, " curves"]:
    """Whether every short step of the current is a multiple of the least."""
    step = fit.summary.outline.oddities.least_step
    multiples = np.abs(steps_of(fit.curves.points["current"])) / step[:, None]
    stray = (np.abs(multiples - multiples.round()) > ON_LATTICE) & (multiples < SHORT_STEP)
    return ~stray.any(axis=1)


def _rounded_again(job: Job, fit: Fit) -> Float[np.ndarray, "curves replicas points"]:
    """The fitted current as the converter would read it, with its zero in each place."""
    step, count = fit.summary.outline.oddities.least_step[:, None], fit.curves.lengths
    r = misfit_at_points(job.plan.model, fit).residuals / step
    # Only noise before the converter takes a reading more than half a step from the curve.
    beyond = np.fmax(np.abs(r) - 1 / 2, 0).sum(axis=1) / count
    beyond = np.maximum(beyond - job.plan.free / count / 48, 0)  # less what the fit's error adds
    noise = np.random.default_rng(0).normal(size=(r.shape[1], REPLICAS)).T
    zeros = (np.arange(REPLICAS)[:, None] + 1 / 2) / REPLICAS
    exact = (fit.curves.points["current"] / step + r)[:, None]
    rounded = np.round(exact + np.sqrt(2 * beyond)[:, None, None] * noise + zeros) - zeros
    return rounded * step[:, None]


@np.errstate(all="ignore")
def _with_their_scatter(model: Model, fitted: Estimate, replicas: Estimate) -> Estimate:
    """`fitted` with the errors that its replicas show, each parameter's in its own coordinate."""
    count, moves = len(fitted.parameters), []
    others = replicas.parameters.reshape(count, REPLICAS, -1)
    for k, kind in enumerate(model.kinds.values()):
        x = kind.forward(fitted.parameters[:, k, None])
        moves.append((kind.forward(others[:, :, k]) - x) * kind.slope(x))
    covariance = np.einsum("acr,bcr->cab", moves, moves) / REPLICAS
    sigma = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    a, b = np.triu_indices(len(moves), 1)
    correlation = np.clip(covariance[:, a, b] / (sigma[:, a] * sigma[:, b]), -1, 1)
    key_points = np.reshape(replicas.key_points, (-1, count, REPLICAS))
    misses = key_points - np.array(fitted.key_points)[..., None]
    return fitted._replace(
        stderr=np.where(np.isfinite(fitted.stderr), sigma, fitted.stderr),
        correlation=np.where(np.isnan(fitted.correlation), np.nan, correlation),
        key_stderr=KeyPoints(*np.sqrt(np.mean(misses**2, axis=2))),
    )


def _simulated(job: Job, fit: Fit) -> Estimate:
    each = take(fit, np.repeat(np.arange(len(fit.floor)), REPLICAS))
    current = _rounded_again(job, fit).reshape(len(each.floor), -1)
    curves = each.curves._replace(points=each.curves.points | {"current": current})
    replicas = continued(job, each._replace(curves=curves)).estimate
    return _with_their_scatter(job.plan.model, fit.summary.estimate, replicas)


def with_simulated_errors(job: Job, fit: Fit, rows: Int[np.ndarray, " picked"]) -> Fit:
    """Replace the error bars of those among `rows` whose residuals a converter explains."""
    plain = job.plan.objective == Objective() and len(fit.curves.points) == 2
    if not (len(rows) and plain and job.plan.refine is True):
        return fit
    some = take(fit, rows)
    inside = ~some.summary.estimate.on_bound.any(axis=1)
    rows = rows[is_as_large_as_rounding(some) & _is_on_a_lattice(some) & inside]
    if not len(rows):
        return fit
    size = max(1, capacity() // (REPLICAS * fit.curves.points["current"].shape[1]))
    parts = [take(fit, rows[first : first + size]) for first in range(0, len(rows), size)]
    summary = take(fit.summary, rows)
    simulated = summary._replace(
        estimate=joined([_simulated(job, part) for part in parts]),
        persistence=jax.tree.map(np.zeros_like, summary.persistence),  # a sawtooth is no misfit
    )
    return fit._replace(summary=replaced(fit.summary, rows, simulated))
