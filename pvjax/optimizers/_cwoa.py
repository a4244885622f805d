"""Chaotic whale optimisation. Oliva, Abd El Aziz & Hassanien, Appl. Energy 200 (2017) 141."""

import jax.numpy as jnp
from jax import Array

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named


def singer(z: Array) -> Array:
    """Singer's map, kept inside the interval on which it is positive."""
    z = 1.07 * z * (7.86 - z * (23.31 - z * (28.75 - 13.302875 * z)))
    # Chaos would magnify the last bit, which differs between a lone and a vmapped program.
    return jnp.clip(jnp.round(z * 2.0**30) / 2.0**30, 1e-6, 0.999)


@named(least=1)
def cwoa(population: int = 100, generations: int = 3000) -> Optimizer:
    """Whales that encircle or spiral as a chaotic map decides (Oliva et al. 2017).

    Synchronous as published. Olikh's program leaves out the map's factor of 1.07, without which
    it is not chaotic; this keeps it.
    """

    def init(key: Array, problem: Problem) -> State:
        rand = op.draws(key, problem)
        return op.start(problem, op.scatter(rand, problem, population), op.chaos_start(rand))

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        x, z, r = state.population, singer(state.extra), rand.uniform(population, 1)
        a = 2 * (1 - problem.progress) * (2 * r - 1)
        prey = jnp.where(jnp.abs(a) < 1, state.x, op.pick(x, rand.index(population, population)))
        encircle = prey - a * jnp.abs(2 * r * prey - x)
        turn = 2 * rand.uniform(population, 1) - 1
        spiral = state.x + jnp.abs(state.x - x) * (jnp.exp(turn) * jnp.cos(2 * jnp.pi * turn))
        moved = op.clip(jnp.where(z < 0.5, encircle, spiral), problem)
        return op.move_all(state, problem, moved)._replace(extra=z)

    return Optimizer(init, step, generations)
