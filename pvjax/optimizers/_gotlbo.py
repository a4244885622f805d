"""Generalised oppositional TLBO. Chen, Yu, Du, Zhao & Liu, Energy 99 (2016) 170."""

import jax.numpy as jnp
from jax import Array

from pvjax.optimizers import operators as op
from pvjax.optimizers._tlbo import tlbo_generation
from pvjax.optimizers.contract import Optimizer, Problem, State, named
from pvjax.optimizers.draws import Draws


def _jump(rand: Draws, state: State, problem: Problem, active: Array) -> State:
    x = state.population
    opposite = op.redraw(
        rand, rand.uniform(*x.shape) * (problem.lower + problem.upper) - x, problem
    )
    state, costs = op.evaluate(state, problem, opposite, active)
    jumped = op.keep_cheapest(state, opposite, costs)
    return op.accept(state, active[None], jumped.population, jumped.costs)


@named(least=2)
def gotlbo(population: int = 20, generations: int = 6000, jumping_rate: float = 1.0) -> Optimizer:
    """TLBO, then a jump to the cheapest of the members and their opposites (Chen et al. 2016).

    Opposites are taken in the fixed box, with a draw for each coordinate. The TLBO phases are
    synchronous, as in `tlbo`; the jump is synchronous as published.
    """

    def init(key: Array, problem: Problem) -> State:
        rand = op.draws(key, problem)
        state = op.start(problem, op.scatter(rand, problem, population))
        return _jump(rand, state, problem, jnp.array(True))

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        state = tlbo_generation(rand, state, problem)
        return _jump(rand, state, problem, rand.uniform() < jumping_rate)

    return Optimizer(init, step, generations, pace=lambda _: (2 + jumping_rate) * population)
