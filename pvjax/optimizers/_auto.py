"""The default search: an evenly spread sample, then smaller ones around the best point."""

import jax.numpy as jnp
from jax import Array

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named
from pvjax.optimizers.draws import spread


@named(least=1)
def auto(population: int = 32, generations: int = 30, contraction: float = 0.7) -> Optimizer:
    """A randomly shifted low-discrepancy sample of a box that contracts on the best point.

    It only has to find the right basin: `fit` runs it on the few parameters that enter the
    circuit equation non-linearly, and follows it with Levenberg–Marquardt.
    """

    def sample(key: Array, problem: Problem) -> Array:
        unit = spread(key, population, len(problem.lower), problem.lower.dtype)
        return op.clip(problem.lower + unit * (problem.upper - problem.lower), problem)

    def init(key: Array, problem: Problem) -> State:
        return op.start(problem, sample(key, problem), jnp.array(contraction, problem.lower.dtype))

    def step(key: Array, state: State, problem: Problem) -> State:
        reach = state.extra * (problem.upper - problem.lower) / 2
        near = problem._replace(
            lower=op.clip(state.x - reach, problem), upper=op.clip(state.x + reach, problem)
        )
        new = op.move_all(state, problem, sample(key, near))
        return new._replace(extra=state.extra * jnp.where(new.cost < state.cost, 1, contraction))

    return Optimizer(init, step, generations)
