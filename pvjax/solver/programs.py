"""The solver's functions as compiled programs. None of them depends on a curve's length."""

import math
import threading
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from pvjax.objectives import Objective
from pvjax.optimizers.driver import dry_run
from pvjax.runtime.devices import block_size, cores, for_a_job, rows_that_fit
from pvjax.runtime.program import Program
from pvjax.runtime.tiling import TILE, Buffer, Span, tile_at, tiles_of
from pvjax.solver.default_search import GROUP, essentials
from pvjax.solver.description import landmarks, misfit
from pvjax.solver.noise import estimate_noise
from pvjax.solver.plan import Plan
from pvjax.solver.refinement import refine
from pvjax.solver.search import locate

BLOCKS = 16  # in one call, so that the cost of calling is spread thin
LARGE_JOB = 50_000  # fits, from which code that runs faster repays its longer compilation
MIDDLING_JOB = 1000  # the same for code that is not optimised at all
BYTES_PER_GENERATION = 40  # of a run: its key and its history, and a working copy of each
_making = threading.Lock()


class Programs(NamedTuple):
    search: Program
    approach: Program  # the same as `refine`, for the default objective
    refine: Program
    misfit: Program
    noise: Program
    landmarks: Program


def _alone(function: Callable[..., Any], _: None, *row: Any) -> Any:
    return function(*row)


def _on_one_tile(function: Callable[..., Any], buffer: Buffer, index: Array, *row: Any) -> Any:
    return function(tile_at(buffer, index), *row)


def _on_tiles(function: Callable[..., Any], buffer: Buffer, span: Span, *row: Any) -> Any:
    return function(tiles_of(buffer, span), *row)


@lru_cache(maxsize=256)
def _program(
    fed: Callable[..., Any], function: Callable[..., Any], plan: Plan, lanes: int, tuning: str
) -> Program:
    name = f"{function.__name__} {plan}" if plan.is_built_in else None
    blocks = BLOCKS if jax.default_backend() == "cpu" and plan.uses_recipe else 1
    return Program(partial(fed, partial(function, plan)), name, lanes, blocks, tuning)


@lru_cache(maxsize=256)
def members(plan: Plan) -> int:
    """How many points a named optimiser evaluates at once."""
    assert plan.optimizer is not None
    init, box = plan.optimizer.init, jnp.ones(max(1, plan.free))
    return max(dry_run(lambda probe: init(jax.random.key(0), probe), box, box), default=1)


def _search(plan: Plan, fits: int, tuning: str) -> Program:
    recipe = plan.model.recipe
    if plan.uses_recipe:
        # A block waits for its slowest descent, so many starts go in small blocks.
        work = recipe.population if recipe.starts == 1 else GROUP * recipe.starts
        lanes = for_a_job(max(2, block_size(2 * work * recipe.points)), fits)
        return _program(_alone, locate, essentials(plan), lanes, tuning)
    # A metaheuristic runs for long, so it is built for speed, and its blocks fit a small job.
    assert plan.optimizer is not None
    budget = plan.limits.max_evaluations
    generations = plan.optimizer.generations if budget is None else budget // members(plan)
    lanes = block_size(math.ceil(members(plan) / 2) * TILE)
    lanes = min(lanes, rows_that_fit(BYTES_PER_GENERATION * (generations + 1)))
    workers = cores() if jax.default_backend() == "cpu" else jax.local_device_count()
    if fits < 4 * workers * lanes:
        lanes = math.ceil(fits / (workers * math.ceil(fits / (workers * lanes))))
    return _program(_on_tiles, locate, plan._replace(refine=False), lanes, "full")


def programs_for(plan: Plan, fits: int) -> Programs:
    """The programs for a job of so many fits in all."""
    model, tuning = plan.model, "full" if fits >= LARGE_JOB else "light"
    # Beside many descents from random starts, what is done once for each fit takes little time.
    once = "none" if not model.recipe.linear and fits < MIDDLING_JOB else tuning
    # How the start was found does not matter after the search, so every optimiser shares the rest.
    plain, errors = Plan(model, Objective()), Plan(model, Objective(plan.objective.name))
    refining = Plan(model, plan.objective, refine=plan.refine)
    # Fits that differ much in their number of steps go in smaller blocks.
    lanes = block_size(TILE * (4 if model.recipe.starts == 1 else 256 if model.groups else 64))
    lanes = for_a_job(lanes, fits)
    even = plan.objective.is_sum_of_squares and isinstance(plan.refine, bool)
    with _making:
        return Programs(
            _search(plan, fits, tuning),
            _program(_on_tiles, refine, plain, lanes, tuning),
            _program(_on_tiles, refine, refining, lanes if even else math.ceil(lanes / 8), tuning),
            _program(_on_one_tile, misfit, errors, 2 * lanes, once),
            _program(_on_tiles, estimate_noise, errors, min(lanes, block_size(16 * TILE)), once),
            _program(_alone, landmarks, plain, lanes, once),
        )
