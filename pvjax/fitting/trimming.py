"""Fit again without gross errors: gather the suspects, then give back those that are acquitted."""

from typing import Any, NamedTuple

import jax
import numpy as np

from pvjax.curves.cleaning import without
from pvjax.curves.rows import Marks, PerCurve, spread_out
from pvjax.diagnosis import outliers, suspects
from pvjax.diagnosis.residuals import misfit_at_points
from pvjax.fitting import screen
from pvjax.fitting.job import Job
from pvjax.fitting.solving import fit_once, solve, with_refits
from pvjax.models.model import KeyPoints
from pvjax.runtime.rows import replaced, take
from pvjax.solver.record import Fit
from pvjax.solver.uncertainty import Estimate

MOST_RUNS = 6  # of suspects, besides the spikes; each costs a fit
MOST_HEARINGS = 6  # the suspects that remain after these all come back


class Trimmed(NamedTuple):
    """A fit of some of the points, and which of them all it was made without."""

    fit: Fit
    left_out: Marks


def _refitted(job: Job, whole: Fit, now: Trimmed, left_out: Marks) -> Trimmed:
    """The fit without `left_out`, made afresh wherever those points have changed."""
    enough = whole.curves.lengths - left_out.sum(axis=1) > job.plan.free + 1
    left_out = np.where(enough[:, None], left_out, now.left_out)
    changed, is_whole = np.any(left_out != now.left_out, axis=1), ~left_out.any(axis=1)
    rows = np.flatnonzero(changed & is_whole)
    fit = replaced(now.fit, rows, take(whole, rows)).with_evaluations(now.fit.evaluations)
    if len(rows := np.flatnonzero(changed & ~is_whole)):
        again = solve(job, without(take(whole.curves, rows), left_out[rows]), whole.floor[rows])
        fit = with_refits(fit, rows, again, np.ones(len(rows), bool))
    return Trimmed(fit, left_out)


def _squares(fit: Fit) -> PerCurve:
    return fit.summary.residuals.size**2 * fit.curves.lengths


def _without_a_run(job: Job, now: Trimmed) -> Trimmed:
    """Fit each curve without each run that is worth a try, and keep the best if it is better."""
    fit, free = now.fit, job.plan.free
    runs, rows = suspects.runs_to_try(fit, misfit_at_points(job.plan.model, fit), free)
    if not len(rows):
        return now
    curves = take(fit.curves, rows)
    tried = fit_once(job, without(curves, runs), fit.floor[rows])
    costs = suspects.cost_without(curves, runs, _squares(tried), free)
    ranking = np.argsort(costs, kind="stable")
    best = ranking[np.unique(rows[ranking], return_index=True)[1]]
    best = best[~(costs[best] >= _squares(fit)[rows[best]]) & np.isfinite(costs[best])]
    before = now.left_out[rows[best]]
    better = Trimmed(take(tried, best), before | spread_out(runs[best], before))
    after = replaced(now, rows[best], better)
    spent = fit.evaluations + np.bincount(rows, tried.evaluations, len(fit.floor)).astype(int)
    return after._replace(fit=after.fit.with_evaluations(spent))


def _without_suspects(job: Job, whole: Fit) -> Trimmed:
    """Leave out the spikes, and then one run of points at a time."""
    spikes = suspects.spikes(whole)
    now = _refitted(job, whole, Trimmed(whole, np.zeros_like(spikes)), spikes)
    going_on = np.ones(len(spikes), bool)
    for _ in range(MOST_RUNS):
        if not len(rows := np.flatnonzero(going_on & suspects.could_have_a_run(now.fit))):
            break
        after = replaced(now, rows, _without_a_run(job, take(now, rows)))
        going_on, now = after.fit.curves.lengths < now.fit.curves.lengths, after
    return now


def _heard(job: Job, whole: Fit, now: Trimmed) -> tuple[Trimmed, Estimate]:
    """Give back the acquitted suspects. That changes the fit, so the rest are heard again.

    Also gives the estimate without a doubtful end point, or NaN where there is none.
    """
    rows = np.arange(len(whole.floor))
    rival = jax.tree.map(lambda x: np.full(x.shape, np.nan), whole.summary.estimate)
    for hearing in range(MOST_HEARINGS + 1):
        if not len(rows := rows[now.left_out[rows].any(axis=1)]):
            break
        some, accused = take(now.fit._replace(curves=whole.curves), rows), now.left_out[rows]
        misfit = misfit_at_points(job.plan.model, some)
        fall = (_squares(whole) - _squares(now.fit))[rows]
        found = outliers.convicted(some, misfit, accused, fall)
        found |= outliers.to_hear_again(some.curves, accused, found)
        changed = np.any(found != accused, axis=1)
        if hearing == MOST_HEARINGS:
            found &= ~changed[:, None]
        doubtful = outliers.has_a_doubtful_end(some, misfit, accused & ~found)
        rival = replaced(rival, rows[doubtful], take(some.summary.estimate, doubtful))
        now = _refitted(job, whole, now, replaced(now.left_out, rows, found))
        rows = rows[changed]
    return now, rival


@np.errstate(invalid="ignore")
def _covering(kept: Estimate, other: Estimate) -> Estimate:
    """`kept`, with errors so wide that two of them reach the other estimate."""

    def widened(values: Any, errors: Any, others: Any) -> np.ndarray:
        distance = np.abs(np.subtract(values, others))
        return np.maximum(errors, np.where(np.isfinite(distance), distance / 2, 0))

    return kept._replace(
        stderr=widened(kept.parameters, kept.stderr, other.parameters),
        key_stderr=KeyPoints(*widened(kept.key_points, kept.key_stderr, other.key_points)),
    )


def _trimmed(job: Job, whole: Fit) -> Fit:
    (fit, left_out), rival = _heard(job, whole, _without_suspects(job, whole))
    estimate = _covering(fit.summary.estimate, rival)
    return whole._replace(
        curves=fit.curves,
        summary=fit.summary._replace(estimate=estimate),
        simplified=fit.simplified,
        outliers=whole.outliers + left_out.sum(axis=1),
    )


def without_outliers(job: Job, fit: Fit) -> Fit:
    """Fit again without any gross errors."""
    if job.settings.keep_outliers or not len(rows := screen.for_outliers(fit)):
        return fit
    rows = rows[suspects.could_have_any(fit)[rows]]
    return replaced(fit, rows, _trimmed(job, take(fit, rows))) if len(rows) else fit
