"""Simplified TLBO. Niu, Zhang & Li, Int. J. Hydrogen Energy 39 (2014) 3837."""

import jax.numpy as jnp
from jax import Array

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named
from pvjax.optimizers.draws import Draws


def teach(rand: Draws, state: State, problem: Problem, z: Array) -> State:
    """A chaotic mutant of the best member replaces the worst, if it is cheaper."""
    best = op.best_member(state)[None]
    mutate = rand.uniform(*best.shape) < 1 - problem.progress
    elite = op.clip(jnp.where(mutate, 2 * z * best, best), problem)
    state, cost = op.evaluate(state, problem, elite)
    worst = jnp.arange(len(state.costs)) == jnp.argmax(state.costs)
    return op.accept(state, worst & (cost < state.costs), elite, cost)


@named(least=3)
def stlbo(population: int = 20, generations: int = 13000) -> Optimizer:
    """One elite trial, then a learner phase (Niu et al. 2014), as Olikh's comparison ran it.

    There the mutation multiplies, learners follow the difference of two other members, and the
    learner phase is synchronous. The paper's mutation adds, and its learners move one by one.
    """

    def init(key: Array, problem: Problem) -> State:
        rand = op.draws(key, problem)
        return op.start(problem, op.scatter(rand, problem, population), op.chaos_start(rand))

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        z = op.logistic(rand, state.extra)
        state = teach(rand, state._replace(extra=z), problem, z)
        direction = op.downhill(state, *rand.partners(population, 2))
        learnt = state.population + rand.uniform(population, 1) * direction
        return op.greedy(state, problem, op.penalty(rand, learnt, problem))

    return Optimizer(init, step, generations)
