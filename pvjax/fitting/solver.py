"""Search and refinement for a batch of fits, so that those that have converged stop paying."""

from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pvjax.fitting.programs.default_search import essentials
from pvjax.fitting.programs.devices import Program, block_size, cores, program
from pvjax.fitting.programs.finish import Outcome, finish
from pvjax.fitting.programs.problem import Frame, Measured, Plan, Request, thin
from pvjax.fitting.programs.search import Found, locate, uses_recipe
from pvjax.models.parameters import Scales
from pvjax.optimizers.driver import dry_run

PASSES = (4, 16, 64, 400)  # refinement steps; each pass takes only the fits that are still moving


def take(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda x: x[rows], tree)


def put(tree: Any, rows: Any, values: Any) -> None:
    for whole, part in zip(jax.tree.leaves(tree), jax.tree.leaves(values)):
        whole[rows] = part


def chunk_size(plan: Plan, width: int, runs: int) -> int:
    """How many curves to clean, fit and judge together: several blocks for each device."""
    work = width * runs * (plan.model.recipe.starts if uses_recipe(plan) else 64)
    return 16 * block_size(work, 2**14) * jax.local_device_count()


@lru_cache(maxsize=256)
def _members(plan: Plan) -> int:
    """How many points a named optimiser evaluates at once."""
    assert plan.optimizer is not None
    init, box = plan.optimizer.init, jnp.ones(max(1, len(plan.model.kinds) - len(plan.fixed)))
    sizes = dry_run(lambda probe: init(jax.random.key(0), probe), box, box)
    return max(sizes, default=1)


def search_job(plan: Plan, curves: Measured, request: Request) -> tuple[Any, Any, int]:
    """The search's program, its arguments and its block size."""
    fits, recipe = len(curves.voltage), plan.model.recipe
    if uses_recipe(plan):
        curves = thin(curves, recipe.points)
        # A block waits for its slowest descent, so many starts go in small blocks.
        work = curves.voltage.shape[1] * (2 if recipe.starts == 1 else 4 * recipe.starts)
        size = max(2, block_size(work, fits))
        weights = curves.sigma_current
        weights = np.ones_like(curves.current) if weights is None else weights
        curves = curves._replace(sigma_current=weights, sigma_voltage=None)
        return program(locate, essentials(plan)), (curves, request), size
    # A metaheuristic runs for long, so fit its shapes to the work instead of padding them.
    longest = int(np.max(np.count_nonzero(~np.isnan(curves.voltage), axis=1)))
    curves = take(curves, np.s_[:, : -(-longest // 8) * 8])
    size = block_size(-(-_members(plan) // 2) * curves.voltage.shape[1], fits)
    if jax.default_backend() == "cpu" and fits < 4 * cores() * size:
        blocks = cores() * -(-fits // (cores() * size))
        size = -(-fits // blocks)
    return program(locate, plan._replace(refine=False)), (curves, request), size


def finish_size(plan: Plan, width: int, fits: int) -> int:
    """Models and methods whose fits differ much in length go in smaller blocks."""
    quick = plan.model.recipe.starts == 1 and plan.objective.is_sum_of_squares
    return block_size(width * (1 if quick and isinstance(plan.refine, bool) else 16), fits)


def _finisher(plan: Plan) -> Program:
    # How the start was found does not matter here, so every optimiser shares this program.
    return program(finish, Plan(plan.model, plan.objective, refine=plan.refine))


def compile_both(plan: Plan, curves: Measured, request: Request) -> None:
    """Compile the search and the refinement side by side, if they are not compiled yet."""
    run, args, size = search_job(plan, curves, request)
    scalar, vector = request.thermal, request.low
    like = (curves, Frame(Scales(scalar, scalar, scalar), vector, vector), vector, scalar)
    last = (*like, np.zeros(len(scalar), np.int32)), finish_size(plan, *curves.voltage.shape[::-1])
    if not (run.is_compiled(args, size) and _finisher(plan).is_compiled(*last)):
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(_finisher(plan).compile, *last)
            run.compile(args, size)
            other.result()


def refine_all(plan: Plan, curves: Measured, request: Request, found: Found) -> Outcome:
    run = _finisher(plan)
    args = (curves, found.frame, found.x, request.loss_scale)
    fits, width = curves.voltage.shape
    resumable = plan.refine is True and plan.objective.is_sum_of_squares
    first, *later = PASSES if resumable else PASSES[-1:]
    outcome = run(*args, np.full(fits, first, np.int32), size=finish_size(plan, width, fits))
    for steps in later:
        rows = np.flatnonzero(~outcome.converged)
        if len(rows):
            some = take((curves, found.frame, outcome.x, request.loss_scale), rows)
            size = finish_size(plan, width, len(rows))
            more = run(*some, np.full(len(rows), steps, np.int32), size=size)
            spent = more.evaluations + outcome.evaluations[rows]
            put(outcome, rows, more._replace(evaluations=spent))
    return outcome._replace(evaluations=outcome.evaluations.astype(np.int64) + found.evaluations)


def solve(plan: Plan, curves: Measured, request: Request) -> tuple[Outcome, Found]:
    """One run for each row."""
    compile_both(plan, curves, request)
    run, args, size = search_job(plan, curves, request)
    found = run(*args, size=size)
    return refine_all(plan, curves, request, found), found


def seeds(seed: int, runs: Any) -> np.ndarray:
    """A key for each run number. It does not depend on the curve or on its place in a batch."""
    sequences = (np.random.SeedSequence(seed, spawn_key=(int(run),)) for run in runs)
    return np.array([sequence.generate_state(2) for sequence in sequences], np.uint32)


def repeated(curves: Measured, request: Request, keys: np.ndarray) -> tuple[Measured, Request]:
    """Each row once for each key, with the runs of a curve next to each other."""
    count = len(curves.voltage)
    if len(keys) > 1:
        curves, request = take((curves, request), np.repeat(np.arange(count), len(keys)))
    return curves, request._replace(seed=np.tile(keys, (count, 1)))


def best_of(plan: Plan, curves: Measured, request: Request, keys: np.ndarray) -> Outcome:
    """The best of one run for each key, with the evaluations of all."""
    outcome, _ = solve(plan, *repeated(curves, request, keys))
    if len(keys) == 1:
        return outcome
    values = np.nan_to_num(outcome.objective_value, nan=np.inf).reshape(-1, len(keys))
    best = take(outcome, np.arange(len(values)) * len(keys) + np.argmin(values, axis=1))
    return best._replace(evaluations=outcome.evaluations.reshape(values.shape).sum(axis=1))


def try_again(
    plan: Plan, curves: Measured, request: Request, outcome: Outcome, rows: Any, keys: np.ndarray
) -> None:
    """Give some fits more runs, and keep in `outcome` whatever is better."""
    again = best_of(plan, take(curves, rows), take(request, rows), keys)
    evaluations = outcome.evaluations[rows] + again.evaluations
    old = np.nan_to_num(outcome.objective_value[rows], nan=np.inf)
    better = again.objective_value < old * (1 - 1e-9)
    put(outcome, rows[better], take(again, better))
    outcome.evaluations[rows] = evaluations
