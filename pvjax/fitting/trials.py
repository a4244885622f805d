"""Fit one model to cleaned curves, and again where bad points or the weights have spoilt it."""

from typing import NamedTuple

import numpy as np

from pvjax.curves.artefacts import zero_tail
from pvjax.curves.cleaning import Cleaned, without
from pvjax.diagnosis import outliers, quadrant
from pvjax.diagnosis.residuals import Residuals, misses, summarise
from pvjax.diagnosis.selection import is_spare
from pvjax.fitting.framing import floors_of, framed, is_unweighted
from pvjax.fitting.merging import merged
from pvjax.fitting.settings import Settings
from pvjax.runtime.rows import put, take
from pvjax.runtime.tiling import TILE, capacity
from pvjax.solver.batch import Batch, seeds
from pvjax.solver.description import Misfit
from pvjax.solver.frame import Frame
from pvjax.solver.programs import Programs
from pvjax.solver.refinement import Refined

EXTRA_RUNS = 3  # for the default solver, where its first answer looks wrong
ROUNDS = 7  # of leaving points out and fitting again
FAR_BETTER = 0.7  # of the error, which leaving out another good point would not give
SUSPICIOUS_ROUNDS = 2  # of those, in which one gross error may still hide another


class Trial(NamedTuple):
    """One model's fits before they are judged, with a leading axis of curves throughout."""

    cleaned: Cleaned  # the points that were fitted
    frame: Frame
    refined: Refined
    misfit: Misfit
    stats: Residuals
    spare_diode: np.ndarray
    outliers: np.ndarray  # how many were left out
    reweighted: np.ndarray


def _spare_diode(batch: Batch, refined: Refined) -> np.ndarray:
    """Whether the stronger of two parallel diodes fits as well by itself."""
    model, frame, count = batch.plan.model, batch.frame, len(refined.x)
    plain = batch.plan.refine is True and batch.plan.objective.is_sum_of_squares
    if not (model.twins and plain) or {*model.twins[0], *model.twins[1]} & {*batch.plan.fixed}:
        return np.zeros(count, bool)
    twins = np.array([[model.parameter_names.index(name) for name in own] for own in model.twins])
    each, x = np.arange(count)[:, None], refined.x.copy()
    tops = x[:, twins].sum(axis=2)  # the logarithm of each diode's current at the top voltage
    weak, strong = twins[np.argmin(tops, axis=1)], twins[1 - np.argmin(tops, axis=1)]
    x[each, strong[:, :1]] += np.log1p(np.exp(-np.ptp(tops, axis=1, keepdims=True)))
    x[each, weak[:, :1]] = np.log(np.finfo(float).tiny)
    lower, upper = np.minimum(frame.lower, x), np.maximum(frame.upper, x)
    lower[each, weak] = upper[each, weak] = x[each, weak]
    alone = batch._replace(frame=frame._replace(lower=lower, upper=upper)).refine(each[:, 0], x)
    exact = alone.cost < np.finfo(float).eps ** 1.5
    return exact | is_spare(alone.cost, refined.cost, frame.sizes[:, 0] - batch.plan.free)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def solve(settings: Settings, programs: Programs, cleaned: Cleaned, floor: np.ndarray) -> Trial:
    """Fit every point that is given."""
    plan, everyone, runs = settings.plan(), np.arange(len(floor)), settings.runs
    batch = Batch.of(plan, programs, cleaned.points, framed(settings, plan, cleaned, floor))
    refined = batch.best_of(everyone, seeds(settings.seed, range(runs)))
    misfit = batch.misfit(everyone, refined.x)
    stats = summarise(cleaned, misfit.residuals, batch.frame)
    doubtful = np.flatnonzero(misses(stats) | ~refined.converged)
    if len(doubtful) and plan.uses_recipe and plan.refine is True:
        more = seeds(settings.seed, range(runs, runs + EXTRA_RUNS))
        changed = batch.try_again(refined, doubtful, more)
        put(misfit, changed, better := batch.misfit(changed, refined.x[changed]))
        some, frame = take((cleaned, batch.frame), changed)
        put(stats, changed, summarise(some, better.residuals, frame))
    if plan.model.groups and len(everyone):
        refined, frame = merged(batch, refined)
        batch = batch._replace(frame=frame)
        misfit = batch.misfit(everyone, refined.x)
        stats = summarise(cleaned, misfit.residuals, frame)
    none, spare = np.zeros(len(floor), int), _spare_diode(batch, refined)
    return Trial(cleaned, batch.frame, refined, misfit, stats, spare, none, none > 0)


def _replace(trial: Trial, rows: np.ndarray, again: Trial) -> None:
    spent = trial.refined.evaluations[rows] + again.refined.evaluations
    put(trial, rows, again._replace(refined=again.refined._replace(evaluations=spent)))


def _misfit_of_all(settings: Settings, programs: Programs, whole: Cleaned, trial: Trial) -> Misfit:
    """At the points that the trial left out too."""
    frame = trial.frame._replace(sizes=np.zeros_like(trial.frame.sizes))
    frame.sizes[:, 0] = whole.lengths
    batch = Batch.of(settings.plan(), programs, whole.points, frame)
    return batch.misfit(np.arange(len(whole.lengths)), trial.refined.x)


def _exchanged(
    settings: Settings, programs: Programs, first: Trial, latest: Trial, left_out: np.ndarray
) -> np.ndarray:
    """`left_out`, with a point exchanged for its neighbour wherever that fits far better."""
    spoilt = outliers.still_spoilt(latest.cleaned, latest.misfit, latest.stats)
    gross = first.stats.size > 2 * first.stats.reference  # a good fit has misled nobody
    choices, rows = outliers.alternatives(first.cleaned, left_out & (spoilt & gross)[:, None])
    if not len(rows) or settings.plan().model.recipe.starts > 1 or not settings.plan().uses_recipe:
        return left_out
    sizes, step = [], capacity() // (outliers.SPARSE + TILE)
    for some in (np.s_[k : k + step] for k in range(0, len(rows), step)):
        given = without(take(first.cleaned, rows[some]), choices[some])
        sizes.append(solve(settings, programs, given, first.frame.floor[rows[some]]).stats.size)
    size, result = np.concatenate(sizes), left_out.copy()
    worst_first = np.argsort(-size)
    better = worst_first[size[worst_first] < FAR_BETTER * latest.stats.size[rows[worst_first]]]
    result[rows[better]] = choices[better]
    return result


def _trim(settings: Settings, programs: Programs, trial: Trial) -> None:
    """Leave out the outliers. A suspect that turns out to lie on the curve is taken back."""
    rows = np.flatnonzero(outliers.could_have_any(trial.stats))
    if settings.keep_outliers or not len(rows):
        return
    first, latest = take(trial, rows), take(trial, rows)
    whole, floor, misfit = first.cleaned, first.frame.floor, take(trial.misfit, rows)
    left_out = np.zeros(misfit.residuals.shape, bool)
    for turn in range(ROUNDS):
        judged = whole, misfit, latest.stats.reference, floor
        wanted = outliers.confirmed(whole, outliers.excess(*judged), misfit)
        if turn < SUSPICIOUS_ROUNDS:
            wanted |= outliers.suspects(*judged)
        if 0 < turn < ROUNDS - 2 and left_out.any():
            other = _exchanged(settings, programs, first, latest, left_out)
            wanted = np.where((other != left_out).any(axis=1, keepdims=True), other, wanted)
        wanted[whole.lengths - wanted.sum(axis=1) <= settings.plan().free + 1] = False
        changed = np.any(wanted != left_out, axis=1)
        left_out, cleared = wanted, np.flatnonzero(changed & ~wanted.any(axis=1))
        put((latest, misfit), cleared, take((first, first.misfit), cleared))
        if len(some := np.flatnonzero(changed & wanted.any(axis=1))):
            given = take(whole, some)
            again = solve(settings, programs, without(given, wanted[some]), floor[some])
            put(misfit, some, _misfit_of_all(settings, programs, given, again))
            _replace(latest, some, again)
        elif not left_out.any() or (turn >= SUSPICIOUS_ROUNDS and not changed.any()):
            break
    count = first.outliers + left_out.sum(axis=1)
    put(trial, rows, latest._replace(outliers=count, reweighted=first.reweighted))


def _reweigh(settings: Settings, programs: Programs, trial: Trial) -> None:
    """Fit again on relative errors where far-forward points have pulled the fit off."""
    traits = trial.frame.traits
    rows = np.flatnonzero(
        (traits.forward > quadrant.FAR_FORWARD * traits.top) & ~trial.cleaned.dark
    )
    if not len(rows) or not is_unweighted(settings, trial.cleaned):
        return
    cleaned, misfit = take((trial.cleaned, trial.misfit), rows)
    rows = rows[quadrant.is_off(cleaned, misfit.residuals, misfit.slopes)]
    if len(rows):
        cleaned = take(trial.cleaned, rows)
        again = solve(settings, programs, cleaned, quadrant.FLOOR * quadrant.photocurrent(cleaned))
        again = again._replace(outliers=trial.outliers[rows], reweighted=np.ones(len(rows), bool))
        _trim(settings, programs, again)
        _replace(trial, rows, again)


def tails_of(settings: Settings, cleaned: Cleaned) -> np.ndarray:
    v, i = cleaned.points["voltage"], cleaned.points["current"]
    if settings.keep_outliers:
        return np.zeros(v.shape, bool)
    tail = zero_tail(v, i, cleaned.lengths)
    tail[cleaned.lengths - tail.sum(axis=1) <= settings.plan().free + 1] = False
    return tail


def try_model(settings: Settings, programs: Programs, cleaned: Cleaned) -> Trial:
    """The trial keeps `cleaned`, and changes it."""
    tail = tails_of(settings, cleaned)
    cleaned = without(cleaned, tail)
    trial = solve(settings, programs, cleaned, floors_of(settings, cleaned))
    trial.outliers[:] = np.count_nonzero(tail, axis=1)
    _trim(settings, programs, trial)
    _reweigh(settings, programs, trial)
    return trial
