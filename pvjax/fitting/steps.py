"""The steps that a chunk of curves takes with one model, from cleaning to its record."""

import numpy as np

from pvjax.curves import measured
from pvjax.curves.cleaning import Cleaned, clean
from pvjax.curves.curves import Curves
from pvjax.curves.rows import dot
from pvjax.diagnosis import verdict
from pvjax.diagnosis.faults import find_faults
from pvjax.diagnosis.messages import put_in_words
from pvjax.fitting.framing import exactly_on_bounds, framed, weighted
from pvjax.fitting.settings import Settings
from pvjax.fitting.solving import best_of, seeds, try_again
from pvjax.results.record import Fits, unfitted
from pvjax.runtime.rows import put, take
from pvjax.solver.finish import Outcome
from pvjax.solver.plan import Plan

EXTRA_RUNS = 3  # for the default solver, where its first answer looks wrong
IN_THE_DARK = (0, 0, 0, 0, 0, np.nan)  # the key points of a curve that delivers no power


def _solve(
    settings: Settings, plan: Plan, cleaned: Cleaned, relative: np.ndarray
) -> tuple[Outcome, verdict.Residuals]:
    task = plan, cleaned.points, framed(settings, plan, cleaned)
    outcome = best_of(*task, seeds(settings.seed, range(settings.runs)))
    stats = verdict.summarise(cleaned, outcome.residuals, relative)
    doubtful = np.flatnonzero(verdict.misses(stats) | ~outcome.converged)
    if len(doubtful) and plan.uses_recipe and plan.refine is True:
        more = seeds(settings.seed, range(settings.runs, settings.runs + EXTRA_RUNS))
        try_again(*task, outcome, doubtful, more)
        stats = verdict.summarise(cleaned, outcome.residuals, relative)
    return outcome, stats


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _fit(settings: Settings, plan: Plan, cleaned: Cleaned) -> Fits:
    """Weigh, solve and judge curves that have no fault."""
    cleaned, relative = weighted(settings, cleaned)
    outcome, stats = _solve(settings, plan, cleaned, relative)
    parameters = exactly_on_bounds(settings, plan, cleaned, outcome.parameters)
    rmse = np.sqrt(dot(outcome.residuals, outcome.residuals) / cleaned.lengths)

    poor, flags = verdict.judge(cleaned, stats, rmse)
    names = plan.model.parameter_names
    flags |= verdict.parameter_flags(names, parameters, outcome.stderr, outcome.on_bound)
    poor |= flags["no_knee"] & verdict.diode_is_loose(flags)
    flags |= {"not_converged": ~outcome.converged} | verdict.remarks(cleaned)
    warnings, message = put_in_words(flags, cleaned.facts["notes"])
    return Fits(
        status=np.where(poor, "poor_fit", np.where(outcome.converged, "ok", "not_converged")),
        warnings=warnings,
        message=message,
        parameters=parameters,
        stderr=outcome.stderr,
        correlation=outcome.correlation,
        rmse=rmse,
        objective=np.where(relative, "relative", settings.objective),
        objective_value=outcome.objective_value,
        evaluations=outcome.evaluations,
        key_points=np.where(cleaned.dark[:, None], IN_THE_DARK, outcome.key_points),
        measured=np.column_stack(list(measured.key_points(cleaned).values())),
        points=cleaned.lengths,
        points_left_out=cleaned.clipped + cleaned.facts["dropped"],
        residuals=stats,
    )


def fit_chunk(settings: Settings, curves: Curves, rows: np.ndarray, width: int) -> Fits:
    plan = settings.plan()
    cleaned = clean(curves, rows, width, settings.dark)
    faults = find_faults(cleaned, plan.free)
    fits = unfitted(plan.model, settings.objective, len(rows))._replace(
        message=faults,
        points=cleaned.lengths.copy(),
        points_left_out=cleaned.clipped + cleaned.facts["dropped"],
    )
    good = np.flatnonzero(faults == "")
    if len(good):
        usable = cleaned if len(good) == len(rows) else take(cleaned, good)
        put(fits, good, _fit(settings, plan, usable))
    return fits
