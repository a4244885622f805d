"""Rao's three rules. Rao, Int. J. Ind. Eng. Comput. 11 (2020) 107.

The defaults are those of Patel et al. All members move from one snapshot, where some versions
read their partners in place. On non-negative coordinates the second and third rules coincide.
Each coordinate has its own random numbers; with `one_draw`, each term of a member's move has one.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named

# From the best and worst members and a better and worse of a pair, the directions of a step.
Rule = Callable[[Array, Array, Array, Array], list[Array]]


def _rao(rule: Rule, population: int, generations: int, one_draw: bool) -> Optimizer:
    def init(key: Array, problem: Problem) -> State:
        return op.start(problem, op.scatter(op.draws(key, problem), problem, population))

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        x, (k,) = state.population, rand.partners(population, 1)
        other, ahead = op.pick(x, k), (state.costs < op.pick(state.costs, k))[:, None]
        better, worse = jnp.where(ahead, x, other), jnp.where(ahead, other, x)
        for direction in rule(op.best_member(state), op.worst_member(state), better, worse):
            x = x + rand.uniform(population, 1 if one_draw else x.shape[1]) * direction
        return op.greedy(state, problem, op.clip(x, problem))

    return Optimizer(init, step, generations)


@named(least=2)
def rao1(population: int = 1000, generations: int = 1000, one_draw: bool = False) -> Optimizer:
    """Rao-1 (Rao 2020), synchronous: x + U·(best − worst)."""
    return _rao(lambda best, worst, p, q: [best - worst], population, generations, one_draw)


@named(least=2)
def rao2(population: int = 1000, generations: int = 1000, one_draw: bool = False) -> Optimizer:
    """Rao-2 (Rao 2020), synchronous: x + U·(best − worst) + U·(|p| − |q|)."""
    return _rao(
        lambda best, worst, p, q: [best - worst, abs(p) - abs(q)], population, generations, one_draw
    )


@named(least=2)
def rao3(population: int = 1000, generations: int = 1000, one_draw: bool = False) -> Optimizer:
    """Rao-3 (Rao 2020), synchronous: x + U·(best − |worst|) + U·(|p| − q)."""
    return _rao(
        lambda best, worst, p, q: [best - abs(worst), abs(p) - q], population, generations, one_draw
    )
