"""Hand curves to the compiled program. Every fit and every refit goes through here."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from pvjax.curves.cleaning import Cleaned, sweep_by_sweep
from pvjax.fitting.requests import request_for
from pvjax.fitting.settings import Settings
from pvjax.runtime.program import Program
from pvjax.runtime.rows import joined, take
from pvjax.runtime.tiling import TILE, Buffer, capacity, pack, tiles_in
from pvjax.solver.curve_fit import Request, Summary, fit_curve
from pvjax.solver.plan import Plan
from pvjax.solver.programs import Placement, program_for, tile_for_job
from pvjax.solver.search import seeds


def _laid_out(curves: Cleaned, tile: int) -> tuple[Buffer, Placement]:
    """The points in a buffer. Curves of several sweeps are in it twice, in both orders."""
    count, points, lengths = len(curves.lengths), curves.points, curves.lengths
    if not curves.sweep.size:
        buffer, span = pack(points, lengths, tile)
        return buffer, Placement(lengths.astype(np.int32), span, span)
    along, longer = sweep_by_sweep(curves)
    both = {name: np.full((2 * count, longer.max()), np.nan) for name in points}
    for name, values in both.items():
        values[:count, : lengths.max()] = points[name][:, : lengths.max()]
        values[count:] = along[name]
    buffer, span = pack(both, np.concatenate([lengths, longer]), tile)
    first = np.arange(2 * count) < count
    return buffer, Placement(lengths.astype(np.int32), take(span, first), take(span, ~first))


def _curves_in_a_buffer(curves: Cleaned, tile: int) -> int:
    """How many of these curves a buffer of the usual size holds."""
    width = int(curves.lengths.max(initial=1))
    if not curves.sweep.size:
        return max(1, capacity() // (tile * tiles_in(width, tile)))
    gaps = int(np.nanmax(curves.sweep))
    return max(1, capacity() // (2 * tile * tiles_in(width + gaps, tile)))


class Job(NamedTuple):
    """The settings for one model, and the program that carries them out."""

    settings: Settings
    program: Program
    tile: int  # points, for curves of one sweep

    @classmethod
    def of(
        cls,
        settings: Settings,
        lengths: Int[np.ndarray, " curves"],
        in_all: int = 0,
        function: Callable[..., Any] = fit_curve,
    ) -> "Job":
        """A job for curves of these `lengths`, which may be a part of more curves `in_all`."""
        fits = max(len(lengths), in_all) * settings.runs
        program = program_for(settings.plan(), fits, function)
        return cls(settings, program, tile_for_job(fits, int(lengths.max(initial=0))))

    @property
    def plan(self) -> Plan:
        return self.settings.plan()

    def _tile_for(self, curves: Cleaned) -> int:
        return TILE if curves.sweep.size else self.tile

    def start_compiling(self, like: Cleaned) -> None:
        """Begin to compile on another thread, for curves with the same kinds of values."""
        none, tile = take(like, np.zeros(0, int)), self._tile_for(like)
        self.program(*_laid_out(none, tile), request_for(self.settings, none, np.zeros(0)))

    def run(self, curves: Cleaned, requests: Request) -> Any:
        """The program's answer to each request. Each curve has as many, one after the other."""
        count, tile = len(curves.lengths), self._tile_for(curves)
        size = _curves_in_a_buffer(curves, tile)
        owner = np.repeat(np.arange(count), len(requests.seed) // count)
        if count <= size:
            buffer, places = _laid_out(curves, tile)
            return self.program(buffer, take(places, owner), requests)
        first = np.arange(count) < size * math.ceil(count / size / 2)
        halves = ((take(curves, half), take(requests, half[owner])) for half in (first, ~first))
        return joined([self.run(*half) for half in halves])

    def run_each(self, curves: Cleaned, request: Request, runs: range) -> Any:
        """The answer for each run number, curve by curve."""
        count = len(curves.lengths)
        requests = take(request, np.repeat(np.arange(count), len(runs)))
        keys = np.tile(seeds(self.settings.seed, runs), (count, 1))
        return self.run(curves, requests._replace(seed=keys))

    def best_run(self, curves: Cleaned, request: Request, runs: range) -> Summary:
        """Each curve's best run, with the evaluations of them all."""
        summary: Summary = self.run_each(curves, request, runs)
        spent = summary.solution.evaluations.reshape(-1, len(runs)).sum(axis=1, dtype=np.int64)
        if len(runs) > 1:
            costs = np.nan_to_num(summary.solution.cost, nan=np.inf).reshape(-1, len(runs))
            summary = take(summary, np.arange(len(costs)) * len(runs) + np.argmin(costs, axis=1))
        return summary._replace(solution=summary.solution._replace(evaluations=spent))
