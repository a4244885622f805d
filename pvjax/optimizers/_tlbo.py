"""Teaching–learning-based optimisation. Rao, Savsani & Vakharia, Comput.-Aided Des. 43 (2011)."""

import jax.numpy as jnp
from jax import Array

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named
from pvjax.optimizers.draws import Draws


def tlbo_generation(rand: Draws, state: State, problem: Problem) -> State:
    x, size = state.population, len(state.costs)
    slot = jnp.arange(size)
    factor = (1 + rand.index(2, size, 1)).astype(x.dtype)
    lesson = rand.uniform(size, 1) * (op.best_member(state) - factor * jnp.mean(x, axis=0))
    lesson = jnp.where((slot == jnp.argmin(state.costs))[:, None], 0, lesson)
    state = op.greedy(state, problem, op.clip(x + lesson, problem))

    (partner,) = rand.partners(size, 1)
    learnt = state.population + rand.uniform(size, 1) * op.downhill(state, slot, partner)
    return op.greedy(state, problem, op.penalty(rand, learnt, problem))


@named(least=2)
def tlbo(population: int = 100, generations: int = 5000) -> Optimizer:
    """A teacher phase, then a learner phase (Rao et al. 2011).

    The original updates members one by one. As in Olikh's comparison, each phase is synchronous,
    one random number scales a whole step, and the teacher sits out its own phase.
    """

    def init(key: Array, problem: Problem) -> State:
        return op.start(problem, op.scatter(op.draws(key, problem), problem, population))

    def step(key: Array, state: State, problem: Problem) -> State:
        return tlbo_generation(op.draws(key, problem), state, problem)

    return Optimizer(init, step, generations)
