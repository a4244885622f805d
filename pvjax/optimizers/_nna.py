"""The neural network algorithm. Sadollah, Sayyaadi & Yadav, Appl. Soft Comput. 71 (2018) 747."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named


class Extra(NamedTuple):
    bias: Array  # β
    weights: Array  # each column sums to 1
    target: Array  # the column of the best point


def _normalised(weights: Array) -> Array:
    return weights / jnp.sum(weights, axis=0, keepdims=True)


def propagate(x: Array, weights: Array) -> Array:
    return x + jnp.matmul(weights, x, precision="highest")


@named(least=2)
def nna(population: int = 50, generations: int = 5000) -> Optimizer:
    """Members mixed by a learnt weight matrix, with a fading bias (Sadollah et al. 2018).

    The authors refill rows of the matrix once for each biased member. Here each row is refilled
    once, with the same overall probability.
    """

    def init(key: Array, problem: Problem) -> State:
        rand = op.draws(key, problem)
        state = op.start(problem, op.scatter(rand, problem, population))
        own = jnp.eye(population, dtype=problem.lower.dtype)
        weights = (own + _normalised(rand.uniform(population, population) * (1 - own))) / 2
        return state._replace(extra=Extra(own[0, 0], weights, weights[:, jnp.argmin(state.costs)]))

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        beta, weights, target = state.extra
        x = propagate(state.population, weights)
        pull = 2 * rand.uniform(population, population) * (target[:, None] - weights)
        weights = _normalised(jnp.abs(weights + pull))

        biased = rand.uniform(population, 1) < beta
        chosen = op.ranks(rand.uniform(*x.shape)) < jnp.ceil(beta * x.shape[1])
        transferred = x + 2 * rand.uniform(*x.shape) * (state.x - x)
        x = jnp.where(
            biased, jnp.where(chosen, op.scatter(rand, problem, population), x), transferred
        )
        spared = (1 - jnp.ceil(beta * population) / population) ** jnp.sum(biased, dtype=x.dtype)
        refill = rand.uniform(population, 1) > spared
        weights = _normalised(jnp.where(refill, rand.uniform(population, population), weights))

        new = op.move_all(state, problem, op.clip(x, problem))
        improved = new.cost < state.cost
        target = jnp.where(improved, weights[:, jnp.argmin(new.costs)], target)
        restore = ~improved & (jnp.arange(population) == jnp.argmax(new.costs))
        weights = jnp.where(restore[None, :], target[:, None], weights)
        new = op.accept(new, restore, new.x, new.cost)
        return new._replace(extra=Extra(0.99 * beta, weights, target))

    return Optimizer(init, step, generations)
