"""Water wave optimisation. Zheng, Comput. Oper. Res. 55 (2015) 1."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.errors import whole_number
from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named
from pvjax.optimizers.draws import Draws


class Extra(NamedTuple):
    height: Array
    wavelength: Array


def _break(rand: Draws, state: State, problem: Problem, record: Array) -> State:
    """If the cheapest wave has just set a record, try solitary waves along a few axes."""
    size, dimensions = state.population.shape
    most, wave = max(1, min(12, dimensions // 2)), jnp.argmin(state.costs)
    axes = op.ranks(rand.uniform(dimensions))[None, :] == jnp.arange(most)[:, None]
    reach = (0.25 - 0.249 * problem.progress) * (problem.upper - problem.lower)
    copies = op.clip(state.population[wave] + axes * rand.normal(most, 1) * reach, problem)
    needed = record & (jnp.arange(most) <= rand.index(most))
    state, costs = op.evaluate(state, problem, copies, needed)
    better = (jnp.arange(size) == wave) & (jnp.min(costs) < state.costs)
    return op.accept(state, better, copies[jnp.argmin(costs)], jnp.min(costs))


@named(least=1)
def wwo(
    population: int = 10, generations: int = 3000, height: int = 6, reduction: float = 1.026
) -> Optimizer:
    """Waves that propagate, break and refract (Zheng 2015), turned round to minimise a cost.

    The original is sequential and may break several times a generation. Here only the cheapest
    wave breaks, and all flat waves refract together.
    """
    whole_number("wwo: height", height)

    def init(key: Array, problem: Problem) -> State:
        x = op.scatter(op.draws(key, problem), problem, population)
        extra = Extra(jnp.full(population, height, jnp.int32), jnp.full(population, 0.5, x.dtype))
        return op.start(problem, x, extra)

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        x, (heights, wavelength) = state.population, state.extra
        reach = wavelength[:, None] * (problem.upper - problem.lower)
        moved = op.clip(x + (2 * rand.uniform(*x.shape) - 1) * reach, problem)
        new = op.greedy(state, problem, moved)
        heights = jnp.where(new.costs < state.costs, height, heights - 1)
        state = _break(rand, new, problem, new.cost < state.cost)

        x, flat = state.population, heights == 0
        bent = (state.x + x) / 2 + rand.normal(*x.shape) * jnp.abs(state.x - x) / 2
        bent = op.clip(bent, problem)
        state, costs = op.evaluate(state, problem, bent, flat)
        change = costs / state.costs
        usable = flat & (costs > 0) & (change > 0) & jnp.isfinite(change)
        wavelength = op.capped(jnp.where(usable, wavelength * change, wavelength))
        state = op.accept(state, flat, bent, costs)

        f, tiny = op.capped(state.costs), jnp.finfo(x.dtype).tiny
        wavelength *= reduction ** -((jnp.max(f) - f + tiny) / (jnp.ptp(f) + tiny))
        return state._replace(extra=Extra(jnp.where(flat, height, heights), wavelength))

    optimizer = Optimizer(init, step, generations, pace=lambda _: population)
    optimizer.least_pace = True  # breaking and refraction come on top
    return optimizer
