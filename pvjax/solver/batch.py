"""Search and refinement for a batch of fits, so that those that have converged stop paying."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pvjax.runtime.rows import in_order, put, take
from pvjax.runtime.tiling import TILE, Buffer, Span, pack, tiles_in
from pvjax.solver.description import Misfit
from pvjax.solver.frame import Frame, Readings, sample_of
from pvjax.solver.plan import Plan
from pvjax.solver.programs import Programs
from pvjax.solver.refinement import Effort, Refined, approach, finish
from pvjax.solver.search import Found, usable_start

PASSES = (2, 4, 16, 64, 400)  # steps; each pass takes only the fits that are still moving
BETTER = 1e-9  # of the cost: a smaller gain is the same optimum


def seeds(seed: int, runs: Iterable[int]) -> np.ndarray:
    """A key for each run number. It does not depend on the curve or on its place in a batch."""
    sequences = (np.random.SeedSequence(seed, spawn_key=(int(run),)) for run in runs)
    return np.array([sequence.generate_state(2) for sequence in sequences], np.uint32)


def _in_passes(
    descend: Callable[..., Refined],
    span: Span,
    frame: Frame,
    x: np.ndarray,
    efforts: Sequence[Effort],
) -> Refined:
    """One descent after another, each of the fits that the last has left moving."""

    def for_each(effort: Effort, count: int) -> Effort:
        return Effort(*(np.full(count, value, float) for value in effort))

    frame = frame.after_search()
    refined = descend(span, frame, x, for_each(efforts[0], len(x)))
    for effort in efforts[1:]:
        if len(moving := np.flatnonzero(~refined.converged)):
            effort = for_each(effort._replace(damping=refined.damping[moving]), len(moving))
            more = descend(*take((span, frame, refined.x), moving), effort)
            spent = more.evaluations + refined.evaluations[moving]
            put(refined, moving, more._replace(evaluations=spent))
    return refined


class Batch(NamedTuple):
    """Some curves on the device. Methods take `rows`, a curve for each fit, which may repeat."""

    plan: Plan
    programs: Programs
    readings: Readings
    frame: Frame
    buffer: Buffer
    span: Span

    @classmethod
    def of(cls, plan: Plan, programs: Programs, readings: Readings, frame: Frame) -> "Batch":
        return cls(plan, programs, readings, frame, *pack(readings, frame.sizes.sum(1).astype(int)))

    def search(self, rows: np.ndarray, keys: np.ndarray) -> Found:
        plan, model, frame = self.plan, self.plan.model, in_order(self.frame, rows)
        if not plan.free:
            return Found(frame.lower.copy(), np.zeros(len(rows), np.int32))
        if not plan.uses_recipe:
            return self.programs.search(self.buffer, take(self.span, rows), frame, keys)
        sample, framed = sample_of(in_order(self.readings, rows), frame, model.recipe.points)
        found = self.programs.search(None, sample, framed, keys)
        if model.recipe.starts == 1 and plan.refine is True:
            buffer, span = pack(sample, framed.sizes[:, 0].astype(int))
            whole = approach(model)
            efforts = [whole._replace(steps=n) for n in (PASSES[0], whole.steps - PASSES[0])]
            near = _in_passes(
                partial(self.programs.approach, buffer), span, framed, found.x, efforts
            )
            found = Found(near.x, found.evaluations + near.evaluations)
        return found._replace(x=usable_start(plan, found.x, frame))

    def refine(self, rows: np.ndarray, x: np.ndarray) -> Refined:
        resumable = self.plan.refine is True and self.plan.objective.is_sum_of_squares
        efforts = [finish(self.plan, steps) for steps in (PASSES if resumable else PASSES[-1:])]
        span, frame = in_order((self.span, self.frame.after_search()), rows)
        refined = _in_passes(partial(self.programs.refine, self.buffer), span, frame, x, efforts)
        return refined._replace(evaluations=refined.evaluations.astype(np.int64))

    def solve(self, rows: np.ndarray, keys: np.ndarray) -> tuple[Refined, Found]:
        """One run for each row and its key."""
        found = self.search(rows, keys)
        refined = self.refine(rows, found.x)
        return refined._replace(evaluations=refined.evaluations + found.evaluations), found

    def best_of(self, rows: np.ndarray, keys: np.ndarray) -> Refined:
        """For each row, the best of one run for each key, with the evaluations of all."""
        refined, _ = self.solve(np.repeat(rows, len(keys)), np.tile(keys, (len(rows), 1)))
        if len(keys) == 1:
            return refined
        costs = np.nan_to_num(refined.cost, nan=np.inf).reshape(-1, len(keys))
        best = take(refined, np.arange(len(rows)) * len(keys) + np.argmin(costs, axis=1))
        return best._replace(evaluations=refined.evaluations.reshape(costs.shape).sum(axis=1))

    def try_again(self, refined: Refined, rows: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Give some fits more runs, and keep what is better. Returns the rows that changed."""
        again = self.best_of(rows, keys)
        evaluations = refined.evaluations[rows] + again.evaluations
        better = again.cost < np.nan_to_num(refined.cost[rows], nan=np.inf) * (1 - BETTER)
        put(refined, rows[better], take(again, better))
        refined.evaluations[rows] = evaluations
        return rows[better]

    def misfit(self, rows: np.ndarray, x: np.ndarray) -> Misfit:
        """Each array has the width of the readings."""
        width = self.readings["voltage"].shape[1]
        place, (first, count) = np.arange(tiles_in(width)), take(self.span, rows)
        index = np.where(place < count[:, None], first[:, None] + place, 0).astype(np.int32)
        owner = np.repeat(np.arange(len(rows)), len(place))
        frame = take(self.frame.after_search()._replace(lower=None, upper=None), rows[owner])
        tiles = self.programs.misfit(self.buffer, index.ravel(), frame, x[owner])
        shape = len(rows), len(place) * TILE
        return Misfit(*(x if x is None else x.reshape(shape)[:, :width] for x in tiles))
