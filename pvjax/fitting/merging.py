"""Tie together the groups of a shaded module whose levels the curve cannot tell apart."""

import numpy as np

from pvjax.diagnosis.selection import is_spare_level
from pvjax.runtime.rows import put, take
from pvjax.solver.batch import Batch
from pvjax.solver.frame import Frame
from pvjax.solver.groups import in_falling_order, places_of
from pvjax.solver.refinement import Refined

CLEAR = 0.02  # of the top current: two wide levels this far apart need no trial to be kept
WIDE = 0.4  # of an equal share


def _one_level_fewer(values: np.ndarray, leader: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join the two most alike levels of one fit, and deal the groups out to levels by their shares.

    `values` is (3, groups), and `leader` has the first group of each group's level.
    """
    firsts, sizes = np.unique(leader, return_counts=True)
    level, width, shunt = values[:, firsts] * np.array([1 + 0 * sizes, sizes, 1 / sizes])
    gaps = np.abs(np.diff(level))
    if width.min() * len(leader) < WIDE * width.sum():  # a sliver goes, however far off it is
        sliver = np.argmin(width)
        gaps[np.abs(np.arange(len(gaps)) + 0.5 - sliver) > 1] = np.inf
    pair = np.argmin(gaps) + np.arange(2)
    lost, kept = pair[np.argsort(width[pair])]
    shunt[kept] *= width[kept] / width[pair].sum()
    width[kept] = width[pair].sum()
    level, width, shunt = np.delete([level, width, shunt], lost, axis=1)
    counts = np.ones(len(level), int)
    for _ in range(len(leader) - len(level)):
        counts[np.argmax(width / (counts + 0.5))] += 1
    share = width / counts
    joined = [level, share / share[0] * values[1, 0], shunt * counts]
    return np.repeat(joined, counts, axis=1), np.repeat(np.cumsum(counts) - counts, counts)


def _descend_tied(
    batch: Batch, rows: np.ndarray, x: np.ndarray, leaders: np.ndarray
) -> tuple[Refined, Frame]:
    frame, own = take(batch.frame, rows), leaders == np.arange(x.shape[1])
    x = np.clip(x, frame.lower, frame.upper)
    frame = frame._replace(
        lower=np.where(own, frame.lower, x), upper=np.where(own, frame.upper, x), leaders=leaders
    )
    some = batch._replace(frame=frame, span=take(batch.span, rows))
    refined = some.refine(np.arange(len(rows)), x)
    return refined._replace(x=np.take_along_axis(refined.x, leaders, axis=1)), frame


def merged(batch: Batch, refined: Refined) -> tuple[Refined, Frame]:
    """The fits with their groups in order and as few levels as their curves show."""
    model, places, rows = batch.plan.model, places_of(batch.plan.model), np.arange(len(refined.x))
    x, spent = in_falling_order(model, refined.x, batch.frame), refined.evaluations
    best, frame = _descend_tied(batch, rows, x, batch.frame.leaders.copy())
    spent = spent + best.evaluations
    # Groups that the user has given different bounds are not alike.
    alike = np.all(
        [end[:, places[::2]] == end[:, places[::2, :1]] for end in (frame.lower, frame.upper)],
        axis=(0, 2, 3),
    )
    rows = rows[alike & np.isfinite(best.cost) & (batch.plan.refine is not False)]
    for _ in range(len(model.groups) - 1):
        level, share, _ = np.moveaxis(best.x[rows][:, places], 1, 0)
        apart = (-np.diff(level) > CLEAR) | (np.diff(level) == 0) & (
            np.diff(frame.leaders[rows][:, places[0]]) == 0
        )
        wide = share * share.shape[1] > WIDE * share.sum(axis=1, keepdims=True)
        doubtful = ~(apart.all(axis=1) & wide.all(axis=1))
        rows, sliver = rows[doubtful], ~wide.all(axis=1)[doubtful]
        if not len(rows):
            break
        x, leaders = best.x[rows], frame.leaders[rows]
        for own, ties in zip(x, leaders):
            own[places], leader = _one_level_fewer(
                own[places], np.searchsorted(places[0], ties[places[0]])
            )
            ties[places] = places[:, leader]
        tied, tied_frame = _descend_tied(batch, rows, x, leaders)
        spent[rows] += tied.evaluations
        spare = frame.sizes[rows].sum(axis=1) - batch.plan.free
        fine = is_spare_level(tied.cost, best.cost[rows], spare, len(places), sliver)
        rows = rows[fine]
        put((best, frame), rows, take((tied, tied_frame), fine))
    return best._replace(evaluations=spent), frame
