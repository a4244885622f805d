"""The way of a chunk of curves, from their points to their rows.

The compiled program fits every curve and sums it up. Each later step takes a `Fit` and returns
one, and looks at the points only of the curves that its screen picks.
"""

import numpy as np
from jaxtyping import Int, Shaped

from pvjax.curves.cleaning import Cleaned, in_voltage_order
from pvjax.curves.curves import Curves
from pvjax.diagnosis import quadrant
from pvjax.diagnosis.faults import find_faults
from pvjax.diagnosis.findings import Findings, find_shapes
from pvjax.diagnosis.residuals import misfit_at_points, misfit_sizes
from pvjax.diagnosis.selection import worth_a_try
from pvjax.diagnosis.verdict import judge
from pvjax.fitting import screen
from pvjax.fitting.choosing import Candidate, winners
from pvjax.fitting.converter import with_simulated_errors
from pvjax.fitting.first_fit import first_fit, fit_cleaned
from pvjax.fitting.job import Job
from pvjax.fitting.offset import with_offset_apart
from pvjax.fitting.requests import exactly_on_bounds
from pvjax.fitting.reweighting import reweighted
from pvjax.fitting.settings import Settings
from pvjax.fitting.solving import settled
from pvjax.fitting.trimming import without_outliers
from pvjax.fitting.two_axes import with_voltage_noise
from pvjax.models.model import Model
from pvjax.results.record import ModelResults, Rows, Tried, invalid_rows
from pvjax.runtime.rows import take
from pvjax.solver.programs import SMALL_JOB
from pvjax.solver.record import Fit

Positions = Int[np.ndarray, " curves"]  # in the result table


def _improved(job: Job, fit: Fit) -> Fit:
    """Take a first fit through each step that could change it."""
    fit = settled(job, fit)
    fit = without_outliers(job, fit)
    return reweighted(job, fit)


def _shapes(model: Model, fit: Fit) -> Shaped[np.ndarray, " curves"]:
    """Each curve's telling shape, or ""."""
    shape = np.full(len(fit.floor), "", object)
    if len(rows := screen.for_shapes(fit)):
        shape[rows] = find_shapes(model, take(fit, rows))
    return shape


def _findings(model: Model, fit: Fit) -> Findings:
    """Look again at the points of the curves whose numbers call for it."""
    is_off = np.zeros(len(fit.floor), bool)
    if len(rows := screen.for_quadrant(fit)):
        some = take(fit, rows)
        is_off[rows] = quadrant.is_off(some, misfit_at_points(model, some))
    return Findings(_shapes(model, fit), is_off)


def _tried(settings: Settings) -> frozenset[str]:
    """The remedies that the settings have already taken."""
    models = {candidate.plan().model.name for candidate in settings.candidates()}
    taken = {
        "auto": settings.model == "auto",
        "voltage_range": settings.voltage_range is not None,
        "no_limits": not (settings.bounds or settings.fixed),
        "refine": settings.refine is not False,
    }
    return frozenset(models | {name for name, is_taken in taken.items() if is_taken})


def _rows_of(settings: Settings, job: Job, fit: Fit, position: Positions) -> Rows:
    """Judge the fits, and gather what the table shows of them."""
    fit = with_voltage_noise(job, fit)
    fit = with_simulated_errors(job, fit, screen.for_converter(fit))
    findings = _findings(job.plan.model, fit)
    fit = with_offset_apart(job.plan.model, fit)
    model, curves, summary = job.plan.model, fit.curves, fit.summary
    objectives = np.array([job.settings.objective, "relative"], object)
    return Rows(
        position=position,
        verdict=judge(model, fit, findings, _tried(settings)),
        parameters=exactly_on_bounds(job.settings, curves, summary.estimate.parameters),
        stderr=summary.estimate.stderr,
        correlation=summary.estimate.correlation,
        figures=summary.estimate.figures,
        current_offset=curves.offset,
        rmse=summary.residuals.rmse,
        objective=objectives[(fit.floor > 0).astype(int)],
        objective_value=summary.solution.objective_value,
        measured=quadrant.as_measured(fit),
        points=curves.lengths,
        points_left_out=curves.left_out,
    )


def _richer_candidates(
    settings: Settings, cleaned: Cleaned, simple: Candidate, in_all: int
) -> list[Candidate]:
    """Fit each richer model to the curves whose misfit it could explain."""
    # A job that is not small should not compile a second program for a chunk with few such curves.
    expected = 0 if in_all < SMALL_JOB else SMALL_JOB
    structured = worth_a_try(misfit_sizes(simple.fit), simple.fit.curves.lengths)
    shape, wanted = _shapes(simple.job.plan.model, simple.fit), []
    for own in settings.candidates()[1:]:
        rows = np.flatnonzero(structured & (shape == own.plan().model.explains))
        rows = rows[find_faults(take(cleaned, rows), own.plan().free) == ""]
        if len(rows):
            job = Job.of(own, cleaned.lengths[rows], expected)
            job.start_compiling(cleaned)  # side by side with the others
            wanted.append((job, rows))
    return [
        Candidate(job, rows, _improved(job, fit_cleaned(job, take(cleaned, rows))))
        for job, rows in wanted
    ]


def _refused(job: Job, cleaned: Cleaned, faults: np.ndarray, position: Positions) -> ModelResults:
    rows = invalid_rows(job.plan.model, job.settings.objective, position, faults)
    counted = rows._replace(points=cleaned.lengths, points_left_out=cleaned.left_out)
    return ModelResults(job.plan.model, counted)


def fit_chunk(
    settings: Settings, job: Job, curves: Curves, position: Positions, width: int
) -> list[ModelResults]:
    """Fit some of the curves. `job` is for the first model that the settings allow."""
    cleaned, faults, fit = first_fit(job, in_voltage_order(curves, position, width))
    usable = faults == ""
    results = [] if usable.all() else [_refused(job, *take((cleaned, faults, position), ~usable))]
    if fit is None:
        return results

    position = position[usable]
    candidates = [Candidate(job, np.arange(len(position)), _improved(job, fit))]
    if settings.model == "auto":
        candidates += _richer_candidates(
            settings, take(cleaned, usable), candidates[0], len(curves)
        )
    winner = winners(candidates)
    for place, (job, rows, fit) in enumerate(candidates):
        won = winner[rows] == place
        reported = (
            _rows_of(settings, job, take(fit, won), position[rows[won]]) if won.any() else None
        )
        tried = Tried(position[rows], fit.summary.residuals.rmse, fit.evaluations)
        results.append(ModelResults(job.plan.model, reported, tried))
    return results
