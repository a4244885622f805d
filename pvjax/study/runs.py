"""`compare`: optimisers × curves × independent runs."""

import contextlib
import dataclasses
import json
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pvjax._version import __version__
from pvjax.curves.cleaning import Cleaned, buckets, clean
from pvjax.curves.curves import Curves, altered, assumed_conditions, metadata_of, per_curve
from pvjax.curves.rows import highest
from pvjax.diagnosis.faults import find_faults
from pvjax.errors import InputError, look_up, whole_number
from pvjax.fitting.job import Job
from pvjax.fitting.options import describe, prepare_curves, sort_options
from pvjax.fitting.requests import exactly_on_bounds, floors_of, request_for
from pvjax.fitting.settings import Settings
from pvjax.fitting.simulation import TRUE
from pvjax.models.model import Model
from pvjax.optimizers import auto, find_optimizer
from pvjax.reading.api import read_all, recorded
from pvjax.reading.sources import Source, find_sources, paths_of
from pvjax.results import checksum, storage, stored
from pvjax.results.checkpoint import (
    RELEASE,
    Checkpoint,
    check_same,
    fingerprint,
    unfinished,
    warn_of_releases,
)
from pvjax.results.contents import Contents
from pvjax.results.table import tidy
from pvjax.results.targets import check_target, is_result, without_output
from pvjax.runtime.progress import progress_bar
from pvjax.runtime.rows import take
from pvjax.runtime.scheduling import run_each
from pvjax.runtime.tiling import TILE, capacity
from pvjax.solver.curve_fit import run_once
from pvjax.solver.evaluation import evaluate, misfit_of
from pvjax.study.comparison import Comparison, percentage_error

DEFAULT_OPTIMIZERS = ("de", "eblshade", "pso", "tlbo", "rcr_ijade")
RUNS_AT_ONCE = 4096


@np.errstate(all="ignore")
def _measures(
    model: Model,
    cleaned: Cleaned,
    r: np.ndarray,
    values: dict[str, np.ndarray],
    thermal: np.ndarray,
) -> dict[str, np.ndarray]:
    v, i, count = cleaned.points["voltage"], cleaned.points["current"], cleaned.lengths
    columns = {name: x[:, None] for name, x in values.items()}
    fitted = evaluate(model, "voltage", i, columns, thermal[:, None])
    counted = np.abs(v) > 0  # RMSPE divides by the voltage
    return {
        "rmse": np.sqrt(np.sum(r**2, axis=1) / count),
        "sse": np.sum(r**2, axis=1),
        "mae": np.sum(np.abs(r), axis=1) / count,
        "mbe": np.sum(r, axis=1) / count,
        "max_error": np.max(np.abs(r), axis=1),
        "rmspe": np.sqrt(np.mean((1 - fitted / v) ** 2, axis=1, where=counted)),
    }


def _as_json(history: np.ndarray) -> str:
    """A run's best value against its evaluations, with each count of evaluations once."""
    return json.dumps([[int(n), float(f"{c:.6g}")] for n, c in dict(history.tolist()).items()])


def _run_each(job: Job, cleaned: Cleaned) -> dict[str, Any]:
    """The columns of each run on each curve."""
    settings, model = job.settings, job.plan.model
    request = request_for(settings, cleaned, floors_of(settings, cleaned))
    job.start_compiling(cleaned)
    job.program.wait()  # so that no run is timed with its compilation
    start = time.perf_counter()
    solution, parameters, history = job.run_each(cleaned, request, range(settings.runs))
    seconds = (time.perf_counter() - start) / len(parameters)
    owner = np.repeat(np.arange(len(cleaned.lengths)), settings.runs)
    cleaned, given = take((cleaned, request.given), owner)
    parameters = exactly_on_bounds(settings, cleaned, parameters)
    misfit = misfit_of(model, cleaned.points, parameters, given.thermal_voltage)
    residuals = np.where(np.isnan(cleaned.points["voltage"]), 0, misfit.residuals)
    values = dict(zip(model.kinds, parameters.T))
    axis = "voltage" if settings.objective == "voltage" else "current"
    histories = np.zeros((len(owner), 0, 2)) if history is None else history
    return {
        "status": np.where(solution.converged, "ok", "not_converged"),
        **values,
        "objective_value": solution.objective_value,
        **_measures(model, cleaned, residuals, values, given.thermal_voltage),
        "evaluations": solution.evaluations.astype(np.int64),
        "seconds": seconds,
        "scale": highest(np.abs(cleaned.points[axis])),
        "history": [_as_json(run) for run in histories],
    }


def _run_rows(
    settings: Settings, curves: Curves, rows: np.ndarray, width: int
) -> Iterator[pd.DataFrame]:
    plan, runs = settings.plan(), settings.runs
    cleaned = clean(curves, rows, width, settings.dark, settings.voltage_range)
    faults = find_faults(cleaned, plan.free)
    for good in (True, False):
        chosen = np.flatnonzero((faults == "") == good)
        each = np.repeat(chosen, runs)
        if not len(each):
            continue
        run = np.arange(len(each)) % runs
        temp_cell, cells = assumed_conditions(take(cleaned.facts, each))
        columns = {
            "position": rows[each],
            "run": run,
            "model": plan.model.name,
            "status": "invalid",
            "message": faults[each],
            "temp_cell": temp_cell,
            "cells_in_series": cells,
        }
        if good:
            columns |= _run_each(
                Job.of(settings, curves.lengths, function=run_once), take(cleaned, chosen)
            )
        yield pd.DataFrame(columns)


def run_optimizer(label: str, settings: Settings, curves: Curves) -> pd.DataFrame:
    """One optimiser's rows."""
    frames: list[pd.DataFrame] = []
    for rows, width in buckets(curves):
        size = max(1, min(RUNS_AT_ONCE, capacity() // (width + TILE)) // settings.runs)
        for first in range(0, len(rows), size):
            frames += _run_rows(settings, curves, rows[first : first + size], width)
    table = pd.concat(frames).sort_values(["position", "run"], ignore_index=True)
    if "objective_value" not in table:
        raise InputError(f"No curve can be fitted. The first: {table['message'][0]}")
    position = table["position"].to_numpy()
    table.insert(0, "optimizer", label)
    table.insert(1, "curve", tidy(curves.names)[position])
    for name in settings.plan().model.kinds:
        if TRUE + name in metadata_of(curves):
            table[TRUE + name] = truth = metadata_of(curves)[TRUE + name].astype(float)[position]
            table[f"ape_{name}"] = percentage_error(table[name], truth)
    return table


def _contenders(
    optimizers: Any, generations: Any, settings: Settings, limits: dict[str, Any]
) -> dict[str, Settings]:
    if isinstance(optimizers, str):
        optimizers = [name.strip() for name in optimizers.split(",")]
    listed = (
        optimizers.items() if isinstance(optimizers, Mapping) else ((None, x) for x in optimizers)
    )
    contenders = {}
    if settings.precision == "auto":  # float32 would hide the differences that a study is about
        settings = dataclasses.replace(settings, precision="float64")
    for given_label, given in listed:
        optimizer = find_optimizer(given)
        label = str(given_label or (repr(optimizer) if optimizer.settings else optimizer.name))
        if label in contenders:
            raise InputError(f"{label} is listed twice. Give a dict of optimisers to name each.")
        if optimizer == auto():  # the default solver is its search and its refinement together
            contenders[label] = dataclasses.replace(settings, refine=True)
            continue
        if generations is not None:
            optimizer = optimizer.lasting(whole_number("generations", generations, 0))
        contenders[label] = dataclasses.replace(settings, optimizer=optimizer, **limits)
    if not contenders:
        raise InputError("Name at least one optimiser. `pvjax list` shows them.")
    return contenders


def compare(
    data: Any,
    optimizers: Any = DEFAULT_OPTIMIZERS,
    model: str | Model = "single_diode",
    *,
    runs: int = 31,
    generations: int | None = None,
    max_evaluations: int | None = None,
    patience: int | None = None,
    refine: Any = False,
    truth: Mapping[str, Any] | None = None,
    output: Any = None,
    resume: bool = False,
    restart: bool = False,
    overwrite: bool = False,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Comparison:
    """Run each optimiser `runs` times on each curve.

    `optimizers` is a list of names or configured optimisers, or a dict that labels them; "auto"
    is the whole default solver. Each runs for its paper's generations, or for `generations`, or
    within `max_evaluations`. `truth` gives the true parameters, which simulated curves carry
    already. With `output`, the table is saved as each optimiser finishes, and `resume` runs only
    those that are missing. `overwrite` is as for `save`. `options` are those of `fit` and `read`.
    """
    if model == "auto" or "optimizer" in options:
        raise InputError("Give compare one named model, and its optimisers as `optimizers`.")
    settings, reading, given = sort_options(
        {"model": model, "runs": runs, "refine": refine, "keep_outliers": True, **options}
    )
    if not settings.keep_outliers:
        raise InputError("A comparison fits every point, so that all its runs have one objective.")
    limits = {"max_evaluations": max_evaluations, "patience": patience}
    contenders = _contenders(optimizers, generations, settings, limits)
    sources = without_output(find_sources(data), output)
    curves = prepare_curves(read_all(sources, reading), settings, given)
    for name, values in (truth or {}).items():
        look_up("parameter", name, settings.plan().model.kinds)
        known = {TRUE + name: per_curve(values, len(curves), name)}
        curves = altered(curves, metadata={**metadata_of(curves), **known})

    described = describe(settings, {**given, **limits, "generations": generations})
    described |= recorded(sources, reading)
    del described["optimizer"]
    about = {
        "kind": "comparison",
        "settings": described,
        "optimizers": {label: each.describe()["optimizer"] for label, each in contenders.items()},
        "inputs": fingerprint([Source("", curves)]),
        checksum.KEY: checksum.checksum(curves),
    }
    done: dict[str, pd.DataFrame] = {}
    with contextlib.ExitStack() as stack:
        if output is not None:
            storage.format_of(output)
            target = check_target(output, paths_of(sources), overwrite)
            stack.enter_context(Checkpoint(target))
            if not restart and is_result(target):
                done = _saved_runs(output, about, resume)
        waiting = [(label, each, curves) for label, each in contenders.items() if label not in done]
        bar = stack.enter_context(progress_bar(progress, len(contenders), "optimisers", len(done)))
        for (label, *_), frame in zip(waiting, run_each(run_optimizer, waiting, client)):
            done[label] = frame
            if output is not None:
                storage.write(output, _joined(done, about), about, overwrite=overwrite)
            bar.update(1)
    own = model if isinstance(model, Model) else None
    table = _joined(done, about)
    return Comparison(Contents(table, about, curves.__getitem__, own, paths_of(sources)))


def _joined(done: dict[str, pd.DataFrame], about: dict[str, Any]) -> pd.DataFrame:
    frames = [done[label] for label in about["optimizers"] if label in done]
    table = pd.concat(frames, ignore_index=True)
    return table.fillna({RELEASE: __version__}) if RELEASE in table else table


def _saved_runs(output: Any, about: dict[str, Any], resume: bool) -> dict[str, pd.DataFrame]:
    """The finished optimisers of a saved study. They stay in it even if they are not asked for."""
    table, saved = stored.read(output)
    done = (
        dict(list(table.groupby("optimizer", sort=False))) if saved["kind"] == "comparison" else {}
    )
    if not resume:
        if len(done) < len(saved.get("optimizers", ())):
            raise unfinished(output)
        return {}
    earlier = {label: saved["optimizers"][label] for label in done}
    now = {label: about["optimizers"].get(label, was) for label, was in earlier.items()}
    check_same(
        output,
        saved | {"settings": saved["settings"] | earlier},
        about | {"settings": about["settings"] | now},
    )
    about["optimizers"] = earlier | about["optimizers"]
    if RELEASE not in table:
        if saved["pvjax_version"] == __version__ or about["optimizers"].keys() <= done.keys():
            return done
        done = {k: runs.assign(**{RELEASE: saved["pvjax_version"]}) for k, runs in done.items()}
    if others := {x for runs in done.values() for x in runs[RELEASE]} - {__version__}:
        warn_of_releases(output, sorted(others))
    return done
