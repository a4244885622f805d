"""For model="auto": choose, for each curve, the simplest physical model that its data supports."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from pvjax.curves.cleaning import Cleaned, corrected
from pvjax.curves.rows import Mask, PerCurve
from pvjax.diagnosis import plausibility, selection
from pvjax.diagnosis.faults import find_faults
from pvjax.diagnosis.findings import Findings
from pvjax.diagnosis.residuals import misfit_sizes
from pvjax.diagnosis.shapes import shape_of
from pvjax.fitting.job import Job
from pvjax.fitting.looking import findings_of
from pvjax.fitting.settings import Settings
from pvjax.fitting.solving import descended, fit_once, values_of
from pvjax.fitting.windowing import uncropped
from pvjax.models.model import Model, of_kind
from pvjax.models.parameters import IDEALITY
from pvjax.runtime.rows import replaced, take
from pvjax.solver.programs import SMALL_JOB
from pvjax.solver.record import Fit

Shapes = Shaped[np.ndarray, " curves"]
USUAL_SPREAD = 2.5  # of a circuit's ideality factors: diffusion and recombination give 1 and 2
CLEARLY_SEEN = 5  # standard errors in an ideality factor, from which the data show its diode


class Candidate(NamedTuple):
    """One model's fits of some of a chunk's usable curves."""

    job: Job
    rows: Int[np.ndarray, " some"]  # among those curves
    fit: Fit
    findings: Findings


def _ideality(candidate: Candidate) -> np.ndarray:
    return candidate.fit.summary.estimate.parameters[:, of_kind(candidate.job.plan.model, IDEALITY)]


def _is_physical(candidate: Candidate, first: Candidate) -> Mask:
    """Whether every diode could be real."""
    model, fit = candidate.job.plan.model, candidate.fit
    # A single diode is a guide to the ideality factors only of circuits that are like it.
    is_alike = model.is_usual and not model.explains
    guide: PerCurve = _ideality(first)[candidate.rows].min(axis=1) * is_alike
    in_range = plausibility.is_physical(
        model, fit.summary.estimate.parameters, fit.curves.facts, guide
    )
    on_bound = fit.summary.estimate.on_bound[:, of_kind(model, IDEALITY)].any(axis=1)
    return model.parts.is_physical(in_range, on_bound)


def _fitted(job: Job, simplest: Model, simple: Fit) -> Fit:
    """Fit the points of a simple fit, and from its values where the model knows how.

    A rough fit is enough for a concave curve, and the winner's is finished later.
    """
    model, v_oc = job.plan.model, simple.summary.estimate.key_points.v_oc
    is_default = job.plan.optimizer is None and job.settings.runs == 1 and job.plan.refine is True
    can_start = (v_oc > 0) & ~simple.curves.dark & is_default
    if model.from_one_diode is None or not can_start.any():
        return fit_once(job, simple.curves, simple.floor, roughly=not model.explains)
    fit = descended(job, simple, model.from_one_diode(values_of(simplest, simple), v_oc))
    if len(rows := np.flatnonzero(~can_start)):
        fit = replaced(fit, rows, fit_once(job, *take((simple.curves, simple.floor), rows)))
    return fit


def _start_jobs(
    each: list[Settings], curves: Cleaned, shape: Shapes, wanted: Mask, in_all: int
) -> list[tuple[Job, Int[np.ndarray, " some"]]]:
    """A job for each model that could explain some of the `wanted` curves, and those curves.

    Their programs begin to compile side by side.
    """
    # A job that is not small should not compile a second program for a chunk with few such curves.
    expected, jobs = 0 if in_all < SMALL_JOB else SMALL_JOB, []
    for own in each:
        rows = np.flatnonzero(wanted & (shape == own.plan().model.explains))
        rows = rows[find_faults(take(curves, rows), own.plan().free) == ""]
        if len(rows):
            job = Job.of(own, curves.lengths[rows], expected)
            job.start_compiling(curves)
            jobs.append((job, rows))
    return jobs


def compile_ahead(settings: Settings, as_given: Cleaned, in_all: int) -> None:
    """Begin to compile the usual circuits for the steps or kinks that some curves have."""
    curves = corrected(as_given, settings.dark, settings.voltage_range)
    points = zip(curves.points["voltage"], curves.points["current"], curves.lengths)
    shape = np.array([shape_of(v[:count], i[:count]) for v, i, count in points], object)
    usual = [x for x in settings.candidates()[1:] if x.plan().model.is_usual]
    _start_jobs(usual, curves, shape, (shape != "") & ~curves.dark, in_all)


def _tried_on(each: list[Settings], first: Candidate, wanted: Mask, in_all: int) -> list[Candidate]:
    """Fit models to those of the `wanted` curves whose shape they could explain."""
    shape = first.findings.shape
    shape = np.where(shape == "reverse_breakdown", "", shape)  # a leak may explain that
    candidates = []
    for job, rows in _start_jobs(each, first.fit.curves, shape, wanted, in_all):
        simple = take(first.fit, rows)
        fit = _fitted(job, first.job.plan.model, simple)
        fit = fit._replace(outliers=simple.outliers, window=simple.window)
        candidates.append(Candidate(job, rows, fit, findings_of(job.plan.model, fit)))
    return candidates


def _leaves_structure(fit: Fit) -> Mask:
    return selection.leaves_structure(misfit_sizes(fit), fit.curves.lengths)


@np.errstate(invalid="ignore")
def _ends_the_search(usual: Candidate) -> Mask:
    """Whether the other circuits for a curve's shape need not be tried after this one."""
    model, ideality = usual.job.plan.model, _ideality(usual)
    if model.explains:  # the others have fewer diodes, so they fail where each of these is seen
        stderr = usual.fit.summary.estimate.stderr[:, of_kind(model, IDEALITY)]
        return np.all(ideality > CLEARLY_SEEN * stderr, axis=1)
    is_ordinary = ideality.max(axis=1) < USUAL_SPREAD * ideality.min(axis=1)
    return is_ordinary & ~_leaves_structure(usual.fit)


def richer_candidates(settings: Settings, first: Candidate, in_all: int) -> list[Candidate]:
    """Try the usual circuits where the first leaves structure, and the others where those fail.

    The result has the simplest first.
    """
    if not (richer := settings.candidates()[1:]):
        return []
    wanted = _leaves_structure(first.fit) | first.findings.misses_quadrant
    tried = _tried_on([x for x in richer if x.plan().model.is_usual], first, wanted, in_all)
    for each in tried:
        is_done = _ends_the_search(each) & _is_physical(each, first)
        wanted = replaced(wanted, each.rows, ~is_done | each.findings.misses_quadrant)
    tried += _tried_on([x for x in richer if not x.plan().model.is_usual], first, wanted, in_all)
    order = [x.plan().model for x in richer]
    return sorted(tried, key=lambda each: order.index(each.job.plan.model))


class Choice(NamedTuple):
    winner: Int[np.ndarray, " curves"]  # a place among the candidates
    rivals: dict[Model, Mask]  # the curves that each model fits as well as their winner does


@np.errstate(invalid="ignore", divide="ignore")
def choose(candidates: list[Candidate]) -> Choice:
    """The candidates come simplest first, and the first has fitted every curve."""
    first, winner = candidates[0], np.zeros(len(candidates[0].rows), int)
    points, free = first.fit.curves.lengths, np.full(len(winner), first.job.plan.free)
    best, is_off = misfit_sizes(first.fit), first.findings.misses_quadrant
    eligible = [np.ones(len(winner), bool)] + [_is_physical(x, first) for x in candidates[1:]]
    for place, (job, rows, fit, findings) in enumerate(candidates[1:], 1):
        sizes = misfit_sizes(fit)
        needed = selection.gain_needed(sizes, points[rows], job.plan.free - free[rows])
        # Right key points are worth any gain at all, and wrong ones none.
        needed = np.where(is_off[rows] & ~findings.misses_quadrant, 1, needed)
        needed = np.where(~is_off[rows] & findings.misses_quadrant, np.inf, needed)
        wins = eligible[place] & (best.size[rows] > needed * sizes.size)
        best, is_off = replaced(
            (best, is_off), rows[wins], take((sizes, findings.misses_quadrant), wins)
        )
        winner[rows[wins]], free[rows[wins]] = place, job.plan.free

    rivals = {}
    for place, (job, rows, fit, findings) in enumerate(candidates if len(candidates) > 1 else []):
        extra = np.abs(job.plan.free - free[rows])
        as_well = selection.fits_as_well(misfit_sizes(fit), take(best, rows), points[rows], extra)
        # Every circuit holds the first, so none is a rival to that.
        as_well &= eligible[place] & ~findings.misses_quadrant & ~np.isin(winner[rows], (0, place))
        rivals[job.plan.model] = np.isin(np.arange(len(winner)), rows[as_well])
    return Choice(winner, rivals)


def on_whole_sweeps(
    candidates: list[Candidate], choice: Choice, whole: Fit
) -> tuple[list[Candidate], Choice]:
    """Let the rest of a cropped sweep decide between the circuits that fit the part equally well.

    The simplest that also describes the `whole` wins, and only others that do so are its rivals.
    """
    is_cropped, widened = candidates[0].fit.is_cropped, candidates[:1]
    describes = np.zeros((len(candidates), len(is_cropped)), bool)
    for place, each in enumerate(candidates[1:], 1):
        contends = (choice.winner == place) | choice.rivals[each.job.plan.model]
        if len(own := np.flatnonzero((contends & is_cropped)[each.rows])):
            fit = uncropped(each.job, take(each.fit, own), take(whole, each.rows[own]))
            each = each._replace(fit=replaced(each.fit, own, fit))
            describes[place, each.rows[own]] = ~fit.is_cropped
        widened.append(each)
    is_settled = describes.any(axis=0)
    winner = np.where(is_settled, np.argmax(describes, axis=0), choice.winner)
    rivals = {}
    for place, each in enumerate(candidates):
        model, is_rival = each.job.plan.model, describes[place] & (winner != place)
        if model in choice.rivals:  # a lone candidate has none
            rivals[model] = np.where(is_settled, is_rival, choice.rivals[model])
    return widened, Choice(winner, rivals)
