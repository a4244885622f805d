"""All the ends of the intervals of some fits: which marches to make, and what they add up to."""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from pvjax.diagnosis.verdict import UNIDENTIFIED
from pvjax.fitting.requests import request_for
from pvjax.intervals.march import End, Lane, march
from pvjax.intervals.problems import Problems
from pvjax.models.model import encode
from pvjax.models.parameters import Box
from pvjax.runtime.devices import block_size
from pvjax.runtime.program import Program
from pvjax.runtime.rows import take
from pvjax.runtime.tiling import TILE, Buffer, pack
from pvjax.solver.plan import Plan
from pvjax.solver.sweep import Sweep
from pvjax.solver.uncertainty import ON_BOUND

BLOCKS = 32
MOST_RELAYS = 3  # of an end, from a point of another march that lies beyond it
BETTER = 0.25  # of the variance: a smaller gain is within half a standard error
BEYOND = 0.01  # of an interval's width: an end that another march passes by less is left
WHITE = 0.1  # a standard error this near to that of white noise is taken for it
LEAST_NOISE = 1e-12  # of the current: below this, rounding would decide a profile
SIDES = np.array([-1.0, 1.0])
PerEnd = Float[np.ndarray, "curves parameters 2"]  # the low and the high end of the coordinates


class Profiles(NamedTuple):
    values: PerEnd  # in V, A and Ω
    is_open: Bool[np.ndarray, "curves parameters 2"]  # whether the end is that of the box
    arrived: Bool[np.ndarray, "curves parameters 2"]
    is_free: Bool[np.ndarray, "curves parameters"]
    has_better: Bool[np.ndarray, " curves"]


def _in_buffer(plan: Plan, buffer: Buffer, span: Any, count: Any, lane: Lane) -> End:
    return march(plan, Sweep.in_buffer(buffer, span, count), lane)


@lru_cache(maxsize=32)
def _program(plan: Plan) -> Program:
    """Marches differ much in length, so a CPU takes them one at a time."""
    lanes = 1 if jax.default_backend() == "cpu" else block_size(TILE)
    name = f"march {plan}" if plan.is_built_in else None
    return Program(partial(_in_buffer, plan), name, lanes, BLOCKS, "light")


class _Marcher:
    """Runs marches on the curves of some problems."""

    def __init__(self, problems: Problems) -> None:
        curves, plan = problems.curves, problems.settings.plan()
        self.model, self.program = plan.model, _program(Plan(plan.model, plan.objective))
        self.buffer, self.span = pack(curves.points, curves.lengths)
        self.count = curves.lengths.astype(np.int32)
        self.given = request_for(problems.settings, curves, problems.floor).given

    def __call__(self, owner: Int[np.ndarray, " lanes"], start: np.ndarray, *rest: Any) -> End:
        """`rest` are the later fields of `Lane`: each one value, or one for each lane."""
        held, *numbers = (np.broadcast_to(x, owner.shape) for x in rest)
        lanes = Lane(
            take(self.given, owner), start, held.astype(np.int32), *np.array(numbers, float)
        )
        return self.program(self.buffer, take(self.span, owner), self.count[owner], lanes)


class _Optimum(NamedTuple):
    x: Float[np.ndarray, "curves parameters"]
    box: Box
    cost: Float[np.ndarray, " curves"]
    variance: Float[np.ndarray, " curves"]
    threshold: Float[np.ndarray, "curves parameters"]  # in z


@np.errstate(invalid="ignore", divide="ignore")
def _widening(problems: Problems, look: End, variance: np.ndarray) -> np.ndarray:
    """Each standard error under the fit's noise model, over that for white noise.

    A parameter with none takes the median of the others. Where any is loose, the optimum's own
    shape says little of the valley, and none takes less than that.
    """
    kinds = problems.settings.plan().model.kinds.values()
    slopes = [kind.slope(x) * kind.scale(look.scales) for kind, x in zip(kinds, look.x.T)]
    ratio = problems.stderr / (np.abs(slopes).T * look.spread * np.sqrt(variance)[:, None])
    known = np.ma.masked_invalid(np.where(ratio > 0, ratio, np.nan))
    usual = np.ma.median(known, axis=1).filled(1)[:, None]
    is_loose = np.any(problems.stderr > UNIDENTIFIED * problems.values, axis=1, keepdims=True)
    own = np.where(known.mask | (is_loose & (ratio < usual)), usual, ratio)
    return np.where(np.abs(usual - 1) <= WHITE, 1, own)


def _ends_from(run: _Marcher, optimum: _Optimum, starts: np.ndarray, wanted: np.ndarray) -> End:
    """March each `wanted` (curve, parameter, side) from its start."""
    owner, k, side = np.nonzero(wanted)
    start = run.model.parts.in_box(starts[wanted], take(optimum.box, owner))
    least, variance = optimum.cost[owner], optimum.variance[owner]
    return run(owner, start, k, SIDES[side], least, variance, optimum.threshold[owner, k])


class _Extremes:
    """For each end, the farthest point so far within its threshold; and the least cost."""

    def __init__(self, optimum: _Optimum) -> None:
        self.optimum, self.least = optimum, optimum.cost.copy()
        self.points = np.tile(optimum.x[:, None, None], (1, optimum.x.shape[1], 2, 1))

    @property
    def x(self) -> PerEnd:
        return np.einsum("ckek->cke", self.points).copy()

    def add(self, owner: np.ndarray, ends: End) -> None:
        optimum = take(self.optimum, owner)
        z = np.sqrt(np.maximum(ends.cost - optimum.cost, 0) / optimum.variance)
        is_within = z[:, None] <= optimum.threshold
        reach = np.where(is_within[..., None], ends.x[..., None] * SIDES, -np.inf)
        farthest = self.x * SIDES
        np.fmax.at(farthest, owner, reach)
        lane, k, side = np.nonzero(reach == farthest[owner])
        self.points[owner[lane], k, side] = ends.x[lane]
        np.fmin.at(self.least, owner, ends.best_cost)


def _at_the_walls(
    run: _Marcher, optimum: _Optimum, owner: np.ndarray, ends: End
) -> tuple[np.ndarray, End]:
    """Try each coordinate that has no effect at some end on both walls of its box.

    The exponent of a leak that has vanished is one, though its own march may never get there.
    """
    lane, k = np.nonzero(ends.is_idle & (optimum.box.lower < optimum.box.upper)[owner])
    first = np.unique(owner[lane] * ends.x.shape[1] + k, return_index=True)[1]
    lane, k = np.tile(lane[first], 2), np.tile(k[first], 2)
    rows, box = owner[lane], take(optimum.box, owner[lane])
    start, each = run.model.parts.in_box(ends.x[lane], box), np.arange(len(lane))
    start[each, k] = np.where(each < len(first), box.lower[each, k], box.upper[each, k])
    return rows, run(rows, start, k, 0, optimum.cost[rows], optimum.variance[rows], 1)


def _explore(run: _Marcher, optimum: _Optimum) -> tuple[_Extremes, np.ndarray]:
    """The extremes of all marches, and whether the last march of each end arrived."""
    found, every, parts = _Extremes(optimum), np.arange(len(optimum.x)), run.model.parts
    if rungs := parts.rungs(optimum.x, optimum.box):
        owner, (start, held) = np.tile(every, len(rungs)), map(np.concatenate, zip(*rungs))
        found.add(
            owner, run(owner, start, held, 0, optimum.cost[owner], optimum.variance[owner], 1)
        )
    is_free = np.repeat((optimum.box.lower < optimum.box.upper)[..., None], 2, axis=2)
    wanted, arrived, own = is_free, np.ones_like(is_free), found.x
    for _ in range(1 + MOST_RELAYS):
        ends = _ends_from(run, optimum, found.points, wanted)
        owner, k, _ = np.nonzero(wanted)
        before = found.x[wanted]
        found.add(owner, ends)
        found.add(*_at_the_walls(run, optimum, owner, ends))
        # Where like parts have swapped places on the way, a march ends short of where it began.
        sides = np.broadcast_to(SIDES, wanted.shape)[wanted]
        own[wanted] = sides * np.fmax(sides * ends.x[np.arange(len(k)), k], sides * before)
        arrived[wanted] = ends.arrived
        is_passed = (found.x - own) * SIDES > BEYOND * np.diff(found.x)
        if not (wanted := is_free & (is_passed | ~arrived)).any():
            break
    return found, arrived


def profiles(problems: Problems, levels: Float[np.ndarray, " curves"]) -> Profiles:
    """The intervals of each fit at its level.

    The threshold stands on the fit's own cost, even if a better optimum turns up. That one is often
    a corner of the model that fits one point's noise, and must not shut out the fit itself.
    """
    from scipy.stats import t as student

    run, every = _Marcher(problems), np.arange(len(levels))
    # A lane with no threshold does not move. The first only says how the solver frames its curve.
    framed = run(every, np.zeros_like(problems.values), -1, 0, 0, 1, 0)
    with np.errstate(divide="ignore"):
        x = np.stack(encode(run.model, problems.values.T, framed.scales), axis=1)
    look, box = run(every, run.model.parts.in_box(x, framed.box), -1, 0, 0, 1, 0), framed.box
    is_free = box.lower < box.upper
    spare = np.maximum(problems.curves.lengths - is_free.sum(axis=1), 1)
    variance = np.maximum(look.cost / spare, LEAST_NOISE**2)
    widening = _widening(problems, look, variance)
    threshold = student.ppf((1 + levels) / 2, spare)[:, None] * widening
    found, arrived = _explore(run, _Optimum(look.x, box, look.cost, variance, threshold))

    ends, kinds = found.x, run.model.kinds.values()
    is_open = (ends - np.stack(box, axis=2)) * SIDES >= -ON_BOUND * (1 + np.abs(ends))
    with np.errstate(divide="ignore"):
        values = np.array(
            [kind.decode(own, look.scales) for kind, own in zip(kinds, ends.transpose(1, 2, 0))]
        )
    has_better = found.least < look.cost - BETTER * variance * widening.min(axis=1) ** 2
    return Profiles(
        values.transpose(2, 0, 1), is_open & is_free[..., None], arrived, is_free, has_better
    )
