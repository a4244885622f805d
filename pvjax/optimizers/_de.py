"""Differential evolution. Storn & Price, J. Global Optim. 11 (1997) 341."""

from typing import Any

from jax import Array

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named
from pvjax.optimizers.draws import Draws


def de_generation(rand: Draws, state: State, problem: Problem, f: Any, cr: Any) -> State:
    x = state.population
    base, plus, minus = (op.pick(x, k) for k in rand.partners(len(x), 3))
    mutants = op.penalty(rand, base + f * (plus - minus), problem)
    return op.greedy(state, problem, op.cross(rand, mutants, x, cr))


@named(least=4)
def de(
    population: int | None = None,
    generations: int = 8000,
    mutation: float = 0.8,
    crossover: float = 0.3,
) -> Optimizer:
    """DE/rand/1/bin (Storn & Price 1997), with 8·D members unless told otherwise.

    The settings are those of Wang & Ye (2009) and the bound rule is that of Ishaque et al.
    (2011). The method is synchronous as published.
    """

    def init(key: Array, problem: Problem) -> State:
        size = population or 8 * len(problem.lower)
        return op.start(problem, op.scatter(op.draws(key, problem), problem, size))

    def step(key: Array, state: State, problem: Problem) -> State:
        return de_generation(op.draws(key, problem), state, problem, mutation, crossover)

    return Optimizer(init, step, generations)
