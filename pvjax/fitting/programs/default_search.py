"""The default search: a small population on the non-linear parameters, then local descents."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pvjax_kernels.elementary import log
from pvjax_kernels.linalg import gram, solve_bounded, times

from pvjax.fitting.programs.problem import Frame, Plan, least_squares, rounding_floor
from pvjax.models.model import Model
from pvjax.models.parameters import IDEALITY, SATURATION, SERIES, SHUNT, Kind, Traits
from pvjax.objectives import Objective, Points
from pvjax.optimizers import auto
from pvjax.optimizers.draws import Draws
from pvjax.optimizers.driver import Limits, drive, make_problem
from pvjax.refine.levenberg import levenberg_marquardt

Box = tuple[Array, Array]
GROUP = 4  # local descents that advance together


def _of_kind(model: Model, *kinds: Kind) -> np.ndarray:
    return np.array([kind in kinds for kind in model.kinds.values()])


def _spread(model: Model, unit: Array, likely: Box) -> Array:
    """Points of the unit cube as coordinates; rates and conductances spread geometrically."""
    low, high = likely
    geometric = _of_kind(model, IDEALITY, SHUNT) & (low > 0)
    ratio = log(jnp.where(geometric, high / low, 1))
    return jnp.where(geometric, low * jnp.exp(unit * ratio), low + unit * (high - low))


def _solve_linear(model: Model, x: Array, points: Points, box: Box, top: Array) -> Box:
    """x with the best values of its linear parameters, and the cost that they leave.

    The residual is weighted by an estimate of 1/|∂f/∂I|, which makes it a current error.
    """
    linear = np.flatnonzero([name in model.recipe.linear for name in model.kinds])
    is_diode = _of_kind(model, SATURATION)[linear]
    rates, series = x[_of_kind(model, IDEALITY)], x[_of_kind(model, SERIES)][0]
    # Solve for each diode's current at the top junction voltage, to keep the columns near 1.
    peak = jnp.maximum(1 + series * points.current[jnp.argmax(points.voltage)], 0)
    shift = jnp.where(is_diode, peak * rates[np.maximum(np.cumsum(is_diode) - 1, 0)], 0)
    reference = list(x)
    for place, k in enumerate(linear):
        reference[k] = -shift[place]
    columns = jax.vmap(jax.grad(model.equations.residual, 2), (0, 0, None))(
        points.voltage, points.current, tuple(reference)
    )
    weight = points.weight / (1 + series * jnp.mean(rates) * (top - points.current))
    matrix = gram([weight * column for column in (*(columns[k] for k in linear), points.current)])

    lower, upper = (jnp.where(is_diode, jnp.exp(end[linear] + shift), end[linear]) for end in box)
    normal, rhs = matrix[:-1, :-1], matrix[-1, :-1]
    ridge = 1 + 10 * jnp.finfo(x.dtype).eps * np.eye(len(rhs), dtype=x.dtype)
    found = solve_bounded(normal * ridge, rhs, lower, upper, len(rhs) - 1, start=0.5).x
    cost = matrix[-1, -1] - jnp.sum(found * (2 * rhs - times(normal, found)))
    # A diode that carries nothing has no gradient, so it starts with a little.
    found = jnp.where(is_diode, log(jnp.maximum(found, 1e-3)) - shift, found)
    return jnp.clip(x.at[linear].set(found), *box), cost


def _start(plan: Plan, points: Points, box: Box, likely: Box, traits: Traits, key: Array) -> Box:
    """One starting point for a local descent, and the evaluations spent on it."""
    model, recipe, dtype = plan.model, plan.model.recipe, points.voltage.dtype
    if not recipe.linear:
        unit = Draws(key, dtype).uniform(len(model.kinds))
        x = _spread(model, unit, likely)
        x = jnp.stack(recipe.adjust(tuple(x), unit, traits)) if recipe.adjust else x
        return jnp.clip(x, *box), jnp.int32(0)

    searched = np.array([name not in recipe.linear for name in model.kinds])

    def complete(unit: Array) -> Box:
        if recipe.starts > 1:  # a second diode's optimum is often at an end of its range
            unit = jnp.clip(1.4 * unit - 0.2, 0, 1)
        x = _spread(model, unit[np.maximum(np.cumsum(searched) - 1, 0)], likely)
        return _solve_linear(model, x, points, box, traits.top)

    ones = jnp.ones(searched.sum(), dtype)
    problem = make_problem(jax.vmap(lambda unit: complete(unit)[1]), 0 * ones, ones)
    optimizer = plan.optimizer or auto(recipe.population, generations=0)
    state = drive(problem, optimizer, key, Limits()).state
    return complete(state.x)[0], state.evaluations


def _descend(plan: Plan, points: Points, box: Box, likely: Box, starts: Array) -> Box:
    """Descend from each start, a group at a time, and then further from the best still moving.

    Every group runs through the same loop, which is therefore compiled once, and the groups
    left are skipped as soon as one descent fits to rounding.
    """
    recipe, floor = plan.model.recipe, rounding_floor(points)
    own = recipe.linear and plan.objective.name in ("residual", "lber")
    objective = Objective(plan.objective.name if own else "first_order")
    problem = least_squares(plan.model, objective, points, 1)
    size = min(GROUP, len(starts))
    groups = len(starts) // size

    def one(x: Array, steps: Array) -> tuple[Array, Array, Array, Array]:
        end = levenberg_marquardt(
            problem,
            x,
            *box,
            steps,
            damping=1e-4 if recipe.linear else 0.1,
            tolerance=max(1e-8, 100 * float(jnp.finfo(x.dtype).eps)),
            floor=floor,
            geodesic=size > 1,
        )
        return end.x, end.model.cost, end.evaluations * (2 if size > 1 else 1), end.converged

    if size == 1:
        return one(starts[0], jnp.int32(recipe.steps))[:3:2]

    def advance(state: Any) -> Any:
        group, x, costs, spent, converged = state
        last = group == groups
        promising = jnp.argsort(jnp.where(converged, jnp.inf, costs))[:size]
        rows = jnp.where(last, promising, group * size + jnp.arange(size))
        steps = jnp.where(last, recipe.final_steps, recipe.steps)
        origins = x[rows]
        if recipe.vary:
            places = jnp.linspace(0, 1, size, dtype=x.dtype)
            varied = recipe.vary(tuple(x[jnp.argmin(costs)]), places, *map(tuple, likely))
            varied_starts = jnp.clip(jnp.stack(jnp.broadcast_arrays(*varied), axis=1), *box)
            origins = jnp.where(group == groups - 1, varied_starts, origins)
        ends, reached, used, ended = jax.vmap(one, (0, None))(origins, steps)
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
    plan: Plan, points: Points, frame: Frame, likely: Box, traits: Traits, key: Array
) -> Box:
    """The best point found, and the evaluations spent."""
    model, box = plan.model, (frame.lower, frame.upper)
    keys = jax.random.split(key, model.recipe.starts)
    starts, each = jax.vmap(lambda key: _start(plan, points, box, likely, traits, key))(keys)
    x, spent = starts[0], jnp.sum(each, dtype=jnp.int32)
    if len(starts) > 1 or plan.refine is True:  # a lone descent is refinement, not search
        x, more = _descend(plan, points, box, likely, starts)
        spent += more
    if plan.objective.name == "voltage":  # with no shunt, no voltage gives a current above Iph
        x = jnp.clip(jnp.where(_of_kind(model, SHUNT), jnp.maximum(x, 1e-3), x), *box)
    return x, spent
