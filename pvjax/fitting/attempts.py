"""Fit any number of curves with each model that the settings allow, and choose among them."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from pvjax.curves.cleaning import buckets
from pvjax.curves.curves import Curves
from pvjax.diagnosis.selection import supported, worth_a_try
from pvjax.fitting.settings import Settings
from pvjax.fitting.solving import chunk_size
from pvjax.fitting.steps import fit_chunk
from pvjax.results.record import Attempt, Fits, unfitted
from pvjax.results.table import result_table
from pvjax.runtime.devices import cores, in_parallel
from pvjax.runtime.rows import put, take

Advance = Callable[[int], object]  # is told of each number of curves that are done


def _unheard(_: int) -> None:
    pass


def _chunks(settings: Settings, curves: Curves) -> Iterator[tuple[np.ndarray, int]]:
    """Sets of curves of one width, each small enough to clean and fit in bounded memory."""
    for rows, width in buckets(curves):
        count = math.ceil(len(rows) / chunk_size(settings.plan(), width, settings.runs))
        if count > 1:  # as many for each core
            count = min(len(rows), cores() * math.ceil(count / cores()))
        for some in np.array_split(rows, count):
            yield some, width


def fit_model(settings: Settings, curves: Curves, advance: Advance = _unheard) -> Fits:
    fits = unfitted(settings.plan().model, settings.objective, len(curves))
    work = list(_chunks(settings, curves))
    parts = in_parallel(lambda chunk: fit_chunk(settings, curves, *chunk), work)
    for (rows, _), part in zip(work, parts):
        put(fits, rows, part)
        advance(len(rows))
    return fits


def _simplest(settings: Settings, curves: Curves) -> list[Attempt]:
    """Try each richer model on the curves that the best one so far leaves unexplained."""
    first, *richer = settings.candidates()
    model, everyone = first.plan().model, np.arange(len(curves))
    fits = fit_model(first, curves)
    tried, best = [(model, everyone, fits)], take(fits.residuals, everyone)
    winner, size = np.zeros(len(curves), int), np.full(len(curves), len(model.kinds))
    for place, candidate in enumerate(richer, 1):
        model = candidate.plan().model
        rows = np.flatnonzero(worth_a_try(best, fits.points, not model.recipe.linear))
        rich = fit_model(candidate, curves[rows])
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
