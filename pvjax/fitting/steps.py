"""The way of a chunk of curves, from their points to their rows.

The compiled program fits every curve and sums it up. Each later step takes a `Fit` and returns
one, and looks at the points only of the curves that its screen picks.
"""

import numpy as np
from jaxtyping import Int

from pvjax.curves.cleaning import Cleaned, in_voltage_order
from pvjax.curves.curves import Curves
from pvjax.diagnosis import quadrant
from pvjax.diagnosis.findings import Findings
from pvjax.diagnosis.verdict import Flags, judge
from pvjax.fitting import screen
from pvjax.fitting.choosing import Candidate, choose, on_whole_sweeps, richer_candidates
from pvjax.fitting.converter import with_simulated_errors
from pvjax.fitting.first_fit import first_fit
from pvjax.fitting.job import Job
from pvjax.fitting.looking import findings_of
from pvjax.fitting.offset import with_offset_apart
from pvjax.fitting.requests import exactly_on_bounds
from pvjax.fitting.reweighting import reweighted
from pvjax.fitting.settings import Settings
from pvjax.fitting.solving import finished, settled
from pvjax.fitting.trimming import without_outliers
from pvjax.fitting.two_axes import with_voltage_noise
from pvjax.fitting.windowing import cropped, narrowed
from pvjax.models.model import Model
from pvjax.results.record import ModelResults, Rows, Tried, invalid_rows
from pvjax.runtime.rows import replaced, take
from pvjax.solver.record import Fit

Positions = Int[np.ndarray, " curves"]  # in the result table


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


def _corrected(job: Job, fit: Fit, findings: Findings) -> tuple[Fit, Findings]:
    """Change the points or the weights of the chosen fits where they need it."""
    for step in (with_voltage_noise, narrowed, reweighted):
        before, fit = fit, step(job, fit, findings)
        if len(rows := np.flatnonzero(fit.summary.solution.cost != before.summary.solution.cost)):
            findings = _looked_at_again(job.plan.model, fit, findings, rows)
    return with_simulated_errors(job, fit, screen.for_converter(fit)), findings


def _looked_at_again(model: Model, fit: Fit, findings: Findings, rows: np.ndarray) -> Findings:
    """The findings after a refit of some `rows`. What was seen of the sweep itself still holds."""
    some, old = take((fit, findings), rows)
    new = findings_of(model, some)
    cut_off = some.is_cropped & (old.shape == "reverse_breakdown") & (new.shape == "")
    new = new._replace(
        shape=np.where(cut_off, old.shape, new.shape), ripple=new.ripple | old.ripple
    )
    return replaced(findings, rows, new)


def _rows_of(
    settings: Settings, job: Job, fit: Fit, findings: Findings, rivals: Flags, position: Positions
) -> Rows:
    """Judge the fits, and gather what the table shows of them."""
    fit = with_offset_apart(job.plan.model, fit)
    ends = fit.summary.outline.extent.first_voltage, fit.summary.outline.extent.last_voltage
    model, curves, summary = job.plan.model, fit.curves, fit.summary
    objectives = np.array([job.settings.objective, "relative"], object)
    return Rows(
        position=position,
        verdict=judge(model, fit, findings, rivals, _tried(settings)),
        parameters=exactly_on_bounds(job.settings, curves, summary.estimate.parameters),
        stderr=summary.estimate.stderr,
        correlation=summary.estimate.correlation,
        window=np.where(fit.is_cropped[:, None], np.stack(ends, axis=1), np.nan),
        current_offset=curves.offset,
        rmse=summary.residuals.rmse,
        objective=objectives[(fit.floor > 0).astype(int)],
        objective_value=summary.solution.objective_value,
        measured=quadrant.as_measured(fit),
        direction=curves.direction,
        points=curves.lengths,
        points_left_out=curves.left_out,
    )


def _first_candidate(job: Job, fit: Fit) -> tuple[Candidate, Fit]:
    """Settle a first fit, and leave out gross errors and what the model cannot describe.

    Also gives the fit before it was cropped.
    """
    model, untrimmed = job.plan.model, settled(job, fit)
    whole = without_outliers(job, untrimmed)
    findings = findings_of(model, whole)
    part = cropped(job, untrimmed, whole, findings)
    if len(rows := np.flatnonzero(part.is_cropped)):
        findings = _looked_at_again(model, part, findings, rows)
    return Candidate(job, np.arange(len(part.floor)), part, findings), whole


def _on_its_own(winner: Candidate, first: Candidate) -> Candidate:
    """A richer model's fits, once they need no longer share the first model's points."""
    job, rows, fit, _ = winner
    # The simple fit has found a concave curve's gross errors, but may have overlooked another's.
    if job.plan.model.explains:
        fit = without_outliers(job, settled(job, fit))
    else:
        fit = finished(job, fit)
    before, every = take(first.findings, rows), np.arange(len(rows))
    return Candidate(job, rows, fit, _looked_at_again(job.plan.model, fit, before, every))


def _refused(job: Job, cleaned: Cleaned, faults: np.ndarray, position: Positions) -> ModelResults:
    rows = invalid_rows(job.plan.model, job.settings.objective, position, faults)
    counted = rows._replace(points=cleaned.lengths, points_left_out=cleaned.left_out)
    return ModelResults(job.plan.model, counted)


def fit_chunk(
    settings: Settings, job: Job, curves: Curves, in_all: int, position: Positions, width: int
) -> list[ModelResults]:
    """Fit some of a job's curves `in_all`. `job` is for the first model that the settings allow."""
    cleaned, faults, fit = first_fit(job, in_voltage_order(curves, position, width))
    usable = faults == ""
    results = [] if usable.all() else [_refused(job, *take((cleaned, faults, position), ~usable))]
    if fit is None:
        return results

    position = position[usable]
    first, whole = _first_candidate(job, fit)
    candidates = [first, *richer_candidates(settings, first, max(in_all, len(curves)))]
    candidates, (winner, rivals) = on_whole_sweeps(candidates, choose(candidates), whole)
    for place, (job, rows, fit, findings) in enumerate(candidates):
        reported, tried = None, Tried(position[rows], fit.summary.residuals.rmse, fit.evaluations)
        if len(won := np.flatnonzero(winner[rows] == place)):
            own = Candidate(job, *take((rows, fit, findings), won))
            own = _on_its_own(own, first) if place else own
            final, findings = _corrected(job, own.fit, own.findings)
            theirs = {model.name: mask[own.rows] for model, mask in rivals.items()}
            reported = _rows_of(settings, job, final, findings, theirs, position[own.rows])
            tried = replaced(tried, won, Tried(reported.position, reported.rmse, final.evaluations))
        results.append(ModelResults(job.plan.model, reported, tried))
    return results
