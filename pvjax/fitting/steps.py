"""The steps that a chunk of curves takes with one model, from cleaning to its record."""

import numpy as np

from pvjax.curves import measured
from pvjax.curves.cleaning import SMALLEST_WIDTH, Cleaned, clean
from pvjax.curves.curves import Curves
from pvjax.curves.rows import dot
from pvjax.diagnosis import verdict
from pvjax.diagnosis.faults import find_faults
from pvjax.diagnosis.messages import put_in_words
from pvjax.diagnosis.shapes import SHAPES
from pvjax.fitting.error_bars import scatter_of
from pvjax.fitting.framing import exactly_on_bounds, framed, on_relative_errors
from pvjax.fitting.settings import Settings
from pvjax.results.record import Fits, unfitted
from pvjax.runtime.rows import put, take
from pvjax.solver.batch import Batch, seeds
from pvjax.solver.description import Misfit
from pvjax.solver.plan import Plan
from pvjax.solver.problem import objective_value
from pvjax.solver.programs import Programs
from pvjax.solver.refinement import Refined
from pvjax.solver.uncertainty import Description, describe

EXTRA_RUNS = 3  # for the default solver, where its first answer looks wrong
IN_THE_DARK = (0, 0, 0, 0, 0, np.nan)  # the key points of a curve that delivers no power


def describe_fits(batch: Batch, rows: np.ndarray, refined: Refined, misfit: Misfit) -> Description:
    scatter = scatter_of(batch, rows, refined, misfit)
    marks = batch.programs.landmarks(None, refined.x)
    frame = take(batch.frame.after_search(), rows)
    return describe(batch.plan.model, frame, refined.x, scatter, marks)


def start_compiling(settings: Settings, programs: Programs, curves: Curves) -> None:
    """Take no fits through the steps, so that all their programs compile side by side."""
    plan, nobody = settings.plan(), np.zeros(0, int)
    cleaned = clean(curves, nobody, SMALLEST_WIDTH)
    frame = framed(settings, plan, cleaned, cleaned.dark)
    batch = Batch.of(plan, programs, cleaned.points, frame)
    refined = batch.best_of(nobody, seeds(0, [0]))
    describe_fits(batch, nobody, refined, batch.misfit(nobody, refined.x))


def _solve(
    settings: Settings, batch: Batch, cleaned: Cleaned
) -> tuple[Refined, Misfit, verdict.Residuals]:
    everyone = np.arange(len(cleaned.lengths))
    refined = batch.best_of(everyone, seeds(settings.seed, range(settings.runs)))
    misfit = batch.misfit(everyone, refined.x)
    stats = verdict.summarise(cleaned, misfit.residuals, batch.frame.floor)
    doubtful = np.flatnonzero(verdict.misses(stats) | ~refined.converged)
    if len(doubtful) and batch.plan.uses_recipe and batch.plan.refine is True:
        more = seeds(settings.seed, range(settings.runs, settings.runs + EXTRA_RUNS))
        changed = batch.try_again(refined, doubtful, more)
        put(misfit, changed, batch.misfit(changed, refined.x[changed]))
        stats = verdict.summarise(cleaned, misfit.residuals, batch.frame.floor)
    return refined, misfit, stats


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _fit(settings: Settings, plan: Plan, programs: Programs, cleaned: Cleaned) -> Fits:
    """Weigh, solve and judge curves that have no fault."""
    relative = on_relative_errors(settings, cleaned)
    batch = Batch.of(plan, programs, cleaned.points, framed(settings, plan, cleaned, relative))
    refined, misfit, stats = _solve(settings, batch, cleaned)
    outcome = describe_fits(batch, np.arange(len(relative)), refined, misfit)
    parameters = exactly_on_bounds(settings, plan, cleaned, outcome.parameters)
    rmse = np.sqrt(dot(misfit.residuals, misfit.residuals) / cleaned.lengths)

    poor, flags = verdict.judge(cleaned, stats, rmse)
    names = plan.model.parameter_names
    flags |= verdict.parameter_flags(names, parameters, outcome.stderr, outcome.on_bound)
    poor |= flags["no_knee"] & verdict.diode_is_loose(flags)
    flags |= {"not_converged": ~refined.converged} | verdict.remarks(cleaned)
    warnings, message = put_in_words(flags, cleaned.facts["notes"])
    return Fits(
        status=np.where(poor, "poor_fit", np.where(refined.converged, "ok", "not_converged")),
        warnings=warnings,
        message=message,
        parameters=parameters,
        stderr=outcome.stderr,
        correlation=outcome.correlation,
        rmse=rmse,
        objective=np.where(relative, "relative", settings.objective),
        objective_value=objective_value(plan.objective, refined.cost, batch.frame),
        evaluations=refined.evaluations,
        key_points=np.where(cleaned.dark[:, None], IN_THE_DARK, outcome.key_points),
        measured=np.column_stack(list(measured.key_points(cleaned).values())),
        points=cleaned.lengths,
        points_left_out=cleaned.clipped + cleaned.facts["dropped"],
        residuals=stats,
        shape=np.select([flags[name] for name in SHAPES], SHAPES, ""),
    )


def fit_chunk(
    settings: Settings, programs: Programs, curves: Curves, rows: np.ndarray, width: int
) -> Fits:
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
        put(fits, good, _fit(settings, plan, programs, usable))
    return fits
