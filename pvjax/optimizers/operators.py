"""The parts that the optimisers share: bound rules, crossover, selection and adaptation."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from pvjax_kernels.elementary import tan

from pvjax.optimizers.contract import Problem, State
from pvjax.optimizers.draws import Draws

SORTED_BY_RANKS = 512  # values, up to which comparing all pairs beats the sort of a CPU


def draws(key: Array, problem: Problem) -> Draws:
    return Draws(key, problem.lower.dtype)


def pick(rows: Array, index: Array) -> Array:
    """`rows[index]`, without the cost of handling negative indices."""
    return jnp.take(rows, index, axis=0, mode="clip")


# Evaluation and selection


def scatter(rand: Draws, problem: Problem, size: int) -> Array:
    """Fresh uniform points in the box."""
    width = problem.upper - problem.lower
    return clip(problem.lower + rand.uniform(size, len(width)) * width, problem)


def start(problem: Problem, points: Array, extra: Any = ()) -> State:
    """The state of a first population, evaluated."""
    empty = State(points[0], jnp.array(jnp.inf, points.dtype), jnp.int32(0), points, points[:, 0])
    state, costs = evaluate(empty, problem, points)
    return state._replace(costs=costs, extra=extra)


def evaluate(
    state: State, problem: Problem, points: Array, needed: Array | None = None
) -> tuple[State, Array]:
    """The costs of `points`, counted and checked against the best. Unneeded ones cost +inf."""
    costs = problem.cost(points)
    count: Any = len(points)
    if needed is not None:
        needed = jnp.broadcast_to(needed, costs.shape)
        costs, count = jnp.where(needed, costs, jnp.inf), jnp.sum(needed, dtype=jnp.int32)
    best = jnp.argmin(costs)
    lowest = pick(costs, best)
    return state._replace(
        x=jnp.where(lowest < state.cost, pick(points, best), state.x),
        cost=jnp.minimum(lowest, state.cost),
        evaluations=state.evaluations + count,
    ), costs


def accept(state: State, where: Array, points: Array, costs: Array) -> State:
    return state._replace(
        population=jnp.where(where[:, None], points, state.population),
        costs=jnp.where(where, costs, state.costs),
    )


def greedy(state: State, problem: Problem, trials: Array, needed: Array | None = None) -> State:
    """Evaluate one trial for each member, and keep it only if it is strictly cheaper."""
    state, costs = evaluate(state, problem, trials, needed)
    return accept(state, costs < state.costs, trials, costs)


def move_all(state: State, problem: Problem, points: Array) -> State:
    """Evaluate a new population and accept it whatever it costs."""
    state, costs = evaluate(state, problem, points)
    return state._replace(population=points, costs=costs)


def keep_cheapest(state: State, points: Array, costs: Array) -> State:
    """The N cheapest of the population and the new points together."""
    pool, costs = jnp.concatenate([state.population, points]), jnp.concatenate([state.costs, costs])
    order = rising(costs)[: len(state.costs)]
    return state._replace(population=pick(pool, order), costs=pick(costs, order))


def best_member(state: State) -> Array:
    return pick(state.population, jnp.argmin(state.costs))


def worst_member(state: State) -> Array:
    return pick(state.population, jnp.argmax(state.costs))


def downhill(state: State, a: Array, b: Array) -> Array:
    """The difference of members a and b, pointing from the dearer to the cheaper."""
    difference = pick(state.population, a) - pick(state.population, b)
    return jnp.where(
        (pick(state.costs, a) <= pick(state.costs, b))[:, None], difference, -difference
    )


def ranks(values: Array) -> Array:
    """0 for the smallest along the last axis; ties go by position."""
    position = jnp.arange(values.shape[-1], dtype=jnp.int32)
    values = lax.optimization_barrier(values)
    mine, other = values[..., :, None], values[..., None, :]
    before = (other < mine) | ((other == mine) & (position[None, :] < position[:, None]))
    return jnp.sum(before, axis=-1, dtype=jnp.int32)


def rising(values: Array) -> Array:
    """A stable `argsort`."""
    if len(values) > SORTED_BY_RANKS:
        return jnp.argsort(values, stable=True).astype(jnp.int32)
    position = jnp.arange(len(values), dtype=jnp.int32)
    return position.at[ranks(values)].set(position, unique_indices=True, mode="promise_in_bounds")


def capped(costs: Array) -> Array:
    """Costs with +inf made finite, so that their differences, sums and squares are numbers."""
    limit = float(jnp.finfo(costs.dtype).max) ** 0.4
    return jnp.clip(costs, -limit, limit)


def ratio(top: Array, bottom: Array, otherwise: Any) -> Array:
    return jnp.where(bottom != 0, top / jnp.where(bottom != 0, bottom, 1), otherwise)


# Bound rules


def clip(v: Array, problem: Problem) -> Array:
    return jnp.clip(v, problem.lower, problem.upper)


def redraw(rand: Draws, v: Array, problem: Problem) -> Array:
    return jnp.where(v == clip(v, problem), v, scatter(rand, problem, len(v)))


def midpoint(v: Array, parent: Array, problem: Problem) -> Array:
    return jnp.where(v == clip(v, problem), v, (clip(v, problem) + parent) / 2)


def reflect(v: Array, problem: Problem) -> Array:
    return clip(2 * clip(v, problem) - v, problem)


def penalty(rand: Draws, v: Array, problem: Problem) -> Array:
    """Ishaque's rule, v ∓ U·width, conditioned on landing inside the box."""
    wall, width = clip(v, problem), problem.upper - problem.lower
    overshoot = jnp.abs(v - wall)
    back = rand.uniform(*v.shape) * jnp.where(overshoot <= width, width - overshoot, width)
    return clip(jnp.where(v > wall, wall - back, jnp.where(v < wall, wall + back, v)), problem)


# Variation and adaptation


def crossover_mask(rand: Draws, rate: Any, size: int, dimensions: int) -> Array:
    """Binomial crossover: which coordinates come from the mutant. At least one always does."""
    forced = (
        lax.optimization_barrier(rand.index(dimensions, size, 1)) == jnp.arange(dimensions)[None]
    )
    return (rand.uniform(size, dimensions) < rate) | forced


def cross(rand: Draws, mutants: Array, parents: Array, rate: Any) -> Array:
    return jnp.where(crossover_mask(rand, rate, *parents.shape), mutants, parents)


def adaptive_draws(rand: Draws, size: int, mean_f: Array, mean_cr: Array) -> tuple[Array, Array]:
    """Columns of F (Cauchy, conditioned on F > 0, capped at 1) and of CR (normal, clipped)."""
    below_zero = jnp.arccos(mean_f / jnp.sqrt(mean_f**2 + 0.1**2)) / jnp.pi
    quantile = below_zero + (1 - below_zero) * rand.uniform(size, 1)
    f = jnp.minimum(1, jnp.abs(mean_f + 0.1 * tan(jnp.pi * (quantile - 0.5))))
    # The barrier keeps them from being worked out again for each use.
    return lax.optimization_barrier((f, jnp.clip(mean_cr + 0.1 * rand.normal(size, 1), 0, 1)))


def gains(old: Array, new: Array) -> Array:
    """Each member's improvement as a column; 0 where there was none."""
    return jnp.maximum(capped(old) - capped(new), 0)[:, None]


def weighted_mean(values: Array, weights: Array, otherwise: Any) -> Array:
    return ratio(jnp.sum(weights * values), jnp.sum(weights), otherwise)


def lehmer_mean(values: Array, weights: Array, otherwise: Any) -> Array:
    return weighted_mean(values, weights * values, otherwise)


def live_count(first: int, last: int, progress: Array) -> Array:
    """The size of a population that shrinks linearly."""
    return jnp.round(first + (min(last, first) - first) * progress).astype(jnp.int32)


def shrink(state: State, live: Array) -> tuple[State, Array]:
    """Drop all but the `live` cheapest, which come first and keep their order.

    Dropped slots cost +inf. Also returns where each slot came from.
    """
    order = rising((ranks(state.costs) >= live).astype(jnp.int32))
    costs = jnp.where(jnp.arange(len(order)) < live, pick(state.costs, order), jnp.inf)
    return state._replace(population=pick(state.population, order), costs=costs), order


def chaos_start(rand: Draws) -> Array:
    return 0.01 + 0.98 * rand.uniform()


def logistic(rand: Draws, z: Array) -> Array:
    """One step of the logistic map, restarted if rounding has trapped it."""
    new = 4 * z * (1 - z)
    return jnp.where((new <= 0) | (new >= 1) | (new == z), chaos_start(rand), new)
