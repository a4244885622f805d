"""The default search: starts from a model's guess or from a small population, then descents."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from pvjax_kernels.tiles import Tile

from pvjax.models.model import Clues, Model, of_kind
from pvjax.models.parameters import IDEALITY, SHUNT, Box, Coordinates
from pvjax.objectives import Objective, Points
from pvjax.optimizers.draws import Draws, spread
from pvjax.optimizers.driver import Limits, drive, make_problem
from pvjax.refine.levenberg import LeastSquares, levenberg_marquardt
from pvjax.solver.frame import Frame
from pvjax.solver.plan import Plan
from pvjax.solver.problem import cast, least_squares, rounding_floor
from pvjax.solver.projection import corrector, is_linear, solve_linear

GROUP = 4  # local descents that advance together


def _stand_in(plan: Plan) -> Objective:
    """What the descents minimise in place of the objective asked for."""
    recipe = plan.model.recipe
    own = recipe.linear and recipe.starts > 1 and plan.objective.name in ("residual", "lber")
    return Objective(plan.objective.name if own else "first_order")


def _spread(model: Model, unit: Float[Array, " parameters"], likely: Box) -> Coordinates:
    """Points of the unit cube as coordinates; rates and conductances spread geometrically."""
    low, high = likely
    geometric = of_kind(model, IDEALITY, SHUNT) & (low > 0)
    ratio = jnp.log(jnp.where(geometric, high / low, 1))
    return jnp.where(geometric, low * jnp.exp(unit * ratio), low + unit * (high - low))


def _start(
    plan: Plan, points: Points, frame: Frame, key: Array, exploring: Array
) -> tuple[Coordinates, Array]:
    """One starting point for a local descent, and the evaluations spent on it."""
    model, recipe, dtype = plan.model, plan.model.recipe, points.voltage.dtype
    box, likely, traits = frame.box, frame.likely, frame.traits
    if not recipe.linear or (recipe.guess and plan.optimizer is None):
        unit = Draws(key, dtype).uniform(len(model.kinds))
        x = _spread(model, unit, likely)
        if recipe.guess:
            clues = Clues(points.voltage, points.current, points.weight, traits, box, exploring)
            x = jnp.stack(recipe.guess(tuple(x), unit, clues))
        return jnp.clip(x, *box), jnp.int32(0)

    searched = ~is_linear(model)

    def complete(unit: Array) -> tuple[Array, Array]:
        if recipe.starts > 1:  # a second diode's optimum is often at an end of its range
            unit = jnp.clip(1.4 * unit - 0.2, 0, 1)
        x = _spread(model, unit[np.maximum(np.cumsum(searched) - 1, 0)], likely)
        return solve_linear(model, x, points, box, traits)

    if plan.optimizer is None:
        xs, costs = jax.vmap(complete)(spread(key, recipe.population, searched.sum(), dtype))
        best = jnp.argmin(jnp.where(jnp.isnan(costs), jnp.inf, costs))
        return lax.dynamic_index_in_dim(xs, best, keepdims=False), jnp.int32(recipe.population)
    ones = jnp.ones(searched.sum(), dtype)
    problem = make_problem(jax.vmap(lambda unit: complete(unit)[1]), 0 * ones, ones)
    state = drive(problem, plan.optimizer, key, Limits()).state
    return complete(state.x)[0], state.evaluations


def _descend(
    plan: Plan, problem: LeastSquares, frame: Frame, starts: Float[Array, "starts parameters"]
) -> tuple[Coordinates, Array]:
    """Descend from each start, a group at a time, and then further from the best still moving.

    Every group runs through the same loop, which is therefore compiled once, and the groups
    left are skipped as soon as one descent fits to rounding.
    """
    recipe, floor = plan.model.recipe, rounding_floor(frame)
    box, likely = frame.box, frame.likely
    groups = len(starts) // GROUP
    correct = corrector(plan.model, problem, box) if recipe.projects else None

    held = np.array([name in recipe.held for name in plan.model.kinds])

    def one(x: Array, last: Array) -> tuple[Array, Array, Array, Array]:
        lower, upper = (jnp.where(held & ~last, x, end) for end in box) if recipe.held else box
        end = levenberg_marquardt(
            problem,
            x,
            lower,
            upper,
            jnp.where(last, recipe.final_steps, recipe.steps),
            damping=1e-4 if recipe.linear else 0.1,
            tolerance=max(1e-8, 100 * float(jnp.finfo(x.dtype).eps)),
            floor=floor,
            correct=correct,
            rivals="group",
        )
        spent = 2 * end.evaluations if correct else end.evaluations
        return end.x, end.model.cost, spent, end.converged & (not recipe.held)

    def advance(state: Any) -> Any:
        group, x, costs, spent, converged = state
        last = group == groups
        promising = jnp.argsort(jnp.where(converged, jnp.inf, costs))[:GROUP]
        rows = jnp.where(last, promising, group * GROUP + jnp.arange(GROUP))
        origins = x[rows]
        if recipe.vary:
            places = jnp.linspace(0, 1, GROUP, dtype=x.dtype)
            varied = recipe.vary(tuple(x[jnp.argmin(costs)]), places, *map(tuple, likely))
            varied_starts = jnp.clip(jnp.stack(jnp.broadcast_arrays(*varied), axis=1), *box)
            origins = jnp.where(group == groups - 1, varied_starts, origins)
        ends, reached, used, ended = jax.vmap(one, (0, None), axis_name="group")(origins, last)
        spent += jnp.sum(used, dtype=jnp.int32)
        x, costs = x.at[rows].set(ends), costs.at[rows].set(reached)
        return group + 1, x, costs, spent, converged.at[rows].set(ended)

    unknown = jnp.full(len(starts), jnp.inf, starts.dtype)
    first = (jnp.int32(0), starts, unknown, jnp.int32(0), jnp.zeros(len(starts), bool))
    _, x, costs, spent, _ = lax.while_loop(
        lambda state: (state[0] <= groups) & (jnp.min(state[2]) > 10 * floor), advance, first
    )
    return x[jnp.argmin(costs)], spent


def search(
    plan: Plan, sample: Tile, frame: Frame, key: Array, exploring: Array
) -> tuple[Coordinates, Array]:
    """The best point found on a sample of the curve, and the evaluations spent."""
    count = jnp.minimum(jnp.sum(frame.sizes, keepdims=True), plan.model.recipe.points)
    frame = frame._replace(ties=None, sizes=count)
    problem = least_squares(plan.model, _stand_in(plan), sample, frame, plan.search_dtype)
    frame = cast(frame, plan.search_dtype)

    def start(key: Array) -> tuple[Coordinates, Array]:
        return _start(plan, problem.points, frame, key, exploring)

    if plan.model.recipe.starts == 1:
        return start(key)
    starts, each = jax.vmap(start)(jax.random.split(key, plan.model.recipe.starts))
    x, more = _descend(plan, problem, frame, starts)
    return x, jnp.sum(each, dtype=jnp.int32) + more
