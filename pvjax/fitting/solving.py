"""Search and refinement for a batch of fits, so that those that have converged stop paying."""

import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pvjax.optimizers.driver import dry_run
from pvjax.runtime.devices import Program, block_size, cores
from pvjax.runtime.rows import put, take
from pvjax.solver.default_search import essentials
from pvjax.solver.finish import Outcome, finish
from pvjax.solver.frame import Frame, Readings, thin
from pvjax.solver.plan import Plan
from pvjax.solver.search import Found, locate

PASSES = (4, 16, 64, 400)  # refinement steps; each pass takes only the fits that are still moving


_making = threading.Lock()


@lru_cache(maxsize=64)
def _program(function: Callable[..., Any], plan: Plan) -> Program:
    name = f"{function.__name__} {plan}" if plan.is_built_in else None
    return Program(partial(function, plan), name, plan.is_hot)


def program(function: Callable[..., Any], plan: Plan) -> Program:
    with _making:
        return _program(function, plan)


def chunk_size(plan: Plan, width: int, runs: int) -> int:
    """How many curves to clean, fit and judge together: several blocks for each device."""
    work = width * runs * (plan.model.recipe.starts if plan.uses_recipe else 64)
    return 16 * block_size(work, 2**14) * jax.local_device_count()


@lru_cache(maxsize=256)
def _members(plan: Plan) -> int:
    """How many points a named optimiser evaluates at once."""
    assert plan.optimizer is not None
    init, box = plan.optimizer.init, jnp.ones(max(1, len(plan.model.kinds) - len(plan.fixed)))
    sizes = dry_run(lambda probe: init(jax.random.key(0), probe), box, box)
    return max(sizes, default=1)


def search_job(
    plan: Plan, curves: Readings, frame: Frame, keys: np.ndarray
) -> tuple[Program, Any, int]:
    """The search's program, its arguments and its block size."""
    fits, recipe = len(keys), plan.model.recipe
    if plan.uses_recipe:
        curves = thin(curves, recipe.points)
        # A block waits for its slowest descent, so many starts go in small blocks.
        work = curves["voltage"].shape[1] * (2 if recipe.starts == 1 else 4 * recipe.starts)
        size = max(2, block_size(work, fits))
        weights = curves.get("sigma_current", np.ones_like(curves["current"]))
        curves = {axis: curves[axis] for axis in ("voltage", "current")} | {
            "sigma_current": weights
        }
        return program(locate, essentials(plan)), (curves, frame, keys), size
    # A metaheuristic runs for long, so fit its shapes to the work instead of padding them.
    longest = int(np.max(np.count_nonzero(~np.isnan(curves["voltage"]), axis=1)))
    curves = take(curves, np.s_[:, : 8 * math.ceil(longest / 8)])
    size = block_size(math.ceil(_members(plan) / 2) * curves["voltage"].shape[1], fits)
    if jax.default_backend() == "cpu" and fits < 4 * cores() * size:
        blocks = cores() * math.ceil(fits / (cores() * size))
        size = math.ceil(fits / blocks)
    return program(locate, plan._replace(refine=False)), (curves, frame, keys), size


def finish_size(plan: Plan, width: int, fits: int) -> int:
    """Models and methods whose fits differ much in length go in smaller blocks."""
    quick = plan.model.recipe.starts == 1 and plan.objective.is_sum_of_squares
    return block_size(width * (1 if quick and isinstance(plan.refine, bool) else 16), fits)


def _finisher(plan: Plan) -> Program:
    # How the start was found does not matter here, so every optimiser shares this program.
    return program(finish, Plan(plan.model, plan.objective, refine=plan.refine))


def compile_both(plan: Plan, curves: Readings, frame: Frame, keys: np.ndarray) -> None:
    """Compile the search and the refinement side by side, if they are not compiled yet."""
    run, args, size = search_job(plan, curves, frame, keys)
    fits, width = curves["voltage"].shape
    like = (curves, frame._replace(axes=None), frame.lower, np.zeros(fits, np.int32))
    last = like, finish_size(plan, width, fits)
    if not (run.is_compiled(args, size) and _finisher(plan).is_compiled(*last)):
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(_finisher(plan).compile, *last)
            run.compile(args, size)
            other.result()


def refine_all(plan: Plan, curves: Readings, frame: Frame, found: Found) -> Outcome:
    run, frame = _finisher(plan), frame._replace(axes=None)
    fits, width = curves["voltage"].shape
    resumable = plan.refine is True and plan.objective.is_sum_of_squares
    first, *later = PASSES if resumable else PASSES[-1:]
    size = finish_size(plan, width, fits)
    outcome = run(curves, frame, found.x, np.full(fits, first, np.int32), size=size)
    for steps in later:
        rows = np.flatnonzero(~outcome.converged)
        if len(rows):
            some = take((curves, frame, outcome.x), rows)
            size = finish_size(plan, width, len(rows))
            more = run(*some, np.full(len(rows), steps, np.int32), size=size)
            spent = more.evaluations + outcome.evaluations[rows]
            put(outcome, rows, more._replace(evaluations=spent))
    return outcome._replace(evaluations=outcome.evaluations.astype(np.int64) + found.evaluations)


def solve(plan: Plan, curves: Readings, frame: Frame, keys: np.ndarray) -> tuple[Outcome, Found]:
    """One run for each row."""
    compile_both(plan, curves, frame, keys)
    run, args, size = search_job(plan, curves, frame, keys)
    found = run(*args, size=size)
    return refine_all(plan, curves, frame, found), found


def seeds(seed: int, runs: Iterable[int]) -> np.ndarray:
    """A key for each run number. It does not depend on the curve or on its place in a batch."""
    sequences = (np.random.SeedSequence(seed, spawn_key=(int(run),)) for run in runs)
    return np.array([sequence.generate_state(2) for sequence in sequences], np.uint32)


def repeated(
    curves: Readings, frame: Frame, keys: np.ndarray
) -> tuple[Readings, Frame, np.ndarray]:
    """Each row once for each key, with the runs of a curve next to each other."""
    count = len(frame.lower)
    if len(keys) > 1:
        curves, frame = take((curves, frame), np.repeat(np.arange(count), len(keys)))
    return curves, frame, np.tile(keys, (count, 1))


def best_of(plan: Plan, curves: Readings, frame: Frame, keys: np.ndarray) -> Outcome:
    """The best of one run for each key, with the evaluations of all."""
    outcome, _ = solve(plan, *repeated(curves, frame, keys))
    if len(keys) == 1:
        return outcome
    values = np.nan_to_num(outcome.objective_value, nan=np.inf).reshape(-1, len(keys))
    best = take(outcome, np.arange(len(values)) * len(keys) + np.argmin(values, axis=1))
    return best._replace(evaluations=outcome.evaluations.reshape(values.shape).sum(axis=1))


def try_again(
    plan: Plan, curves: Readings, frame: Frame, outcome: Outcome, rows: np.ndarray, keys: np.ndarray
) -> None:
    """Give some fits more runs, and keep in `outcome` whatever is better."""
    again = best_of(plan, take(curves, rows), take(frame, rows), keys)
    evaluations = outcome.evaluations[rows] + again.evaluations
    old = np.nan_to_num(outcome.objective_value[rows], nan=np.inf)
    better = again.objective_value < old * (1 - 1e-9)
    put(outcome, rows[better], take(again, better))
    outcome.evaluations[rows] = evaluations
