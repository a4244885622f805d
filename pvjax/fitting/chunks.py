"""Fit any number of curves, a chunk at a time on each core."""

import math
from collections.abc import Callable, Iterator

import jax
import numpy as np
import pandas as pd

from pvjax.curves.cleaning import buckets, in_voltage_order
from pvjax.curves.curves import Curves
from pvjax.fitting.choosing import compile_ahead
from pvjax.fitting.job import Job
from pvjax.fitting.settings import Settings
from pvjax.fitting.steps import fit_chunk
from pvjax.results.table import result_table
from pvjax.runtime.devices import block_size, cores, in_parallel
from pvjax.runtime.tiling import TILE, capacity, tiles_in
from pvjax.solver.evaluation import start_compiling_misfit

Advance = Callable[[int], object]  # is told of each number of curves that are done
BLOCKS = 64  # in a chunk, over which the host's fixed costs are spread
SHARED_OUT = 0.25  # of a chunk, from which a second thread saves more than it costs
FEW_CURVES = 256  # whose shapes take under a tenth of a second to find


def _unheard(_: int) -> None:
    pass


def chunk_size(settings: Settings, width: int) -> int:
    """How many curves to clean, fit and judge together: a few seconds for each device."""
    plan, points = settings.plan(), TILE * tiles_in(width)
    work = points * settings.runs * (plan.model.recipe.starts if plan.uses_recipe else 64)
    return max(1, min(BLOCKS * block_size(work) * jax.local_device_count(), capacity() // points))


def _chunks(settings: Settings, curves: Curves) -> Iterator[tuple[np.ndarray, int]]:
    """Sets of curves of one width, each small enough to clean and fit in bounded memory."""
    for rows, width in buckets(curves):
        count = math.ceil(len(rows) / chunk_size(settings, width))
        if len(rows) > SHARED_OUT * chunk_size(settings, width):  # as many for each core
            count = min(len(rows), cores() * math.ceil(count / cores()))
        for some in np.array_split(rows, count):
            yield some, width


def _compile_early(
    settings: Settings, job: Job, curves: Curves, in_all: int, work: list[tuple[np.ndarray, int]]
) -> None:
    """Begin to compile what the curves seem to need, so that the programs share the cores.

    The richer circuits take longest, so in a job of few curves they go first.
    """
    is_auto, is_few = len(settings.candidates()) > 1, len(curves) <= FEW_CURVES
    if is_auto and is_few:
        for chunk in work:
            compile_ahead(settings, in_voltage_order(curves, *chunk), in_all)
    rows, width = work[0]
    job.start_compiling(in_voltage_order(curves, rows[:FEW_CURVES], width))
    if job.program.is_compiling:
        start_compiling_misfit(job.plan.model)
    if is_auto and not is_few:
        for chunk in work:
            if job.program.is_compiling:
                compile_ahead(settings, in_voltage_order(curves, *chunk), in_all)


def fit_table(
    settings: Settings, curves: Curves, in_all: int = 0, advance: Advance = _unheard
) -> pd.DataFrame:
    """The result table of some curves, which may be a part of a job of more curves `in_all`."""
    candidates = settings.candidates()
    job, results = Job.of(candidates[0], curves.lengths, in_all), []
    work = list(_chunks(job.settings, curves))
    if not job.program.builds and np.any(curves.lengths > job.plan.free):
        _compile_early(settings, job, curves, max(in_all, len(curves)), work)
    parts = in_parallel(lambda chunk: fit_chunk(settings, job, curves, in_all, *chunk), work)
    for (rows, _), part in zip(work, parts):
        results += part
        advance(len(rows))
    models = [candidate.plan().model for candidate in candidates]
    return result_table(curves, models, results, settings.thickness)
