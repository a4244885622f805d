"""The steps that a chunk of curves takes, from cleaning to its records."""

from typing import NamedTuple

import numpy as np

from pvjax.curves import measured
from pvjax.curves.cleaning import SMALLEST_WIDTH, Cleaned, clean
from pvjax.curves.curves import Curves, efficiency_of
from pvjax.curves.rows import dot
from pvjax.diagnosis import plausibility, quadrant, verdict
from pvjax.diagnosis.faults import find_faults
from pvjax.diagnosis.messages import put_in_words
from pvjax.diagnosis.residuals import as_fitted, misses
from pvjax.diagnosis.selection import supported, worth_a_try
from pvjax.fitting.error_bars import with_error_bars
from pvjax.fitting.settings import Settings
from pvjax.fitting.trials import Trial, solve, try_model
from pvjax.models.model import Model, of_kind
from pvjax.models.parameters import IDEALITY
from pvjax.results.record import Attempt, Fits, unfitted
from pvjax.runtime.rows import put, take
from pvjax.solver.description import PEAK
from pvjax.solver.groups import places_of
from pvjax.solver.problem import objective_value
from pvjax.solver.programs import Programs, programs_for
from pvjax.solver.uncertainty import on_bounds, parameters_of

IN_THE_DARK = (0, 0, 0, 0, 0, np.nan)  # the key points of a curve that delivers no power
NOBODY = np.zeros(0, int)


class _Tried(NamedTuple):
    settings: Settings
    programs: Programs
    rows: np.ndarray  # among the chunk's usable curves
    trial: Trial


def start_compiling(settings: Settings, programs: Programs, curves: Curves) -> None:
    """Take no curves through the steps, so that all their programs compile side by side."""
    if programs.search.builds and programs.refine.builds and programs.noise.builds:
        return
    trial = solve(settings, programs, clean(curves, NOBODY, SMALLEST_WIDTH), np.zeros(0))
    with_error_bars(settings, programs, trial)


def _rmse(trial: Trial) -> np.ndarray:
    return np.sqrt(dot(trial.misfit.residuals, trial.misfit.residuals) / trial.cleaned.lengths)


def _shapes(trial: Trial) -> np.ndarray:
    residuals = as_fitted(trial.cleaned, trial.misfit.residuals, trial.frame.floor)
    return verdict.find_shapes(trial.cleaned, trial.stats, residuals)


def _mismatch_loss(model: Model, programs: Programs, x: np.ndarray) -> np.ndarray:
    if not model.groups:
        return np.full(len(x), np.nan)
    even, levels = x.copy(), places_of(model)[0]
    even[:, levels] = x[:, levels].max(axis=1, keepdims=True)
    marks = programs.landmarks(None, np.concatenate([x, even]))
    shaded, unshaded = (marks.voltage * marks.current)[:, PEAK].reshape(2, -1)
    return np.maximum(1 - shaded / unshaded, 0)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _judged(settings: Settings, programs: Programs, trial: Trial) -> Fits:
    plan, (cleaned, frame, refined, misfit, stats, *_) = settings.plan(), trial
    fitted, systematic = with_error_bars(settings, programs, trial)
    seen, rmse = np.column_stack(list(measured.key_points(cleaned).values())), _rmse(trial)
    unfixed = quadrant.unfixed(seen, fitted.key_points, fitted.key_stderr)
    key_points = np.where(unfixed, np.nan, fitted.key_points)
    key_points[cleaned.dark] = IN_THE_DARK

    shape = _shapes(trial)
    shape[(shape == plan.model.explains) | ((shape == "s_shape") & ~misses(stats))] = ""
    poor, flags = verdict.judge(cleaned, stats, rmse, shape, fitted.key_points[:, 0])
    flags["power_quadrant"] = ~poor & quadrant.is_off(cleaned, misfit.residuals, misfit.slopes)
    loose_diode, of_parameters = verdict.parameter_flags(plan.model, fitted)
    poor |= flags["power_quadrant"] | (flags["no_knee"] & loose_diode)
    efficiency = efficiency_of(cleaned.facts, key_points[:, 4])
    flags |= {"correlated_residuals": systematic & ~poor, **of_parameters}
    flags |= verdict.implausible(
        plan.model, cleaned, fitted._replace(key_points=key_points), efficiency
    )
    flags |= {
        "second_diode_not_needed": trial.spare_diode & ~poor,
        "merged_groups": np.any(frame.leaders != np.arange(refined.x.shape[1]), axis=1)
        if plan.model.groups
        else poor & False,
        "not_converged": ~refined.converged,
        "outliers": trial.outliers > 0,
        "relative_errors": trial.reweighted,
        **verdict.remarks(cleaned),
    }
    v_oc = np.where(flags["assumed_cells_in_series"], key_points[:, 1], 0)
    words = put_in_words(flags, cleaned.facts["notes"], plausibility.suggested_cells(v_oc))
    statuses = np.array(["not_converged", "ok", "poor_fit"], object)
    return Fits(
        status=statuses[np.where(poor, 2, refined.converged)],
        warnings=words[0],
        message=words[1],
        parameters=fitted.parameters,
        stderr=fitted.stderr,
        correlation=fitted.correlation,
        rmse=rmse,
        objective=np.array([settings.objective, "relative"], object)[(frame.floor > 0).astype(int)],
        objective_value=objective_value(plan.objective, refined.cost, frame),
        key_points=key_points,
        key_stderr=np.where(unfixed | cleaned.dark[:, None], np.nan, fitted.key_stderr),
        mismatch_loss=_mismatch_loss(plan.model, programs, refined.x),
        measured=seen,
        points=cleaned.lengths,
        points_left_out=cleaned.left_out,
    )


def _richer(settings: Settings, cleaned: Cleaned, simple: Trial) -> list[_Tried]:
    """Each richer model, on the curves whose misfit it could explain. They compile side by side."""
    structured, shape = worth_a_try(simple.stats, simple.cleaned.lengths), _shapes(simple)
    wanted = []
    for candidate in settings.candidates()[1:]:
        plan = candidate.plan()
        rows = np.flatnonzero(structured & (shape == plan.model.explains))
        rows = rows[find_faults(take(cleaned, rows), plan.free) == ""]
        if len(rows):
            wanted.append(
                (candidate, programs := programs_for(plan, len(rows) * settings.runs), rows)
            )
            solve(candidate, programs, take(cleaned, NOBODY), np.zeros(0))
    return [_Tried(*job, try_model(job[0], job[1], take(cleaned, job[2]))) for job in wanted]


def _is_physical(model: Model, trial: Trial, single: np.ndarray) -> np.ndarray:
    frame, x, cells = trial.frame, trial.refined.x, trial.cleaned.facts["cells_in_series"]
    if model.groups:  # one shaded cell makes a knee sharper than any whole group's diode
        return np.ones(len(x), bool)
    # A single diode that misses a kink or steps is no guide to the ideality factors.
    guide = np.zeros_like(single) if model.explains else single
    physical = plausibility.is_physical(model, parameters_of(model, frame, x), cells, guide)
    if model.twins:  # a diode that presses against its physical limit would rather be unphysical
        physical &= ~on_bounds(frame, x)[:, of_kind(model, IDEALITY)].any(axis=1)
    return physical


def _winners(tried: list[_Tried]) -> np.ndarray:
    """For each curve, the place of the simplest physical model that its data supports."""
    first = tried[0]
    best, winner = take(first.trial.stats, first.rows), np.zeros(len(first.rows), int)
    model = first.settings.plan().model
    single = parameters_of(model, first.trial.frame, first.trial.refined.x)[
        :, of_kind(model, IDEALITY)
    ].min(axis=1)
    size = np.full(len(winner), first.settings.plan().free)
    for place, (settings, _, rows, trial) in enumerate(tried[1:], 1):
        plan = settings.plan()
        # A curve that one model fitted on relative errors is compared on what matters to each.
        simple = take(best, rows)
        simple = simple._replace(size=simple.size * trial.stats.reference / simple.reference)
        wins = supported(simple, trial.stats, trial.cleaned.lengths, plan.free - size[rows])
        wins &= _is_physical(plan.model, trial, single[rows])
        put(best, rows[wins], take(trial.stats, wins))
        winner[rows[wins]], size[rows[wins]] = place, plan.free
    return winner


def fit_chunk(
    settings: Settings, programs: Programs, curves: Curves, rows: np.ndarray, width: int
) -> list[Attempt]:
    """`programs` are those of the first model that the settings allow."""
    first = settings.candidates()[0]
    cleaned = clean(curves, rows, width, settings.dark, settings.voltage_range)
    faults = find_faults(cleaned, first.plan().free)
    attempts, bad = [], faults != ""
    if bad.any():
        invalid = unfitted(first.plan().model, settings.objective, bad.sum())._replace(
            message=faults[bad], points=cleaned.lengths[bad], points_left_out=cleaned.left_out[bad]
        )
        attempts.append(Attempt(first.plan().model, NOBODY, NOBODY, NOBODY, rows[bad], invalid))
        cleaned, rows = take(cleaned, ~bad), rows[~bad]
    if not len(rows):
        return attempts

    everyone, choosing = np.arange(len(rows)), settings.model == "auto"
    simple = try_model(first, programs, take(cleaned, everyone) if choosing else cleaned)
    tried = [_Tried(first, programs, everyone, simple)]
    tried += _richer(settings, cleaned, simple) if choosing else []
    winner = _winners(tried)
    for place, (own, own_programs, some, trial) in enumerate(tried):
        chosen, model = winner[some] == place, own.plan().model
        fits = unfitted(model, settings.objective, 0)
        if chosen.any():
            fits = _judged(own, own_programs, trial if chosen.all() else take(trial, chosen))
        spent = trial.refined.evaluations
        attempts.append(Attempt(model, rows[some], _rmse(trial), spent, rows[some[chosen]], fits))
    return attempts
