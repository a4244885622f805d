"""Improved JAYA. Yu, Liang, Qu, Chen & Wang, Energy Convers. Manage. 150 (2017) 742."""

import jax.numpy as jnp
from jax import Array

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named


def avoidance(costs: Array) -> Array:
    """ω = (best/worst)², the weight of the step away from the worst member."""
    f = op.capped(costs)
    return op.ratio(jnp.min(f), jnp.max(f), 1) ** 2


@named(least=3)
def ijaya(population: int | None = None, generations: int = 30000) -> Optimizer:
    """JAYA with a weight, learning from pairs and a chaotic elite (Yu et al. 2017); 4·D members.

    Its moves take absolute values and an unscaled chaotic step, so they are made on the unit
    cube, where both make sense. All members move from one snapshot.
    """

    def init(key: Array, problem: Problem) -> State:
        rand = op.draws(key, problem)
        x = op.scatter(rand, problem, population or 4 * len(problem.lower))
        return op.start(problem, x, op.chaos_start(rand))

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        x, size, z = state.population, len(state.costs), op.logistic(rand, state.extra)
        # On the unit cube |x| is x, so these differences are the paper's.
        towards = rand.uniform(*x.shape) * (op.best_member(state) - x)
        away = avoidance(state.costs) * rand.uniform(*x.shape) * (op.worst_member(state) - x)
        learn = rand.uniform(*x.shape) * op.downhill(state, *rand.partners(size, 2))
        move = jnp.where(rand.uniform(size, 1) < 0.5, towards - away, learn)
        chaotic = (2 * z - 1) * rand.uniform(1, x.shape[1]) * (problem.upper - problem.lower)
        move = jnp.where((jnp.arange(size) == jnp.argmin(state.costs))[:, None], chaotic, move)
        return op.greedy(state._replace(extra=z), problem, op.redraw(rand, x + move, problem))

    return Optimizer(init, step, generations)
