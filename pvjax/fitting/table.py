"""Fit curves with one model, and lay the results out as columns."""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any

import numpy as np

from pvjax.curves import measured
from pvjax.curves.cleaning import buckets
from pvjax.curves.curves import Curves
from pvjax.fitting import verdict
from pvjax.fitting.batch import Batch, prepare, solver_plan
from pvjax.fitting.programs.devices import cores, in_parallel
from pvjax.fitting.programs.finish import Outcome
from pvjax.fitting.programs.problem import Plan
from pvjax.fitting.programs.search import uses_recipe
from pvjax.fitting.settings import Settings
from pvjax.fitting.solver import best_of, chunk_size, seeds, take, try_again

Columns = dict[str, np.ndarray]
CORRELATION = "correlation:"  # the prefix of the columns "correlation:<a>:<b>"
EXTRA_RUNS = 3  # for the default solver, where its first answer looks wrong


def parameter_columns(plan: Plan, batch: Batch, outcome: Outcome) -> Columns:
    """The fitted values, with those on a user's bound exactly on it despite rounding."""
    values = outcome.parameters
    for bound in (batch.request.low, batch.request.high):
        values = np.where(np.isclose(values, bound, rtol=1e-12, atol=0), bound, values)
    return dict(zip(plan.model.kinds, np.where(batch.request.high == 0, 0, values).T))


def _solve(settings: Settings, plan: Plan, batch: Batch) -> tuple[Outcome, verdict.Residuals]:
    task = (solver_plan(plan), batch.curves, batch.request)
    outcome = best_of(*task, seeds(settings.seed, range(settings.runs)))
    stats = verdict.residuals(batch.curves, outcome, batch.block.lengths, batch.relative)
    doubtful = np.flatnonzero(verdict.misses(stats) | ~outcome.converged)
    if len(doubtful) and uses_recipe(plan) and plan.refine is True:
        more = seeds(settings.seed, range(settings.runs, settings.runs + EXTRA_RUNS))
        try_again(*task, outcome, doubtful, more)
        stats = verdict.residuals(batch.curves, outcome, batch.block.lengths, batch.relative)
    return outcome, stats


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _fitted(settings: Settings, plan: Plan, batch: Batch) -> tuple[Columns, Columns]:
    """The columns and the flags of curves that can be fitted."""
    outcome, stats = _solve(settings, plan, batch)
    count, dark, names = batch.block.lengths, batch.block.dark, plan.model.parameter_names
    rmse = np.sqrt(np.einsum("ij,ij->i", outcome.residuals, outcome.residuals) / count)
    poor, flags = verdict.judge(batch.curves, stats, rmse, count, dark)
    columns = parameter_columns(plan, batch, outcome)
    for k, name in enumerate(names):
        flags[f"at_bound:{name}"] = outcome.on_bound[:, k]
        flags[f"unidentified:{name}"] = outcome.stderr[:, k] > verdict.UNIDENTIFIED * columns[name]
        columns[f"{name}_stderr"] = outcome.stderr[:, k]
        if name.startswith("ideality_factor"):  # past the knee's start a diode may yet be fixed
            poor |= flags["no_knee"] & (flags[f"unidentified:{name}"] | outcome.on_bound[:, k])
    flags["not_converged"] = ~outcome.converged
    columns |= {
        "status": np.where(poor, "poor_fit", np.where(outcome.converged, "ok", "not_converged")),
        "rmse": rmse,
        "objective_value": outcome.objective_value,
        "evaluations": outcome.evaluations,
        **dict(
            zip(measured.KEY_POINTS, np.where(dark, [[0]] * 5 + [[np.nan]], outcome.key_points.T))
        ),
        **{f"measured_{k}": x for k, x in measured.key_points(batch.block).items()},
        **{f"_{k}": x for k, x in stats._asdict().items()},
    }
    pairs = (f"{CORRELATION}{a}:{b}" for a, b in combinations(names, 2))
    return columns | dict(zip(pairs, outcome.correlation.T)), flags


def blank_columns(settings: Settings, count: int) -> Columns:
    """Every column for one model, in order, as it is for a curve that was not fitted."""
    model = settings.plan().model
    names = [*model.kinds, *["nNsVth"] * ("ideality_factor" in model.kinds)]
    derived = ["mu_tau"] * bool(settings.thickness and "d2mutau" in model.kinds)
    text = {"model": model.name, "status": "invalid", "warnings": "", "message": ""}

    def numbers(*names: str) -> Columns:
        return {name: np.full(count, np.nan) for name in names}

    return {
        **{name: np.full(count, value, object) for name, value in text.items()},
        **numbers(*names, *derived, *(f"{name}_stderr" for name in names), "rmse"),
        "objective": np.full(count, settings.objective, object),
        **numbers("objective_value"),
        "evaluations": np.zeros(count, np.int64),
        "current_unit": np.full(count, "A", object),
        **numbers(*measured.KEY_POINTS, *(f"measured_{name}" for name in measured.KEY_POINTS)),
        "points": np.zeros(count, np.int64),
        "points_left_out": np.zeros(count, np.int64),
        **numbers("temp_cell", "cells_in_series"),
        **numbers(*(f"{CORRELATION}{a}:{b}" for a, b in combinations(model.kinds, 2))),
        **numbers(*(f"_{name}" for name in verdict.Residuals._fields)),
    }


def _fit_chunk(settings: Settings, curves: Curves, rows: np.ndarray, width: int) -> Columns:
    plan = settings.plan()
    batch = prepare(settings, plan, curves, rows, width)
    block, facts = batch.block, {name: values[rows] for name, values in curves._facts.items()}
    columns = blank_columns(settings, len(rows))
    columns.update(
        message=batch.fault.copy(),
        current_unit=facts["current_unit"],
        points=block.lengths,
        points_left_out=block.clipped + facts["dropped"],
        temp_cell=batch.temp_cell,
        cells_in_series=batch.cells_in_series,
    )
    good = np.flatnonzero(batch.fault == "")
    if not len(good):
        return columns
    fitted, flags = _fitted(settings, plan, batch if len(good) == len(rows) else take(batch, good))
    remarks = {
        "dark": block.dark,
        "clipped_points": block.clipped > 0,
        "dropped_points": facts["dropped"] > 0,
        "reversed_voltage": block.voltage_sign < 0,
        "assumed_temp_cell": np.isnan(facts["temp_cell"]),
        "assumed_cells_in_series": np.isnan(facts["cells_in_series"]),
    }
    flags |= {code: raised[good] for code, raised in remarks.items()}
    fitted["warnings"], fitted["message"] = verdict.put_in_words(flags, facts["notes"][good])
    for name, values in fitted.items():
        columns[name][good] = values
    columns["objective"][good[batch.relative[good]]] = "relative"
    if "nNsVth" in columns:
        for suffix in ("", "_stderr"):
            columns[f"nNsVth{suffix}"] = columns[f"ideality_factor{suffix}"] * batch.request.thermal
    if "mu_tau" in columns and settings.thickness:
        with np.errstate(divide="ignore"):  # d2mutau is the sum over the cells in series
            columns["mu_tau"] = batch.cells_in_series * settings.thickness**2 / columns["d2mutau"]
    return columns


def chunks(settings: Settings, curves: Curves) -> Iterator[tuple[np.ndarray, int]]:
    """Sets of curves of one width, each small enough to clean and fit in bounded memory."""
    for rows, width in buckets(curves):
        size = chunk_size(settings.plan(), width, settings.runs)
        if len(rows) > size:  # as many for each core
            size = -(-len(rows) // (cores() * -(-len(rows) // (cores() * size))))
        for first in range(0, len(rows), size):
            yield rows[first : first + size], width


def fit_model(settings: Settings, curves: Curves, advance: Callable[[int], Any]) -> Columns:
    columns, work = blank_columns(settings, len(curves)), list(chunks(settings, curves))
    results = in_parallel(lambda chunk: _fit_chunk(settings, curves, *chunk), work)
    for (rows, _), part in zip(work, results):
        for name, values in part.items():
            columns[name][rows] = values
        advance(len(rows))
    return columns
