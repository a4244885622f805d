"""ADELI. Huang, Zhang, Song, Zhang & Shi, Inf. Sci. 472 (2019) 180."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pvjax.optimizers import operators as op
from pvjax.optimizers._de import de_generation
from pvjax.optimizers.contract import Optimizer, Problem, State, named
from pvjax.optimizers.draws import Draws


class Extra(NamedTuple):
    f: Array
    cr: Array
    chance: Array  # of the local search


def _third_probe(y: Array, phi: Array, u: Array) -> Array:
    """The vertex of the parabola through three probes, or a step beyond the cheapest."""
    slope1, slope2 = (phi[1] - phi[0]) / (y[1] - y[0]), (phi[2] - phi[0]) / (y[2] - y[0])
    curvature = (slope1 - slope2) / (y[1] - y[2])
    a, b, c = y[jnp.argsort(phi)]
    probe = a + 0.25 * u[0] * (a - b) + 0.25 * u[1] * (a - c)
    probe = jnp.where((slope1 == 0) & (slope2 == 0), y[2] + u[0] * (y[1] - y[2]), probe)
    convex = jnp.isfinite(curvature) & (curvature > 0)
    return jnp.where(convex, (y[0] + y[1]) / 2 - slope1 / (2 * curvature), probe)


def lagrange_search(rand: Draws, state: State, problem: Problem, active: Array) -> State:
    """Refine the best member one coordinate after another, with three probes each."""
    size, dimensions = state.population.shape
    best, reach = jnp.argmin(state.costs), jnp.ptp(state.population, axis=0) / size
    u, fresh = rand.uniform(dimensions, 4), op.scatter(rand, problem, 1)[0]

    def along(j: Array, carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, x, cost = carry
        axis, low, high = jnp.arange(dimensions) == j, problem.lower[j], problem.upper[j]
        pair = jnp.clip(x[j] + reach[j] * jnp.stack([u[j, 0], -u[j, 1]]), low, high)
        state, costs = op.evaluate(state, problem, jnp.where(axis, pair[:, None], x), active)
        y, phi = jnp.append(x[j], pair), jnp.append(cost, costs)
        third = _third_probe(y, phi, u[j, 2:])
        third = jnp.where((third >= low) & (third <= high), third, fresh[j])
        state, costs = op.evaluate(state, problem, jnp.where(axis, third, x)[None], active)
        y, phi = jnp.append(y, third), jnp.append(phi, costs)
        return state, jnp.where(axis, y[jnp.argmin(phi)], x), jnp.min(phi)

    first = (state, state.population[best], state.costs[best])
    state, x, cost = lax.fori_loop(0, dimensions, along, first)
    return op.accept(state, jnp.arange(size) == best, x, cost)


@named(least=4)
def adeli(population: int | None = None, generations: int = 12000) -> Optimizer:
    """Self-adapting DE with a Lagrange-interpolation search (Huang et al. 2019); 8·D members.

    As in Olikh's comparison, a member keeps its new F and CR even after a failed trial. The
    local search stays sequential over the coordinates; the rest is synchronous as published.
    """

    def init(key: Array, problem: Problem) -> State:
        x = op.scatter(op.draws(key, problem), problem, population or 8 * len(problem.lower))
        ones = jnp.ones_like(x[:, :1])
        return op.start(problem, x, Extra(0.5 * ones, 0.9 * ones, 0.9 * ones[0, 0]))

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        (f, cr, chance), size, before = state.extra, len(state.costs), jnp.min(state.costs)
        active = rand.uniform() < chance
        state = lagrange_search(rand, state, problem, active)
        chance = jnp.where(active, jnp.where(jnp.min(state.costs) < before, 0.9, 0.1), chance)
        f = jnp.where(rand.uniform(size, 1) < 0.1, 0.1 + 0.9 * rand.uniform(size, 1), f)
        cr = jnp.where(rand.uniform(size, 1) < 0.1, rand.uniform(size, 1), cr)
        return de_generation(rand, state._replace(extra=Extra(f, cr, chance)), problem, f, cr)

    return Optimizer(init, step, generations, pace=lambda d: population or 8 * d)
