"""Branch and bound: split the boxes of many curves until none could hold a better fit."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from pvjax.certificate.bound import Bounded, bound_of
from pvjax.certificate.limits import SLACK, Curve, Range, Region
from pvjax.runtime.program import Program, share
from pvjax.runtime.rows import joined, take

POINTS_HELD = 2**15  # of the curves that are searched together
POINTS_A_BLOCK = 2**10  # on a CPU, of the boxes that are bounded as one tensor
BLOCKS = 64
STEEPEST = 32  # points at the end of a sweep, from which the cap on Rs is sought
BETTER = 1e-9  # of a sum of squares: a smaller gain is the same optimum
PerCurve = Float[np.ndarray, " curves"]
# Descends from each of some curves' (θ, linear), and gives their least sums of squares so far.
Improve = Callable[[Int[np.ndarray, " some"], np.ndarray, np.ndarray], np.ndarray]


class Proof(NamedTuple):
    bound: PerCurve  # of the sum of squares
    boxes: Int[np.ndarray, " curves"]


def _of_row(of_current: bool, curves: Curve, owner: jax.Array, region: Region) -> Bounded:
    return bound_of(of_current, Curve(*(values[owner] for values in curves)), region)


@cache
def _program(of_current: bool, width: int) -> Program:
    lanes = max(1, POINTS_A_BLOCK * (1 if jax.default_backend() == "cpu" else 256) // width)
    return Program(partial(_of_row, of_current), f"bound {of_current}", lanes, BLOCKS, "exact")


def curves_held(width: int) -> int:
    return max(1, POINTS_HELD // width)


@np.errstate(divide="ignore", invalid="ignore")
def most_resistance(curves: Curve, budget: PerCurve) -> PerCurve:
    """The model falls with u, so where the current clearly falls, u must rise."""
    count = curves.present.sum(axis=1).astype(int)
    last = np.maximum(count[:, None] - 1 - np.arange(STEEPEST), 0)
    v, i = (np.take_along_axis(x, last, axis=1)[..., None] for x in curves[:2])
    rise = v - curves.voltage[:, None]
    fall = curves.current[:, None] - i - np.sqrt(2) * budget[:, None, None]
    return np.min(np.where((rise > 0) & (fall > 0), rise / fall, np.inf), axis=(1, 2)) * (1 + SLACK)


@np.errstate(divide="ignore", invalid="ignore")
def most_resistance_by_groups(curves: Curve, budget: PerCurve) -> PerCurve:
    """The same from the last m points and an earlier m, for residuals and noisy curves.

    Where their mean currents differ by more than the budget allows, u must rise for some pair.
    """
    count, width = curves.present.sum(axis=1).astype(int), curves.voltage.shape[1]
    most = np.full(len(count), np.inf)
    for m in 2 ** np.arange(1, width.bit_length() - 1):
        last = np.take_along_axis(
            curves.current, np.maximum(count[:, None] - 1 - np.arange(m), 0), 1
        )
        groups = curves.current.reshape(len(count), -1, m)
        is_apart = m * (2 + np.arange(width // m)) <= count[:, None]
        is_apart &= (
            groups.mean(axis=2) - last.mean(axis=1)[:, None] > np.sqrt(2 / m) * budget[:, None]
        )
        fall = groups.min(axis=2) - last.max(axis=1)[:, None]
        rise = curves.voltage[:, -1:] - curves.voltage[:, ::m]
        most = np.minimum(most, np.where(is_apart & (fall > 0), rise / fall, np.inf).min(axis=1))
    return most * (1 + SLACK)


def _halves(region: Region, found: Bounded) -> Region:
    """The lower half of each box, and then the upper."""
    axes = region.theta.low.shape[1]
    low, high = (np.hstack(ends) for ends in zip(region.theta, region.scaled))
    is_cut, cut = found.axis[:, None] == np.arange(low.shape[1]), found.cut[:, None]
    low = np.vstack([low, np.where(is_cut, cut, low)])
    high = np.vstack([np.where(is_cut, cut, high), high])
    return joined([region, region])._replace(
        theta=Range(low[:, :axes], high[:, :axes]), scaled=Range(low[:, axes:], high[:, axes:])
    )


def _can_swap(region: Region) -> np.ndarray:
    """Whether two diodes have the same bounds, so that the sharper may be called the first."""
    if region.theta.low.shape[1] == 2:
        return np.zeros(len(region.budget), bool)
    return np.all([ends[:, -1] == ends[:, -2] for ends in (*region.theta, *region.linear)], axis=0)


def _offer(
    improve: Improve, best: PerCurve, tried: PerCurve, owner: np.ndarray, found: Bounded
) -> None:
    """Hand each curve's best corner on, if it promises more than its fit and all earlier ones."""
    rows = np.flatnonzero(found.best < np.fmin(best, tried)[owner] * (1 - BETTER))
    if len(rows := rows[np.argsort(found.best[rows])]):
        curves, first = np.unique(owner[rows], return_index=True)
        tried[curves] = found.best[rows[first]]
        best[curves] = improve(curves, found.theta[rows[first]], found.linear[rows[first]])


def prove(
    curves: Curve, whole: Region, of_current: bool, gap: float, most_boxes: int, improve: Improve
) -> Proof:
    """Search breadth first. `whole.budget` is the norm of the errors of each curve's fit."""
    count, width = curves.voltage.shape
    held = share(Curve(*(np.resize(x, (curves_held(width), width)) for x in curves)))
    best, tried, can_swap = whole.budget**2, np.full(count, np.inf), _can_swap(whole)
    high = whole.theta.high.copy()
    cap = most_resistance(curves, whole.budget * (1 + SLACK))
    if not of_current:
        cap = np.minimum(cap, most_resistance_by_groups(curves, whole.budget * (1 + SLACK)))
    high[:, 0] = np.clip(cap, whole.theta.low[:, 0], high[:, 0])
    region, owner = whole._replace(theta=Range(whole.theta.low, high)), np.arange(count)
    least, boxes, inherited = best.copy(), np.zeros(count, np.int64), np.zeros(count)
    while len(owner):
        region = region._replace(budget=np.sqrt(best[owner]) * (1 + SLACK))
        found = _program(of_current, width)(held, owner.astype(np.int32), region)
        boxes += np.bincount(owner, minlength=count)
        _offer(improve, best, tried, owner, found)
        bound = np.maximum(found.bound, inherited)
        is_open = bound < best[owner] * (1 - gap) ** 2
        is_open &= (boxes + 2 * np.bincount(owner[is_open], minlength=count) <= most_boxes)[owner]
        np.minimum.at(least, owner[~is_open], bound[~is_open])
        region = _halves(*take((region, found), is_open))
        owner, inherited = np.tile(owner[is_open], 2), np.tile(bound[is_open], 2)
        is_mirrored = can_swap[owner] & (region.theta.high[:, 1] < region.theta.low[:, -1])
        region, owner, inherited = take((region, owner, inherited), ~is_mirrored)
    return Proof(np.minimum(least, best), boxes)
