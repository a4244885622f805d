"""Fit the points that are given, and settle on an optimum. Only numbers are looked at here."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float, Int

from pvjax.curves.cleaning import Cleaned, with_current_sign
from pvjax.curves.rows import PerCurve
from pvjax.diagnosis.noise import is_structured
from pvjax.diagnosis.quadrant import OFF
from pvjax.diagnosis.residuals import misfit_sizes, misses
from pvjax.diagnosis.verdict import has_loose_diode
from pvjax.fitting.job import Job
from pvjax.fitting.requests import request_for
from pvjax.models.model import Model, encode
from pvjax.models.parts import Parts, SimplerCircuit, Simplification
from pvjax.runtime.rows import replaced, take
from pvjax.solver.curve_fit import Summary
from pvjax.solver.frame import scales_of
from pvjax.solver.record import Fit

EXTRA_RUNS = 3  # for the default solver, where its first answer looks wrong
FAR_OFF = 5  # times a misfit that matters; a real cell's own misfit is seldom more
BETTER = 1e-9  # of the cost: a smaller gain is the same optimum
SAME_POWER = OFF / 2  # of Pmp: half of what an `ok` fit may be off by; the noise has the rest


def fit_as_given(job: Job, as_given: Cleaned) -> Fit:
    """Let the program orient sorted curves, and fit those that are clearly lit."""
    floor, stated_sign = np.zeros(len(as_given.lengths)), as_given.facts["current_sign"]
    request = request_for(job.settings, as_given, floor)._replace(
        is_cleaned=np.zeros(len(floor), bool), current_sign=stated_sign.astype(float)
    )
    summary = job.best_run(as_given, request, range(job.settings.runs))
    oriented = with_current_sign(as_given, summary.outline.current_sign.astype(int))
    return Fit.of(oriented, floor, summary)


def fit_once(job: Job, cleaned: Cleaned, floor: PerCurve, roughly: bool = False) -> Fit:
    """Fit cleaned curves, with the runs that the settings ask for."""
    request = request_for(job.settings, cleaned, floor)._replace(
        is_rough=np.full(len(floor), roughly)
    )
    return Fit.of(cleaned, floor, job.best_run(cleaned, request, range(job.settings.runs)))


def continued(job: Job, fit: Fit) -> Summary:
    """Descend from a fit's optimum, after a slight change to its points."""
    x, ties = fit.summary.solution.x, fit.summary.solution.ties
    request = request_for(job.settings, fit.curves, fit.floor)
    held = ties != np.arange(ties.shape[1])
    return job.best_run(fit.curves, request.starting_at(x, held, ties), range(1))


def descended(job: Job, like: Fit, values: Mapping[str, PerCurve]) -> Fit:
    """Fit the points of another fit roughly, from these values in V, A and Ω, with no search."""
    model, request = job.plan.model, request_for(job.settings, like.curves, like.floor)
    scales = scales_of(model, like.summary.outline.extent, request.given.thermal_voltage)
    with np.errstate(divide="ignore"):
        start = np.stack(encode(model, [values[name] for name in model.kinds], scales), axis=1)
    request = request.starting_at(start, request.held, request.ties)
    request = request._replace(is_rough=np.ones(len(start), bool))
    return Fit.of(like.curves, like.floor, job.best_run(like.curves, request, range(1)))


def at_values(job: Job, curves: Cleaned, floor: PerCurve, values: np.ndarray) -> Fit:
    """Finished fits as records again, with every parameter held at its value."""
    request = request_for(job.settings, curves, floor)
    request = request._replace(given=request.given._replace(low=values, high=values))
    request = request.starting_at(request.start, request.held, request.ties)
    return Fit.of(curves, floor, job.best_run(curves, request, range(1)))


def finished(job: Job, fit: Fit) -> Fit:
    """Take rough fits to their optimum, and see whether a simpler circuit does as well."""
    if len(rows := np.flatnonzero(~fit.summary.solution.converged)):
        some = take(fit, rows)
        fit = with_refits(
            fit, rows, some._replace(summary=continued(job, some)), np.ones(len(rows), bool)
        )
    return _simplified(job, fit)


def values_of(model: Model, fit: Fit) -> dict[str, PerCurve]:
    return dict(zip(model.kinds, fit.summary.estimate.parameters.T))


def with_refits(
    fit: Fit, rows: Int[np.ndarray, " some"], again: Fit, taken: Bool[np.ndarray, " some"]
) -> Fit:
    """`fit` with the refits that are `taken` in its `rows`, and with the evaluations of all."""
    spent = replaced(fit.evaluations, rows, fit.evaluations[rows] + again.evaluations)
    return replaced(fit, rows[taken], take(again, taken)).with_evaluations(spent)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _retried(job: Job, fit: Fit) -> Fit:
    """Give the default solver more runs where its fit looks wrong."""
    if not (job.plan.uses_recipe and job.plan.refine is True):
        return fit
    sizes = misfit_sizes(fit)
    looks_wrong = misses(sizes)
    if job.plan.model.recipe.starts == 1:  # it ends far off, or has lost its diode on the way
        looks_wrong &= ~(sizes.size < FAR_OFF * sizes.reference)
        looks_wrong |= has_loose_diode(job.plan.model, fit.summary.estimate)
    if job.plan.model.recipe.is_rugged:
        looks_wrong |= is_structured(fit)
    looks_wrong |= ~fit.summary.solution.converged
    if not len(rows := np.flatnonzero(looks_wrong)):
        return fit
    doubtful, runs = take(fit, rows), job.settings.runs
    request = request_for(job.settings, doubtful.curves, doubtful.floor)
    request = request._replace(exploring=np.ones(len(rows), bool))
    summary = job.best_run(doubtful.curves, request, range(runs, runs + EXTRA_RUNS))
    to_beat = np.nan_to_num(doubtful.summary.solution.cost, nan=np.inf) * (1 - BETTER)
    return with_refits(
        fit, rows, doubtful._replace(summary=summary), summary.solution.cost < to_beat
    )


def _fit_simpler(job: Job, fit: Fit, simpler: SimplerCircuit) -> Fit:
    request = request_for(job.settings, fit.curves, fit.floor)
    request = request.starting_at(simpler.start, simpler.held, simpler.ties)
    return fit._replace(summary=job.best_run(fit.curves, request, range(1)))


def _does_as_well(
    parts: Parts, simple: Fit, full: Fit, free: int, least_gain: Float[np.ndarray, " curves"]
) -> Bool[np.ndarray, " curves"]:
    """Whether the full circuit gains too little over the simple one, or no more than chance.

    A small gain over the whole sweep still matters if it moves the maximum power.
    """
    cost, full_cost = simple.summary.solution.cost, full.summary.solution.cost
    spare = full.curves.lengths - free
    by_chance = (cost - full_cost) * spare <= parts.significance * full_cost
    power, full_power = (fit.summary.estimate.key_points.p_mp for fit in (simple, full))
    moves_power = np.abs(power / full_power - 1) > SAME_POWER
    gains_little = (cost < least_gain**2 * full_cost) & ~moves_power
    return by_chance | gains_little | (cost < parts.exact**2 * spare)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _simplified_by(way: Simplification, job: Job, fit: Fit) -> Fit:
    """Try simpler circuits of one kind, for as long as they do as well."""
    plan, parts, rows = job.plan, job.plan.model.parts, np.arange(len(fit.floor))
    for _ in range(way.times):
        solution = take(fit.summary.solution, rows)
        simpler = way.propose(solution.x, solution.box, solution.ties)
        wanted = simpler.worth_trying & np.isfinite(solution.cost)
        if not wanted.any():
            break
        rows, simpler = rows[wanted], take(simpler, wanted)
        full = take(fit, rows)
        simple = _fit_simpler(job, full, simpler)
        enough = _does_as_well(parts, simple, full, plan.free, simpler.least_gain)
        if parts.reports_simpler:
            fit = with_refits(fit, rows, simple, enough)
        rows = rows[enough]
        if way.is_remarkable:
            fit = fit._replace(simplified=replaced(fit.simplified, rows, np.ones(len(rows), bool)))
    return fit


def _simplified(job: Job, fit: Fit) -> Fit:
    """Try each way to simplify that the model proposes."""
    if job.plan.refine is not False:
        for way in job.plan.model.parts.simplifications(job.plan.is_least_squares):
            fit = _simplified_by(way, job, fit)
    return fit


def settled(job: Job, fit: Fit) -> Fit:
    """Search again where the fit looks wrong, then see whether a simpler circuit does as well."""
    return _simplified(job, _retried(job, fit))


def solve(job: Job, cleaned: Cleaned, floor: Float[np.ndarray, " curves"]) -> Fit:
    """Fit every point that is given, and settle the fit."""
    return settled(job, fit_once(job, cleaned, floor))
