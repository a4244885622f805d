"""`fit_curve` as a compiled program: its lanes, its tile and its tuning, for a job's size."""

import math
import threading
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Int

from pvjax.optimizers.driver import dry_run
from pvjax.runtime.devices import block_size, cores, for_a_job, rows_that_fit
from pvjax.runtime.process import own_settings
from pvjax.runtime.program import Program
from pvjax.runtime.tiling import TILE, Buffer, Span, tile_for
from pvjax.solver.curve_fit import Request, fit_curve
from pvjax.solver.default_search import GROUP
from pvjax.solver.plan import Lanes, Plan
from pvjax.solver.sweep import Sweep

ROWS_A_CALL = 1024  # on a CPU, so that the cost of calling is spread thin
MOST_BLOCKS = 16
# Below these numbers of fits, unoptimised code is done long before optimised code has compiled.
SMALL_JOB = 500  # from one start
SMALL_JOB_OF_MANY_STARTS = 8
LARGE_JOB = 10_000  # fits, from which the program is compiled for the length of their curves
BYTES_PER_GENERATION = 40  # of a run: its key and its history, and a working copy of each
_making = threading.Lock()


class Placement(NamedTuple):
    """Where a curve's points are in the buffer."""

    count: Int[Any, "*curves"]
    by_voltage: Span
    by_sweep: Span  # the same tiles, unless the curve has several sweeps


def _in_buffer(
    function: Callable[..., Any], plan: Plan, buffer: Buffer, place: Placement, request: Request
) -> Any:
    sweep = Sweep.in_buffer(buffer, place.by_voltage, place.count)
    if buffer.tiles.shape[-1] == TILE:
        return function(plan, sweep, Sweep.in_buffer(buffer, place.by_sweep, place.count), request)
    # Any other tile holds a whole curve of one sweep, so no pass over the points needs a loop.
    whole = sweep._replace(tiles=sweep.tiles.tile(jnp.int32(0)))
    return function(plan, whole, whole, request)


@lru_cache(maxsize=256)
def _program(function: Callable[..., Any], plan: Plan, tuning: str) -> Program:
    name = f"{function.__name__} {plan}" if plan.is_built_in else None
    in_turn = jax.default_backend() == "cpu" and plan.uses_recipe
    blocks = min(MOST_BLOCKS, math.ceil(ROWS_A_CALL / plan.lanes.block)) if in_turn else 1
    grain = plan.lanes.searching or plan.lanes.block
    return Program(
        partial(_in_buffer, function, plan), name, plan.lanes.block, blocks, tuning, grain
    )


@lru_cache(maxsize=256)
def _members(plan: Plan) -> int:
    """How many points a named optimiser evaluates at once."""
    assert plan.optimizer is not None
    with own_settings():
        init, box = plan.optimizer.init, jnp.ones(max(1, plan.free))
        return max(dry_run(lambda probe: init(jax.random.key(0), probe), box, box), default=1)


def _is_cheap(plan: Plan) -> bool:
    """Whether a fit is a guess and a few steps from it."""
    return plan.model.recipe.starts == 1 and plan.optimizer is None and plan.is_least_squares


def _is_small(plan: Plan, fits: int) -> bool:
    """Whether a job is best served by the program that compiles quickest."""
    if not plan.is_least_squares or jax.default_backend() != "cpu":
        return False
    return fits < (SMALL_JOB if _is_cheap(plan) else SMALL_JOB_OF_MANY_STARTS)


def _lanes_for_recipe(plan: Plan, fits: int) -> Lanes:
    """Lanes wait for the slowest among them, so descents of many steps go a few at a time."""
    recipe = plan.model.recipe
    if _is_cheap(plan):
        # Under white noise, one fit in 40 takes further steps and one in 8 looks coloured.
        block = for_a_job(block_size(2 * TILE), fits)
        return Lanes(block, None, math.ceil(block / 32), math.ceil(block / 8))
    descending = for_a_job(block_size(64 * TILE * recipe.effort), fits)
    if recipe.starts == 1:
        return Lanes(descending, descending, descending, descending)
    searching = for_a_job(max(2, block_size(2 * GROUP * recipe.starts * recipe.points)), fits)
    return Lanes(2 * max(searching, descending), searching, descending, descending)


def _lanes_for_optimizer(plan: Plan, fits: int) -> Lanes:
    """A metaheuristic runs for long, so its blocks are cut to share a small job out evenly."""
    assert plan.optimizer is not None
    budget = plan.limits.max_evaluations
    generations = plan.optimizer.generations if budget is None else budget // _members(plan)
    block = block_size(math.ceil(_members(plan) / 2) * TILE)
    block = min(block, rows_that_fit(BYTES_PER_GENERATION * (generations + 1)))
    workers = cores() if jax.default_backend() == "cpu" else jax.local_device_count()
    if fits < 4 * workers * block:
        block = math.ceil(fits / (workers * math.ceil(fits / (workers * block))))
    few = min(block, block_size(64 * TILE))
    return Lanes(block, block, few, few)


def program_for(plan: Plan, fits: int, function: Callable[..., Any] = fit_curve) -> Program:
    """`function` as a program of (buffer, placement, request), for a job of so many fits."""
    if not plan.uses_recipe:
        lanes, tuning = _lanes_for_optimizer(plan, fits), "full"
    elif _is_small(plan, fits):
        lanes, tuning = Lanes(block=1, searching=None if _is_cheap(plan) else 1, noisy=1), "none"
    else:
        lanes, tuning = _lanes_for_recipe(plan, fits), "light"
    if plan.uses_recipe:  # fixed values reach it as bounds, so more fits share its program
        plan = plan._replace(fixed=(), log_axes=True)
    with _making:
        return _program(function, plan._replace(lanes=lanes), tuning)


def tile_for_job(fits: int, longest: int) -> int:
    """The usual tile serves curves of any length. A large job gets one cut to its own curves."""
    return tile_for(longest) if fits >= LARGE_JOB else TILE
