"""Fit any number of curves with each model that the settings allow, and choose among them."""

import math
from collections.abc import Callable, Iterator

import jax
import numpy as np
import pandas as pd

from pvjax.curves.cleaning import buckets
from pvjax.curves.curves import Curves
from pvjax.diagnosis.selection import supported, worth_a_try
from pvjax.fitting.settings import Settings
from pvjax.fitting.steps import fit_chunk, start_compiling
from pvjax.results.record import Attempt, Fits, unfitted
from pvjax.results.table import result_table
from pvjax.runtime.devices import block_size, cores, in_parallel
from pvjax.runtime.rows import put, take
from pvjax.runtime.tiling import TILE, capacity, tiles_in
from pvjax.solver.programs import Programs, programs_for

Advance = Callable[[int], object]  # is told of each number of curves that are done


def _unheard(_: int) -> None:
    pass


def chunk_size(settings: Settings, width: int) -> int:
    """How many curves to clean, fit and judge together: about a second's work for each device."""
    plan, points = settings.plan(), TILE * tiles_in(width)
    work = points * settings.runs * (plan.model.recipe.starts if plan.uses_recipe else 64)
    return max(1, min(16 * block_size(work) * jax.local_device_count(), capacity() // points))


def _chunks(settings: Settings, curves: Curves) -> Iterator[tuple[np.ndarray, int]]:
    """Sets of curves of one width, each small enough to clean and fit in bounded memory."""
    for rows, width in buckets(curves):
        count = math.ceil(len(rows) / chunk_size(settings, width))
        if count > 1:  # as many for each core
            count = min(len(rows), cores() * math.ceil(count / cores()))
        for some in np.array_split(rows, count):
            yield some, width


def _begin(settings: Settings, curves: Curves) -> Programs:
    """The programs for these curves, which start to compile if any curve can use them."""
    programs = programs_for(settings.plan(), len(curves) * settings.runs)
    if np.any(curves.lengths > settings.plan().free):
        start_compiling(settings, programs, curves)
    return programs


def fit_model(settings: Settings, curves: Curves, advance: Advance = _unheard) -> Fits:
    fits = unfitted(settings.plan().model, settings.objective, len(curves))
    programs, work = _begin(settings, curves), list(_chunks(settings, curves))
    parts = in_parallel(lambda chunk: fit_chunk(settings, programs, curves, *chunk), work)
    for (rows, _), part in zip(work, parts):
        put(fits, rows, part)
        advance(len(rows))
    return fits


def _simplest(settings: Settings, curves: Curves) -> list[Attempt]:
    """Try each richer model on the curves whose misfit it could explain."""
    first, *richer = settings.candidates()
    model, everyone = first.plan().model, np.arange(len(curves))
    fits = fit_model(first, curves)
    structured, tries = worth_a_try(fits.residuals, fits.points), []
    for candidate in richer:
        rows = np.flatnonzero(structured & (fits.shape == candidate.plan().model.explains))
        tries.append((candidate, rows, curves[rows]))
        _begin(candidate, tries[-1][2])

    tried, best = [(model, everyone, fits)], take(fits.residuals, everyone)
    winner, size = np.zeros(len(curves), int), np.full(len(curves), len(model.kinds))
    for place, (candidate, rows, some) in enumerate(tries, 1):
        model, rich = candidate.plan().model, fit_model(candidate, some)
        extra = len(model.kinds) - size[rows]
        wins = supported(take(best, rows), rich.residuals, rich.points, extra)
        put(best, rows[wins], take(rich.residuals, wins))
        winner[rows[wins]], size[rows[wins]] = place, len(model.kinds)
        tried.append((model, rows, rich))
    return [Attempt(*each, winner[each[1]] == place) for place, each in enumerate(tried)]


def fit_table(settings: Settings, curves: Curves, advance: Advance = _unheard) -> pd.DataFrame:
    """The result table of some curves."""
    if settings.model == "auto":
        attempts = _simplest(settings, curves)
        advance(len(curves))
    else:
        fits, rows = fit_model(settings, curves, advance), np.arange(len(curves))
        attempts = [Attempt(settings.plan().model, rows, fits, np.ones(len(curves), bool))]
    return result_table(curves, attempts, settings.thickness)
